//! Saved profiles, through the command line.

use anyhow::Result;
use mrc_core::workload::zipf;
use mrc_tests::process::{finish, run};
use mrc_tests::report::{curve, miss_ratios};
use mrc_tests::suite::Suite;

use super::Workspace;

/// Written by the first release, from four passes over 1 MiB, with `--policy lru,fifo`. Never
/// write it anew: it stands for the files that users have kept.
const VERSION_1: &[u8] = include_bytes!("../../fixtures/version-1.mrc");

pub fn register(suite: &mut Suite) {
    suite.test("output::a_saved_profile_gives_the_report_of_its_trace", &[], round_trip);
    suite.test("output::a_version_1_profile_is_read", &[], version_1);
    suite.test("output::a_damaged_profile_is_refused_by_name", &[], damaged);
}

fn round_trip() -> Result<()> {
    let workspace = Workspace::with("zipf", zipf(4000, 0.9, 1).take(20_000))?;
    for format in ["text", "json", "csv"] {
        let options = format!("--format {format} --target-hit-ratio 0.5");
        let modelling = "--policy lru,fifo --block-size 4k,8k --rate 1/2 --save a.mrc";
        let first = run(&mut workspace.analyze(&format!("trace.csv {modelling} {options} --html a.html")))?;
        assert_eq!(run(&mut workspace.analyze(&format!("a.mrc {options} --html b.html")))?, first);
        assert!(std::fs::read(workspace.path("a.html"))? == std::fs::read(workspace.path("b.html"))?);
    }
    Ok(())
}

fn version_1() -> Result<()> {
    let workspace = Workspace::with_loop()?;
    std::fs::write(workspace.path("old.mrc"), VERSION_1)?;
    let json = finish(&mut workspace.analyze("old.mrc --sizes 512k,2m --format json"))?.json()?;
    let volume = &json["volumes"][0];
    assert!(
        volume["name"] == "loop_0" && volume["requests"] == 1024 && volume["working_set_bytes"] == 1 << 20
    );
    assert_eq!(miss_ratios(curve(volume, "shards", "lru")), [1.0, 0.25]);
    assert_eq!(miss_ratios(curve(volume, "minisim", "fifo")), [1.0, 0.25]);
    Ok(())
}

fn damaged() -> Result<()> {
    let workspace = Workspace::with_loop()?;
    let mut changed = VERSION_1.to_vec();
    changed[100] ^= 1;
    for bytes in [&changed[..], &VERSION_1[..100]] {
        std::fs::write(workspace.path("web7.mrc"), bytes)?;
        finish(&mut workspace.analyze("web7.mrc"))?.refused(1, &["web7.mrc", "damaged"])?;
    }
    Ok(())
}
