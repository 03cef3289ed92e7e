//! The flags of aet.

use mrc_core::Settings;

#[derive(clap::Args, Clone, Debug)]
pub struct AetArgs {}

impl AetArgs {
    pub fn apply(&self, _settings: &mut Settings) -> anyhow::Result<()> {
        Ok(())
    }
}
