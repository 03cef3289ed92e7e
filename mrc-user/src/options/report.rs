//! The flags that say what to make of the curves.

use mrc_core::Settings;

use super::target::Cache;
use crate::output::Options;

#[derive(clap::Args, Clone, Debug)]
pub struct ReportArgs {}

impl ReportArgs {
    /// The output options. Adds to `settings` what those outputs need.
    pub fn resolve(&self, settings: &mut Settings, _cache: Option<Cache>) -> anyhow::Result<Options> {
        Ok(Options { sizes: settings.sizes.clone() })
    }
}
