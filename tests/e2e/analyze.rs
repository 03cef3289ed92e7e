//! `analyze`: its arguments, its messages and its exit status.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use mrc_tests::process::{Background, finish, run};
use mrc_tests::report::{curve, list, miss_ratios};
use mrc_tests::suite::{Need, Suite};
use rustix::process::Signal;
use serde_json::Value;

use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("analyze::gives_a_curve_for_each_volume_from_a_file_or_a_pipe", &[], each_volume);
    let tools = ["gzip", "zstd", "xz"].map(Need::Tool);
    suite.test("analyze::knows_compression_by_its_content", &tools, compression);
    suite.test("analyze::selects_volumes_and_times", &[], selection);
    suite.test("analyze::names_the_cause_of_each_failure", &[], failures);
    suite.test("analyze::counts_skipped_rows_in_the_report", &[], skipped_rows);
    suite.test("analyze::reads_saved_profiles_and_minds_the_options", &[], saved_profiles);
    suite.test("analyze::prints_the_curve_so_far_at_ctrl_c", &[Need::Tool("mkfifo")], ctrl_c);
}

/// Four passes over 100 blocks of `db_0` and over 10 of `db_1`, a second a step, from 2024 on.
pub fn two_loops() -> String {
    let rows = (0..400u64).flat_map(|step| [(step, 0, step % 100), (step, 1, step % 10)]);
    let ticks = |step| 133_485_408_000_000_000 + step * 10_000_000;
    rows.map(|(step, disk, block)| format!("{},db,{disk},Read,{},4096,900\n", ticks(step), block * 4096))
        .collect()
}

/// A folder that holds [`two_loops`] as `t.csv`.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Result<Self> {
        let folder = Self(tempfile::tempdir()?);
        fs::write(folder.file("t.csv"), two_loops())?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    pub fn blkmrc(&self, arguments: &str) -> Command {
        let mut command = blkmrc(arguments);
        command.current_dir(self.path());
        command
    }

    pub fn analyze(&self, arguments: &str) -> Result<Value> {
        finish(&mut self.blkmrc(&format!("analyze --format json --sizes 200k,400k {arguments}")))?.json()
    }
}

fn requests(report: &Value) -> Vec<(&str, u64)> {
    let volumes = list(report, "volumes").iter();
    volumes.filter_map(|volume| Some((volume["name"].as_str()?, volume["requests"].as_u64()?))).collect()
}

fn each_volume() -> Result<()> {
    let folder = Folder::new()?;
    let report = folder.analyze("t.csv")?;
    assert_eq!(requests(&report), [("db_0", 400), ("db_1", 400)]);
    assert_eq!(miss_ratios(curve(&report["volumes"][0], "shards", "lru")), [1.0, 0.25]);
    assert_eq!(miss_ratios(curve(&report["volumes"][1], "shards", "lru")), [0.025, 0.025]);
    let mut piped = folder.blkmrc("analyze --format json --sizes 200k,400k -");
    let piped = finish(piped.stdin(File::open(folder.file("t.csv"))?))?;
    assert_eq!(piped.stderr, "");
    assert_eq!(piped.json()?, report);
    Ok(())
}

fn compression() -> Result<()> {
    let folder = Folder::new()?;
    for tool in ["gzip", "zstd", "xz"] {
        run(Command::new(tool)
            .arg("-c")
            .arg(folder.file("t.csv"))
            .stdout(File::create(folder.file("packed"))?))?;
        assert_eq!(folder.analyze("packed")?, folder.analyze("t.csv")?, "{tool}");
        let mut packed = fs::read(folder.file("packed"))?;
        fs::write(folder.file("cut"), [&packed[..], &packed[..40]].concat())?;
        finish(&mut folder.blkmrc("analyze cut"))?.refused(0, &["warning: cut:", "cut off"])?;
        // The last bytes are a checksum, a length or a magic number.
        *packed.last_mut().unwrap() ^= 1;
        fs::write(folder.file("damaged"), packed)?;
        finish(&mut folder.blkmrc("analyze damaged"))?.refused(1, &["cannot read damaged"])?;
    }
    Ok(())
}

fn selection() -> Result<()> {
    let folder = Folder::new()?;
    for window in ["--since 1m --until 100", "--since 2024-01-01T00:01:00 --until @1704067300"] {
        assert_eq!(requests(&folder.analyze(&format!("t.csv --volume db_1 {window}"))?), [("db_1", 40)]);
    }
    fs::copy(folder.file("t.csv"), folder.file("u.csv"))?;
    assert_eq!(requests(&folder.analyze("t.csv u.csv --volume db_0")?), [("db_0", 800)]);
    let apart = folder.analyze("t.csv u.csv --volume db_0 --separate")?;
    assert_eq!(requests(&apart), [("t:db_0", 400), ("u:db_0", 400)]);
    Ok(())
}

fn failures() -> Result<()> {
    let folder = Folder::new()?;
    fs::write(folder.file("empty"), "")?;
    fs::write(folder.file("bad.csv"), two_loops() + "oops\n")?;
    for (arguments, code, words) in [
        ("t.csv missing", 1, "cannot open missing"),
        (".", 1, "is a folder"),
        ("empty", 1, "empty is empty"),
        ("bad.csv", 1, "bad.csv:801: expected 7 columns"),
        ("t.csv --input-format arc", 1, "t.csv:1:"),
        ("t.csv --volume db_9", 1, "\"db_0\", \"db_1\""),
        ("t.csv --since 1h", 1, "lasts 6m 39s"),
        ("t.csv --since 2m --until 1m", 2, "earlier"),
        ("t.csv --since soon", 2, "such as 90m"),
        ("t.csv --columns offset", 2, ":sectors"),
        ("- -", 2, "only once"),
        ("t.csv --save ./t.csv", 2, "also an input"),
    ] {
        let finished = finish(&mut folder.blkmrc(&format!("analyze {arguments}")))?;
        finished.refused(code, &[words])?;
        assert_eq!(finished.stdout, "", "{arguments}");
    }
    assert_eq!(fs::read_to_string(folder.file("t.csv"))?, two_loops());
    Ok(())
}

fn skipped_rows() -> Result<()> {
    let folder = Folder::new()?;
    fs::write(folder.file("bad.csv"), two_loops() + "oops\n\x1b[2J,db,0,Read,0,512,1\n")?;
    let finished = finish(&mut folder.blkmrc("analyze bad.csv --skip-bad-rows --format json"))?;
    finished.refused(0, &["skipped 2 bad rows", "bad.csv:801"])?;
    ensure!(finished.stdout.contains("skipped 2 bad rows"), "the report does not say so");
    assert_eq!(requests(&finished.json()?), [("db_0", 400), ("db_1", 400)]);
    Ok(())
}

fn saved_profiles() -> Result<()> {
    let folder = Folder::new()?;
    let report = folder.analyze("t.csv --save p")?;
    assert_eq!(folder.analyze("p")?, report);
    fs::write(folder.file("list"), "1\n2\n1\n")?;
    assert_eq!(requests(&folder.analyze("p list --volume list,db_1")?), [("list", 3), ("db_1", 400)]);
    for (options, code, words) in [
        ("--block-size 64k", 1, "not the 64 KiB"),
        ("--policy fifo", 1, "--policy fifo"),
        ("--model exact", 1, "--model exact"),
        ("--ops write", 1, "--ops"),
        ("--since 1s", 1, "--since"),
        ("--volume x", 1, "\"x\""),
        ("--seed 5", 0, "no effect on them: --seed"),
    ] {
        finish(&mut folder.blkmrc(&format!("analyze p {options}")))?.refused(code, &[words])?;
    }
    Ok(())
}

fn ctrl_c() -> Result<()> {
    let folder = Folder::new()?;
    run(Command::new("mkfifo").arg(folder.file("pipe")))?;
    let analyze = Background::start(&mut folder.blkmrc("analyze pipe --format json"))?;
    let mut pipe = File::options().write(true).open(folder.file("pipe"))?;
    // Far more than a pipe holds, so that reading is well under way when this returns.
    pipe.write_all("7\n".repeat(500_000).as_bytes())?;
    let finished = analyze.stop(Signal::INT)?;
    finished.refused(0, &["interrupted"])?;
    ensure!(finished.stdout.contains("only the start"), "the report does not say that it is partial");
    ensure!(matches!(requests(&finished.json()?)[..], [("pipe", 1..=500_000)]));
    Ok(())
}
