//! Loop devices and mounts of a test's own, released when dropped.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::process::{finish, run};

/// A loop device over a sparse scratch file.
pub struct LoopDevice {
    /// The device node.
    pub path: PathBuf,
    _backing: tempfile::NamedTempFile,
}

impl LoopDevice {
    /// Makes one of this size, which may be partitioned.
    pub fn new(bytes: u64) -> Result<Self> {
        let backing = tempfile::NamedTempFile::new()?;
        backing.as_file().set_len(bytes)?;
        let path = run(Command::new("losetup").args(["--find", "--show", "--partscan"]).arg(backing.path()))?;
        let device = Self { path: path.trim().into(), _backing: backing };
        settle();
        Ok(device)
    }

    /// Adds a partition, with no table on the device, and gives its node.
    pub fn partition(&self, number: u64, start_sector: u64, sectors: u64) -> Result<PathBuf> {
        run(Command::new("addpart")
            .arg(&self.path)
            .args([number, start_sector, sectors].map(|n| n.to_string())))?;
        settle();
        Ok(format!("{}p{number}", self.path.display()).into())
    }
}

/// Where udev runs it reads each new device, and those reads would be counted.
fn settle() {
    let _ = finish(Command::new("udevadm").args(["settle", "--timeout=10"]));
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        release(Command::new("losetup").arg("--detach").arg(&self.path));
    }
}

/// A device-mapper volume over a loop device.
pub struct MappedDevice {
    /// The device node.
    pub path: PathBuf,
    /// The device that holds it.
    pub below: LoopDevice,
}

impl MappedDevice {
    /// Maps the first `bytes` of a device straight through.
    pub fn linear(below: LoopDevice, bytes: u64) -> Result<Self> {
        let table = format!("0 {} linear {} 0", bytes / 512, below.path.display());
        Self::new(below, &table)
    }

    /// Maps a device by any table.
    pub fn new(below: LoopDevice, table: &str) -> Result<Self> {
        let name = format!("blkmrc-test-{}", below.path.file_name().unwrap_or_default().display());
        run(Command::new("dmsetup").args(["create", &name, "--table", table]))?;
        Ok(Self { path: Path::new("/dev/mapper").join(name), below })
    }
}

impl Drop for MappedDevice {
    fn drop(&mut self) {
        release(Command::new("dmsetup").args(["remove", "--retry"]).arg(&self.path));
    }
}

/// A new file system on a loop device of its own.
pub struct FileSystem {
    folder: tempfile::TempDir,
    /// The device that holds it.
    pub device: LoopDevice,
}

impl FileSystem {
    /// Formats with `mkfs.KIND`, and mounts.
    pub fn new(kind: &str, bytes: u64) -> Result<Self> {
        let (device, folder) = (LoopDevice::new(bytes)?, tempfile::tempdir()?);
        run(Command::new(format!("mkfs.{kind}")).arg("-q").arg(&device.path))?;
        run(Command::new("mount").args(["-t", kind]).arg(&device.path).arg(folder.path()))?;
        Ok(Self { folder, device })
    }

    /// The mount point.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Drop for FileSystem {
    fn drop(&mut self) {
        release(Command::new("umount").arg("-l").arg(self.folder.path()));
    }
}

/// Runs a clean-up command where a failure can only be reported.
pub fn release(command: &mut Command) {
    if let Err(error) = run(command) {
        eprintln!("clean-up failed: {error:#}");
    }
}
