//! What `record` does to files, and what survives it.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::process::{Background, finish};
use mrc_tests::report::number;
use mrc_tests::scratch::{FileSystem, LoopDevice};
use mrc_tests::suite::{Need, Suite};
use rustix::process::Signal;

use super::{analyze, start};
use crate::blkmrc;
use crate::live::{FIO, MIB, assert_counts};

pub fn register(suite: &mut Suite) {
    let with_ext4 = [FIO, &[Need::Tool("mkfs.ext4")]].concat();
    suite.test("record::files_are_private_and_never_replaced_unasked", FIO, files_are_private);
    suite.test("record::rotated_parts_add_up", FIO, rotated_parts_add_up);
    suite.test("record::kill_9_leaves_a_readable_trace", FIO, kill_9_leaves_a_readable_trace);
    suite.test(
        "record::a_full_disk_leaves_a_readable_trace",
        &with_ext4,
        a_full_disk_leaves_a_readable_trace,
    );
    suite.test("record::warns_of_output_on_a_traced_device", &with_ext4, warns_of_output_on_a_traced_device);
}

fn files_are_private() -> Result<()> {
    let (device, folder) = (LoopDevice::new(MIB)?, tempfile::tempdir()?);
    let file = folder.path().join("trace.csv");
    std::fs::write(&file, "precious")?;
    let record = |options: &str| {
        finish(blkmrc(&format!("record --duration 100ms {options} -o")).args([&file, &device.path]))
    };
    record("")?.refused(1, &["exists already", "--force"])?;
    assert_eq!(std::fs::read_to_string(&file)?, "precious");
    record("--force")?.succeeded()?;
    assert_eq!(file.metadata()?.mode() & 0o777, 0o600);
    std::fs::write(folder.path().join("trace.000007.csv"), "precious")?;
    record("--rotate-time 1h")?.refused(1, &["trace.000007.csv exists already"])
}

fn rotated_parts_add_up() -> Result<()> {
    let device = LoopDevice::new(64 * MIB)?;
    for options in ["--rotate-size 20k", "--rotate-time 300ms --rate 1/4"] {
        let folder = tempfile::tempdir()?;
        let recorder = start(&[&device.path], &folder.path().join("trace.csv"), options)?;
        fio::job(&device.path, "--rw=randread --bs=4k --number_ios=2000 --rate_iops=1000")?;
        recorder.stop(Signal::INT)?.succeeded()?;
        let mut parts: Vec<PathBuf> =
            folder.path().read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        parts.sort();
        assert!(parts.len() >= 3 && parts[0].ends_with("trace.000001.csv"), "{parts:?}");
        assert_counts(&analyze(&parts, "")?, 2000, 2000);
        let alone = parts.chunks(1).map(|part| Ok(number(&analyze(part, "")?, "requests")));
        assert_eq!(alone.sum::<Result<f64>>()?, 2000.0);
    }
    Ok(())
}

fn kill_9_leaves_a_readable_trace() -> Result<()> {
    let (device, folder) = (LoopDevice::new(64 * MIB)?, tempfile::tempdir()?);
    let cases = [("a.csv", ""), ("b.csv.gz", ""), ("c.csv.zst", ""), ("d.csv.zst", "--rate 1/8")];
    let files = cases.map(|(name, _)| folder.path().join(name));
    let recorders =
        cases.iter().zip(&files).map(|((_, options), file)| start(&[&device.path], file, options));
    let recorders = recorders.collect::<Result<Vec<_>>>()?;
    fio::job(&device.path, "--rw=randread --bs=4k --number_ios=3000")?;
    // The promise is a second; the rest is for a busy machine.
    std::thread::sleep(Duration::from_secs(3));
    for (recorder, file) in recorders.into_iter().zip(files) {
        assert_eq!(recorder.stop(Signal::KILL)?.code, None);
        assert_counts(&analyze(&[file], "")?, 3000, 3000);
    }
    Ok(())
}

fn a_full_disk_leaves_a_readable_trace() -> Result<()> {
    let device = LoopDevice::new(1024 * MIB)?;
    let _load = Background::start(&mut fio::command(
        &device.path,
        "--rw=randread --bs=4k --time_based --runtime=600 --thread",
    ))?;
    for name in ["trace.csv", "trace.csv.zst"] {
        let small = FileSystem::new("ext4", 6 * MIB)?;
        let file = small.path().join(name);
        start(&[&device.path], &file, "")?.wait()?.refused(1, &["No space left", name])?;
        assert!(number(&analyze(&[file], "")?, "requests") > 5000.0);
    }
    Ok(())
}

fn warns_of_output_on_a_traced_device() -> Result<()> {
    let (traced, other) = (FileSystem::new("ext4", 8 * MIB)?, tempfile::tempdir()?);
    for (folder, is_warned) in [(traced.path(), true), (other.path(), false)] {
        let said = start(&[&traced.device.path], &folder.join("trace.csv"), "")?
            .stop(Signal::INT)?
            .succeeded()?
            .stderr;
        assert_eq!(said.contains("which is traced"), is_warned, "{said}");
    }
    Ok(())
}
