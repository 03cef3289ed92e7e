//! The completions of recorded requests.
//!
//! They are matched by the bio's address and not by sector, since many requests for one sector may
//! be in flight. A bio-based device reports a bio when all of it is done. A request-based device
//! reports requests, each of which may hold several merged bios, or a part split off one.

use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::LruHashMap;
use aya_ebpf::programs::BtfTracePointContext;
use mrc_common::abi::COMPLETED;

use crate::kernel::{Address, Typed, argument};
use crate::{config, stream};

/// Bios past this many in one merged request go unseen; the verifier needs a bound.
const MOST_MERGED: usize = 256;
/// In a record, stands for whatever remained of the bio.
const THE_REST: u32 = u32::MAX;

#[repr(C)]
struct InFlight {
    sector: u64,
    bytes: u32,
    /// Only decides when to drop the entry: CPUs may race on it, so the agent adds up for itself.
    remaining_bytes: u32,
}

#[map]
static IN_FLIGHT: LruHashMap<u64, InFlight> = LruHashMap::with_max_entries(1, 0);

/// Called for every bio queued, so that one which reuses an address is never taken for the last.
#[inline(always)]
pub fn expect(bio: Typed, is_recorded: bool) {
    let layout = &config().bio;
    // A failure leaves a response time unseen, which the agent counts.
    if is_recorded {
        let bytes = bio.field(layout.bio_size);
        let entry = InFlight { sector: bio.field(layout.bio_sector), bytes, remaining_bytes: bytes };
        let _ = IN_FLIGHT.insert(bio.0, entry, 0);
    } else if IN_FLIGHT.get_ptr(bio.0).is_some() {
        let _ = IN_FLIGHT.remove(bio.0);
    }
}

#[inline(always)]
fn in_flight(tag: u64) -> Option<&'static mut InFlight> {
    // SAFETY: the kernel keeps the entry's memory valid while the program runs.
    IN_FLIGHT.get_ptr_mut(tag).map(|entry| unsafe { &mut *entry })
}

#[inline(always)]
fn complete(tag: u64, entry: &mut InFlight, bytes: u32) {
    stream::send(stream::record(COMPLETED, 0, bytes, tag));
    if entry.remaining_bytes <= bytes {
        let _ = IN_FLIGHT.remove(tag);
    } else {
        entry.remaining_bytes -= bytes;
    }
}

#[btf_tracepoint]
fn bio_completed(context: BtfTracePointContext) -> i32 {
    let tag = argument(&context, 1);
    if let Some(entry) = in_flight(tag) {
        complete(tag, entry, THE_REST);
    }
    0
}

#[btf_tracepoint]
fn request_completed(context: BtfTracePointContext) -> i32 {
    let layout = &config().bio;
    let request = Typed(argument(&context, 0));
    let is_forced = request.field::<u32>(layout.request_flags) & layout.fua_flag != 0;
    let mut left_bytes = argument(&context, 2) as u32;
    let mut bio = request.follow(layout.request_bio);
    for _ in 0..MOST_MERGED {
        if bio.0 == 0 {
            break;
        }
        let size: u32 = bio.field(layout.bio_size);
        let bytes = size.min(left_bytes);
        // Where a flush stands in for forced unit access, the request is reported twice: after its
        // data, and with no bytes left after the flush. The second is its end.
        if size != 0 && !is_forced && bio.field::<u32>(layout.bio_opf) & layout.fua_flag != 0 {
            break;
        }
        if let Some(entry) = in_flight(bio.0) {
            complete(bio.0, entry, if size == 0 { THE_REST } else { bytes });
        } else {
            // A part that was split off points to its bio, and lies within it.
            let parent: u64 = bio.field(layout.bio_private);
            if let Some(entry) = in_flight(parent)
                && bio.field::<u64>(layout.bio_sector).wrapping_sub(entry.sector)
                    < u64::from(entry.bytes / 512)
            {
                complete(parent, entry, bytes);
            }
        }
        left_bytes -= bytes;
        if left_bytes == 0 {
            break;
        }
        bio = bio.follow(layout.bio_next);
    }
    0
}
