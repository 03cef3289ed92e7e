//! The read patterns, and the way each run is cut into warm-up and measurement.

use anyhow::Result;
use mrc_core::workload;

const SEED: u64 = 1;
const ZIPF_EXPONENT: f64 = 0.9;

#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    Zipf,
    Uniform,
    Loop,
}

impl Pattern {
    /// The same endless stream of block numbers below `blocks` at every call.
    pub fn stream(self, blocks: u64) -> Box<dyn Iterator<Item = u64>> {
        match self {
            Self::Zipf => Box::new(workload::zipf(blocks, ZIPF_EXPONENT, SEED)),
            Self::Uniform => Box::new(workload::uniform(blocks, SEED)),
            Self::Loop => Box::new(workload::looping(blocks)),
        }
    }
}

/// A run has this many equal stretches. The last is the result, and the one before it shows whether
/// the cache had settled.
pub const STRETCHES: u64 = 4;

/// The miss ratio of each stretch.
pub type Measured = [f64; STRETCHES as usize];

/// Calls `read` on each block of a run; `misses` gives a running total.
pub fn measure(
    stream: &mut dyn Iterator<Item = u64>,
    stretch_reads: u64,
    mut read: impl FnMut(u64) -> Result<()>,
    misses: impl Fn() -> Result<u64>,
) -> Result<Measured> {
    let mut measured = Measured::default();
    for ratio in &mut measured {
        let before = misses()?;
        stream.take(stretch_reads as usize).try_for_each(&mut read)?;
        *ratio = (misses()? - before) as f64 / stretch_reads as f64;
    }
    Ok(measured)
}
