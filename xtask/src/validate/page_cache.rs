//! The page cache under memory limits, predicted by `blkmrc watch` from one run with no limit.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use mrc_core::Policy;
use mrc_tests::kernel_caches::{MemoryCgroup, sectors_read};
use mrc_tests::process::{finish, run};
use mrc_tests::report::{list, miss_ratios, number};
use mrc_tests::scratch::FileSystem;
use rustix::fs::{Advice, fadvise};

use super::table::{Row, Table};
use super::workload::{Pattern, STRETCHES, measure};
use super::{MIB, word};

const PAGE_BYTES: u64 = 4096;
const PAGES: u64 = 512 * MIB / PAGE_BYTES;
const STRETCH_READS: u64 = 2 * PAGES;
const LIMITS_BYTES: [u64; 4] = [48 * MIB, 96 * MIB, 192 * MIB, 320 * MIB];

/// Each pattern, and whether the kernel may read ahead of it.
const WORKLOADS: [(Pattern, bool); 4] =
    [(Pattern::Zipf, false), (Pattern::Uniform, false), (Pattern::Zipf, true), (Pattern::Loop, true)];

/// The workload: a process of its own, so that it alone is traced or limited.
#[derive(clap::Args)]
pub struct Reader {
    pattern: Pattern,
    file: PathBuf,
    /// The device under the file, each page read from which is a miss
    device: PathBuf,
    #[arg(long)]
    read_ahead: bool,
    #[arg(long)]
    cgroup: Option<PathBuf>,
}

impl Reader {
    pub fn run(self) -> Result<()> {
        let (mut stream, file) = (self.pattern.stream(PAGES), File::open(&self.file)?);
        // Cached pages would stay charged to whoever read them first.
        fadvise(&file, 0, None, Advice::DontNeed)?;
        fadvise(&file, 0, None, if self.read_ahead { Advice::Normal } else { Advice::Random })?;
        // Joining late leaves this program's own memory charged elsewhere.
        if let Some(cgroup) = &self.cgroup {
            fs::write(cgroup.join("cgroup.procs"), "0")?;
        }
        let mut buffer = [0; PAGE_BYTES as usize];
        let read = |page| Ok(file.read_exact_at(&mut buffer, page * PAGE_BYTES)?);
        let misses = || Ok(sectors_read(&self.device)? * 512 / PAGE_BYTES);
        println!("{:?}", measure(&mut stream, STRETCH_READS, read, misses)?);
        Ok(())
    }
}

pub fn validate() -> Result<Table> {
    let blkmrc = crate::cargo::blkmrc()?;
    let system = FileSystem::new("ext4", 2 * PAGES * PAGE_BYTES).context("this measurement needs root")?;
    let path = system.path().join("data");
    // Written from here, the loop device's own backing pages are charged outside the limits.
    let mut file = File::create(&path)?;
    std::io::copy(&mut std::io::repeat(1).take(PAGES * PAGE_BYTES), &mut file)?;
    file.sync_all()?;

    let mut rows = Vec::new();
    for (pattern, read_ahead) in WORKLOADS {
        let workload = word(pattern) + if read_ahead { ", read-ahead" } else { "" };
        let reader = || -> Result<Command> {
            let mut reader = Command::new(std::env::current_exe()?);
            reader.args(["validate", "reader", &word(pattern)]).arg(&path).arg(&system.device.path);
            reader.args(read_ahead.then_some("--read-ahead"));
            Ok(reader)
        };
        let curves = predict(&blkmrc, system.path(), &reader()?)?;
        for (i, cache_bytes) in LIMITS_BYTES.into_iter().enumerate() {
            let cgroup = MemoryCgroup::new()?;
            cgroup.set_limit(cache_bytes)?;
            let measured = serde_json::from_str(&run(reader()?.arg("--cgroup").arg(cgroup.path()))?)?;
            println!("{workload} through {} MiB: {measured:?}", cache_bytes / MIB);
            let predicted = curves.iter().map(|(policy, ratios)| (*policy, ratios[i])).collect();
            rows.push(Row { workload: workload.clone(), cache_bytes, measured, predicted });
        }
    }
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    Ok(Table { title: format!("The page cache on Linux {release}"), rows })
}

/// Each policy's miss ratios at the limits, at the default sampling.
fn predict(blkmrc: &Path, mount: &Path, reader: &Command) -> Result<Vec<(Policy, Vec<f64>)>> {
    let policies: Vec<_> = Policy::ALL.iter().map(|policy| policy.name()).collect();
    let mut watch = Command::new(blkmrc);
    watch.args(["watch", "--source=page-cache", "--format=json"]).arg(mount);
    watch.arg(format!("--policy={}", policies.join(",")));
    watch.arg(format!("--sizes={}", LIMITS_BYTES.map(|bytes| bytes.to_string()).join(",")));
    watch.arg(format!("--warmup={}refs", (STRETCHES - 1) * STRETCH_READS));
    let report = finish(watch.arg("--").arg(reader.get_program()).args(reader.get_args()))?.json()?;

    let volume = &report["volumes"][0];
    let (seen, lost) = (number(volume, "references"), number(volume, "lost_requests"));
    let reads = STRETCHES * STRETCH_READS;
    ensure!(seen == reads as f64 && lost == 0.0, "of {reads} reads, blkmrc saw {seen} and lost {lost}");
    let named = |curve: &serde_json::Value| {
        let policy = curve["policy"].as_str().and_then(Policy::named).context("a curve without a policy")?;
        Ok((policy, miss_ratios(curve)))
    };
    list(volume, "curves").iter().map(named).collect()
}
