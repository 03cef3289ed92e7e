//! LRU stacks, which measure reuse distances, and the histogram that turns those into misses.
//!
//! No stack keeps a list or a tree of pointers. Each reference takes the next number, its stamp; a
//! table holds every key's latest stamp, and a key's distance is what lies at later stamps.

mod blocks;
mod histogram;
mod objects;
mod sampled;
mod stamps;
mod sums;
#[cfg(test)]
pub(super) mod tests;

pub(crate) use histogram::Histogram;
pub(crate) use sampled::{Reuse, SampledStack};
