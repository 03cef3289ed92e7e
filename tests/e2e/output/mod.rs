//! Tests of the reports, of saved profiles, and of the page in a browser.

mod browser;
mod page;
mod profiles;
mod view;

use std::fmt::Write;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use mrc_core::workload::{looping, zipf};
use mrc_tests::process::{finish, run};
use mrc_tests::report::{curve, list, miss_ratios, number};
use mrc_tests::suite::Suite;

use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("output::text_shows_totals_a_plot_a_table_and_advice", &[], text);
    suite.test("output::csv_and_json_hold_the_same_points", &[], csv_and_json);
    suite.test("output::compare_shows_each_models_error_and_time", &[], compare);
    suite.test("output::block_sizes_are_compared", &[], block_sizes);
    suite.test("output::bad_paths_are_refused_before_any_work", &[], bad_paths);
    suite.test("output::one_failed_output_does_not_lose_the_others", &[], failed_output);
    profiles::register(suite);
    page::register(suite);
    view::register(suite);
}

/// A scratch folder that holds a trace, `trace.csv`.
pub struct Workspace(tempfile::TempDir);

impl Workspace {
    /// The trace has a 4 KiB read of each block, a second apart, on the volume `HOST_0`.
    pub fn with(host: &str, blocks: impl IntoIterator<Item = u64>) -> Result<Self> {
        let mut trace = String::new();
        for (block, i) in blocks.into_iter().zip(0u64..) {
            writeln!(
                trace,
                "{},{host},0,Read,{},4096,100",
                130_000_000_000_000_000 + i * 10_000_000,
                block * 4096
            )?;
        }
        let workspace = Self(tempfile::tempdir()?);
        std::fs::write(workspace.path("trace.csv"), trace)?;
        Ok(workspace)
    }

    /// Four passes over 4 MiB.
    pub fn with_loop() -> Result<Self> {
        Self::with("loop", looping(1024).take(4096))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `blkmrc analyze`, run in the folder.
    pub fn analyze(&self, arguments: &str) -> Command {
        let mut command = blkmrc(&format!("analyze {arguments}"));
        command.current_dir(&self.0).env("LC_ALL", "C.UTF-8").env("TERM", "xterm");
        command
    }
}

/// Asserts that `text` holds each of `phrases`, however it is spaced or wrapped.
#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    let flowing = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for phrase in phrases {
        assert!(flowing.contains(phrase), "no {phrase:?} in:\n{text}");
    }
}

fn text() -> Result<()> {
    let text = run(&mut Workspace::with_loop()?.analyze("trace.csv"))?;
    let totals = ["Requests 4,096", "Working set 4 MiB", "Sampling rate 1", "Lost requests 0", "below RAM"];
    assert_says(&text, &totals);
    assert_says(&text, &["100% ┤", "2 MiB 100.00% 0.00%", "4 MiB 25.00% 75.00% advised", "Advice:"]);
    assert!(!text.contains('\x1b') && text.lines().all(|line| line.chars().count() <= 80), "{text}");
    Ok(())
}

fn csv_and_json() -> Result<()> {
    let workspace = Workspace::with("zipf", zipf(5000, 0.9, 1).take(20_000))?;
    let options = "trace.csv --rate 1/2 --sizes 5MB,12345,1m --format";
    let json = finish(&mut workspace.analyze(&format!("{options} json")))?.json()?;
    let csv = run(&mut workspace.analyze(&format!("{options} csv")))?;
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let column = |name: &str| -> Vec<f64> {
        let index = rows[0].iter().position(|header| *header == name).expect(name);
        rows[1..].iter().map(|row| row[index].parse().expect(name)).collect()
    };
    assert_eq!(column("cache_bytes"), [12_345.0, 1_048_576.0, 5_000_000.0]);
    let volume = &json["volumes"][0];
    let points = list(curve(volume, "shards", "lru"), "points");
    for name in ["cache_bytes", "miss_ratio", "read_miss_ratio", "miss_ratio_low", "miss_ratio_high"] {
        assert_eq!(column(name), points.iter().map(|point| number(point, name)).collect::<Vec<_>>());
    }
    for name in ["block_bytes", "requests", "references", "working_set_bytes", "sample_rate", "lost_requests"]
    {
        assert_eq!(column(name), [number(volume, name); 3]);
    }
    Ok(())
}

fn compare() -> Result<()> {
    let workspace = Workspace::with("zipf", zipf(5000, 0.7, 1).take(20_000))?;
    let options = "trace.csv --compare --rate 1/4 --sizes 1m,4m";
    let json = finish(&mut workspace.analyze(&format!("{options} --format json")))?.json()?;
    let [sampled, truth] = ["shards", "exact"].map(|model| curve(&json["volumes"][0], model, "lru"));
    let errors = miss_ratios(sampled).into_iter().zip(miss_ratios(truth)).map(|(a, b)| (a - b).abs());
    let mae = number(&sampled["comparison"], "mae");
    assert!(mae > 0.0 && (mae - errors.sum::<f64>() / 2.0).abs() < 1e-12);
    assert_eq!(json["volumes"][0]["advice"]["model"], "exact");
    assert_says(
        &run(&mut workspace.analyze(options))?,
        &["MAE MAEQ Time", &format!("shards lru 1/4 {mae:.5}")],
    );
    Ok(())
}

fn block_sizes() -> Result<()> {
    let workspace = Workspace::with("sparse", looping(256).take(1024).map(|block| block * 16))?;
    let text = run(&mut workspace.analyze("trace.csv --block-size 4k,64k"))?;
    // Each 64 KiB block holds 4 KiB that is used, so the cache must be sixteen times the size.
    assert_says(
        &text,
        &[
            "by block size",
            "4 KiB 1 MiB 1 MiB 75.00% 75.00% 1 MiB",
            "64 KiB 16 MiB 16 MiB 75.00% 0.00% 64 MiB",
        ],
    );
    Ok(())
}

fn bad_paths() -> Result<()> {
    let workspace = Workspace::with_loop()?;
    for flag in ["--html", "--svg", "--save"] {
        // The input is missing too, so the refusal must have come before it was opened.
        let attempt = |path: &str| finish(&mut workspace.analyze(&format!("absent.csv {flag} {path}")));
        attempt("nowhere/report")?.refused(1, &["cannot write nowhere/report", "folder must exist"])?;
        attempt(".")?.refused(1, &["it is a folder"])?;
    }
    finish(&mut workspace.analyze("trace.csv --html a --svg ./a"))?.refused(2, &["two outputs"])
}

fn failed_output() -> Result<()> {
    let workspace = Workspace::with_loop()?;
    std::fs::create_dir(workspace.path("gone"))?;
    let (reader, mut writer) = std::io::pipe()?;
    let (trace, folder) = (std::fs::read(workspace.path("trace.csv"))?, workspace.path("gone"));
    // The trace overfills the pipe, so once it is written the paths have passed their check.
    let feeder = std::thread::spawn(move || {
        std::io::Write::write_all(&mut writer, &trace).and_then(|()| std::fs::remove_dir(folder))
    });
    let finished = finish(workspace.analyze("- --html gone/page.html --svg plot.svg").stdin(reader))?;
    feeder.join().expect("no panic")?;
    finished.refused(1, &["cannot write gone/page.html"])?;
    assert!(finished.stdout.contains("Advice:") && workspace.path("plot.svg").exists());

    let (reader, writer) = std::io::pipe()?;
    drop(reader);
    finish(workspace.analyze("trace.csv --save kept.mrc").stdout(writer))?.succeeded()?;
    assert!(workspace.path("kept.mrc").exists());
    Ok(())
}
