//! `convert`, and the tools that its output is for.

use std::fs::{self, File};
use std::process::Command;

use anyhow::Result;
use mrc_core::workload;
use mrc_tests::fio;
use mrc_tests::process::{finish, run};
use mrc_tests::report::{assert_close, curve, miss_ratios};
use mrc_tests::suite::{Need, Suite};

use crate::analyze::{Folder, two_loops};

pub fn register(suite: &mut Suite) {
    suite.test("convert::every_target_keeps_the_curve", &[], keeps_the_curve);
    suite.test("convert::destroys_nothing", &[], destroys_nothing);
    suite.test("convert::fio_replays_both_kinds_of_log", &[Need::Tool("fio")], fio_replays);
    let wheel =
        Need::Other("Python's libcachesim", || run(python().args(["-c", "import libcachesim"])).is_ok());
    suite.test("convert::libcachesim_gives_the_exact_lru_miss_ratio", &[wheel], libcachesim_agrees);
}

fn python() -> Command {
    Command::new(std::env::var_os("LIBCACHESIM_PYTHON").unwrap_or("python3".into()))
}

/// Unaligned reads and writes within 5 MiB, 10 microseconds apart, and their bytes.
fn write_mixed(folder: &Folder, count: usize) -> Result<u64> {
    let rows: Vec<_> = workload::zipf(1000, 0.9, 4).take(count).zip(0u64..).collect();
    let bytes = |index: u64| 512 << (index % 6);
    let row = |&(place, index): &(u64, u64)| {
        let op = if index % 3 == 0 { "Write" } else { "Read" };
        format!("{},db,0,{op},{},{},1\n", 133_485_408_000_000_000 + index * 100, place * 4608, bytes(index))
    };
    fs::write(folder.file("mixed.csv"), rows.iter().map(row).collect::<String>())?;
    Ok(rows.iter().map(|row| bytes(row.1)).sum())
}

fn exact(folder: &Folder, file: &str) -> Result<Vec<f64>> {
    Ok(miss_ratios(curve(&folder.analyze(&format!("{file} --model exact"))?["volumes"][0], "exact", "lru")))
}

fn keeps_the_curve() -> Result<()> {
    let folder = Folder::new()?;
    write_mixed(&folder, 3000)?;
    for (target, file) in [("msr", "a.gz"), ("fio", "b.xz"), ("fio-timed", "c"), ("oracleGeneral", "d.zst")] {
        run(&mut folder.blkmrc(&format!("convert mixed.csv -o {file} --to {target}")))?;
        assert_eq!(exact(&folder, file)?, exact(&folder, "mixed.csv")?, "{target}");
    }
    assert_eq!(run(&mut folder.blkmrc("convert t.csv -o - --to msr"))?, two_loops());
    Ok(())
}

fn destroys_nothing() -> Result<()> {
    let folder = Folder::new()?;
    fs::write(folder.file("old"), "precious")?;
    fs::write(folder.file("bad.csv"), two_loops() + "oops\n")?;
    fs::hard_link(folder.file("t.csv"), folder.file("twin"))?;
    for (arguments, code, words) in [
        ("t.csv -o old", 1, "--force"),
        ("bad.csv -o old --force", 1, "bad.csv:801"),
        ("bad.csv -o new", 1, "bad.csv:801"),
        ("t.csv -o twin --force", 2, "also an input"),
        ("- -o t.csv --force", 2, "also an input"),
        ("t.csv -o nowhere/new", 1, "cannot create nowhere/new"),
        ("t.csv -o /dev/full", 1, "No space left"),
    ] {
        let mut convert = folder.blkmrc(&format!("convert --to fio {arguments}"));
        finish(convert.stdin(File::open(folder.file("t.csv"))?))?.refused(code, &[words])?;
    }
    assert_eq!(fs::read_to_string(folder.file("old"))?, "precious");
    assert_eq!(fs::read_to_string(folder.file("t.csv"))?, two_loops());
    assert_eq!(fs::read_dir(folder.path())?.count(), 4);
    Ok(())
}

fn fio_replays() -> Result<()> {
    let folder = Folder::new()?;
    let bytes = write_mixed(&folder, 300)?;
    File::create(folder.file("scratch"))?.set_len(5 << 20)?;
    for target in ["fio", "fio-timed"] {
        run(&mut folder.blkmrc(&format!("convert mixed.csv -o log --force --to {target}")))?;
        let replay =
            ["--output-format=json", "--name=replay", "--read_iolog=log", "--replay_redirect=scratch"];
        let done = fio::parse(&run(Command::new("fio").args(replay).current_dir(folder.path()))?)?;
        assert_eq!((done.requests, done.bytes), (300, bytes), "{target}");
    }
    Ok(())
}

fn libcachesim_agrees() -> Result<()> {
    const LRU: &str = "import libcachesim as lib, sys; \
        trace = lib.TraceReader('blocks.bin', lib.TraceType.ORACLE_GENERAL_TRACE); \
        print(lib.LRU(int(sys.argv[1])).process_trace(trace)[0])";
    let folder = Folder::new()?;
    write_mixed(&folder, 20_000)?;
    run(&mut folder.blkmrc("convert mixed.csv -o blocks.bin --to oracle-general"))?;
    let theirs = [200 << 10, 400 << 10].iter().map(|bytes: &u64| {
        Ok(run(python().args(["-c", LRU, &bytes.to_string()]).current_dir(folder.path()))?.trim().parse()?)
    });
    assert_close(&theirs.collect::<Result<Vec<f64>>>()?, &exact(&folder, "mixed.csv")?, 1e-9);
    Ok(())
}
