//! Exact counts and the kernel's filter, on the host and in every guest.

use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use anyhow::Result;
use mrc_common::Sampler;
use mrc_tests::fio;
use mrc_tests::report::{assert_close, curve, miss_ratios, number};
use mrc_tests::scratch::{FileSystem, LoopDevice};
use mrc_tests::suite::{Need, Suite};

use super::{FIO, FOUR_PASSES, MIB, assert_counts, watch_job, watching};

pub fn register(suite: &mut Suite) {
    let and = |tool| [FIO, &[Need::Tool(tool)]].concat();
    suite.test("live::kernel::counts_equal_fios", FIO, || {
        counts_equal_fios(&LoopDevice::new(256 * MIB)?.path)
    });
    suite.test("live::kernel::four_passes_give_a_cliff", FIO, four_passes_give_a_cliff);
    suite.test("live::kernel::neighbours_are_not_counted", &and("addpart"), neighbours_are_not_counted);
    suite.test("live::kernel::flushes_and_discards_refer_to_no_blocks", FIO, dataless_requests);
    suite.test("live::kernel::the_kernel_picks_the_agents_blocks", FIO, the_kernel_picks_the_agents_blocks);
    suite.test("live::one_in_128_crosses_the_ring", FIO, one_in_128_crosses_the_ring);
    suite.test("live::the_level_rises_with_the_working_set", FIO, the_level_rises_with_the_working_set);
    suite.test("live::ops_selects_requests", FIO, ops_selects_requests);
    suite.test("live::links_and_mount_points_name_their_device", &and("mkfs.ext4"), links_and_mount_points);
}

/// Aligned, unaligned and large requests, with the kernel's filter off and on.
pub fn counts_equal_fios(device: &Path) -> Result<()> {
    let jobs = [
        ("--rw=randrw --bs=4k --size=4m --numjobs=2", 1),
        ("--rw=read --bs=4k --offset=512 --size=2m", 2),
        ("--rw=randread --bs=1m --size=32m", 256),
    ];
    for options in ["", "--rate 1/16"] {
        let (volumes, expected) = watching(&[device], options, || {
            jobs.iter().try_fold((0, 0), |(requests, references), (job, blocks)| {
                let done = fio::job(device, job)?;
                Ok((requests + done.requests, references + done.requests * blocks))
            })
        })?;
        assert_eq!(expected, (2048 + 512 + 32, 2048 + 1024 + 8192));
        assert_counts(&volumes[0], expected.0, expected.1);
    }
    Ok(())
}

fn four_passes_give_a_cliff() -> Result<()> {
    let device = LoopDevice::new(64 * MIB)?;
    for options in ["--model shards", "--rate 1/32"] {
        let (volume, done) = watch_job(&device.path, &format!("--sizes 32m,80m {options}"), FOUR_PASSES)?;
        assert_counts(&volume, done.requests, 65_536);
        assert_eq!(volume["working_set_bytes"], 64 * MIB);
        assert_close(&miss_ratios(curve(&volume, "shards", "lru")), &[1.0, 0.25], 1e-9);
    }
    Ok(())
}

fn neighbours_are_not_counted() -> Result<()> {
    let (disk, other) = (LoopDevice::new(64 * MIB)?, LoopDevice::new(8 * MIB)?);
    // The first starts at an odd sector, so its blocks straddle the disk's.
    let (first, second) = (disk.partition(1, 2049, 32_768)?, disk.partition(2, 65_536, 32_768)?);
    let (volumes, ()) = watching(&[&first, &disk.path], "", || {
        for (device, size) in [(&first, "400k"), (&second, "800k"), (&other.path, "1m")] {
            fio::job(device, &format!("--rw=read --bs=4k --size={size}"))?;
        }
        Ok(())
    })?;
    assert_counts(&volumes[0], 100, 100);
    assert_counts(&volumes[1], 300, 400);
    Ok(())
}

fn dataless_requests() -> Result<()> {
    let device = LoopDevice::new(1024 * MIB)?;
    let (volumes, ()) = watching(&[&device.path], "", || {
        fio::job(&device.path, "--rw=trim --bs=1g --size=1g")?;
        let file = std::fs::File::open(&device.path)?;
        (0..3).try_for_each(|_| file.sync_all())?;
        Ok(())
    })?;
    assert_counts(&volumes[0], 0, 0);
    assert_eq!(volumes[0]["flushes"], 3);
    assert!(number(&volumes[0], "discards") >= 1.0);
    assert_eq!(volumes[0]["curves"], serde_json::json!([]));
    Ok(())
}

/// If the kernel sent a request that the agent would not pick, or held back one that it would, the
/// count of those that crossed the ring would differ. The probe shifts by one of the block sizes,
/// and divides by the other.
fn the_kernel_picks_the_agents_blocks() -> Result<()> {
    [4096, 3 * 4096].into_iter().try_for_each(picks_agree)
}

fn picks_agree(block_bytes: u64) -> Result<()> {
    let device = LoopDevice::new(1 << 43)?;
    let (seed, level) = (77, 5);
    let sampler = Sampler::new(seed);
    let runs = mrc_core::workload::uniform(1 << 29, 1).zip((1..=40).cycle()).take(1500);
    let (held, unheld): (Vec<_>, Vec<_>) = runs
        .partition(|&(first, blocks)| (first..first + blocks).any(|block| sampler.contains(block, level)));
    let file = std::fs::File::options().read(true).custom_flags(libc::O_DIRECT).open(&device.path)?;
    let mut memory = vec![0; 41 * block_bytes as usize];
    let aligned = memory.as_ptr().align_offset(4096);
    for (runs, crossing) in [(&held, held.len()), (&unheld, 0)] {
        let options = format!("--rate 1/32 --seed {seed} --block-size {block_bytes}");
        let (volumes, ()) = watching(&[&device.path], &options, || {
            let mut read = |first, blocks| {
                file.read_exact_at(
                    &mut memory[aligned..][..(blocks * block_bytes) as usize],
                    first * block_bytes,
                )
            };
            Ok(runs.iter().try_for_each(|&(first, blocks)| read(first, blocks))?)
        })?;
        assert_counts(&volumes[0], runs.len() as u64, runs.iter().map(|run| run.1).sum());
        assert_eq!(volumes[0]["delivered_requests"], crossing);
    }
    Ok(())
}

fn one_in_128_crosses_the_ring() -> Result<()> {
    let device = LoopDevice::new(16 << 30)?;
    let job = "--rw=randread --bs=4k --norandommap --number_ios=64000 --ioengine=libaio --iodepth=32";
    let (volume, done) = watch_job(&device.path, "--rate 1/128", job)?;
    assert_counts(&volume, done.requests, 64_000);
    // Five standard deviations around 500.
    assert_close(&[number(&volume, "delivered_requests")], &[500.0], 112.0);
    Ok(())
}

fn the_level_rises_with_the_working_set() -> Result<()> {
    let device = LoopDevice::new(1024 * MIB)?;
    let (volumes, ()) = watching(&[&device.path], "--samples 1024", || {
        fio::job(&device.path, "--rw=read --bs=1m --size=1g")?;
        // Several of the agent's ticks, for the level to reach the kernel.
        std::thread::sleep(std::time::Duration::from_secs(2));
        fio::job(&device.path, "--rw=read --bs=4k --size=32m").map(drop)
    })?;
    assert_counts(&volumes[0], 1024 + 8192, 262_144 + 8192);
    assert_eq!(volumes[0]["sample_rate"], 1.0 / 256.0);
    assert_eq!(volumes[0]["delivered_requests"], 1024 + 8192 / 256);
    Ok(())
}

fn ops_selects_requests() -> Result<()> {
    let device = LoopDevice::new(8 * MIB)?;
    for (options, requests) in [("--ops read", 64), ("--ops write --rate 1/8", 32)] {
        let (volumes, _) = watching(&[&device.path], options, || {
            fio::job(&device.path, "--rw=read --bs=4k --size=256k")?;
            fio::job(&device.path, "--rw=write --bs=4k --size=128k")
        })?;
        assert_counts(&volumes[0], requests, requests);
    }
    Ok(())
}

fn links_and_mount_points() -> Result<()> {
    let (mounted, folder) = (FileSystem::new("ext4", 64 * MIB)?, tempfile::tempdir()?);
    let link = folder.path().join("link");
    std::os::unix::fs::symlink(&mounted.device.path, &link)?;
    let write = || fio::job(&mounted.path().join("file"), "--rw=write --bs=4k --size=1m");
    let (volumes, done) = watching(&[mounted.path(), &link], "", write)?;
    assert_eq!(volumes.len(), 1, "two names for one device are one volume");
    assert_eq!(volumes[0]["name"].as_str(), mounted.device.path.file_name().and_then(|name| name.to_str()));
    assert!(number(&volumes[0], "requests") >= done.requests as f64);
    Ok(())
}
