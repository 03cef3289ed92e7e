//! Finding the cgroup that a user names.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::mounts;

/// Where a relative name is looked for: cgroup v2, then the hierarchies of a v1 host.
const ROOTS: [&str; 5] = [
    "/sys/fs/cgroup",
    "/sys/fs/cgroup/system.slice",
    "/sys/fs/cgroup/memory",
    "/sys/fs/cgroup/memory/system.slice",
    "/sys/fs/cgroup/unified",
];

#[derive(Clone, Debug)]
pub struct Cgroup {
    pub path: PathBuf,
    /// Its inode number.
    pub id: u64,
    /// The kernel's name for a controller of its hierarchy, unless that is cgroup v2.
    pub v1_controller: Option<&'static str>,
}

impl Cgroup {
    /// Takes a cgroup's folder, its path as `/proc/PID/cgroup` gives it, or a system service's name.
    pub fn named(name: &Path) -> Result<Self> {
        let relative = name.strip_prefix("/").unwrap_or(name);
        let candidates =
            [name.to_owned()].into_iter().chain(ROOTS.map(|root| Path::new(root).join(relative)));
        let (path, mount) = candidates
            .filter(|path| path.is_dir())
            .filter_map(|path| Some((path.clone(), mounts::holding(&path).ok()?)))
            .find(|(_, mount)| mount.kind.starts_with("cgroup"))
            .with_context(|| {
                format!("cannot find cgroup {}; give its folder under /sys/fs/cgroup", name.display())
            })?;
        let controllers =
            [("memory", "memory"), ("blkio", "io"), ("cpu", "cpu"), ("pids", "pids"), ("cpuset", "cpuset")];
        let controller =
            controllers.iter().find(|(option, _)| mount.options.split(',').any(|given| given == *option));
        let v1_controller = match controller {
            _ if mount.kind == "cgroup2" => None,
            Some(&(_, kernel_name)) => Some(kernel_name),
            None => bail!(
                "{} is in a hierarchy that cannot be followed; use the one under /sys/fs/cgroup/memory",
                path.display()
            ),
        };
        Ok(Self { id: path.metadata()?.ino(), path, v1_controller })
    }

    /// The inode number of the cgroup that has its path now, if any does.
    pub fn current_id(&self) -> Option<u64> {
        self.path.metadata().ok().map(|folder| folder.ino())
    }
}
