//! Simulations of the eviction policies.

/// The policies' parameters.
#[derive(Clone, Debug)]
pub struct Options {
    /// 2Q: the share of the cache for newcomers.
    pub kin: f64,
    /// 2Q: the ghost list's size, as a share of the cache.
    pub kout: f64,
    /// LRFU: how fast a reference's weight decays.
    pub lambda: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { kin: 0.25, kout: 0.5, lambda: 0.5 }
    }
}
