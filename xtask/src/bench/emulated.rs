//! Running a comparison in a guest, where the host lacks the kernel file systems that the peers
//! need. Mounting those on someone's machine is not the benchmark's business.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mrc_tests::suite::which;

use super::Bench;
use crate::vm::{Cpus, Image, Kernel, Machine};

/// Runs `cargo xtask bench WORK` in a guest that has `peers`. Its rows join ours.
pub fn run(bench: &Bench, work: &str, peers: &[&str]) -> Result<()> {
    ensure!(!bench.is_emulated, "the guest's kernel has no debugfs or no tracefs");
    let mut image = Image::new().context("the peers need debugfs and tracefs mounted, or else a guest")?;
    image.add_program("blkmrc", &bench.blkmrc)?;
    image.add_program("xtask", &std::env::current_exe()?)?;
    for peer in peers {
        image.add_program(peer, &which(peer).with_context(|| format!("no {peer}"))?)?;
    }
    let script = format!("xtask bench {work} --rounds={} --seconds={}", bench.rounds, bench.fio_seconds);
    let round_seconds = 300 + 5 * u64::from(bench.fio_seconds);
    let timeout = Duration::from_secs(round_seconds * (bench.rounds as u64 + 1));
    Machine { kernel: Kernel::V6_1, cpus: Cpus::TwoAtOnce, timeout }.run(&image, &script).map(drop)
}
