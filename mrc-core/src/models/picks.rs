//! The sampler's choice in many runs at once, with vector instructions where there are any.

use mrc_common::Sampler;
use multiversion::multiversion;

/// Replaces each run's number with that of its sampled block, as [`Sampler::pick`] does.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512bw+avx512vl+gfni", "x86_64+avx2"))]
pub fn pick_all(sampler: &Sampler, level: u32, runs: &mut [u64]) {
    if level > 0 {
        runs.iter_mut().for_each(|run| *run = sampler.pick(*run, level));
    }
}

#[cfg(test)]
mod tests {
    use mrc_common::MAX_LEVEL;

    use super::*;
    use crate::workload;

    #[test]
    fn it_agrees_with_picking_one_by_one() {
        let sampler = Sampler::new(5);
        for level in 0..=MAX_LEVEL {
            let runs: Vec<u64> =
                workload::uniform(1 << (63 - level), 1).take(3 * level as usize + 1).collect();
            let mut picks = runs.clone();
            pick_all(&sampler, level, &mut picks);
            assert_eq!(picks, runs.iter().map(|&run| sampler.pick(run, level)).collect::<Vec<_>>());
        }
    }
}
