//! A curve's error against the ground truth.

use crate::Curve;

fn error(truth: &Curve, curve: &Curve, size: u64) -> f64 {
    (truth.at(size).miss_ratio - curve.at(size).miss_ratio).abs()
}

/// Mean absolute error of the miss ratio over `sizes`.
pub fn mae(truth: &Curve, curve: &Curve, sizes: &[u64]) -> f64 {
    sizes.iter().map(|&size| error(truth, curve, size)).sum::<f64>() / sizes.len() as f64
}

/// Mean absolute error per quantile (Carra and Neglia, 2020). Each step of 0.01 in the true miss
/// ratio spans a range of sizes, and the MAEs of those ranges count alike, so a steep head weighs as
/// much as a long flat tail. Each of the ascending `sizes` stands for all down to the one before.
pub fn maeq(truth: &Curve, curve: &Curve, sizes: &[u64]) -> f64 {
    let mut quantiles = [(0.0, 0.0); 100];
    for (&size, &before) in sizes.iter().zip([0].iter().chain(sizes)) {
        let (area, width) = &mut quantiles[((truth.at(size).miss_ratio * 100.0) as usize).min(99)];
        let step = size.saturating_sub(before).max(1) as f64;
        *area += step * error(truth, curve, size);
        *width += step;
    }
    let spanned = quantiles.iter().filter(|(_, width)| *width > 0.0);
    spanned.clone().map(|(area, width)| area / width).sum::<f64>() / spanned.count() as f64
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Point, Policy};

    fn curve(sizes: &[u64], ratios: [f64; 4]) -> Curve {
        let point = |(&cache_bytes, miss_ratio)| Point {
            cache_bytes,
            miss_ratio,
            read_miss_ratio: None,
            byte_miss_ratio: None,
            band: None,
        };
        Curve {
            model: String::new(),
            policy: Policy::Lru,
            sample_rate: 1.0,
            points: sizes.iter().zip(ratios).map(point).collect(),
            details: Default::default(),
            comparison: None,
        }
    }

    #[test]
    fn quantiles_count_alike_and_sizes_within_one_by_their_range() {
        let sizes = [1, 2, 12, 102];
        let truth = curve(&sizes, [0.905, 0.505, 0.208, 0.202]);
        let found = curve(&sizes, [0.605, 0.505, 0.308, 0.202]);
        assert!((mae(&truth, &found, &sizes) - 0.4 / 4.0).abs() < 1e-12);
        assert!((maeq(&truth, &found, &sizes) - (0.3 + 0.0 + 0.1 * 10.0 / 100.0) / 3.0).abs() < 1e-12);
    }
}
