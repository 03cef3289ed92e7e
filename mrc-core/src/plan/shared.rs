//! AET composition (Hu et al., 2018, sections 2.5 and 2.6): one LRU cache shared by volumes that
//! were profiled apart, below their private tiers if they have any.
//!
//! Every block stays in the shared cache equally long after it enters, whichever volume it is of.
//! A volume therefore occupies what it brings in during that time, and misses as it would alone in
//! a cache of that size.
//!
//! The paper starts from reuse times. Here they follow from the LRU curve: a block at depth c sinks
//! at the rate of the misses at c, so it gets there after t(c) = integral of dc / mr(c). The paper
//! also counts the common time from a block's last reference, which holds only if all private tiers
//! keep blocks equally long; here it counts from the block's demotion.

use super::{Fleet, Plan, Tenant};
use crate::{Policy, Unit};

/// Where nothing misses blocks all but stop sinking; this keeps their times finite.
const LEAST_MISS_RATIO: f64 = 1e-12;

impl Fleet<'_> {
    /// What each volume would occupy of one cache, and miss, at each of `cache_bytes`. Limits and
    /// weights play no part. There is an answer only for LRU.
    pub fn shared(&self, cache_bytes: &[u64]) -> Option<Vec<Plan>> {
        if self.policy != Policy::Lru {
            return None;
        }
        let descents: Vec<Descent> = self.tenants.iter().map(Descent::new).collect();
        let plan = |&cache_bytes: &u64| {
            let fits =
                |time| descents.iter().map(|descent| descent.depth(time)).sum::<f64>() <= cache_bytes as f64;
            let time = longest(fits);
            self.evaluate(descents.iter().map(|descent| descent.depth(time) as u64))
        };
        Some(cache_bytes.iter().map(plan).collect())
    }
}

/// The longest time that `fits`. Floats that are not negative sort as their bits do.
fn longest(fits: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0, f64::INFINITY.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        *(if fits(f64::from_bits(middle)) { &mut low } else { &mut high }) = middle;
    }
    f64::from_bits(low)
}

/// How one volume's blocks sink through the shared cache: times, and the bytes of its own that are
/// above a block by then. It ends where all that the volume refers to is cached.
struct Descent(Vec<(f64, f64)>);

impl Descent {
    fn new(tenant: &Tenant) -> Self {
        let mut marks = vec![(0.0, 0.0)];
        let Some(curve) = tenant.curve.filter(|_| tenant.load > 0.0) else { return Self(marks) };
        let (profile, top) = (tenant.profile, tenant.terms.private_bytes);
        let references = profile.totals.references() as f64;
        // These miss at every size, and push nothing down.
        let bypassed = profile.totals.bypassed_references as f64 / references;
        let bytes_per_load = match profile.unit {
            Unit::Block => 1.0,
            Unit::Request => (profile.counted.bytes / profile.counted.references).max(1.0),
        };
        let speed = |point: &crate::Point| {
            let admitted = point.byte_miss_ratio.unwrap_or(point.miss_ratio) - bypassed;
            tenant.load * bytes_per_load * admitted.max(LEAST_MISS_RATIO)
        };
        let (mut time, mut above) = (0.0, curve.at(top));
        for point in curve.points.iter().filter(|point| point.cache_bytes > top) {
            time += (point.cache_bytes - above.cache_bytes) as f64 / speed(&above).midpoint(speed(point));
            marks.push((time, (point.cache_bytes - top) as f64));
            above = *point;
        }
        Self(marks)
    }

    fn depth(&self, time: f64) -> f64 {
        let next = self.0.partition_point(|&(reached, _)| reached <= time);
        let (start, depth) = self.0[next - 1];
        self.0
            .get(next)
            .map_or(depth, |&(end, deeper)| depth + (deeper - depth) * (time - start) / (end - start))
    }
}
