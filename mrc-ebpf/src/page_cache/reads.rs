//! read(2) and its relatives, splice and sendfile.

use aya_ebpf::helpers::bpf_get_current_task;
use aya_ebpf::macros::{btf_tracepoint, fexit};
use aya_ebpf::programs::{BtfTracePointContext, FExitContext};
use mrc_common::abi::{ABSENT, READ};

use super::{File, Path, Reported, reported};
use crate::config;
use crate::kernel::{Address, Typed, Untyped, argument};

/// `mm_filemap_get_pages` reports the pages asked for, past the end of the file too, and then
/// again for each batch of folios with all that remains.
#[btf_tracepoint]
fn pages_got(context: BtfTracePointContext) -> i32 {
    let Some(file) = File::of_mapping(Typed(argument(&context, 0))) else { return 0 };
    let (first, last) = (argument(&context, 1), argument(&context, 2));
    if let Some(before) = reported(Path::Read) {
        let is_rest = before.base_page == file.base_page && before.last == last && before.first < first;
        // A single page has no rest to follow, so the commonest read need not ask for the call.
        let call = if is_rest || first != last { read_calls() } else { 0 };
        let is_repeat = is_rest && before.call == call;
        *before = Reported { base_page: file.base_page, first, last, call };
        if is_repeat {
            return 0;
        }
    }
    file.refer_to_pages(READ, first, last);
    0
}

/// Tells the rest of a read from a new one that ends on the same page.
#[inline(always)]
fn read_calls() -> u64 {
    match config().file.task_reads {
        ABSENT => 0,
        // SAFETY: the helper has no preconditions.
        offset => Untyped(unsafe { bpf_get_current_task() }).field(offset),
    }
}

/// `filemap_read(iocb, iter, already_read)` returns the total, and leaves the position at its end.
#[fexit]
fn read_returned(context: FExitContext) -> i32 {
    let layout = &config().file;
    let iocb = Typed(argument(&context, 0));
    let bytes = argument(&context, 3) as i64 - argument(&context, 2) as i64;
    if bytes > 0
        && let Some(file) = File::of_open(iocb.follow(layout.kiocb_file))
    {
        file.refer(READ, iocb.field::<u64>(layout.kiocb_position) - bytes as u64, bytes as u64);
    }
    0
}

/// `filemap_splice_read(file, position, pipe, length, flags)`. Kernels without it splice through
/// `filemap_read`.
#[fexit]
fn splice_returned(context: FExitContext) -> i32 {
    let bytes = argument(&context, 5) as i64;
    if bytes > 0
        && let Some(file) = File::of_open(Typed(argument(&context, 0)))
    {
        file.refer(READ, Untyped(argument(&context, 1)).field::<u64>(0) - bytes as u64, bytes as u64);
    }
    0
}
