//! The ways in which a capture ends, and what it leaves behind.

use std::process::Command;

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::process::{Background, finish, run, wait_for};
use mrc_tests::report::{list, number};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::suite::{Need, Suite};
use rustix::process::Signal;
use serde_json::Value;

use super::{FIO, MIB, assert_counts, start, with_command};
use crate::blkmrc;

const READ_100: &str = "--rw=read --bs=4k --size=400k";

pub fn register(suite: &mut Suite) {
    suite.test("live::a_command_ends_the_capture_and_keeps_off_its_output", FIO, a_command_ends_the_capture);
    suite.test("live::the_duration_ends_the_command", FIO, the_duration_ends_the_command);
    suite.test(
        "live::nothing_stays_attached",
        &[FIO, &[Need::Tool("bpftool")]].concat(),
        nothing_stays_attached,
    );
    suite.test("live::a_removed_device_keeps_its_curve", FIO, a_removed_device_keeps_its_curve);
    suite.test("live::windows_add_up_to_the_whole", FIO, windows_add_up_to_the_whole);
}

fn watch(device: &LoopDevice, options: &str) -> Command {
    let mut watch = blkmrc(&format!("watch --format json {options}"));
    watch.arg(&device.path);
    watch
}

fn a_command_ends_the_capture() -> Result<()> {
    let device = LoopDevice::new(8 * MIB)?;
    let finished = finish(&mut with_command(watch(&device, ""), &fio::command(&device.path, READ_100)))?;
    assert!(finished.stderr.contains("fio version"));
    assert_counts(&finished.json()?["volumes"][0], 100, 100);

    let failed = finish(watch(&device, "").args(["--", "sh", "-c", "exit 3"]))?;
    assert!(failed.stdout.contains("\"volumes\""), "the report is printed all the same");
    failed.refused(1, &["sh failed", "3"])?;
    finish(watch(&device, "").args(["--", "no-such-program"]))?.refused(1, &["cannot run no-such-program"])
}

fn the_duration_ends_the_command() -> Result<()> {
    let device = LoopDevice::new(8 * MIB)?;
    let finished =
        finish(watch(&device, "--duration 2s").args(["--", "sh", "-c", "echo pid $$; exec sleep 1000"]))?;
    let pid = finished.stderr.lines().find_map(|line| line.strip_prefix("pid ")).expect("the command ran");
    assert!(!std::fs::exists(format!("/proc/{pid}"))?);
    assert!(number(&finished.json()?["volumes"][0], "duration_seconds") >= 2.0);
    Ok(())
}

/// The ids of the BPF programs that a process holds.
fn programs_of(agent: &Background) -> Result<Vec<String>> {
    let infos = std::fs::read_dir(format!("/proc/{}/fdinfo", agent.id()))?;
    let infos = infos.flatten().filter_map(|entry| std::fs::read_to_string(entry.path()).ok());
    Ok(infos
        .filter_map(|info| {
            Some(info.lines().find_map(|line| line.strip_prefix("prog_id:"))?.trim().to_owned())
        })
        .collect())
}

fn nothing_stays_attached() -> Result<()> {
    let device = LoopDevice::new(8 * MIB)?;
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let agent = start(&[&device.path], "--format json")?;
        let id = programs_of(&agent)?.pop().expect("the agent holds a program");
        let is_loaded =
            || anyhow::Ok(finish(Command::new("bpftool").args(["prog", "show", "id", &id]))?.code == Some(0));
        assert!(is_loaded()?);
        fio::job(&device.path, READ_100)?;
        let finished = agent.stop(signal)?;
        if signal != Signal::KILL {
            assert_counts(&finished.json()?["volumes"][0], 100, 100);
        }
        wait_for("the probe to be unloaded", || Ok((!is_loaded()?).then_some(())))?;
    }
    Ok(())
}

fn a_removed_device_keeps_its_curve() -> Result<()> {
    let disk = LoopDevice::new(8 * MIB)?;
    let partition = disk.partition(1, 2048, 4096)?;
    let agent = start(&[&partition], "--format json")?;
    fio::job(&partition, READ_100)?;
    run(Command::new("delpart").arg(&disk.path).arg("1"))?;
    let finished = agent.wait()?;
    finished.refused(1, &["was removed while it was traced", "ended early"])?;
    let volume = &serde_json::from_str::<Value>(&finished.stdout)?["volumes"][0];
    assert_counts(volume, 100, 100);
    assert_eq!(list(volume, "curves").len(), 1);
    Ok(())
}

fn windows_add_up_to_the_whole() -> Result<()> {
    let device = LoopDevice::new(8 * MIB)?;
    let agent = start(&[&device.path], "--interval 200ms --sizes 8m")?;
    for _ in 0..2 {
        fio::job(&device.path, READ_100)?;
        std::thread::sleep(std::time::Duration::from_secs(2));
    }
    let stdout = agent.stop(Signal::INT)?.succeeded()?.stdout;
    let windows = stdout.lines().map(|line| Ok(serde_json::from_str::<Value>(line)?["volumes"][0].take()));
    let busy: Vec<Value> = windows
        .filter(|w: &Result<Value>| !w.as_ref().is_ok_and(|w| w["requests"] == 0))
        .collect::<Result<_>>()?;
    let miss_ratio = |window: &Value| number(&window["curves"][0]["points"][0], "miss_ratio");
    assert_eq!(busy.iter().map(|window| number(window, "requests")).sum::<f64>(), 200.0);
    assert_eq!(
        (miss_ratio(&busy[0]), miss_ratio(&busy[busy.len() - 1])),
        (1.0, 0.0),
        "only the first pass misses"
    );
    Ok(())
}
