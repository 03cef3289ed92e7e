//! Buffered writes, for which the page cache has no hook of its own.
//!
//! These are raw tracepoints, which are found by name: file systems are often modules, and their
//! hooks are then missing from the kernel's own BTF.

use aya_ebpf::macros::raw_tracepoint;
use aya_ebpf::programs::RawTracePointContext;
use mrc_common::abi::{ABSENT, WRITE};

use super::File;
use crate::config;
use crate::kernel::{Address, Untyped, argument};

/// ext4's three kinds of `write_end(inode, position, length, copied)`.
#[raw_tracepoint]
fn ext4_written(context: RawTracePointContext) -> i32 {
    if let Some(file) = File::of_inode(Untyped(argument(&context, 0))) {
        file.refer(WRITE, argument(&context, 1), (argument(&context, 3) as u32).into());
    }
    0
}

/// `xfs_file_buffered_write(iocb, iter)`.
#[raw_tracepoint]
fn xfs_written(context: RawTracePointContext) -> i32 {
    let layout = &config().file;
    let (iocb, iter) = (Untyped(argument(&context, 0)), Untyped(argument(&context, 1)));
    if let Some(file) = File::of_open(iocb.follow(layout.kiocb_file)) {
        file.refer(WRITE, iocb.field(layout.kiocb_position), iter.field(layout.iter_count));
    }
    0
}

/// `writeback_dirty_folio(folio, mapping)`, for other file systems. It misses a write to a page
/// that is dirty already.
#[raw_tracepoint]
fn folio_dirtied(context: RawTracePointContext) -> i32 {
    let layout = &config().file;
    let Some(file) = File::of_mapping(Untyped(argument(&context, 1))) else { return 0 };
    // btrfs keeps its metadata in a file of the largest size, whose reads no hook shows.
    if file.target.counts_dirtying == 0 || file.size_bytes == i64::MAX as u64 {
        return 0;
    }
    let folio = Untyped(argument(&context, 0));
    let is_large =
        layout.folio_order != ABSENT && folio.field::<u64>(0) & u64::from(layout.folio_head_flag) != 0;
    let order = if is_large { folio.field::<u8>(layout.folio_order) } else { 0 };
    let position = folio.field::<u64>(layout.folio_index) << layout.page_shift;
    file.refer(WRITE, position, 1 << (layout.page_shift + u32::from(order)));
    0
}
