//! The flags of hybrid.

use mrc_core::Settings;

#[derive(clap::Args, Clone, Debug)]
pub struct HybridArgs {}

impl HybridArgs {
    pub fn apply(&self, _settings: &mut Settings) -> anyhow::Result<()> {
        Ok(())
    }
}
