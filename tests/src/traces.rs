//! Real traces and their reference results. They may not be redistributed, so they live outside
//! the repository.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// The traces on which accuracy is measured.
pub const LARGE: [&str; 4] = ["OLTP", "P3", "P6", "cloudphysics"];

/// The repository's root.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("a member of the workspace")
}

/// The folder named by `BLKMRC_TRACES`, or else `shared/traces` beside the repository.
pub fn folder() -> PathBuf {
    std::env::var_os("BLKMRC_TRACES").map_or_else(|| repository().join("../shared/traces"), PathBuf::from)
}

/// The file of a trace that the reference results name.
pub fn path(trace: &str) -> PathBuf {
    let candidates =
        ["lis.zst", "csv.zst", "csv"].map(|extension| folder().join(format!("{trace}.{extension}")));
    candidates.into_iter().find(|path| path.exists()).unwrap_or_else(|| folder().join(trace))
}

/// The results of full simulations of one policy on one trace.
#[derive(Clone, Debug, Default)]
pub struct Expected {
    /// The trace's name.
    pub trace: String,
    /// The block size simulated.
    pub block_bytes: u64,
    /// The trace's references.
    pub references: u64,
    /// Its distinct blocks.
    pub working_set_blocks: u64,
    /// The cache sizes, ascending.
    pub cache_bytes: Vec<u64>,
    /// The miss ratio at each.
    pub miss_ratios: Vec<f64>,
}

impl Expected {
    /// The options that ask blkmrc for the same block size and cache sizes.
    pub fn options(&self) -> [String; 2] {
        let sizes: Vec<String> = self.cache_bytes.iter().map(u64::to_string).collect();
        [format!("--block-size={}", self.block_bytes), format!("--sizes={}", sizes.join(","))]
    }
}

/// The reference results for a policy, trace by trace.
pub fn expected(policy: &str) -> Result<Vec<Expected>> {
    let table = std::fs::read_to_string(folder().join("expected.csv")).context("expected.csv")?;
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split(',').collect()).collect();
    let rows: Vec<_> = rows.iter().filter(|row| row.get(4) == Some(&policy)).collect();
    let gather = |rows: &[&Vec<&str>]| {
        Ok(Expected {
            trace: rows[0][0].to_owned(),
            block_bytes: rows[0][1].parse()?,
            references: rows[0][2].parse()?,
            working_set_blocks: rows[0][3].parse()?,
            cache_bytes: rows.iter().map(|row| row[5].parse()).collect::<Result<_, _>>()?,
            miss_ratios: rows.iter().map(|row| row[6].parse()).collect::<Result<_, _>>()?,
        })
    };
    rows.chunk_by(|a, b| a[0] == b[0]).map(gather).collect()
}
