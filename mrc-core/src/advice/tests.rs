//! Advice on workloads whose answer is known.

use super::*;
use crate::workload::{looping, reads, uniform, zipf};
use crate::{Op, Pipeline, Request, Sampling, Settings, Warmup};

const BLOCKS: u64 = 10_000;
const BYTES: u64 = BLOCKS * 4096;

fn profile(blocks: impl Iterator<Item = u64>) -> Profile {
    Pipeline::run(Settings::default(), reads(blocks)).unwrap()
}

fn plain(profile: &Profile) -> Advice {
    advise(profile, &Goal::default()).unwrap()
}

fn aiming(profile: &Profile, hit_ratio: f64) -> Advice {
    advise(profile, &Goal { hit_ratio: Some(hit_ratio), ..Goal::default() }).unwrap()
}

/// A profile whose curve has these miss ratios, at these shares of its working set.
fn drawn(points: &[(f64, f64)]) -> Profile {
    let mut profile = profile(looping(BLOCKS).take(200_000));
    let template = profile.curves[0].points[0];
    let point = |&(share, miss_ratio): &(f64, f64)| Point {
        cache_bytes: (share * BYTES as f64) as u64,
        miss_ratio,
        read_miss_ratio: Some(miss_ratio),
        ..template
    };
    profile.curves[0].points = points.iter().map(point).collect();
    profile
}

#[track_caller]
fn assert_share(point: Option<Point>, range: std::ops::RangeInclusive<f64>) {
    let share = point.unwrap().cache_bytes as f64 / BYTES as f64;
    assert!(range.contains(&share), "{share} of the blocks is outside {range:?}");
}

#[test]
fn a_loop_has_one_cliff_at_its_size_sampled_or_not() {
    for (level, most) in [(0, 1.01), (3, 1.03), (6, 1.1)] {
        let settings = Settings { sampling: Some(Sampling::FixedRate(level)), ..Settings::default() };
        let advice = plain(&Pipeline::run(settings, reads(looping(BLOCKS).take(40_000))).unwrap());
        assert_eq!((advice.verdict, advice.cliffs.len(), advice.knees.len()), (Verdict::Cliff, 1, 0));
        assert_share(advice.advised, 1.0..=most);
        assert_share(Some(advice.cliffs[0].short), 0.98..=1.01);
        assert!(advice.cliffs[0].short.miss_ratio > 0.99);
        assert!((advice.first_touch_ratio - 0.25).abs() < 0.01 && !advice.is_still_growing());
    }
}

#[test]
fn two_loops_have_two_cliffs() {
    let blocks = looping(BLOCKS / 20).take(100_000).chain(looping(BLOCKS).take(100_000));
    let advice = plain(&profile(blocks));
    assert_eq!(advice.cliffs.len(), 2);
    assert_share(Some(advice.cliffs[0].past), 0.05..=0.051);
    assert_share(advice.advised, 1.0..=1.01);
}

#[test]
fn uniform_random_gains_in_proportion_up_to_the_working_set() {
    for references in [40_000, 300_000] {
        let advice = plain(&profile(uniform(BLOCKS, 1).take(references)));
        assert_eq!((advice.verdict, advice.cliffs.len(), advice.knees.len()), (Verdict::Proportional, 0, 0));
        assert_share(advice.advised, 0.93..=1.01);
    }
}

#[test]
fn a_single_scan_is_not_helped_and_was_still_growing() {
    let advice = plain(&profile(0..BLOCKS));
    assert_eq!((advice.verdict, advice.advised, advice.saturation), (Verdict::NoHelp, None, None));
    assert!(advice.is_still_growing() && advice.first_touch_ratio > 0.99);
}

#[test]
fn a_scan_in_requests_smaller_than_a_block_needs_no_size() {
    let advice = plain(&profile((0..BLOCKS * 8).map(|request| request / 8)));
    assert_eq!((advice.verdict, advice.advised.unwrap().cache_bytes), (Verdict::AnySize, 4096));
}

#[test]
fn zipf_has_diminishing_returns_and_needs_less_the_more_skewed_it_is() {
    let sizes = [0.8, 1.0, 1.2].map(|exponent| {
        let advice = plain(&profile(zipf(BLOCKS, exponent, 1).take(300_000)));
        assert_eq!((advice.verdict, advice.cliffs.len()), (Verdict::Diminishing, 0));
        assert_share(advice.knees.first().copied(), 0.0..=0.3);
        assert_share(advice.advised, 0.03..=0.75);
        let advised = advice.advised.unwrap();
        assert!(1.0 - advised.miss_ratio >= 0.9 * (1.0 - advice.floor_miss_ratio) - 1e-6);
        advised.cache_bytes
    });
    assert!(sizes[0] > sizes[1] && sizes[1] > sizes[2], "{sizes:?}");
}

#[test]
fn steps_at_the_head_of_a_sampled_curve_are_not_cliffs() {
    for seed in 0..8 {
        let settings =
            Settings { sampling: Some(Sampling::FixedRate(4)), seed: Some(seed), ..Settings::default() };
        let advice = plain(&Pipeline::run(settings, reads(zipf(5 * BLOCKS, 1.0, 1).take(200_000))).unwrap());
        assert_eq!((advice.verdict, advice.cliffs), (Verdict::Diminishing, Vec::new()));
    }
}

#[test]
fn hits_that_any_cache_gets_do_not_hide_the_ones_that_need_room() {
    for (blocks, repeats) in [(BLOCKS, 16), (64, 16), (200, 1024)] {
        let advice =
            plain(&profile(looping(blocks).take(4 * blocks as usize).flat_map(|block| vec![block; repeats])));
        assert_eq!(advice.verdict, Verdict::Cliff);
        let share = blocks as f64 / BLOCKS as f64;
        assert_share(advice.advised, share..=share * 1.01);
    }
}

#[test]
fn a_hot_set_beside_a_scan_is_sized_for_the_hot_set() {
    let blocks = uniform(BLOCKS, 1).take(200_000).chain(BLOCKS..BLOCKS * 6);
    assert_share(plain(&profile(blocks)).advised, 0.95..=1.01);
}

#[test]
fn a_target_gets_the_smallest_size_that_reaches_it_or_none() {
    let profile = profile(uniform(BLOCKS, 2).take(100_000));
    let advice = aiming(&profile, 0.5);
    let found = advice.target.unwrap();
    assert_eq!(advice.advised, Some(found));
    for point in profile.curves[0].points.iter().filter(|point| point.cache_bytes <= found.cache_bytes) {
        assert_eq!(point.miss_ratio <= 0.5, *point == found);
    }
    let beyond = aiming(&profile, 0.95);
    assert_eq!((beyond.target, beyond.advised), (None, plain(&profile).advised));
}

#[test]
fn a_warm_up_lowers_the_floor() {
    let settings = Settings { warmup: Some(Warmup::References(BLOCKS)), ..Settings::default() };
    let advice = aiming(&Pipeline::run(settings, reads(looping(BLOCKS).take(30_000))).unwrap(), 1.0);
    assert_eq!((advice.first_touch_ratio, advice.lost_share), (0.0, 0.0));
    assert_share(advice.target, 1.0..=1.01);
}

#[test]
fn heavy_loss_gets_no_size_and_light_loss_does() {
    let mut profile = profile(looping(BLOCKS).take(40_000));
    profile.totals.lost_requests = 400;
    assert_eq!(plain(&profile).verdict, Verdict::Cliff);
    // At a low rate, few lost requests stand for much of the stream.
    profile.totals.delivered_requests = 400;
    profile.counted.references /= 2.0;
    let advice = aiming(&profile, 0.5);
    assert_eq!((advice.verdict, advice.advised, advice.lost_share), (Verdict::Inconclusive, None, 0.5));
}

#[test]
fn writes_alone_need_a_write_back_cache() {
    let writes = reads(looping(BLOCKS).take(40_000)).map(|request| Request { op: Op::Write, ..request });
    assert!(plain(&Pipeline::run(Settings::default(), writes).unwrap()).needs_write_back());
    assert!(!plain(&profile(looping(BLOCKS).take(40_000))).needs_write_back());
}

#[test]
fn a_curve_that_rises_again_is_advised_at_a_size_that_is_truly_good() {
    let profile = drawn(&[(0.1, 0.8), (0.2, 0.5), (0.3, 0.06), (0.5, 0.3), (0.7, 0.2), (1.0, 0.05)]);
    let advice = plain(&profile);
    assert_eq!(advice.advised.unwrap().miss_ratio, 0.06);
    assert_eq!(advice.setback.unwrap().miss_ratio, 0.3);
}

#[test]
fn a_size_in_the_middle_of_a_plateau_is_never_advised() {
    let plateau =
        [(0.001, 0.9), (0.01, 0.3), (0.05, 0.15), (0.3, 0.14), (0.6, 0.13), (0.9, 0.125), (1.0, 0.05)];
    assert_share(plain(&drawn(&plateau)).advised, 0.05..=0.05);
}

#[test]
fn a_little_more_that_gets_everything_is_advised() {
    let advice =
        plain(&drawn(&[(0.1, 0.6), (0.79, 0.55), (0.8, 0.12), (0.9, 0.08), (0.95, 0.05), (1.0, 0.05)]));
    assert_eq!((advice.verdict, advice.advised), (Verdict::Cliff, advice.saturation));
}

#[test]
fn a_curve_that_stops_short_is_not_taken_for_flat() {
    let advice = plain(&drawn(&[(0.1, 1.0), (0.5, 1.0)]));
    assert_eq!((advice.verdict, advice.saturation), (Verdict::Inconclusive, None));
    assert_eq!(advice.limit_bytes, Some(BYTES / 2));
}

#[test]
fn no_shape_is_read_into_a_gap_between_simulated_sizes() {
    let advice = plain(&drawn(&[(0.02, 1.0), (1.0, 0.05)]));
    assert_eq!((advice.verdict, advice.cliffs.len()), (Verdict::Inconclusive, 0));
    assert_share(advice.advised, 1.0..=1.0);
}

#[test]
fn an_idle_volume_gets_no_advice() {
    assert_eq!(advise(&profile(0..0), &Goal::default()), None);
}

#[test]
fn the_mean_latency_weighs_hits_and_misses() {
    let goal = Goal { latencies: Some((Duration::from_secs(1), Duration::from_secs(9))), hit_ratio: None };
    assert_eq!(goal.mean_latency_seconds(0.25), Some(3.0));
}
