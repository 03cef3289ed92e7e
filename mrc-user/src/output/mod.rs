//! Everything that shows a profile.

mod assessment;
mod axis;
mod caveats;
mod chart;
mod clock;
pub mod commands;
mod csv;
mod facts;
pub mod figures;
pub mod file;
pub mod html;
pub mod json;
mod sizes;
pub mod store;
mod svg;
pub mod tables;
#[cfg(test)]
mod tests;
pub mod text;
pub mod view;
mod wording;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use mrc_core::Profile;
use mrc_core::advice::Goal;

pub use self::csv::inert;
use crate::options::target::Target;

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
    /// What the advice aims at.
    pub goal: Goal,
    /// The cache to print commands for.
    pub target: Option<Target>,
    /// Whether that cache speeds up writes that hit.
    pub writes_back: bool,
    /// What to write besides.
    pub files: Files,
}

/// The files to write.
#[derive(Clone, Debug, Default)]
pub struct Files {
    pub profile: Option<PathBuf>,
    pub html: Option<PathBuf>,
    pub svg: Option<PathBuf>,
}

impl Files {
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.profile, &self.html, &self.svg].into_iter().filter_map(Option::as_deref)
    }
}

/// Prints the report, and writes the files asked for. A capture may have taken days, so no failure
/// of one output keeps another from being tried.
pub fn publish(profiles: &[Profile], options: &Options) -> Result<()> {
    // Files come first, since a pager may hold up the report until it is killed.
    let written = write_files(profiles, options);
    written.and(print(profiles, options))
}

fn print(profiles: &[Profile], options: &Options) -> Result<()> {
    let report = match options.format {
        Format::Text => text::render(profiles, options, text::style::Style::detect()).into_bytes(),
        Format::Json => json::render(profiles, options)?.into_bytes(),
        Format::Csv => {
            // A table has no place for sentences.
            caveats::scopes(profiles).into_iter().for_each(|scope| log::info!("{scope}"));
            for volume in assessment::Assessment::all(profiles, options) {
                let warnings = volume.counsel.iter().flat_map(|counsel| counsel.warnings.clone());
                volume
                    .notes()
                    .into_iter()
                    .chain(warnings)
                    .for_each(|text| log::warn!("{}: {text}", volume.name()));
            }
            csv::render(profiles, options)?
        }
    };
    Ok(std::io::stdout().write_all(&report)?)
}

/// Writes the files asked for, and tries every one.
pub fn write_files(profiles: &[Profile], options: &Options) -> Result<()> {
    let Files { profile, html, svg } = &options.files;
    let outcomes = [
        profile.as_ref().map(|path| file::write(path, &store::encode(profiles)?)),
        html.as_ref().map(|path| file::write(path, html::page(profiles, options)?.as_bytes())),
        svg.as_ref().map(|path| file::write(path, svg::plots(profiles, options)?.as_bytes())),
    ];
    let failures: Vec<String> =
        outcomes.into_iter().flatten().filter_map(Result::err).map(|error| format!("{error:#}")).collect();
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    Ok(())
}
