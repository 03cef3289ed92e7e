//! Simulations of the eviction policies.
//!
//! A policy is one file that implements `Rules` over shared `Queues`, and one line in `simulation`.
//! What all have in common (object sizes, expiry, counting) is in `cache`.

mod arc;
mod cache;
mod clock;
mod expiry;
mod fifo;
mod lfu;
mod lrfu;
mod lru;
mod mru;
mod queues;
mod s3_fifo;
#[cfg(test)]
mod tests;
mod two_q;

use cache::{Cache, Rules};
pub(crate) use cache::{Contents, Reference, Simulation};
pub(crate) use queues::Id;

use crate::{Error, Policy};

/// The policies' parameters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// 2Q: the share of the cache for newcomers.
    pub kin: f64,
    /// 2Q: the ghost list's size, as a share of the cache.
    pub kout: f64,
    /// LRFU: how fast a reference's weight decays. It halves every 1 / `lambda` references.
    pub lambda: f64,
    /// S3-FIFO: the small queue's share of the cache.
    pub s3_small: f64,
    /// S3-FIFO: the ghost queue's size, as a share of the cache.
    pub s3_ghost: f64,
    /// S3-FIFO: the hits, from 1 to 3, that take an object from the small queue to the main one.
    pub s3_promote_hits: u8,
}

impl Default for Options {
    fn default() -> Self {
        Self { kin: 0.25, kout: 0.5, lambda: 0.5, s3_small: 0.1, s3_ghost: 0.9, s3_promote_hits: 2 }
    }
}

impl Options {
    /// Refuses parameters for which a policy is not defined.
    pub fn check(&self) -> Result<(), Error> {
        let ranges = [
            ("--kin", self.kin, 0.0..=1.0),
            ("--kout", self.kout, 0.0..=16.0),
            ("--lambda", self.lambda, 0.0..=1.0),
            ("--s3-small", self.s3_small, 0.0..=1.0),
            ("--s3-ghost", self.s3_ghost, 0.0..=16.0),
            ("--s3-promote-hits", self.s3_promote_hits.into(), 1.0..=s3_fifo::MOST_HITS.into()),
        ];
        match ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
            Some((flag, value, range)) => Err(Error::Settings(format!(
                "{flag} is {value}; it must be from {} to {}",
                range.start(),
                range.end()
            ))),
            None => Ok(()),
        }
    }
}

/// An empty cache that is too large ever to evict, until it is resized.
pub(crate) fn simulation(policy: Policy, options: &Options, contents: Contents) -> Box<dyn Simulation> {
    match policy {
        Policy::Lru => Cache::boxed(lru::Lru, contents),
        Policy::Fifo => Cache::boxed(fifo::Fifo, contents),
        Policy::Lfu => Cache::boxed(lfu::Lfu::new(), contents),
        Policy::TwoQ => Cache::boxed(two_q::TwoQ::new(options), contents),
        // With no decay LRFU only counts, and its scores would not break ties by recency.
        Policy::Lrfu if options.lambda == 0.0 => Cache::boxed(lfu::Lfu::new(), contents),
        Policy::Lrfu => Cache::boxed(lrfu::Lrfu::new(options), contents),
        Policy::Mru => Cache::boxed(mru::Mru, contents),
        Policy::S3Fifo => Cache::boxed(s3_fifo::S3Fifo::new(options), contents),
        Policy::Arc => Cache::boxed(arc::Arc::default(), contents),
        Policy::Clock => Cache::boxed(clock::Clock, contents),
    }
}

/// A share of a capacity, rounded down.
fn part(capacity: u64, share: f64) -> u64 {
    (capacity as f64 * share) as u64
}
