//! How many volumes fit in the memory allowed. A volume is charged for its full sample from the
//! start, so that no growth of a working set can break the cap later.

use anyhow::Result;
use mrc_core::models::{self, exact, hybrid};
use mrc_core::{Pipeline, Policy, Sampling, Settings, Spec, Unit, workload};

use crate::console::usage;
use crate::units;

const MIB: u64 = 1 << 20;
/// The program, its threads and its documents, with no volume.
const BASE_BYTES: u64 = 24 * MIB;
/// A curve's histograms, window and past, and its copies on their way to clients.
const CURVE_BYTES: u64 = 3 * MIB / 2;
/// The kernel keeps counters for each volume on each CPU, whether or not it is traced.
const MOST_VOLUMES: u64 = 4096;

/// A curve that the settings yield.
pub type Kind = (&'static Spec, Policy);

/// The curves that the settings yield, unless one of them would take ever more memory.
pub fn bounded_curves(settings: &Settings) -> Result<Vec<Kind>> {
    if matches!(settings.sampling, Some(Sampling::FixedRate(_))) {
        return Err(usage(
            "at a fixed --rate, memory grows with the working set; serve takes --samples instead",
        ));
    }
    let mut trial = settings.clone();
    (trial.warmup, trial.ops, trial.unit) = (None, Default::default(), Unit::Block);
    let profile = Pipeline::run(trial, workload::reads([0]))?;
    let curves: Vec<Kind> = profile
        .curves
        .iter()
        .filter_map(|curve| Some((models::named(&curve.model)?, curve.policy)))
        .collect();
    if curves.iter().any(|(model, _)| model.name == exact::SPEC.name) {
        return Err(usage(
            "the memory of model exact, which --model all includes, grows with the working set; \
             serve takes the others, and shards is exact up to --samples blocks",
        ));
    }
    Ok(curves)
}

/// What a sampled block takes in one curve of a model, with scattered blocks and a full sample.
fn sample_bytes(model: &Spec, settings: &Settings) -> u64 {
    /// minisim's caches, unless sizes are asked for, and a block's place in each.
    const CACHES: u64 = 128;
    const PLACE_BYTES: u64 = 20;
    match (model.name, settings.sizes.len() as u64) {
        ("shards", _) => 28,
        ("hybrid" | "aet", _) => 56,
        ("pr-mrc", _) => 112,
        ("kosmo", _) => 1024,
        ("minisim", asked @ 1..) => (asked + 8) * PLACE_BYTES,
        _ => CACHES * PLACE_BYTES,
    }
}

/// The most memory that the service takes.
pub struct Cost {
    base_bytes: u64,
    volume_bytes: u64,
}

impl Cost {
    pub fn new(settings: &Settings, curves: &[Kind], ring_bytes: u32) -> Self {
        let of_curve = |(model, _): &Kind| {
            let samples = match settings.sampling {
                Some(Sampling::FixedSize(samples)) => samples,
                _ => model.default_samples,
            } as u64;
            let head = settings.hybrid.head_blocks.filter(|_| model.name == hybrid::SPEC.name).unwrap_or(0);
            CURVE_BYTES + (samples + 4 * u64::from(head)) * sample_bytes(model, settings)
        };
        Self {
            // The ring is mapped twice in a row, and both count as resident.
            base_bytes: BASE_BYTES + 2 * u64::from(ring_bytes),
            volume_bytes: curves.iter().map(of_curve).sum::<u64>() * settings.block_sizes.len().max(1) as u64,
        }
    }

    /// The volumes that fit in `cap_bytes`, which must be no fewer than `needed`.
    pub fn most_volumes(&self, cap_bytes: u64, needed: usize) -> Result<u16> {
        let fitting = cap_bytes.saturating_sub(self.base_bytes) / self.volume_bytes;
        if fitting < needed as u64 {
            return Err(usage(format!(
                "--max-memory {} is too little: each volume takes up to {}, and the rest {}. \
                 Raise it to {}MiB, or lower --samples",
                units::size(cap_bytes),
                units::size(self.volume_bytes),
                units::size(self.base_bytes),
                self.volume_bytes.saturating_mul(needed as u64).saturating_add(self.base_bytes).div_ceil(MIB)
            )));
        }
        Ok(fitting.min(MOST_VOLUMES) as u16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cap_that_a_refusal_suggests_is_just_enough() {
        let settings = Settings::default();
        let cost = Cost::new(&settings, &bounded_curves(&settings).unwrap(), 4 << 20);
        assert!(cost.most_volumes(256 * MIB, 64).is_ok());
        let refusal = cost.most_volumes(256 * MIB, 100).unwrap_err().to_string();
        let suggested = refusal.split_once("Raise it to ").unwrap().1.split_once(',').unwrap().0;
        assert_eq!(cost.most_volumes(units::parse_size(suggested).unwrap(), 100).unwrap(), 100);
    }
}
