//! Counts references by the ranges of sizes in which they miss.
//!
//! Under inclusion that is one range, which ends at the reuse distance, and this is Mattson's
//! histogram. Without it there may be several.

use std::ops::Range;

use super::ladder::{self, Ladder, Rung, TOP};
use crate::Tally;

#[derive(Clone, Debug, Default)]
pub struct Histogram {
    /// By how much each rung's misses exceed those of the rung below.
    steps: Vec<Tally>,
}

impl Histogram {
    /// Counts a miss at each of `rungs`.
    pub fn count(&mut self, rungs: Range<Rung>, tally: Tally) {
        *self.step(rungs.start) += tally;
        if rungs.end < TOP {
            *self.step(rungs.end) += tally * -1.0;
        }
    }

    fn step(&mut self, rung: Rung) -> &mut Tally {
        if rung >= self.steps.len() {
            self.steps.resize(rung + 1, Tally::default());
        }
        &mut self.steps[rung]
    }

    pub fn halve_rate(&mut self) {
        for (rung, step) in std::mem::take(&mut self.steps).into_iter().enumerate() {
            *self.step(ladder::after_halving(rung)) += step;
        }
    }

    /// The misses at each of `cache_bytes`: linear between rungs, all that was `seen` at size zero,
    /// and flat from the size that holds everything.
    pub fn misses(
        &self,
        ladder: &Ladder,
        holds_all_bytes: f64,
        seen: &Tally,
        cache_bytes: &[u64],
    ) -> Vec<Tally> {
        let mut known = vec![(0.0, *seen)];
        let mut misses = Tally::default();
        for (rung, &step) in self.steps.iter().enumerate() {
            misses += step;
            known.push((ladder.cache_bytes(rung), misses));
        }
        if let [.., (before_bytes, _), (last_bytes, _)] = &mut known[..]
            && holds_all_bytes > *before_bytes
        {
            *last_bytes = last_bytes.min(holds_all_bytes);
        }
        let at = |&bytes: &u64| {
            if bytes as f64 >= known[known.len() - 1].0 {
                return misses;
            }
            let bytes = ladder.usable_bytes(bytes) as f64;
            let next = known.partition_point(|&(known_bytes, _)| known_bytes <= bytes);
            let ((below_bytes, below), (above_bytes, above)) = (known[next - 1], known[next]);
            below + (above - below) * ((bytes - below_bytes) / (above_bytes - below_bytes))
        };
        cache_bytes.iter().map(at).collect()
    }
}
