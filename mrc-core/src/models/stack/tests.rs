//! The stacks against a list that is searched from the top.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::{Access, Sampling, Settings, Setup, Unit};

/// Keys with their sizes, the most recently used last.
#[derive(Default)]
pub struct NaiveStack(pub Vec<(u64, u64)>);

impl NaiveStack {
    /// What lay above the key, and its own former size.
    pub fn refer(&mut self, key: u64, size: u64) -> Option<(u64, u64)> {
        let found = self.0.iter().rposition(|entry| entry.0 == key).map(|index| {
            let (_, own) = self.0.remove(index);
            (self.0[index..].iter().map(|entry| entry.1).sum(), own)
        });
        self.0.push((key, size));
        found
    }
}

pub fn setup(settings: &Settings, sampling: Sampling, seed: u64) -> Setup<'_> {
    let sampler = mrc_common::Sampler::new(seed);
    Setup {
        settings,
        policies: &settings.policies,
        block_bytes: 4096,
        seed,
        sampler,
        sampling,
        floor_level: 0,
    }
}

/// Overlapping runs, short and long, in a few regions, of which one ends at the highest block.
pub fn accesses(unit: Unit, seed: u64, count: usize) -> Vec<Access> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let access = |_| {
        let longest = if unit == Unit::Block { [1, 1, 3, 20, 200][rng.random_range(0..5)] } else { 1 };
        let (blocks, span) = (rng.random_range(1..=longest), 1 << rng.random_range(2..10));
        let first = match rng.random_range(0..3) {
            0 => rng.random_range(0..span),
            1 => rng.random_range(0..span) << 32,
            _ => (1 << 63) - u64::from(blocks) - rng.random_range(0..span),
        };
        let blocks = if (1 << 32..1 << 62).contains(&first) { blocks.min(2) } else { blocks };
        let object_bytes = if unit == Unit::Block { 4096 } else { rng.random_range(1..20_000) };
        Access { first, clock: 0, time_ns: 0, blocks, object_bytes, is_read: rng.random() }
    };
    (0..count).map(access).collect()
}

#[test]
fn distances_levels_and_order_equal_those_of_a_naive_stack() {
    let samplings = [0, 3].map(Sampling::FixedRate).into_iter().chain([16, 300].map(Sampling::FixedSize));
    for (seed, sampling) in (0..).zip(samplings) {
        for unit in [Unit::Block, Unit::Request] {
            let settings = Settings { unit, ..Settings::default() };
            let setup = setup(&settings, sampling, seed);
            let (mut fast, mut naive) = (SampledStack::new(&setup), NaiveStack::default());
            let mut level = setup.start_level();
            for access in accesses(unit, seed, 5000) {
                let mut found = Vec::new();
                fast.refer(&access, |reuse| {
                    let runs = reuse.run..reuse.run + u64::from(reuse.count);
                    found.extend(runs.map(|run| (run, reuse.level, reuse.distance)));
                });
                let mut expected = Vec::new();
                for block in access.first..=access.last() {
                    while setup.sampler.contains(block, level)
                        && sampling == Sampling::FixedSize(naive.0.len())
                        && naive.0.iter().all(|entry| entry.0 != block)
                    {
                        level += 1;
                        naive.0.retain(|entry| setup.sampler.contains(entry.0, level));
                    }
                    if setup.sampler.contains(block, level) {
                        let size = if unit == Unit::Block { 1 } else { access.object_bytes.into() };
                        let place = naive.refer(block, size);
                        let distance = place.map(|(above, own)| above + own.div_ceil(1 << level));
                        expected.push((block >> level, level, distance));
                    }
                }
                assert_eq!(found, expected, "{sampling:?} {access:?}");
            }
            assert_eq!(fast.recent_blocks(), naive.0.iter().map(|entry| entry.0).collect::<Vec<_>>());
        }
    }
}

#[test]
fn the_top_stack_finds_the_distances_of_a_naive_stack_down_to_its_depth() {
    for depth in [1, 7, 64, 500, 5000] {
        let (mut fast, mut naive) = (TopStack::new(depth), NaiveStack::default());
        for access in accesses(Unit::Block, depth.into(), 5000) {
            let mut found = Vec::new();
            fast.refer(access.first, access.blocks, |count, distance| {
                found.extend(std::iter::repeat_n(distance, count as usize));
            });
            let distances = (access.first..=access.last()).filter_map(|block| naive.refer(block, 1));
            let expected =
                distances.map(|(above, own)| above + own).filter(|&distance| distance <= depth.into());
            assert_eq!(found, expected.collect::<Vec<_>>(), "{depth} {access:?}");
        }
    }
}
