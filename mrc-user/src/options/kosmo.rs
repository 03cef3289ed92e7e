//! The flags of kosmo.

use mrc_core::Settings;
use mrc_core::models::kosmo::Pruning;

use super::aet::require_model;
use super::model::choice;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Model kosmo")]
pub struct KosmoArgs {
    /// The most cache stacks reconstructed for one reference; fewer is faster and less accurate [default: 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    kosmo_granularity: Option<u32>,

    /// Which smaller caches an eviction carries over to: those due to make it, all as in the paper, or none [default: guarded]
    #[arg(long, value_name = "RULE", ignore_case = true, value_parser = choice(&[
        ("guarded", Pruning::Guarded), ("inclusion", Pruning::Inclusion), ("off", Pruning::Off)]))]
    kosmo_pruning: Option<Pruning>,
}

impl KosmoArgs {
    pub fn apply(&self, settings: &mut Settings) -> anyhow::Result<()> {
        if self.kosmo_granularity.is_some() || self.kosmo_pruning.is_some() {
            require_model(settings, "kosmo", "--kosmo-")?;
        }
        let options = &mut settings.kosmo;
        options.granularity = self.kosmo_granularity.unwrap_or(options.granularity);
        options.pruning = self.kosmo_pruning.unwrap_or(options.pruning);
        Ok(())
    }
}
