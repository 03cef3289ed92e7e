//! Converts between real caches and scaled-down ones.

use crate::Tally;

#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// One block in 2^level is sampled.
    pub level: u32,
    /// What a simulated cache counts in: blocks, or single bytes where objects differ in size.
    pub unit_bytes: u32,
}

impl Scale {
    /// How many references a sampled one stands for.
    #[inline]
    pub fn weight(self) -> f64 {
        (1u64 << self.level) as f64
    }

    /// The nearest capacity to stand for a real size. Only a cache that holds nothing gets zero.
    pub fn capacity(self, cache_bytes: u64) -> u64 {
        let units = cache_bytes / u64::from(self.unit_bytes);
        (units.saturating_add(1 << self.level >> 1) >> self.level).max(units.min(1))
    }

    /// The real size that a capacity stands for.
    pub fn cache_bytes(self, capacity: u64) -> u64 {
        capacity.saturating_mul(1 << self.level).saturating_mul(self.unit_bytes.into())
    }

    /// The real misses that simulated ones stand for.
    #[inline]
    pub fn misses(self, simulated: Tally) -> Tally {
        Tally { bytes: simulated.bytes * f64::from(self.unit_bytes), ..simulated } * self.weight()
    }
}
