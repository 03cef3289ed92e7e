//! Other people's traces, and the output of the tools that make them.

use std::path::Path;
use std::process::Command;

use anyhow::Result;
use mrc_tests::process::{Finished, finish, run};
use mrc_tests::report::{list, number};
use mrc_tests::suite::{Need, Suite};
use mrc_tests::{fio, traces};
use serde_json::Value;

use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("formats::real_traces_have_their_known_counts", &[Need::Traces], known_counts);
    suite.test("formats::a_trace_saved_by_a_spreadsheet_gives_the_same_curve", &[Need::Traces], saved_again);
    suite.test("formats::ambiguous_real_traces_are_refused_until_settled", &[Need::Traces], ambiguous);
    suite.test(
        "formats::binary_captures_agree_with_blkparse",
        &[Need::Traces, Need::Tool("blkparse")],
        captures,
    );
    suite.test("formats::fios_own_log_holds_what_fio_did", &[Need::Tool("fio")], iolog);
}

fn analyze(file: impl AsRef<Path>, options: &str) -> Result<Finished> {
    finish(blkmrc(&format!("analyze --format json {options}")).arg(traces::folder().join(file)))
}

fn total(report: &Value, field: &str) -> f64 {
    list(report, "volumes").iter().map(|volume| number(volume, field)).sum()
}

fn known_counts() -> Result<()> {
    for expected in traces::expected("lru")? {
        let report = analyze(traces::path(&expected.trace), "")?.json()?;
        assert_eq!(total(&report, "references"), expected.references as f64, "{}", expected.trace);
        assert_eq!(total(&report, "block_bytes"), expected.block_bytes as f64, "{}", expected.trace);
    }
    // Counted with awk: rows, or for blkparse the Q or D events that have a length.
    for (file, requests) in [
        ("wdev_1.csv", 1055.0),
        ("loop.trace.gz", 505_500.0),
        ("cs.trace.gz", 6781.0),
        ("flushes.blkparse.txt", 225.0),
        ("issue-only.blkparse.txt", 673.0),
    ] {
        let finished = analyze(file, "")?;
        assert_eq!(finished.stderr, "", "{file}");
        assert_eq!(total(&finished.json()?, "requests"), requests, "{file}");
    }
    Ok(())
}

fn saved_again() -> Result<()> {
    let (original, copy) = (analyze("wdev_3.csv", "")?.json()?, analyze("wdev_3.resaved.txt", "")?.json()?);
    assert_eq!(list(&copy["volumes"][0], "curves"), list(&original["volumes"][0], "curves"));
    Ok(())
}

fn ambiguous() -> Result<()> {
    analyze("web_3.resaved.txt", "")?.refused(1, &["web_3.resaved.txt:2:", "lost digits"])?;
    analyze("web_3.resaved.txt", "--skip-bad-rows")?.refused(0, &["skipped 86 bad rows"])?;
    analyze("tpcc.disksim.txt", "")?.refused(1, &["sectors or bytes", "--input-format disksim"])?;
    let report = analyze("tpcc.disksim.txt", "--input-format disksim")?.json()?;
    assert_eq!((list(&report, "volumes").len(), total(&report, "requests")), (16, 6999.0));
    Ok(())
}

fn captures() -> Result<()> {
    let folder = tempfile::tempdir()?;
    // blkparse drops records that name another CPU than their file does.
    std::fs::copy(traces::folder().join("sample.blktrace.0"), folder.path().join("sample.blktrace.1"))?;
    std::fs::write(folder.path().join("sample.blktrace.0"), "")?;
    for (capture, home, action) in
        [("keks", traces::folder(), "D"), ("sample", folder.path().to_owned(), "Q")]
    {
        let text = run(Command::new("blkparse").args(["-i", capture]).current_dir(home))?;
        let is_request = |line: &&str| {
            let words: Vec<&str> = line.split_whitespace().collect();
            words.len() > 9 && words[5] == action && words[6].contains(['R', 'W']) && words[8] == "+"
        };
        let binary = analyze(capture, "")?.json()?;
        assert_eq!(total(&binary, "requests"), text.lines().filter(is_request).count() as f64, "{capture}");
        std::fs::write(folder.path().join("text"), text)?;
        let parsed = analyze(folder.path().join("text"), "")?.json()?;
        assert_eq!(list(&parsed["volumes"][0], "curves"), list(&binary["volumes"][0], "curves"), "{capture}");
    }
    analyze("keks.blktrace.3", "")?.refused(0, &["same capture"])
}

fn iolog() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let log = folder.path().join("log");
    let job =
        format!("--ioengine=null --size=8M --rw=randrw --bsrange=4k-64k --write_iolog={}", log.display());
    let done = fio::job(&folder.path().join("data"), &job)?;
    let report = analyze(log, "")?.json()?;
    assert_eq!(
        (total(&report, "requests"), total(&report, "references")),
        (done.requests as f64, done.bytes as f64 / 4096.0)
    );
    Ok(())
}
