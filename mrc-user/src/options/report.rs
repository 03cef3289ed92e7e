//! The flags that say what to make of the curves.

use mrc_core::Settings;

use super::target::Cache;
use crate::output::{Format, Options};

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Report")]
pub struct ReportArgs {
    /// What goes to standard output
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub format: Format,
}

impl ReportArgs {
    /// The output options. Adds to `settings` what those outputs need.
    pub fn resolve(&self, settings: &mut Settings, _cache: Option<Cache>) -> anyhow::Result<Options> {
        Ok(Options { format: self.format, sizes: settings.sizes.clone() })
    }
}

/// For stored traces only: the ground truth needs every request, and memory for every block.
#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Report")]
pub struct CompareArgs {
    /// Add the ground truth, and show each model's error against it and its time
    #[arg(long)]
    compare: bool,
}

impl CompareArgs {
    pub fn apply(&self, settings: &mut Settings) {
        settings.compare = self.compare;
    }
}
