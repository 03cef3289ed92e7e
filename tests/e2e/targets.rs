//! `--for`: the printed commands are run against the real caches.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use mrc_core::workload;
use mrc_tests::fio;
use mrc_tests::kernel_caches::{self, MemoryCgroup, sectors_read};
use mrc_tests::process::{finish, run};
use mrc_tests::report::{list, miss_ratios, number};
use mrc_tests::scratch::{FileSystem, LoopDevice};
use mrc_tests::suite::{Need, Suite};
use serde_json::Value;
use tempfile::TempDir;

use crate::blkmrc;

const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

pub fn register(suite: &mut Suite) {
    suite.test("targets::defaults_are_the_caches_own_and_yield_to_flags", &[], defaults);
    suite.test("targets::commands_do_nothing_until_filled_in", &[Need::Tool("sh")], placeholders);
    let needs = [
        Need::Root,
        Need::Tool("mkfs.ext4"),
        Need::Other("a memory cgroup controller", MemoryCgroup::is_possible),
    ];
    suite.test("targets::kernel::cgroup_commands_limit_the_page_cache", &needs, cgroup);
    // These leave their devices behind, in a guest that is thrown away.
    if kernel_caches::is_guest() {
        suite.test("targets::guest::lvmcache_commands_make_the_cache", &[], || lvmcache(100 * MIB, "", 64));
        suite.test("targets::guest::lvmcache_commands_keep_within_the_chunk_limit", &[], || {
            lvmcache(1200 * GIB, "--block-size=1m --write-policy=back", 2048)
        });
        suite.test("targets::guest::bcache_commands_make_the_cache", &[], bcache);
        suite.test("targets::guest::bcache_passes_by_what_the_stream_detector_does", &[], stream_detector);
    }
}

/// The volume that `analyze` makes of reads at these offsets.
fn analyze(offsets: impl Iterator<Item = u64>, read_bytes: u64, options: &str) -> Result<Value> {
    let rows: String =
        offsets.zip(1..).map(|(at, time)| format!("{time},h,0,Read,{at},{read_bytes},1\n")).collect();
    let mut trace = tempfile::NamedTempFile::new()?;
    trace.write_all(rows.as_bytes())?;
    let mut command = blkmrc(&format!("analyze --format=json {options}"));
    Ok(finish(command.arg(trace.path()))?.json()?["volumes"][0].take())
}

/// The advice for a loop over `bytes`, which needs a cache of that size. The loop runs backwards, so
/// that no cutoff takes it for sequential.
fn advice_for_loop(bytes: u64, options: &str) -> Result<Value> {
    let read_bytes = if bytes > GIB { GIB } else { 32 << 10 };
    let reads = bytes / read_bytes;
    let offsets = workload::looping(reads).take(4 * reads as usize).map(|i| (reads - 1 - i) * read_bytes);
    let advice = analyze(offsets, read_bytes, options)?["advice"].take();
    let advised = number(&advice, "advised_bytes") as u64;
    ensure!((bytes - bytes / 50..bytes + bytes / 4).contains(&advised), "{advice}");
    Ok(advice)
}

fn script(advice: &Value) -> String {
    let lines: Vec<_> = list(&advice["setup"], "commands").iter().filter_map(Value::as_str).collect();
    assert!(!lines.is_empty(), "no commands in {advice}");
    lines.join("\n")
}

fn shell(script: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-ec", script]);
    shell
}

fn defaults() -> Result<()> {
    let twice_over_16_mib = |options: &str| {
        let volume =
            analyze(workload::looping(16).take(32).map(|i| i * MIB), MIB, &format!("--sizes=1g {options}"));
        volume.map(|volume| (number(&volume, "block_bytes"), miss_ratios(&volume["curves"][0])[0]))
    };
    assert_eq!(twice_over_16_mib("--for=lvmcache")?, (65_536.0, 0.5));
    assert_eq!(twice_over_16_mib("--for=bcache")?, (4096.0, 29.0 / 32.0), "only the first 3 MiB are cached");
    assert_eq!(twice_over_16_mib("--for=opencas")?, (4096.0, 1.0));
    assert_eq!(twice_over_16_mib("--for=opencas --bypass-sequential=0 --block-size=16k")?, (16_384.0, 0.5));
    Ok(())
}

fn placeholders() -> Result<()> {
    for cache in ["lvmcache", "bcache", "opencas"] {
        let script = script(&advice_for_loop(8 * MIB, &format!("--for={cache}"))?);
        // With an empty PATH, nothing could harm this machine even if the guard were missing.
        let mut unfilled = shell(&format!("PATH=/nonexistent\nmodprobe() {{ :; }}\n{script}"));
        let finished = finish(unfilled.env_clear())?;
        ensure!(finished.code != Some(0) && finished.stderr.contains("parameter"), "{finished:?}");
    }
    Ok(())
}

/// Keeps LVM to two devices. It would read every other too, and upset the counts of other tests.
fn lvm_settings_for(fast: &Path, slow: &Path) -> Result<TempDir> {
    let (folder, fast, slow) = (tempfile::tempdir()?, fast.display(), slow.display());
    fs::copy("/etc/lvm/lvm.conf", folder.path().join("lvm.conf"))?;
    let filter = format!(r#"devices {{ global_filter = ["a|^{fast}$|", "a|^{slow}$|", "r|.*|"] }}"#);
    fs::write(folder.path().join("lvmlocal.conf"), filter)?;
    Ok(folder)
}

fn lvmcache(loop_bytes: u64, options: &str, chunk_kib: u64) -> Result<()> {
    let advice = advice_for_loop(loop_bytes, &format!("--for=lvmcache {options}"))?;
    // LVM keeps 1 MiB of a device for its label.
    let fast = LoopDevice::new(number(&advice["setup"], "cache_bytes") as u64 + MIB)?;
    let (slow, group) = (LoopDevice::new(256 * MIB)?, format!("vg{chunk_kib}"));
    let settings = lvm_settings_for(&fast.path, &slow.path)?;
    let variables = [
        ("VG", Path::new(&group)),
        ("LV", Path::new("data")),
        ("SSD", &fast.path),
        ("DISK", &slow.path),
        ("LVM_SYSTEM_DIR", settings.path()),
    ];
    run(shell("vgcreate $VG $DISK; lvcreate --name $LV --size 200m $VG").envs(variables))?;
    run(shell(&format!("yes | {{\n{}\n}}", script(&advice))).envs(variables))?;

    let status = kernel_caches::dm_cache_status(Path::new(&format!("/dev/{group}/data")))?;
    let mode = if options.contains("back") { " writeback " } else { " writethrough " };
    // LVM may ask for smq by its older name, mq.
    assert!(status.line.contains(mode) && status.line.contains("mq "), "{status:?}");
    assert_eq!(status.chunk_bytes, chunk_kib << 10);
    assert!(status.chunks * status.chunk_bytes >= number(&advice, "advised_bytes") as u64, "{status:?}");
    Ok(())
}

/// Runs the commands on new devices, and gives the fast one and the slow one.
fn make_bcache(advice: &Value) -> Result<[LoopDevice; 2]> {
    let fast = LoopDevice::new(number(&advice["setup"], "cache_bytes") as u64)?;
    let slow = LoopDevice::new(GIB)?;
    run(shell(&script(advice)).env("SSD", &fast.path).env("DISK", &slow.path))?;
    Ok([fast, slow])
}

/// Repeats a fio job until just `expected_bytes` hit in three passes running. One pass is too few to
/// fill the cache, since bcache drops insertions while its allocator is behind.
fn assert_settles_at(expected_bytes: u64, slow: &Path, job: &str) -> Result<()> {
    let (device, mut hit_bytes) = (kernel_caches::steady_bcache(slow)?, Vec::new());
    while !hit_bytes.ends_with(&[expected_bytes; 3]) {
        ensure!(hit_bytes.len() < 40, "expected {expected_bytes} bytes to hit, got {hit_bytes:?}");
        let before = sectors_read(slow)?;
        // A first pass may read more from the slow device than was asked for.
        hit_bytes.push(fio::job(&device, job)?.bytes.saturating_sub((sectors_read(slow)? - before) * 512));
    }
    Ok(())
}

fn bcache() -> Result<()> {
    let advice = advice_for_loop(64 * MIB, "--for=bcache --write-policy=around --bypass-sequential=0")?;
    let [_fast, slow] = make_bcache(&advice)?;
    let mode = fs::read_to_string(kernel_caches::sysfs(&slow.path)?.join("bcache/cache_mode"))?;
    assert!(mode.contains("[writearound]"), "{mode}");
    assert_settles_at(64 * MIB, &slow.path, "--rw=read --bs=64k --size=64m")
}

/// Three runs of unequal length, interleaved, against bcache's default cutoff.
fn stream_detector() -> Result<()> {
    const READ_BYTES: u64 = 64 << 10;
    let runs = [(0, 2 * MIB), (100 * MIB, 5 * MIB), (200 * MIB, 7 * MIB)];
    let steps = (0..7 * MIB).step_by(READ_BYTES as usize);
    let offsets: Vec<u64> = steps
        .flat_map(|step| runs.iter().filter(move |run| step < run.1).map(move |run| run.0 + step))
        .collect();
    let volume = analyze(offsets.iter().copied(), READ_BYTES, "--for=bcache")?;
    let predicted_bytes = number(&volume, "working_set_bytes") as u64;
    assert_eq!(predicted_bytes, 10 * MIB - 2 * READ_BYTES);

    let [_fast, slow] = make_bcache(&advice_for_loop(8 * MIB, "--for=bcache")?)?;
    let device = kernel_caches::steady_bcache(&slow.path)?;
    let mut log = tempfile::NamedTempFile::new()?;
    let name = device.display();
    writeln!(log, "fio version 2 iolog\n{name} add\n{name} open")?;
    offsets.iter().try_for_each(|offset| writeln!(log, "{name} read {offset} {READ_BYTES}"))?;
    assert_settles_at(predicted_bytes, &slow.path, &format!("--read_iolog={}", log.path().display()))
}

fn cgroup() -> Result<()> {
    let (system, cgroup) = (FileSystem::new("ext4", 128 * MIB)?, MemoryCgroup::new()?);
    let (hot, cold) = (system.path().join("hot"), system.path().join("cold"));
    fs::write(&hot, vec![1; 16 * MIB as usize])?;
    fs::write(&cold, vec![1; 64 * MIB as usize])?;
    let mut watch = blkmrc("watch --source=page-cache --for=cgroup --format=json");
    let report = finish(watch.arg(system.path()).args(["--", "md5sum"]).args([&hot; 4]))?.json()?;
    let advice = &report["volumes"][0]["advice"];
    let advised_bytes = number(advice, "advised_bytes") as u64;
    assert!((16 * MIB..20 * MIB).contains(&advised_bytes), "{advice}");

    // The shell joins the group and holds 8 MB of its own, which the limit must leave room for.
    let job = format!(
        "echo $$ > \"$CGROUP/cgroup.procs\"\nheld=$(head -c 8000000 \"$COLD\")\n{}\n\
         dd of=\"$COLD\" oflag=nocache conv=notrunc,fdatasync count=0\nmd5sum \"$COLD\"",
        script(advice)
    );
    run(shell(&job).env("CGROUP", cgroup.path()).env("COLD", &cold))?;
    let limit_bytes = cgroup.number("memory.high", "memory.limit_in_bytes")?;
    let used_bytes = cgroup.number("memory.current", "memory.usage_in_bytes")?;
    assert!((advised_bytes + 7 * MIB..advised_bytes + 40 * MIB).contains(&limit_bytes), "{limit_bytes}");
    assert!((advised_bytes / 2..=limit_bytes).contains(&used_bytes), "{used_bytes} of {limit_bytes}");
    Ok(())
}
