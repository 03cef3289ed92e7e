//! Everything that shows a profile.

mod caveats;
pub mod commands;
mod csv;
mod json;
mod sizes;

use std::io::Write;

use mrc_core::Profile;

/// What goes to standard output.
#[derive(clap::ValueEnum, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
    Csv,
}

/// What to make of the curves.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// What goes to standard output.
    pub format: Format,
    /// The cache sizes to report. Empty leaves the choice open.
    pub sizes: Vec<u64>,
}

/// Prints the report, and writes the files asked for.
pub fn publish(profiles: &[Profile], options: &Options) -> anyhow::Result<()> {
    let report = match options.format {
        Format::Json => (serde_json::to_string(&json::Document::new(profiles, options))? + "\n").into_bytes(),
        Format::Text | Format::Csv => csv::render(profiles, options)?,
    };
    Ok(std::io::stdout().write_all(&report)?)
}
