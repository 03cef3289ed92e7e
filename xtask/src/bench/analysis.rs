//! One run of `blkmrc analyze`, read back from its JSON.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use mrc_core::{Curve, Point, Policy};
use mrc_tests::report::{list, number};
use serde_json::Value;

use super::timed::{Cost, timed};

/// The first curve of the first volume.
pub struct Analysis {
    pub cost: Cost,
    pub curve: Curve,
    pub block_bytes: u64,
    pub working_set_blocks: u64,
}

impl Analysis {
    /// `options` are separated by spaces. With no `sizes`, the choice is blkmrc's.
    pub fn run(blkmrc: &Path, trace: &Path, options: &str, sizes: &[u64]) -> Result<Self> {
        let mut command = Command::new(blkmrc);
        command.args(["analyze", "--format=json"]).arg(trace).args(options.split_whitespace());
        if !sizes.is_empty() {
            command.arg("--sizes").arg(sizes.iter().map(u64::to_string).collect::<Vec<_>>().join(","));
        }
        let (cost, stdout) = timed(&mut command)?;
        let report: Value = serde_json::from_str(&stdout)?;
        let volume = &report["volumes"][0];
        let found = list(volume, "curves").first().context("blkmrc gave no curve")?;
        let point = |point: &Value| Point {
            band: point["miss_ratio_low"].as_f64().zip(point["miss_ratio_high"].as_f64()),
            ..bare_point(number(point, "cache_bytes") as u64, number(point, "miss_ratio"))
        };
        let policy = found["policy"].as_str().and_then(Policy::named).context("unknown policy")?;
        let block_bytes = number(volume, "block_bytes") as u64;
        Ok(Self {
            cost,
            curve: curve(policy, list(found, "points").iter().map(point).collect()),
            block_bytes,
            working_set_blocks: number(volume, "working_set_bytes") as u64 / block_bytes,
        })
    }

    /// `count` even steps of whole blocks, up to the working set.
    pub fn even_sizes(&self, count: u64) -> Vec<u64> {
        let step_bytes = (self.working_set_blocks / count).max(1) * self.block_bytes;
        (1..=count).map(|step| step * step_bytes).collect()
    }
}

pub fn bare_point(cache_bytes: u64, miss_ratio: f64) -> Point {
    Point { cache_bytes, miss_ratio, read_miss_ratio: None, byte_miss_ratio: None, band: None }
}

pub fn curve(policy: Policy, points: Vec<Point>) -> Curve {
    Curve {
        model: String::new(),
        policy,
        sample_rate: 1.0,
        points,
        details: Default::default(),
        comparison: None,
    }
}
