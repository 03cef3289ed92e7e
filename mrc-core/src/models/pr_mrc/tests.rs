//! What is skipped, and that the curve is right all the same.

use super::*;
use crate::models::aet::checks::*;
use crate::models::shards;
use crate::workload::{looping, uniform, zipf};
use crate::{Curve, Sampling, Settings, Unit};

const CRITERIA: [Criterion; 3] = [Criterion::WorkingSet, Criterion::MissRate, Criterion::Popularity];

fn settings(options: Options) -> Settings {
    Settings { pr_mrc: options, ..with_model(&SPEC) }
}

fn short_intervals() -> Options {
    Options { interval_references: 20_000, ..Options::default() }
}

/// The references that no stack measured.
fn skipped(curve: &Curve, blocks: &[u64]) -> f64 {
    curve.details["skipped_share"] * blocks.len() as f64
}

#[test]
fn known_workloads_come_out_right() {
    check_known_workloads(&settings(Options::default()));
    check_known_workloads(&settings(Options { interval_references: 1000, ..Options::default() }));
}

#[test]
fn every_method_skips_most_of_a_steady_stream_and_resumes_after_a_change() {
    let steady: Vec<u64> = zipf(3000, 1.0, 1).take(400_000).collect();
    let changed: Vec<u64> = steady.iter().copied().chain(zipf(9000, 0.8, 2).take(400_000)).collect();
    let truths = [&steady, &changed].map(|blocks| curve_of(exact(), blocks));
    for (criterion, convergence) in
        CRITERIA.into_iter().zip([Convergence::Error, Convergence::Auto, Convergence::Slope])
    {
        // With drift allowed, the criterion alone must notice.
        for drift_threshold in [0.02, 1.0] {
            let options = Options { criterion, convergence, drift_threshold, ..short_intervals() };
            let [before, after] =
                [&steady, &changed].map(|blocks| curve_of(settings(options.clone()), blocks));
            let (first, second) =
                (skipped(&before, &steady), skipped(&after, &changed) - skipped(&before, &steady));
            assert!(
                first > 200_000.0 && (200_000.0..=360_000.0).contains(&second),
                "{options:?}: {first}, {second}"
            );
            let errors = [mean_error(&truths[0], &before), mean_error(&truths[1], &after)];
            assert_close(&errors, &[0.0; 2], if drift_threshold < 1.0 { 0.004 } else { 0.02 });
        }
    }
}

#[test]
fn loops_are_exact_though_their_working_sets_look_alike() {
    // Each interval holds 1,000 distinct blocks throughout. The last loop ends within an interval.
    let lengths = [(5000, 50_000), (1500, 30_000), (4000, 40_300), (1200, 500)];
    let blocks: Vec<u64> =
        lengths.into_iter().flat_map(|(blocks, length)| looping(blocks).take(length)).collect();
    let error = |drift_threshold| {
        let options = Options { interval_references: 1000, drift_threshold, ..Options::default() };
        let curve = curve_of(settings(options), &blocks);
        assert!(curve.details["skipped_share"] > 0.7);
        mean_error(&curve_of(exact(), &blocks), &curve)
    };
    assert_close(&[error(0.02)], &[0.0], 1e-9);
    assert!(error(1.0) > 0.05);
}

#[test]
fn with_nothing_skipped_it_equals_shards() {
    let blocks: Vec<u64> = zipf(20_000, 0.7, 1).take(200_000).collect();
    let run = |settings| curve_of(Settings { sampling: Some(Sampling::FixedRate(2)), ..settings }, &blocks);
    let curve = run(settings(Options { convergence_threshold: 0.0, ..short_intervals() }));
    assert_eq!(curve.details["skipped_share"], 0.0);
    let ratios = |curve: &Curve| (1..=300).map(|i| curve.at(i * 70 * BLOCK).miss_ratio).collect::<Vec<_>>();
    assert_eq!(ratios(&curve), ratios(&run(with_model(&shards::SPEC))));
}

#[test]
fn a_level_that_rises_while_skipping_loses_nothing() {
    // A steady trickle of new blocks overfills the sample again and again.
    let trickle = |(block, i): (u64, u64)| if i % 50 == 0 { 1000 + i / 50 } else { block };
    let blocks: Vec<u64> = uniform(1000, 1).zip(0..).map(trickle).take(1_500_000).collect();
    let settings = Settings { sampling: Some(Sampling::FixedSize(8192)), ..settings(short_intervals()) };
    let (curve, truth) = (curve_of(settings, &blocks), curve_of(exact(), &blocks));
    assert!(curve.sample_rate == 0.25 && curve.details["skipped_share"] > 0.5, "{:?}", curve.details);
    let ratios = |curve: &Curve| [250, 500, 2000, 40_000].map(|blocks| curve.at(blocks * BLOCK).miss_ratio);
    assert_close(&ratios(&curve), &ratios(&truth), 0.006);
}

#[test]
fn reads_objects_and_warm_up_agree_with_the_exact_model() {
    let curves = check_against_exact(&settings(short_intervals()), 0.02);
    let shares: Vec<f64> = curves.iter().map(|curve| curve.details["skipped_share"]).collect();
    // Otherwise the check says nothing of what was skipped.
    assert!(shares.iter().all(|&share| share > 0.33), "{shares:?}");
}

#[test]
fn batches_and_filters_change_nothing() {
    for (criterion, unit) in CRITERIA.into_iter().zip([Unit::Block, Unit::Request, Unit::Block]) {
        let options =
            Options { criterion, interval_references: 3000, drift_threshold: 0.05, ..Options::default() };
        let (estimate, dropped) = check_delivery(&SPEC, &Settings { unit, ..settings(options) });
        assert!(dropped > 0 && estimate.details["skipped_share"] > 0.0, "{criterion:?}");
    }
}
