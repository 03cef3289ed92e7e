//! Stratified SHARDS: at level k, every aligned run of 2^k blocks holds exactly one sampled block,
//! and level k + 1 keeps half of level k's.
//!
//! `scramble` is a bijection in which each output bit depends only on the input bits at or below
//! it. Applied to a bit-reversed block number, its top k bits therefore take every value once
//! within a run. A block is sampled when they are zero, and inverting `scramble` finds that block
//! without a loop, which the verifier of older kernels would reject.
//!
//! Sampled recordings and checkpoints depend on which blocks a seed picks, so that never changes.

use bytemuck::{Pod, Zeroable};

/// The highest level, at which one block in 2^40 is sampled.
pub const MAX_LEVEL: u32 = 40;

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
struct Round {
    add: u64,
    multiplier: u64,
    inverse: u64,
    xor: u64,
}

/// Decides which blocks are sampled. Every `level` argument is at most [`MAX_LEVEL`].
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Sampler {
    rounds: [Round; 4],
}

impl Sampler {
    /// The sampler that `seed` stands for.
    pub fn new(seed: u64) -> Self {
        let mut state = seed;
        let mut splitmix = move || {
            state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            let z = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
            z ^ (z >> 31)
        };
        let rounds = core::array::from_fn(|_| {
            let (add, multiplier, xor) = (splitmix(), splitmix() | 1, splitmix());
            // Newton's iteration doubles the correct bits, and an odd number starts with three.
            let inverse =
                (0..5).fold(multiplier, |x, _| x.wrapping_mul(2u64.wrapping_sub(multiplier.wrapping_mul(x))));
            Round { add, multiplier, inverse, xor }
        });
        Self { rounds }
    }

    /// The block's hash. Its leading zeros are the block's [`depth`](Self::depth).
    #[inline(always)]
    pub fn hash(&self, block: u64) -> u64 {
        self.rounds.iter().fold(block.reverse_bits(), |x, round| {
            x.wrapping_add(round.add).wrapping_mul(round.multiplier) ^ round.xor
        })
    }

    #[inline(always)]
    fn unhash(&self, hash: u64) -> u64 {
        let undo =
            |x: u64, round: &Round| (x ^ round.xor).wrapping_mul(round.inverse).wrapping_sub(round.add);
        self.rounds.iter().rev().fold(hash, undo).reverse_bits()
    }

    /// The highest level at which `block` is still sampled.
    #[inline(always)]
    pub fn depth(&self, block: u64) -> u32 {
        self.hash(block).leading_zeros()
    }

    /// Whether `block` is sampled at `level`.
    #[inline(always)]
    pub fn contains(&self, block: u64, level: u32) -> bool {
        self.hash(block) <= u64::MAX >> level
    }

    /// The sampled block among those from `run << level` up to the next run.
    #[inline(always)]
    pub fn pick(&self, run: u64, level: u32) -> u64 {
        self.unhash(self.hash(run << level) & (u64::MAX >> level))
    }

    /// Whether `first..=last` holds a sampled block, in constant time.
    #[inline(always)]
    pub fn touches(&self, first: u64, last: u64, level: u32) -> bool {
        if first == last {
            return self.contains(first, level);
        }
        let (head, tail) = (first >> level, last >> level);
        if tail - head >= 2 {
            return true;
        }
        let block = self.pick(head, level);
        (first <= block && block <= last) || (head != tail && self.pick(tail, level) <= last)
    }

    /// The sampled blocks of `first..=last` in ascending order, in time that grows with their
    /// number. `last` is below `u64::MAX`.
    #[inline(always)]
    pub fn blocks(&self, first: u64, last: u64, level: u32) -> SampledBlocks<'_> {
        SampledBlocks { sampler: self, from: first, last, level }
    }
}

/// The iterator behind [`Sampler::blocks`].
#[derive(Clone, Debug)]
pub struct SampledBlocks<'a> {
    sampler: &'a Sampler,
    from: u64,
    last: u64,
    level: u32,
}

impl Iterator for SampledBlocks<'_> {
    type Item = u64;

    #[inline(always)]
    fn next(&mut self) -> Option<u64> {
        while self.from <= self.last {
            let from = self.from;
            if self.level == 0 || from == self.last {
                self.from += 1;
                return (self.level == 0 || self.sampler.contains(from, self.level)).then_some(from);
            }
            let run = from >> self.level;
            self.from = (from | ((1 << self.level) - 1)).saturating_add(1);
            let block = self.sampler.pick(run, self.level);
            if from <= block && block <= self.last {
                return Some(block);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_run_holds_the_one_picked_block_and_levels_nest() {
        for seed in 0..8 {
            let sampler = Sampler::new(seed);
            for level in 0..9 {
                for run in (0..40).chain([1 << 33, (1 << 50) + 7]) {
                    let sampled: Vec<u64> =
                        (run << level..(run + 1) << level).filter(|&b| sampler.contains(b, level)).collect();
                    assert_eq!(sampled, [sampler.pick(run, level)]);
                    assert!(sampler.depth(sampled[0]) >= level);
                    assert!(sampler.contains(sampler.pick(run, level + 1), level));
                }
            }
        }
    }

    #[test]
    fn ranges_agree_with_a_test_of_every_block() {
        let sampler = Sampler::new(3);
        for level in 0..7 {
            for first in 1000..1140 {
                for last in first..first + 140 {
                    let slow: Vec<u64> = (first..=last).filter(|&b| sampler.contains(b, level)).collect();
                    assert_eq!(sampler.blocks(first, last, level).collect::<Vec<_>>(), slow);
                    assert_eq!(sampler.touches(first, last, level), !slow.is_empty());
                }
            }
        }
    }

    #[test]
    fn a_seed_picks_the_blocks_that_stored_files_rely_on() {
        let picked: Vec<u64> = Sampler::new(1).blocks(0, 511, 7).collect();
        assert_eq!(picked, [49, 141, 350, 443]);
    }
}
