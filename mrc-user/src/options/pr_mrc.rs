//! The flags of pr_mrc.

use mrc_core::Settings;

#[derive(clap::Args, Clone, Debug)]
pub struct PrMrcArgs {}

impl PrMrcArgs {
    pub fn apply(&self, _settings: &mut Settings) -> anyhow::Result<()> {
        Ok(())
    }
}
