//! The guest's half: builds a real cache for each workload and size, and reads through them all at
//! once. Nothing is taken down, since the guest is thrown away.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use mrc_tests::kernel_caches::{self, sectors_read};
use mrc_tests::process::run;

use super::MIB;
use super::block::{BlockCache, Experiment, label};
use super::workload::{Measured, Pattern, measure};

/// smq judges heat in regions of 16 chunks, as on any real disk, only on an origin this large.
const ORIGIN_BYTES: u64 = 2048 * MIB;

/// A cached device.
struct Rig {
    device: PathBuf,
    misses: Box<dyn Fn() -> Result<u64> + Send>,
}

pub fn run_all(cache: BlockCache) -> Result<()> {
    ensure!(kernel_caches::is_guest(), "this part runs only in a guest");
    run(Command::new("modprobe").args(["brd", "rd_nr=1", "rd_size=67108864"]))?;
    let (experiment, mut devices, mut runs) = (&cache.experiment(), Devices::default(), Vec::new());
    for &pattern in Pattern::value_variants() {
        for cache_bytes in experiment.cache_bytes {
            let rig = match cache {
                BlockCache::DmCache => dm_cache(&mut devices, cache_bytes, experiment.block_bytes)?,
                BlockCache::Bcache => bcache(&mut devices, cache_bytes, experiment.block_bytes)?,
            };
            runs.push((pattern, cache_bytes, rig));
        }
    }
    // A thread each, since bcache judges how sequential a task has been over all its devices.
    std::thread::scope(|scope| {
        let start = |(pattern, cache_bytes, rig)| {
            scope.spawn(move || {
                println!("{}{:?}", label(pattern, cache_bytes), drive(&rig, experiment, pattern)?);
                Ok(())
            })
        };
        let threads: Vec<_> = runs.into_iter().map(start).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("a reader does not panic"))
    })
}

fn drive(rig: &Rig, experiment: &Experiment, pattern: Pattern) -> Result<Measured> {
    let device = File::options().read(true).custom_flags(libc::O_DIRECT).open(&rig.device)?;
    let block_bytes = experiment.block_bytes as usize;
    let mut memory = vec![0u8; 2 * block_bytes];
    let aligned = memory.as_ptr().align_offset(block_bytes);
    let buffer = &mut memory[aligned..][..block_bytes];
    let mut due = Instant::now();
    let read = |block: u64| {
        due += experiment.pace;
        // Sleeping is dear on an emulated CPU, so it is done for many reads at once.
        if due > Instant::now() + 16 * experiment.pace {
            std::thread::sleep(due - Instant::now());
        }
        Ok(device.read_exact_at(buffer, block * block_bytes as u64)?)
    };
    measure(&mut pattern.stream(experiment.blocks), experiment.stretch_reads, read, &rig.misses)
}

fn dm_cache(devices: &mut Devices, cache_bytes: u64, chunk_bytes: u32) -> Result<Rig> {
    let parts =
        [devices.ram(8 * MIB)?, devices.map(cache_bytes, "zero")?, devices.map(ORIGIN_BYTES, "zero")?];
    let parts = parts.map(|part| part.display().to_string()).join(" ");
    let target = format!("cache {parts} {} 2 metadata2 writethrough smq 0", chunk_bytes / 512);
    let device = devices.map(ORIGIN_BYTES, &target)?;
    let cached = device.clone();
    Ok(Rig { device, misses: Box::new(move || Ok(kernel_caches::dm_cache_status(&cached)?.read_misses)) })
}

fn bcache(devices: &mut Devices, cache_bytes: u64, block_bytes: u32) -> Result<Rig> {
    let (fast, slow) = (devices.ram(cache_bytes)?, devices.ram(ORIGIN_BYTES)?);
    run(Command::new("modprobe").arg("bcache"))?;
    // The kernel wants over 512 buckets, which at the default size would make every run 8 times longer.
    run(Command::new("make-bcache").args(["--bucket=64k", "--cache"]).arg(&fast).arg("--bdev").arg(&slow))?;
    for device in [&fast, &slow] {
        fs::write("/sys/fs/bcache/register", device.as_os_str().as_encoded_bytes())
            .with_context(|| format!("bcache refused {}", device.display()))?;
    }
    let device = kernel_caches::steady_bcache(&slow)?;
    // bcache's own counters lag by seconds.
    Ok(Rig { device, misses: Box::new(move || Ok(sectors_read(&slow)? * 512 / u64::from(block_bytes))) })
}

/// Makes device-mapper devices.
#[derive(Default)]
struct Devices {
    count: u32,
    ram_used_bytes: u64,
}

impl Devices {
    fn map(&mut self, bytes: u64, target: &str) -> Result<PathBuf> {
        self.count += 1;
        let name = format!("rig{}", self.count);
        run(Command::new("dmsetup").args([
            "create",
            &name,
            "--table",
            &format!("0 {} {target}", bytes / 512),
        ]))?;
        Ok(Path::new("/dev/mapper").join(name))
    }

    /// A new stretch of the RAM disk, which takes memory only where it is written.
    fn ram(&mut self, bytes: u64) -> Result<PathBuf> {
        let start_sector = self.ram_used_bytes / 512;
        self.ram_used_bytes += bytes;
        self.map(bytes, &format!("linear /dev/ram0 {start_sector}"))
    }
}
