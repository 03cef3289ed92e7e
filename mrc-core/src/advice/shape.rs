//! The geometry of a curve: its floor, cliffs and knees.

use crate::{Curve, Point};

/// A gain in hit ratio that counts as nothing.
const NOTHING: f64 = 0.001;
/// The most that a straight curve strays from its chord, as a share of its whole gain. Uniform
/// random I/O bends this much when each block is referred to about twice.
const STRAIGHT: f64 = 0.15;
/// A cliff falls while the size grows by at most this factor.
pub const CLIFF_WIDTH: f64 = 1.15;
/// A sheer cliff at the end of a slope stands out only in a narrower window.
const SHEER_WIDTH: f64 = 1.03;
/// How many times steeper a cliff is than the stretch before it.
const CLIFF_STEEPNESS: f64 = 4.0;
const MOST_CLIFFS: usize = 3;
const TOKEN_BLOCKS: f64 = 16.0;

/// A size, and the lowest miss ratio of any size up to it.
type Step = (u64, f64);

/// The best that each size or a smaller one can do. It never rises, whatever the policy, and the
/// first step at each height is a point of the curve itself.
pub struct Shape {
    steps: Vec<Step>,
    /// The size of a cache that catches only requests to one block in quick succession.
    pub token_bytes: u64,
}

impl Shape {
    /// None if the curve lacks that ratio.
    pub fn new(curve: &Curve, block_bytes: u32, ratio: fn(&Point) -> Option<f64>) -> Option<Self> {
        let mut best = 1.0f64;
        let step = |point: &Point| {
            best = best.min(ratio(point)?);
            Some((point.cache_bytes, best))
        };
        let steps: Vec<Step> = curve.points.iter().map(step).collect::<Option<_>>()?;
        // A sample cannot tell apart sizes below one sampled block.
        let token_bytes = (f64::from(block_bytes) * TOKEN_BLOCKS.max(2.0 / curve.sample_rate)) as u64;
        (!steps.is_empty()).then_some(Self { steps, token_bytes })
    }

    pub fn floor(&self) -> f64 {
        self.last().1
    }

    fn last(&self) -> Step {
        self.steps[self.steps.len() - 1]
    }

    /// The smallest size that misses no more than this. Sizes between points are not offered,
    /// since a cliff may hide between two simulated sizes.
    pub fn first_within(&self, miss_ratio: f64) -> Option<u64> {
        self.steps.iter().find(|step| step.1 <= miss_ratio + 1e-9).map(|step| step.0)
    }

    fn first_above_floor(&self, slack: f64) -> u64 {
        self.first_within(self.floor() + slack).unwrap_or(self.last().0)
    }

    pub fn saturation(&self) -> u64 {
        self.first_above_floor(NOTHING * self.scale())
    }

    /// What a token cache misses. With large blocks that is little, since a block's neighbours
    /// count as hits, so every margin is a share of it.
    fn scale(&self) -> f64 {
        self.at(self.token_bytes as f64)
    }

    fn at(&self, bytes: f64) -> f64 {
        let next = self.steps.partition_point(|step| (step.0 as f64) < bytes);
        let Some(&above) = self.steps.get(next) else { return self.floor() };
        chord(next.checked_sub(1).map_or((0, 1.0), |previous| self.steps[previous]), above, bytes)
    }

    fn step(&self, bytes: u64) -> Step {
        (bytes, self.at(bytes as f64))
    }

    fn between(&self, low: u64, high: u64) -> impl Iterator<Item = Step> {
        let start = self.steps.partition_point(|step| step.0 < low);
        self.steps[start..].iter().copied().take_while(move |step| step.0 <= high)
    }

    /// Whether hits grow in step with the size, up to saturation.
    pub fn is_straight(&self, cliffs: &[(u64, u64)]) -> bool {
        let end = self.step(self.saturation());
        let is_slight = |height: f64| height.abs() <= STRAIGHT * (1.0 - end.1);
        // With no point near the middle, nothing is known of the way there.
        self.between(end.0 / 3, end.0 / 3 * 2).next().is_some()
            && self.between(0, end.0).all(|step| is_slight(chord((0, 1.0), end, step.0 as f64) - step.1))
            && cliffs.iter().all(|&cliff| is_slight(self.fall(cliff)))
    }

    /// Whether the curve has a point in the half below this size.
    pub fn is_known_below(&self, bytes: u64) -> bool {
        self.between(bytes / 2, bytes - 1).next().is_some()
    }

    fn fall(&self, (low, high): (u64, u64)) -> f64 {
        self.step(low).1 - self.step(high).1
    }

    /// The size that gets nearly all of the gain, and whatever more comes cheaply after it.
    pub fn worthwhile(&self) -> u64 {
        // Hits that a tiny cache gets too are no reason to stop early: it is the misses that cost.
        let for_sale = self.at(self.token_bytes.max(self.saturation() / 1000) as f64) - self.floor();
        let slack = (0.1 * for_sale).max(0.02 * self.scale()).min(0.1 * (1.0 - self.floor()));
        let start = self.off_plateau(self.step(self.first_above_floor(slack)));
        let price = 0.5 * (1.0 - start.1) / start.0 as f64;
        let cost = |step: &Step| step.1 + price * step.0 as f64;
        self.between(start.0, self.saturation()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(start).0
    }

    /// A size above the curve's convex hull is a poor buy: less gets nearly as much, or a little
    /// more gets much more. This moves it to the end of that stretch whose miss ratio is nearer.
    fn off_plateau(&self, step: Step) -> Step {
        let mut hull = vec![(0, 1.0)];
        for &next in &self.steps {
            while let [.., from, middle] = hull[..]
                && middle.1 >= chord(from, next, middle.0 as f64)
            {
                hull.pop();
            }
            hull.push(next);
        }
        let next = hull.partition_point(|corner| corner.0 < step.0).clamp(1, hull.len() - 1);
        let (below, above) = (hull[next - 1], hull[next]);
        match step.1 - chord(below, above, step.0 as f64) {
            height if height <= NOTHING * self.scale() => step,
            _ if below.0 > 0 && below.1 - step.1 < step.1 - above.1 => below,
            _ => above,
        }
    }

    /// The largest cliffs, ascending, each as a size just too small and the size that gains the fall.
    pub fn cliffs(&self) -> Vec<(u64, u64)> {
        let mut spans: Vec<(u64, u64)> = Vec::new();
        for pair in self.steps.windows(2) {
            let low = |width: f64| pair[0].0.min((pair[1].0 as f64 / width) as u64);
            let Some(low) =
                [CLIFF_WIDTH, SHEER_WIDTH].map(low).into_iter().find(|&low| self.is_cliff(low, pair[1]))
            else {
                continue;
            };
            match spans.last_mut() {
                Some(span) if low <= span.1 => span.1 = pair[1].0,
                _ => spans.push((low, pair[1].0)),
            }
        }
        let mut cliffs: Vec<(u64, u64)> = spans.into_iter().map(|span| self.steep_part(span)).collect();
        cliffs.retain(|cliff| self.is_known_below(cliff.1));
        cliffs.sort_by(|&a, &b| self.fall(b).total_cmp(&self.fall(a)));
        cliffs.truncate(MOST_CLIFFS);
        cliffs.sort_unstable();
        cliffs
    }

    fn is_cliff(&self, low_bytes: u64, (high_bytes, miss_ratio): Step) -> bool {
        let (low, half) = (self.step(low_bytes), low_bytes as f64 / 2.0);
        let fall = low.1 - miss_ratio;
        // Near the floor, a small fall can still halve the load on the device.
        let matters = fall > 0.05 * self.scale() || fall > (0.01 * self.scale()).max(miss_ratio);
        matters && fall / (high_bytes - low_bytes) as f64 >= CLIFF_STEEPNESS * (self.at(half) - low.1) / half
    }

    /// Trims from a span the ends that fall at under half of its mean slope.
    fn steep_part(&self, (low, high): (u64, u64)) -> (u64, u64) {
        let price = self.fall((low, high)) / (high - low) as f64 / 2.0;
        let by_cost = |a: &Step, b: &Step| (a.1 + price * a.0 as f64).total_cmp(&(b.1 + price * b.0 as f64));
        let past = self.between(low, high).min_by(by_cost).map_or(high, |step| step.0);
        (self.between(low, past.saturating_sub(1)).max_by(by_cost).map_or(low, |step| step.0), past)
    }

    /// Up to three bends that are not cliffs, ascending: the size furthest below the curve's
    /// chord, and the same again on either side of it.
    pub fn knees(&self, cliffs: &[(u64, u64)]) -> Vec<u64> {
        let (start, end) = ((0, 1.0), self.step(self.saturation()));
        let bend = |from: Step, to: Step, least_depth: f64| {
            let depth = |step: &Step| chord(from, to, step.0 as f64) - step.1;
            let inside = self.between(from.0, to.0).filter(|step| from.0 < step.0 && step.0 < to.0);
            inside.max_by(|a, b| depth(a).total_cmp(&depth(b))).filter(|step| depth(step) >= least_depth)
        };
        let least_depth = STRAIGHT * (1.0 - end.1);
        let Some(main) = bend(start, end, least_depth) else { return Vec::new() };
        let knees = [bend(start, main, least_depth), Some(main), bend(main, end, least_depth / 2.0)];
        let is_own = |&bytes: &u64| !cliffs.iter().any(|&cliff| is_on(cliff, bytes));
        knees.into_iter().flatten().map(|step| step.0).filter(is_own).collect()
    }
}

/// Whether a size lies on a cliff, or so close past it as to owe it its gain.
pub fn is_on((short, past): (u64, u64), bytes: u64) -> bool {
    short < bytes && bytes as f64 <= past as f64 * CLIFF_WIDTH
}

fn chord(from: Step, to: Step, bytes: f64) -> f64 {
    from.1 + (to.1 - from.1) * (bytes - from.0 as f64) / (to.0 - from.0) as f64
}
