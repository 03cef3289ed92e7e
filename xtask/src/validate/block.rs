//! dm-cache and bcache: measured in a guest, and predicted from the same requests on the host.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use mrc_core::{Op, Pipeline, Policy, Profile, Request, Sampling, Settings, Warmup};

use super::table::{Row, Table};
use super::workload::{Pattern, STRETCHES};
use super::{MIB, word};
use crate::vm::{Cpus, Image, Kernel, Machine};

#[derive(ValueEnum, Clone, Copy, Debug)]
pub enum BlockCache {
    DmCache,
    Bcache,
}

/// How a cache is exercised. Each read is of one block.
pub struct Experiment {
    pub block_bytes: u32,
    pub blocks: u64,
    pub cache_bytes: [u64; 4],
    pub stretch_reads: u64,
    /// The least time from one read to the next, on average.
    pub pace: Duration,
    cutoff_bytes: Option<u64>,
}

impl BlockCache {
    pub fn experiment(self) -> Experiment {
        match self {
            // smq ages its queues once a minute, so it needs time more than reads.
            Self::DmCache => Experiment {
                block_bytes: 64 << 10,
                blocks: 8192,
                cache_bytes: [48, 96, 192, 320].map(|mib| mib * MIB),
                stretch_reads: 3 * 8192,
                pace: Duration::from_millis(6),
                cutoff_bytes: None,
            },
            Self::Bcache => Experiment {
                block_bytes: 4 << 10,
                blocks: 32_768,
                cache_bytes: [36, 48, 64, 96].map(|mib| mib * MIB),
                stretch_reads: 32_768,
                pace: Duration::ZERO,
                cutoff_bytes: Some(4 * MIB),
            },
        }
    }
}

/// What the guest prints before the measurements of one run.
pub fn label(pattern: Pattern, cache_bytes: u64) -> String {
    format!("{} through {} MiB: ", word(pattern), cache_bytes / MIB)
}

pub fn validate(cache: BlockCache, kernel: Kernel) -> Result<Table> {
    let mut image = Image::new()?;
    image.add_program("xtask", &std::env::current_exe()?)?;
    let machine = Machine { kernel, cpus: Cpus::One, timeout: Duration::from_secs(3600) };
    let output = machine.run(&image, &format!("xtask validate guest {}", word(cache)))?;

    let (experiment, mut rows) = (cache.experiment(), Vec::new());
    for &pattern in Pattern::value_variants() {
        let profile = predict(&experiment, pattern)?;
        for cache_bytes in experiment.cache_bytes {
            let label = label(pattern, cache_bytes);
            let measured = output.lines().find_map(|line| line.strip_prefix(&label));
            let predicted =
                profile.curves.iter().map(|curve| (curve.policy, curve.at(cache_bytes).miss_ratio));
            rows.push(Row {
                workload: word(pattern),
                cache_bytes,
                measured: serde_json::from_str(measured.with_context(|| format!("no {label:?}"))?)?,
                predicted: predicted.collect(),
            });
        }
    }
    Ok(Table { title: format!("{} on Linux {kernel}", word(cache)), rows })
}

/// Unsampled, so that the errors are those of the policies alone.
fn predict(experiment: &Experiment, pattern: Pattern) -> Result<Profile> {
    let &Experiment { block_bytes, stretch_reads, .. } = experiment;
    let mut settings = Settings::default();
    settings.policies = Policy::ALL.into();
    settings.block_sizes = vec![block_bytes];
    settings.sampling = Some(Sampling::FixedRate(0));
    settings.sizes = experiment.cache_bytes.into();
    settings.warmup = Some(Warmup::References((STRETCHES - 1) * stretch_reads));
    settings.bypass_sequential_bytes = experiment.cutoff_bytes;
    let blocks = pattern.stream(experiment.blocks).take((STRETCHES * stretch_reads) as usize);
    let requests = blocks.map(|block| Request::new(Op::Read, block * u64::from(block_bytes), block_bytes));
    Ok(Pipeline::run(settings, requests)?)
}
