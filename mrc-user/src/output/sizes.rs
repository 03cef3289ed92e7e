//! Picks the cache sizes to report from the dense grid that curves are kept on.

use std::collections::BTreeSet;

use mrc_core::{Curve, Profile, grid};

const EVEN_STEPS: u64 = 50;
/// A straight line between two reported sizes strays from the curve by no more than this.
const TOLERANCE: f64 = 0.002;

/// The sizes `asked` for, or else sizes that show every curve's shape: two to a doubling, even
/// steps up to the working set, and more wherever a curve bends.
pub fn detailed(profile: &Profile, asked: &[u64]) -> Vec<u64> {
    if !asked.is_empty() {
        return asked.to_vec();
    }
    let block_bytes = u64::from(profile.block_bytes);
    let on_grid = |blocks: u64| grid::blocks(grid::index(blocks)).saturating_mul(block_bytes);
    let blocks = profile.working_set_bytes.div_ceil(block_bytes).max(1);
    let even = (1..=EVEN_STEPS).map(|step| (blocks * step).div_ceil(EVEN_STEPS));
    let head = (0..=blocks.ilog2()).flat_map(|power| [1 << power, (3 << power) / 2]).filter(|&n| n < blocks);
    let mut sizes: BTreeSet<u64> = even.chain(head).map(on_grid).collect();
    sizes.insert(reach(profile));
    for curve in &profile.curves {
        add_bends(curve, &mut sizes);
    }
    sizes.into_iter().collect()
}

/// The size past which no curve has anything left to show: the working set, or more for a policy
/// that still gains there.
pub fn reach(profile: &Profile) -> u64 {
    let settles = |curve: &Curve| {
        let last = curve.points.last()?.miss_ratio;
        let moving = curve.points.iter().rposition(|point| (point.miss_ratio - last).abs() > TOLERANCE)?;
        Some(curve.points[moving + 1].cache_bytes)
    };
    let block_bytes = u64::from(profile.block_bytes);
    let blocks = grid::blocks(grid::index(profile.working_set_bytes.div_ceil(block_bytes).max(1)));
    profile.curves.iter().filter_map(settles).fold(blocks.saturating_mul(block_bytes), u64::max)
}

/// Splits each gap at the point furthest from the line across it, until all are within tolerance.
fn add_bends(curve: &Curve, sizes: &mut BTreeSet<u64>) {
    let mut gaps: Vec<(u64, u64)> = sizes.iter().copied().zip(sizes.iter().copied().skip(1)).collect();
    while let Some((low, high)) = gaps.pop() {
        let (start, end) = (curve.at(low).miss_ratio, curve.at(high).miss_ratio);
        let line = |size: u64| start + (end - start) * (size - low) as f64 / (high - low) as f64;
        let first = curve.points.partition_point(|point| point.cache_bytes <= low);
        let furthest = curve.points[first..]
            .iter()
            .take_while(|point| point.cache_bytes < high)
            .map(|point| (point.cache_bytes, (point.miss_ratio - line(point.cache_bytes)).abs()))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        if let Some((size, _)) = furthest.filter(|&(_, error)| error > TOLERANCE) {
            sizes.insert(size);
            gaps.extend([(low, size), (size, high)]);
        }
    }
}
