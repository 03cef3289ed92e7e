//! fio, as the source of known I/O.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::run;

/// What fio says that it did.
#[derive(Clone, Copy, Debug)]
pub struct Done {
    /// Reads and writes.
    pub requests: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Their rate per second.
    pub iops: f64,
}

/// A direct job on `target`, with further options such as `--rw=randread --bs=4k`.
pub fn command(target: &Path, options: &str) -> Command {
    let mut fio = Command::new("fio");
    fio.args(["--output-format=json", "--name=job", "--direct=1", "--group_reporting"]);
    fio.arg(format!("--filename={}", target.display())).args(options.split_whitespace());
    fio
}

/// Runs [`command`] to its end.
pub fn job(target: &Path, options: &str) -> Result<Done> {
    parse(&run(&mut command(target, options))?)
}

/// Reads the report that [`command`] prints.
pub fn parse(output: &str) -> Result<Done> {
    let json = &output[output.find('{').context("fio printed no report")?..];
    let report: serde_json::Value = serde_json::from_str(json)?;
    let total = |field: &str| -> Result<f64> {
        let of = |direction: &str| {
            report["jobs"][0][direction][field].as_f64().context("fio's report lacks a total")
        };
        Ok(of("read")? + of("write")?)
    };
    Ok(Done { requests: total("total_ios")? as u64, bytes: total("io_bytes")? as u64, iops: total("iops")? })
}
