//! The LRU stack models on real traces, and their flags.

use std::io::Write;

use anyhow::{Result, ensure};
use mrc_tests::process::finish;
use mrc_tests::report::{assert_close, curve, list, miss_ratios, number};
use mrc_tests::suite::{Need, Suite};
use mrc_tests::traces::{self, Expected};
use serde_json::Value;

use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("lru::exact_equals_full_simulations", &[Need::Traces], exact_equals_full_simulations);
    suite.test(
        "lru::shards_is_close_and_its_band_holds",
        &[Need::Traces],
        shards_is_close_and_its_band_holds,
    );
    suite.test("lru::requests_are_objects_with_distances_in_bytes", &[], requests_are_objects);
    suite.test("lru::hybrid_is_exact_as_deep_as_asked", &[], hybrid_is_exact_as_deep_as_asked);
}

fn analyze_real(expected: &Expected, options: &str) -> Result<Value> {
    let mut command = blkmrc(&format!("analyze --format json {options}"));
    Ok(finish(command.args(expected.options()).arg(traces::path(&expected.trace)))?.json()?["volumes"][0]
        .take())
}

/// Analyzes reads, each an offset and a length in bytes.
fn analyze_reads(reads: impl IntoIterator<Item = (u64, u32)>, options: &str) -> Result<Value> {
    let mut file = tempfile::NamedTempFile::new()?;
    for (i, (offset, bytes)) in reads.into_iter().enumerate() {
        writeln!(file, "{},host,0,Read,{offset},{bytes},100", 128_166_372_000_000_000 + i as u64)?;
    }
    Ok(finish(blkmrc(&format!("analyze --format json {options}")).arg(file.path()))?.json()?["volumes"][0]
        .take())
}

fn exact_equals_full_simulations() -> Result<()> {
    let all = traces::expected("lru")?;
    ensure!(all.len() >= traces::LARGE.len(), "too few reference results");
    for expected in all {
        let volume = analyze_real(&expected, "--model exact")?;
        assert_eq!(volume["references"], expected.references);
        assert_eq!(volume["working_set_bytes"], expected.working_set_blocks * expected.block_bytes);
        assert_close(&miss_ratios(curve(&volume, "exact", "lru")), &expected.miss_ratios, 0.51e-6);
    }
    Ok(())
}

fn shards_is_close_and_its_band_holds() -> Result<()> {
    let mut large = traces::expected("lru")?;
    large.retain(|expected| traces::LARGE.contains(&&*expected.trace));
    for (options, bar) in [("--samples 8192", 0.004), ("", 0.001)] {
        let (mut points, mut held, mut error, mut width) = (0.0, 0.0, 0.0, 0.0);
        for (expected, seed) in large.iter().flat_map(|expected| (1..=4).map(move |seed| (expected, seed))) {
            let volume = analyze_real(expected, &format!("{options} --seed {seed}"))?;
            for (point, exact) in
                list(curve(&volume, "shards", "lru"), "points").iter().zip(&expected.miss_ratios)
            {
                let (low, high) = (number(point, "miss_ratio_low"), number(point, "miss_ratio_high"));
                points += 1.0;
                held += f64::from((low..=high).contains(exact));
                error += (number(point, "miss_ratio") - exact).abs();
                width += high - low;
            }
        }
        let (mae, held, width) = (error / points, held / points, width / error);
        ensure!(
            mae <= bar && held >= 0.9 && width <= 8.0,
            "{options}: MAE {mae}, held {held}, width {width}"
        );
    }
    Ok(())
}

fn requests_are_objects() -> Result<()> {
    // The small object returns at a distance of 4,000 bytes, and the large one at 9,000.
    let (small, medium, large) = ((0, 1000), (512, 3000), (1024, 5000));
    let options = "--unit request --model exact,shards,hybrid --sizes 3999,4000,8999,9000";
    let volume = analyze_reads([large, small, medium, small, large], options)?;
    assert_eq!(volume["working_set_bytes"], 9000);
    for model in ["exact", "shards", "hybrid"] {
        let curve = curve(&volume, model, "lru");
        assert_close(&miss_ratios(curve), &[1.0, 0.8, 0.8, 0.6], 1e-6);
        let by_bytes: Vec<f64> = list(curve, "points").iter().map(|p| number(p, "byte_miss_ratio")).collect();
        assert_close(&by_bytes, &[1.0, 14.0 / 15.0, 14.0 / 15.0, 0.6], 1e-6);
    }
    Ok(())
}

fn hybrid_is_exact_as_deep_as_asked() -> Result<()> {
    let ratios = |head: u32| {
        let reads = (0..4).flat_map(|_| (0..100).map(|i| (i * i * 4096, 4096)));
        let options = format!("--model hybrid --rate 1/16 --hybrid-head {head} --sizes 396k,400k");
        analyze_reads(reads, &options).map(|volume| miss_ratios(curve(&volume, "hybrid", "lru")))
    };
    assert_eq!(ratios(100)?, [1.0, 0.25]);
    assert_ne!(ratios(10)?, [1.0, 0.25]);
    finish(&mut blkmrc("analyze --hybrid-head 0 -"))?.refused(2, &["--hybrid-head"])
}
