//! The flags of `aet`.

use mrc_core::models::aet::Method;
use mrc_core::{Sampling, Settings};

use super::model::choice;
use crate::console::usage;
use crate::units;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Model aet")]
pub struct AetArgs {
    /// How references are picked; random and reservoir need every request [default: spatial]
    #[arg(long, value_name = "METHOD", ignore_case = true, value_parser = choice(&[
        ("spatial", Method::Spatial), ("random", Method::Random), ("reservoir", Method::Reservoir)]))]
    aet_sampling: Option<Method>,

    /// Whether to detect phases; off takes one histogram for the whole run [default: on]
    #[arg(long, value_name = "SWITCH", ignore_case = true, value_parser = choice(&[("on", true), ("off", false)]))]
    aet_phases: Option<bool>,

    /// Sampled references in a monitoring window [default: grows from 64 to 4096]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(16..=1 << 20))]
    aet_window: Option<u32>,

    /// How far a window's reuse times must be from its phase's to begin a new one [default: 0.05]
    #[arg(long, value_name = "DISTANCE", value_parser = units::parse_share)]
    aet_threshold: Option<f64>,
}

impl AetArgs {
    pub fn apply(&self, settings: &mut Settings) -> anyhow::Result<()> {
        let tunes_phases = self.aet_window.is_some() || self.aet_threshold.is_some();
        if tunes_phases || self.aet_sampling.is_some() || self.aet_phases.is_some() {
            require_model(settings, "aet", "--aet-")?;
        }
        if tunes_phases && self.aet_phases == Some(false) {
            return Err(usage(
                "--aet-window and --aet-threshold tune phase detection; leave out --aet-phases off",
            ));
        }
        if self.aet_sampling == Some(Method::Reservoir)
            && matches!(settings.sampling, Some(Sampling::FixedRate(_)))
        {
            return Err(usage(
                "a reservoir has a size and no --rate; use --samples, or --aet-sampling random",
            ));
        }
        let options = &mut settings.aet;
        options.method = self.aet_sampling.unwrap_or(options.method);
        options.detects_phases = self.aet_phases.unwrap_or(options.detects_phases);
        options.window_samples = self.aet_window.map(|samples| samples as usize);
        options.phase_threshold = self.aet_threshold.unwrap_or(options.phase_threshold);
        Ok(())
    }
}

/// Refuses the flags that begin with `prefix` unless their model runs, for they would do nothing.
pub(super) fn require_model(settings: &Settings, model: &str, prefix: &str) -> anyhow::Result<()> {
    if settings.all_models || settings.models.iter().any(|spec| spec.name == model) {
        return Ok(());
    }
    Err(usage(format!("the {prefix}* options belong to model {model}; add --model {model}")))
}
