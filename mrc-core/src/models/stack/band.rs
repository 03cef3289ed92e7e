//! The error of a sampled curve, estimated from the sample itself.
//!
//! A sample errs in two ways. Its blocks miss more or less often than the others, which moves the
//! curve up or down; and its distances are noisy, which moves the curve sideways.
//!
//! For the first, neighbouring runs are paired. The squared differences between the misses of each
//! pair's two sampled blocks add up to the variance of the total (the method of collapsed strata).
//! Rather than a count for each pair, a few sums of differences with random signs are kept, whose
//! squares add up to the same on average. For the second, a distance of d scattered samples has a
//! variance of d, and blocks that come in long runs add none. The two errors go the same way, since
//! a sample with too many busy blocks has both more misses and longer distances, so they are added.

use super::{Histogram, Reuse, SampledStack, grown};
use crate::{Setup, Unit, grid};

/// Sums of differences. With 32, a standard error is itself known to about an eighth.
const SUMS: usize = 32;
/// Sixteen positions of the grid share a bin, since variance changes slowly with size.
const BIN_BITS: u32 = 4;
/// The band's reach to either side, in standard errors.
const REACH: f64 = 2.3;
/// The part of a distance's error that shifts the curve; the rest differs from one reference to the
/// next, and averages out. This and `REACH` are empirical, for a cover of about 95%.
const COMMON_SHARE: f64 = 0.2;

type Sums = [i64; SUMS];

#[derive(Default)]
struct Level {
    first_touches: Sums,
    by_distance: Vec<Sums>,
}

/// Gathers the differences between neighbouring samples.
pub struct Band {
    levels: Vec<Level>,
    /// Sampled references, and those among them that came without their pair.
    references: u64,
    unpaired: u64,
    /// What a distance of one takes.
    unit_bytes: f64,
    seed: u64,
}

impl Band {
    pub fn new(setup: &Setup) -> Self {
        let unit_bytes = if setup.settings.unit == Unit::Block { setup.block_bytes.into() } else { 1.0 };
        Self { levels: Vec::new(), references: 0, unpaired: 0, unit_bytes, seed: setup.seed }
    }

    #[inline]
    pub fn record(&mut self, reuse: &Reuse) {
        if reuse.level == 0 {
            return;
        }
        let level = grown(&mut self.levels, reuse.level as usize);
        let sums = match reuse.distance {
            Some(distance) => grown(&mut level.by_distance, grid::index(distance) >> BIN_BITS),
            None => &mut level.first_touches,
        };
        // Whole pairs cancel, which leaves an odd run at the start and an even one at the end.
        let end = reuse.run + u64::from(reuse.count);
        for (boundary, side) in [(reuse.run, -1), (end, 1)] {
            let mixed = ((boundary >> 1) ^ self.seed).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let hash = (mixed ^ mixed >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 48;
            let sign = (hash & 1) as i64 * 2 - 1;
            sums[(hash >> 1) as usize % SUMS] += side * sign * (boundary & 1) as i64;
            self.unpaired += boundary & 1;
        }
        self.references += u64::from(reuse.count);
    }

    /// Forgets all counts.
    pub fn clear(&mut self) {
        (self.levels, self.references, self.unpaired) = Default::default();
    }

    /// The variance of the misses at each size that comes from which blocks were picked.
    fn variances(&self, cache_bytes: &[u64]) -> Vec<f64> {
        let mut variances = vec![0.0; cache_bytes.len()];
        let squares = |sums: &Sums| sums.iter().map(|&sum| (sum as f64).powi(2)).sum::<f64>();
        for (level, Level { first_touches, by_distance }) in self.levels.iter().enumerate() {
            let mut sums = *first_touches;
            let mut from_bin = vec![squares(&sums); by_distance.len() + 2];
            for (bin, more) in by_distance.iter().enumerate().rev() {
                sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
                from_bin[bin] = squares(&sums);
            }
            let scale = (1u64 << level) as f64;
            for (variance, &bytes) in variances.iter_mut().zip(cache_bytes) {
                let distance = (bytes as f64 / self.unit_bytes / scale).min(4e18) as u64;
                let bin = (grid::index(distance + 1) >> BIN_BITS).min(by_distance.len());
                *variance += from_bin[bin].max(from_bin[bin + 1]) * scale * (scale - 1.0);
            }
        }
        variances
    }

    /// The lowest and highest plausible misses at each size, out of `seen` references.
    pub fn around(
        &self,
        histogram: &Histogram,
        stack: &SampledStack,
        cache_bytes: &[u64],
        seen: f64,
    ) -> Vec<(f64, f64)> {
        let left_out = ((1u64 << stack.level()) - 1) as f64;
        let left_out_bytes = left_out * stack.typical_bytes();
        let unpaired_share = (self.unpaired + 1) as f64 / (self.references + 1) as f64;
        let shift = |bytes: u64| {
            let noise = (left_out_bytes * bytes as f64).sqrt();
            (REACH * COMMON_SHARE * unpaired_share * noise).max(left_out_bytes)
        };
        let shifted = |direction: f64| -> Vec<f64> {
            let moved = |&bytes: &u64| bytes.saturating_add_signed((direction * shift(bytes)) as i64);
            let sizes: Vec<u64> = cache_bytes.iter().map(moved).collect();
            let misses = histogram.misses(&sizes).into_iter().zip(sizes);
            // Hot blocks that the sample lacks may miss in a cache too small for it to resolve.
            misses.map(|(misses, size)| if size == 0 { seen } else { misses.references.min(seen) }).collect()
        };
        let (larger, smaller) = (shifted(1.0), shifted(-1.0));
        // At the edge of a long run of blocks, pairs show three times the true variance.
        let true_share = (1.0 + 2.0 * unpaired_share) / 3.0;
        let band = |(i, variance): (usize, f64)| {
            // A sample that shows no variance can still be a block out.
            let reach = REACH * (variance * true_share + (left_out / 2.0).powi(2)).sqrt();
            (larger[i] - reach, smaller[i] + reach)
        };
        self.variances(cache_bytes).into_iter().enumerate().map(band).collect()
    }
}
