//! The flags of simulation.

use mrc_core::Settings;

#[derive(clap::Args, Clone, Debug)]
pub struct SimulationArgs {}

impl SimulationArgs {
    pub fn apply(&self, _settings: &mut Settings) -> anyhow::Result<()> {
        Ok(())
    }
}
