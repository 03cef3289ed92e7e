//! The pipeline's own rules, whatever the model: filters, loss, warm-up, windows and pairing.

use mrc_common::Sampler;
use mrc_core::{
    DEFAULT_SEED, Op, Pipeline, Policy, Profile, Request, Sampling, Settings, Sink, Unseen, Volume, Warmup,
    WritePolicy, models, workload,
};

const LEVEL: u32 = 4;

fn settings(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

fn miss_ratio(profile: &Profile, blocks: u64) -> f64 {
    profile.curves[0].at(blocks * 4096).miss_ratio
}

/// Does as the probe does: drops the unsampled, loses those chosen, and reports both in arrears.
fn through_a_filter(
    settings: Settings,
    blocks: impl Iterator<Item = u64>,
    is_lost: fn(usize) -> bool,
) -> Profile {
    let (mut pipeline, sampler) = (Pipeline::new(settings).unwrap(), Sampler::new(DEFAULT_SEED));
    pipeline.add_volume(Volume::new("filtered")).unwrap();
    let requests: Vec<_> = workload::reads(blocks).enumerate().collect();
    let mut skipped = 0;
    for stretch in requests.chunks(10_000) {
        let mut unseen = Unseen::default();
        for &(i, request) in stretch {
            let one = mrc_core::Amount { requests: 1, references: 1, bytes: 4096 };
            if !sampler.contains(request.offset_bytes / 4096, LEVEL) {
                unseen.filtered.reads += one;
                skipped += 1;
            } else if is_lost(i) {
                unseen.lost.reads += one;
            } else {
                pipeline.observe(&[Request { skipped: std::mem::take(&mut skipped), ..request }]);
            }
        }
        pipeline.count_unseen(0, &unseen);
    }
    pipeline.profiles().remove(0)
}

#[test]
fn a_filter_upstream_changes_no_sampling_model() {
    for name in ["shards", "aet", "pr-mrc", "minisim", "kosmo"] {
        let settings = settings(|settings| {
            settings.models = models::named(name).into_iter().collect();
            settings.sampling = Some(Sampling::FixedRate(LEVEL));
        });
        let blocks = || workload::zipf(20_000, 0.7, 1).take(100_000);
        let whole = Pipeline::run(settings.clone(), workload::reads(blocks())).unwrap();
        let filtered = through_a_filter(settings, blocks(), |_| false);
        assert_eq!(filtered.totals.reads, whole.totals.reads);
        assert_eq!(filtered.curves, whole.curves, "{name}");
    }
}

#[test]
fn neither_loss_nor_a_warm_up_turns_filtered_misses_into_hits() {
    let sampled = |warmup| settings(|s| (s.sampling, s.warmup) = (Some(Sampling::FixedRate(LEVEL)), warmup));
    let scan = || 0..80_000;
    let lossy = through_a_filter(sampled(None), scan(), |i| i % 3 == 0);
    assert!(lossy.totals.lost_requests > 1000 && lossy.totals.requests() == 80_000);
    let warmed = through_a_filter(sampled(Some(Warmup::Nanoseconds(49_000_000_000))), scan(), |_| false);
    for profile in [lossy, warmed] {
        assert!(miss_ratio(&profile, 1000) > 0.999, "{}", miss_ratio(&profile, 1000));
    }
}

#[test]
fn a_warm_up_leaves_out_the_first_touches() {
    for warmup in [Warmup::References(100), Warmup::Nanoseconds(100_000_000)] {
        let requests = workload::reads(workload::looping(100).take(400));
        let profile = Pipeline::run(settings(|settings| settings.warmup = Some(warmup)), requests).unwrap();
        assert_eq!((miss_ratio(&profile, 99), miss_ratio(&profile, 100)), (1.0, 0.0));
        assert_eq!(
            (profile.totals.references(), profile.counted.references, profile.first_touches),
            (400, 300.0, 0.0)
        );
    }
}

#[test]
fn writes_around_the_cache_miss_at_every_size_in_every_model() {
    let settings = settings(|s| (s.all_models, s.write_policy) = (true, WritePolicy::Around));
    let profile = Pipeline::run(settings, [Request::new(Op::Write, 0, 8192); 50]).unwrap();
    assert_eq!(profile.curves.len(), models::ALL.len());
    assert!(profile.curves.iter().all(|curve| curve.at(1 << 20).miss_ratio == 1.0));
}

#[test]
fn a_sample_of_nothing_gives_no_curve() {
    let settings = settings(|settings| settings.sampling = Some(Sampling::FixedRate(30)));
    let profile = Pipeline::run(settings, workload::reads(0..100)).unwrap();
    assert!(profile.curves.is_empty() && profile.notes[0].contains("No block was sampled"));
}

#[test]
fn a_model_and_a_policy_that_do_not_go_together_are_refused() {
    let check = |names: &[&str], policies: &[Policy]| {
        let models = names.iter().filter_map(|name| models::named(name)).collect();
        settings(|s| (s.models, s.policies) = (models, policies.to_vec()))
            .check()
            .map_err(|error| error.to_string())
    };
    assert!(check(&["aet"], &[Policy::Lfu]).unwrap_err().contains("kosmo    lru, fifo, lfu"));
    assert!(check(&["kosmo"], &[Policy::Lru, Policy::Arc]).unwrap_err().contains("policy arc"));
    assert_eq!(check(&["aet", "kosmo"], &[Policy::Lru, Policy::Lfu]), Ok(()));
}
