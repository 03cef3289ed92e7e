//! The policies and `minisim`: against reference results, through their flags, and live.

use anyhow::{Result, ensure};
use mrc_core::{Op, Policy, Request, workload};
use mrc_tests::process::finish;
use mrc_tests::report::{assert_close, curve, list, miss_ratios, number};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::suite::{Need, Suite};
use mrc_tests::traces;
use serde_json::Value;

use crate::blkmrc;
use crate::live::{FOUR_PASSES, watch_job};
use crate::plan::{is_thorough, msr_trace};

pub fn register(suite: &mut Suite) {
    suite.test("simulation::rate_one_equals_the_reference_results", &[Need::Traces], reference_results);
    suite.test("simulation::default_sampling_is_within_the_error_bound", &[Need::Traces], default_sampling);
    suite.test("simulation::each_parameter_reaches_its_policy", &[], parameters);
    suite.test("simulation::objects_expire_from_their_admission", &[], expiry);
    suite.test("simulation::objects_take_their_own_sizes", &[], object_sizes);
    suite.test("simulation::sizes_too_small_for_the_sample_are_pointed_out", &[], small_sizes);
    suite.test("simulation::four_passes_come_out_right_live", &[Need::Root, Need::Tool("fio")], live);
}

fn all_policies() -> String {
    format!("--policy={}", Policy::ALL.iter().map(|policy| policy.name()).collect::<Vec<_>>().join(","))
}

fn analyze(file: impl AsRef<std::path::Path>, options: &str) -> Result<Value> {
    let mut command = blkmrc(&format!("analyze --format json --model minisim {options}"));
    Ok(finish(command.arg(file.as_ref()))?.json()?["volumes"][0].take())
}

fn reference_results() -> Result<()> {
    for policy in ["fifo", "lfu", "clock", "arc", "2q", "s3-fifo"] {
        let all = traces::expected(policy)?;
        ensure!(!all.is_empty(), "no reference results for {policy}");
        for expected in all {
            let options = format!("--rate 1 --policy {policy} {}", expected.options().join(" "));
            let volume = analyze(traces::path(&expected.trace), &options)?;
            assert_close(&miss_ratios(curve(&volume, "minisim", policy)), &expected.miss_ratios, 5.01e-7);
        }
    }
    Ok(())
}

fn default_sampling() -> Result<()> {
    let mut all = traces::expected("lru")?;
    all.retain(|expected| traces::LARGE.contains(&expected.trace.as_str()));
    ensure!(all.len() == traces::LARGE.len());
    for mut expected in all {
        if !is_thorough() {
            // Four even sizes in place of twenty.
            expected.cache_bytes = [2, 7, 12, 17].map(|i| expected.cache_bytes[i]).into();
        }
        let options = format!("--compare {} {}", all_policies(), expected.options().join(" "));
        let volume = analyze(traces::path(&expected.trace), &options)?;
        for policy in Policy::ALL {
            let sampled = curve(&volume, "minisim", policy.name());
            let error = number(&sampled["comparison"], "mae");
            println!("{} {policy}: {error:.4}", expected.trace);
            ensure!(error > 0.0 && error <= 0.01, "{policy} errs by {error} on {}", expected.trace);
        }
    }
    Ok(())
}

fn parameters() -> Result<()> {
    let file = msr_trace("a", workload::reads(workload::zipf(2000, 0.8, 1).take(20_000)))?;
    let misses = |policy: &str, options: &str| -> Result<Vec<f64>> {
        let volume = analyze(&file, &format!("--sizes 200k,1m --policy {policy} {options}"))?;
        Ok(miss_ratios(curve(&volume, "minisim", policy)))
    };
    for (policy, options, like) in
        [("lrfu", "--lambda 0", "lfu"), ("lrfu", "--lambda 1", "lru"), ("2q", "--kout 0", "fifo")]
    {
        assert_close(&misses(policy, options)?, &misses(like, "")?, 1e-3);
        assert_ne!(misses(policy, "--lambda 0.01 --kout 2")?, misses(like, "")?);
    }
    for (policy, options) in [
        ("2q", "--kin 60%"),
        ("s3-fifo", "--s3-small 0.5"),
        ("s3-fifo", "--s3-ghost 3"),
        ("s3-fifo", "--s3-promote-hits 1"),
    ] {
        assert_ne!(misses(policy, options)?, misses(policy, "")?, "{options}");
    }
    for (flag, value) in [("--kin", "2"), ("--kout", "nan"), ("--s3-promote-hits", "0"), ("--ttl", "0")] {
        finish(blkmrc("analyze").args([flag, value]).arg(file.path()))?.refused(2, &[flag])?;
    }
    Ok(())
}

fn expiry() -> Result<()> {
    // A pass takes 100 ms, so a block that lives for 250 ms is fetched again on every third.
    let file = msr_trace("a", workload::reads(workload::looping(100).take(1200)))?;
    for (ttl, expected) in [("100ms", 1.0), ("250ms", 1.0 / 3.0), ("1h", 1.0 / 12.0)] {
        let volume = analyze(&file, &format!("--sizes 1m --ttl {ttl} {}", all_policies()))?;
        assert_eq!(list(&volume, "curves").len(), Policy::ALL.len());
        list(&volume, "curves").iter().for_each(|curve| assert_close(&miss_ratios(curve), &[expected], 1e-9));
    }
    Ok(())
}

fn object_sizes() -> Result<()> {
    let pair = [Request::new(Op::Read, 0, 1000), Request::new(Op::Read, 1 << 20, 9000)];
    let file = msr_trace("a", pair.into_iter().cycle().take(20))?;
    let volume = analyze(&file, "--unit request --policy fifo --sizes 999,1000,9999,10000")?;
    // The large object passes a cache that cannot hold it, and evicts the small one from one that can.
    let fifo = curve(&volume, "minisim", "fifo");
    assert_close(&miss_ratios(fifo), &[1.0, 0.55, 1.0, 0.1], 1e-9);
    assert_close(&[number(&fifo["points"][1], "byte_miss_ratio")], &[0.91], 1e-9);
    Ok(())
}

fn small_sizes() -> Result<()> {
    let file = msr_trace("a", workload::reads(workload::uniform(8000, 1).take(20_000)))?;
    for (options, is_rough) in [("--sizes 1m,16m", true), ("--sizes 16m", false)] {
        let volume = analyze(&file, &format!("--policy arc --rate 1/32 {options}"))?;
        assert_eq!(volume["notes"].to_string().contains("too small to measure"), is_rough, "{volume}");
    }
    Ok(())
}

fn live() -> Result<()> {
    let device = LoopDevice::new(64 << 20)?;
    for sampling in ["", "--samples 2048"] {
        let options = format!("--model minisim --sizes 32m,80m {} {sampling}", all_policies());
        let (volume, _) = watch_job(&device.path, &options, FOUR_PASSES)?;
        for policy in Policy::ALL.iter().map(|policy| policy.name()) {
            let found = miss_ratios(curve(&volume, "minisim", policy));
            assert_close(&found[1..], &[0.25], 0.001);
            match policy {
                "lru" | "fifo" | "lfu" | "lrfu" | "clock" | "arc" => assert_close(&found[..1], &[1.0], 0.001),
                // It keeps half of the loop through the three later passes.
                "mru" => assert_close(&found[..1], &[0.625], 0.005),
                _ => {}
            }
        }
    }
    Ok(())
}
