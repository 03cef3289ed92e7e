//! Planning one cache for many volumes that were profiled apart.
//!
//! A [`Fleet`] says how to [`partition`](Fleet::partition) a budget for the fewest misses, and what
//! each volume would get from a [`shared`](Fleet::shared) LRU cache. Under both, each volume may have
//! a private tier of its own above the cache that is planned.

mod fleet;
mod moves;
mod partition;
mod shared;
#[cfg(test)]
mod tests;

pub use fleet::{Basis, Fleet, Tenant, Terms};

/// What one volume gets.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Allocation {
    /// Its part of the cache: set aside for it, or in a shared cache, what it comes to occupy.
    pub cache_bytes: u64,
    /// The share of its references that miss every tier, if it has a curve.
    pub miss_ratio: Option<f64>,
}

/// A division of a cache, and the misses that follow from it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The share of all the volumes' load that misses, unless all are idle. Weights steer a
    /// partition, and play no part in this figure.
    pub miss_ratio: Option<f64>,
    /// One for each of the fleet's tenants, in their order.
    pub allocations: Vec<Allocation>,
}

impl Plan {
    /// Each volume's part of the cache.
    pub fn sizes(&self) -> Vec<u64> {
        self.allocations.iter().map(|allocation| allocation.cache_bytes).collect()
    }
}

/// The cache to partition.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Budget {
    /// Its size.
    pub bytes: u64,
    /// Each volume gets its minimum and a whole number of these, or its maximum. With none given,
    /// there are 1,024 to 2,048 steps, and what is left over is handed out too.
    pub step_bytes: Option<u64>,
}

impl Budget {
    /// A cache of `bytes`, to be handed out in steps of `step_bytes`.
    pub fn new(bytes: u64, step_bytes: Option<u64>) -> Self {
        Self { bytes, step_bytes }
    }
}
