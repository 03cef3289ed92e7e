//! Seeded streams of block numbers with known curves, for the demo, tests and measurements.

use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Op, Request};

/// Every one of `blocks` is as likely.
pub fn uniform(blocks: u64, seed: u64) -> impl Iterator<Item = u64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    std::iter::repeat_with(move || rng.random_range(0..blocks))
}

/// The block of rank r has a chance in proportion to r^-`exponent`. Ranks are shuffled over the
/// `blocks`, since hot blocks side by side would flatter a stratified sampler.
///
/// # Panics
/// If there are no blocks, or the exponent is negative.
pub fn zipf(blocks: u64, exponent: f64, seed: u64) -> impl Iterator<Item = u64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut places: Vec<u64> = (0..blocks).collect();
    rand::seq::SliceRandom::shuffle(&mut places[..], &mut rng);
    let ranks = Zipf::new(blocks as f64, exponent).expect("a valid Zipf distribution");
    std::iter::repeat_with(move || places[ranks.sample(&mut rng) as usize - 1])
}

/// Passes over `blocks` in order, again and again.
pub fn looping(blocks: u64) -> impl Iterator<Item = u64> {
    (0..blocks).cycle()
}

/// A 4 KiB read of each block, a millisecond apart.
pub fn reads(blocks: impl IntoIterator<Item = u64>) -> impl Iterator<Item = Request> {
    let read = |(block, i): (u64, u64)| Request {
        time_ns: i * 1_000_000,
        ..Request::new(Op::Read, block * 4096, 4096)
    };
    blocks.into_iter().zip(0..).map(read)
}
