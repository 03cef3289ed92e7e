//! The flags of kosmo.

use mrc_core::Settings;

#[derive(clap::Args, Clone, Debug)]
pub struct KosmoArgs {}

impl KosmoArgs {
    pub fn apply(&self, _settings: &mut Settings) -> anyhow::Result<()> {
        Ok(())
    }
}
