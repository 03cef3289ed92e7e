//! Groups of flags that several commands share, and their resolution into validated settings.

mod aet;
mod hybrid;
pub mod input;
mod kosmo;
pub mod live;
pub mod model;
mod pr_mrc;
pub mod report;
mod simulation;
pub mod target;

use anyhow::Result;
use mrc_core::Settings;

/// The options of every command that builds curves and reports them.
#[derive(clap::Args, Clone, Debug)]
pub struct CurveArgs {
    #[command(flatten)]
    pub model: model::ModelArgs,
    #[command(flatten)]
    pub report: report::ReportArgs,
}

impl CurveArgs {
    /// What to model, and what to make of the curves.
    pub fn resolve(&self) -> Result<(Settings, crate::output::Options)> {
        let mut settings = self.model.resolve()?;
        let options = self.report.resolve(&mut settings, self.model.target.cache)?;
        Ok((settings, options))
    }
}
