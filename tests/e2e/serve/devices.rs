//! Devices that come and go.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::process::{run, wait_for};
use mrc_tests::scratch::{FileSystem, LoopDevice, release};
use mrc_tests::service::{Agent, Metrics, request};
use mrc_tests::suite::{Need, Suite};

use super::{LIVE, MIB, read_rounds, serve};
use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("serve::a_late_device_waits_for_room_under_the_cap", LIVE, cap);
    let needs = [Need::Root, Need::Tool("mkfs.ext4")];
    suite.test("serve::a_page_cache_is_followed_off_and_on_its_mount_point", &needs, remount);
    // On a host, --all would trace the host's own disks.
    if std::env::var_os("BLKMRC_GUEST").is_some() {
        suite.test("serve::guest::all_follows_the_top_of_a_stack_under_any_name", LIVE, all);
    }
}

/// A mount of a test's own, undone when dropped.
pub struct Mount {
    pub path: PathBuf,
}

impl Mount {
    pub fn bind(source: &Path, path: &Path) -> Result<Self> {
        Self::new(Command::new("mount").arg("--bind").arg(source), path)
    }

    /// A file system of 1 MiB.
    pub fn tiny(path: &Path) -> Result<Self> {
        Self::new(Command::new("mount").args(["-t", "tmpfs", "-o", "size=1m", "tmpfs"]), path)
    }

    fn new(mount: &mut Command, path: &Path) -> Result<Self> {
        std::fs::create_dir_all(path)?;
        run(mount.arg(path))?;
        Ok(Self { path: path.into() })
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        release(Command::new("umount").arg("-l").arg(&self.path));
    }
}

fn name(device: &LoopDevice) -> String {
    device.path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// The metrics, once they say that a volume is traced, or else that it has gone.
fn when_traced(agent: &Agent, name: &str, is_traced: bool) -> Result<Metrics> {
    let label = format!("volume=\"{name}\"");
    agent.metrics_when(&label, |metrics| metrics.values("volume_traced", &[&label]) == [f64::from(is_traced)])
}

fn cap() -> Result<()> {
    let (first, second, folder) =
        (LoopDevice::new(8 * MIB)?, LoopDevice::new(8 * MIB)?, tempfile::tempdir()?);
    let link = folder.path().join("late");
    // Room for one volume and not for two.
    let mut agent = Agent::start(serve(&first, "--samples=4000000 --max-memory=200M").arg(&link))?;
    assert!(agent.greeting.contains("waiting for it"), "{}", agent.greeting);
    symlink(&second.path, &link)?;
    agent.process.wait_until_it_says("raise --max-memory")?;
    agent.metrics_when("a skipped volume", |metrics| metrics.sum("skipped_volumes") == 1.0)?;
    assert_eq!(agent.json("/healthz")?["status"], "degraded");

    // Shrunk to nothing, it has gone, and its number cannot pass to another test's device.
    let backing = std::fs::read_to_string(format!("/sys/block/{}/loop/backing_file", name(&first)))?;
    std::fs::write(backing.trim_end(), [])?;
    run(Command::new("losetup").arg("--set-capacity").arg(&first.path))?;
    when_traced(&agent, &name(&second), true)?;
    let metrics = agent.metrics_after(read_rounds(&second, 8, 1)?)?;
    assert_eq!((metrics.sum("skipped_volumes"), metrics.values("volume_traced", &[]).len()), (0.0, 1));
    Ok(())
}

fn remount() -> Result<()> {
    let (outer, inner) = (FileSystem::new("ext4", 16 * MIB)?, FileSystem::new("ext4", 16 * MIB)?);
    let point = outer.path().join("point");
    std::fs::write(inner.path().join("file"), vec![1; MIB as usize])?;
    let mount = Mount::bind(inner.path(), &point)?;
    let agent = Agent::start(blkmrc("serve --source=page-cache --sizes=4M").arg(&point))?;
    std::fs::read(point.join("file"))?;
    drop(mount);
    // It does not turn to the file system that now holds the path.
    assert_eq!(when_traced(&agent, &point.to_string_lossy(), false)?.sum("volume_traced"), 0.0);
    wait_for("bad health", || Ok((request(agent.address, "GET /healthz")?.0 == 503).then_some(())))?;

    let _mount = Mount::bind(inner.path(), &point)?;
    when_traced(&agent, &point.to_string_lossy(), true)?;
    std::fs::read(point.join("file"))?;
    agent
        .metrics_when("the second read to hit", |metrics| metrics.values("miss_ratio", &[]) == [0.5])
        .map(drop)
}

fn all() -> Result<()> {
    let (lower, plain) = (LoopDevice::new(8 * MIB)?, LoopDevice::new(8 * MIB)?);
    // The guest is thrown away, with this setting and whatever a failure leaves.
    std::fs::write("/proc/sys/kernel/bpf_stats_enabled", "1")?;
    let agent = Agent::start(&mut blkmrc("serve --all --sizes=16M --exclude=serve-not*"))?;
    when_traced(&agent, &name(&lower), true)?;
    let table = format!("0 16384 linear {} 0", lower.path.display());
    let dmsetup = |arguments: &[&str]| run(Command::new("dmsetup").args(arguments));
    for (top, miss_ratio) in [("serve-one", 1.0), ("serve-two", 0.5)] {
        dmsetup(&["create", top, "--uuid", "serve-uuid", "--table", &table])?;
        when_traced(&agent, top, true)?;
        when_traced(&agent, &name(&lower), false)?;
        fio::job(&Path::new("/dev/mapper").join(top), "--rw=read --bs=64k")?;
        let label = format!("volume=\"{top}\"");
        agent.metrics_when("the reads", |metrics| {
            metrics.values("requests_total", &[&label]) == [128.0, 0.0]
                && metrics.values("miss_ratio", &[&label]) == [miss_ratio]
        })?;
        dmsetup(&["remove", top])?;
        when_traced(&agent, &name(&lower), true)?;
    }
    dmsetup(&["create", "serve-not-this", "--table", &table])?;
    when_traced(&agent, &name(&lower), false)?;
    let metrics = when_traced(&agent, &name(&plain), true)?;
    assert!(!metrics.0.contains("serve-not-this") && metrics.sum("probe_seconds_total") > 0.0);
    dmsetup(&["remove", "serve-not-this"]).map(drop)
}
