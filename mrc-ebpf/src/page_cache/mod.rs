//! The page cache's references, as requests on one address space for each file system.

mod cgroup;
mod faults;
mod reads;
mod writes;

use aya_ebpf::helpers::bpf_get_current_pid_tgid;
use aya_ebpf::macros::map;
use aya_ebpf::maps::LruHashMap;
use mrc_common::abi::Target;

use crate::kernel::Address;
use crate::{config, stream};

/// A file on a traced file system, referred to by a traced task.
#[derive(Clone, Copy)]
struct File {
    target: Target,
    /// Where its pages start in the volume. Scattering files makes small ones sample fairly, and
    /// keeps a run of pages a run of blocks.
    base_page: u64,
    size_bytes: u64,
}

impl File {
    #[inline(always)]
    fn of_inode(inode: impl Address) -> Option<Self> {
        let layout = &config().file;
        let target = stream::target(inode.follow(layout.inode_sb).field(layout.sb_dev))?;
        if !cgroup::holds_current_task() {
            return None;
        }
        // The generation tells a new file from a deleted one that had its number.
        let generation = u64::from(inode.field::<u32>(layout.inode_generation));
        let x = inode.field::<u64>(layout.inode_number).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ generation;
        let x = (x ^ (x >> 32)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let x = (x ^ (x >> 29)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Some(Self {
            target,
            base_page: x >> (layout.page_shift + 1),
            size_bytes: inode.field(layout.inode_size),
        })
    }

    #[inline(always)]
    fn of_mapping(mapping: impl Address) -> Option<Self> {
        Self::of_inode(mapping.follow(config().file.mapping_host))
    }

    #[inline(always)]
    fn of_open(file: impl Address) -> Option<Self> {
        Self::of_mapping(file.follow(config().file.file_mapping))
    }

    /// Refers to the pages that these bytes overlap.
    #[inline(always)]
    fn refer(self, kind: u8, position: u64, bytes: u64) {
        // No single call moves 2 GiB, whatever it asks for.
        let bytes = bytes.min(i32::MAX as u64) as u32;
        if bytes != 0 {
            let offset_bytes = (self.base_page << config().file.page_shift) + position;
            stream::refer(self.target, stream::record(kind, offset_bytes, bytes, 0));
        }
    }

    /// Refers to those of the pages `first..=last` that lie before the end of the file.
    #[inline(always)]
    fn refer_to_pages(self, kind: u8, first: u64, last: u64) {
        let shift = config().file.page_shift;
        let (start, end) = (first << shift, ((last + 1) << shift).min(self.size_bytes));
        self.refer(kind, start, end.saturating_sub(start));
    }
}

/// What the kernel last reported for a thread, by which its repeats are known.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Reported {
    base_page: u64,
    first: u64,
    last: u64,
    /// The thread's count of read calls at the time.
    call: u64,
}

/// Reads and faults are kept apart, since a read may fault on its buffer.
#[derive(Clone, Copy)]
enum Path {
    Read,
    Fault,
}

#[map]
static REPORTED: LruHashMap<u64, Reported> = LruHashMap::with_max_entries(1, 0);

/// The current thread's last report on a path. All zeroes at first, which matches no file.
#[inline(always)]
fn reported(path: Path) -> Option<&'static mut Reported> {
    let key = bpf_get_current_pid_tgid() << 1 | path as u64;
    let entry = REPORTED.get_ptr_mut(key).or_else(|| {
        REPORTED.insert(key, Reported::default(), 0).ok()?;
        REPORTED.get_ptr_mut(key)
    })?;
    // SAFETY: only this thread uses the entry, and its memory stays valid while the program runs.
    Some(unsafe { &mut *entry })
}
