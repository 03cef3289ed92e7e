//! The cgroup filter. It walks the hierarchy itself, since the kernel's helpers know only cgroup v2.

use aya_ebpf::helpers::bpf_get_current_task;

use crate::config;
use crate::kernel::{Address, Untyped};

/// How far below the chosen cgroup a task may be.
const MOST_LEVELS: usize = 16;

#[inline(always)]
pub fn holds_current_task() -> bool {
    let filter = &config().cgroup;
    if filter.id == 0 {
        return true;
    }
    // SAFETY: the helper has no preconditions.
    let task = Untyped(unsafe { bpf_get_current_task() });
    // A cgroup begins with a `css` of its own, whose parent is that of the parent cgroup.
    let mut cgroup = task.follow(filter.task_set).follow(filter.set_member).follow(filter.css_cgroup);
    for _ in 0..MOST_LEVELS {
        if cgroup.0 == 0 {
            break;
        }
        if cgroup.follow(filter.cgroup_node).field::<u64>(filter.node_id) == filter.id {
            return true;
        }
        cgroup = cgroup.follow(filter.css_parent);
    }
    false
}
