//! A curve's error against the ground truth.

use crate::Curve;

/// Mean absolute error of the miss ratio over `sizes`.
pub fn mae(truth: &Curve, curve: &Curve, sizes: &[u64]) -> f64 {
    let error = |&size: &u64| (truth.at(size).miss_ratio - curve.at(size).miss_ratio).abs();
    sizes.iter().map(error).sum::<f64>() / sizes.len() as f64
}

/// Mean absolute error per quantile: `sizes` are grouped by their true miss ratio in steps of
/// 0.01, and each group counts alike, so that a steep head weighs as much as a long flat tail.
pub fn maeq(truth: &Curve, curve: &Curve, sizes: &[u64]) -> f64 {
    let mut groups = vec![Vec::new(); 100];
    for &size in sizes {
        groups[((truth.at(size).miss_ratio * 100.0) as usize).min(99)].push(size);
    }
    groups.retain(|group| !group.is_empty());
    groups.iter().map(|group| mae(truth, curve, group)).sum::<f64>() / groups.len() as f64
}

/// MAE and MAEQ at the sizes `asked` for. With none, MAE is taken at 100 even steps up to the
/// working set, and MAEQ at all of the truth's own points up to there.
pub fn errors(truth: &Curve, curve: &Curve, asked: &[u64], working_set_bytes: u64) -> (f64, f64) {
    if !asked.is_empty() {
        return (mae(truth, curve, asked), maeq(truth, curve, asked));
    }
    let even: Vec<u64> =
        (1..=100).map(|step| (working_set_bytes as f64 * f64::from(step) / 100.0) as u64).collect();
    let own = truth.points.iter().map(|point| point.cache_bytes).filter(|&size| size < working_set_bytes);
    let own: Vec<u64> = own.chain([working_set_bytes]).collect();
    (mae(truth, curve, &even), maeq(truth, curve, &own))
}
