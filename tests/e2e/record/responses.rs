//! Response times, against blktrace's and against a device with a known delay.

use std::process::Command;

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::process::{Background, run, wait_for};
use mrc_tests::report::assert_close;
use mrc_tests::scratch::{LoopDevice, MappedDevice};
use mrc_tests::suite::{Need, Suite};

use super::{Row, holds_fios_log, recording};
use crate::live::{FIO, MIB, is_guest};

pub fn register(suite: &mut Suite) {
    if is_guest() {
        suite.test(
            "record::guest::split_and_sampled_requests_are_timed",
            FIO,
            split_and_sampled_requests_are_timed,
        );
        // blktrace needs debugfs, which the tests do not mount on a host.
        let peers = [FIO, &[Need::Tool("blktrace"), Need::Tool("blkparse")]].concat();
        suite.test("record::guest::response_times_agree_with_blktrace", &peers, agree_with_blktrace);
        suite.test("record::guest::holds_fios_log_on_device_mapper", FIO, || {
            holds_fios_log(&MappedDevice::linear(LoopDevice::new(64 * MIB)?, 64 * MIB)?.path)
        });
        suite.test("record::guest::a_delayed_volume_shows_its_delay", FIO, a_delayed_volume_shows_its_delay);
    }
}

fn mean_seconds(rows: &[Row]) -> f64 {
    assert!(rows.iter().all(|row| row.response_ticks >= 0));
    rows.iter().map(|row| row.response_ticks as f64 / 1e7).sum::<f64>() / rows.len() as f64
}

/// Both tools see the same job at once, so the machine's speed does not matter.
fn agree_with_blktrace() -> Result<()> {
    let (device, folder) = (LoopDevice::new(256 * MIB)?, tempfile::tempdir()?);
    let job = "--rw=randrw --bs=64k --ioengine=libaio --iodepth=8 --number_ios=1000";
    let mut text = String::new();
    let found = recording(&[&device.path], "", || {
        let mut blktrace = Command::new("blktrace");
        let blktrace =
            Background::start(blktrace.current_dir(folder.path()).args(["-o", "trace"]).arg(&device.path))?;
        wait_for("blktrace to begin", || Ok(folder.path().join("trace.blktrace.1").exists().then_some(())))?;
        std::thread::sleep(std::time::Duration::from_secs(1));
        fio::job(&device.path, job)?;
        blktrace.stop(rustix::process::Signal::INT)?.succeeded()?;
        text = run(Command::new("blkparse").current_dir(folder.path()).args([
            "-q",
            "-f",
            "%a %S %T.%9t\n",
            "trace",
        ]))?;
        Ok(())
    })?;
    let (mut queued, mut waits) = (std::collections::HashMap::new(), Vec::new());
    for line in text.lines() {
        let Some((action, rest)) = line.split_once(' ') else { continue };
        let Some((sector, time)) = rest.split_once(' ') else { continue };
        let seconds = || time.replace(' ', "0").parse::<f64>();
        match action {
            "Q" => drop(queued.insert(sector, seconds()?)),
            "C" if queued.contains_key(sector) => waits.push(seconds()? - queued[sector]),
            _ => {}
        }
    }
    assert!(
        found.len() == 1000 && waits.len() > 900,
        "{} rows, and {} from blktrace",
        found.len(),
        waits.len()
    );
    let (ours, theirs) = (mean_seconds(&found), waits.iter().sum::<f64>() / waits.len() as f64);
    println!("mean response time: {ours:.7} s recorded, {theirs:.7} s from Q to C");
    assert_close(&[ours / theirs], &[1.0], 0.25);
    Ok(())
}

/// The kernel cuts each request in eight, and most parts hold no sampled block. The limit would
/// outlive the loop device, so this runs in guests alone.
fn split_and_sampled_requests_are_timed() -> Result<()> {
    let device = LoopDevice::new(256 * MIB)?;
    let name = device.path.file_name().unwrap_or_default().display();
    let limit = format!("/sys/block/{name}/queue/max_sectors_kb");
    let usual = std::fs::read_to_string(&limit)?;
    std::fs::write(&limit, "16")?;
    let found = recording(&[&device.path], "--rate 1/64", || {
        fio::job(&device.path, "--rw=read --bs=128k --size=16m").map(drop)
    });
    std::fs::write(&limit, usual)?;
    let found: Vec<Row> = found?.into_iter().filter(|row| row.bytes > 0).collect();
    assert_eq!(found.len(), 64);
    assert!(found.iter().all(|row| row.bytes == 128 << 10) && mean_seconds(&found) > 0.0);
    Ok(())
}

fn a_delayed_volume_shows_its_delay() -> Result<()> {
    let below = LoopDevice::new(8 * MIB)?;
    let table = format!("0 16384 delay {} 0 200", below.path.display());
    let volume = MappedDevice::new(below, &table)?;
    let read = || fio::job(&volume.path, "--rw=read --bs=4k --size=32k").map(drop);
    let (upper, lower): (Vec<_>, Vec<_>) =
        recording(&[&volume.path, &volume.below.path], "", read)?.into_iter().partition(|row| row.disk == 0);
    assert_eq!((upper.len(), lower.len()), (8, 8));
    assert!(mean_seconds(&upper) >= mean_seconds(&lower) + 0.18);
    Ok(())
}
