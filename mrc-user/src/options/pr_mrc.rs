//! The flags of `pr-mrc`.

use mrc_core::Settings;
use mrc_core::models::pr_mrc::{Convergence, Criterion};

use super::aet::require_model;
use super::model::choice;
use crate::console::usage;
use crate::units;

#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Model pr-mrc")]
pub struct PrMrcArgs {
    /// References in an interval, before scaling to the sampling rate [default: 100000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(100..=10_000_000))]
    pr_interval: Option<u32>,

    /// How two curves are compared; auto turns from error to slope at a cliff [default: error]
    #[arg(long, value_name = "METHOD", ignore_case = true, value_parser = choice(&[
        ("error", Convergence::Error), ("slope", Convergence::Slope), ("auto", Convergence::Auto)]))]
    pr_convergence: Option<Convergence>,

    /// The largest difference between two curves that have converged [default: 1%]
    #[arg(long, value_name = "SHARE", value_parser = units::parse_share)]
    pr_convergence_threshold: Option<f64>,

    /// What is monitored for a change of pattern [default: working-set]
    #[arg(long, value_name = "CRITERION", ignore_case = true, value_parser = choice(&[
        ("working-set", Criterion::WorkingSet), ("miss-rate", Criterion::MissRate),
        ("popularity", Criterion::Popularity)]))]
    pr_criterion: Option<Criterion>,

    /// The largest change in the criterion that counts as none [default: 5%; 50% for popularity]
    #[arg(long, value_name = "SHARE", value_parser = units::parse_share)]
    pr_change_threshold: Option<f64>,

    /// The first size of the miss-rate criterion's cache [default: 10MB]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_positive_size)]
    pr_cache_size: Option<u64>,

    /// How many blocks the popularity criterion compares [default: 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pr_keys: Option<u32>,

    /// How far reuse times may drift from the converged ones; 1 leaves it to the criterion [default: 2%]
    #[arg(long, value_name = "SHARE", value_parser = units::parse_share)]
    pr_drift: Option<f64>,
}

impl PrMrcArgs {
    pub fn apply(&self, settings: &mut Settings) -> anyhow::Result<()> {
        if *self != Self::default() {
            require_model(settings, "pr-mrc", "--pr-")?;
        }
        if self.pr_cache_size.is_some() && self.pr_criterion != Some(Criterion::MissRate) {
            return Err(usage("--pr-cache-size needs --pr-criterion miss-rate"));
        }
        if self.pr_keys.is_some() && self.pr_criterion != Some(Criterion::Popularity) {
            return Err(usage("--pr-keys needs --pr-criterion popularity"));
        }
        let options = &mut settings.pr_mrc;
        options.interval_references = self.pr_interval.map_or(options.interval_references, |n| n as usize);
        options.convergence = self.pr_convergence.unwrap_or(options.convergence);
        options.convergence_threshold =
            self.pr_convergence_threshold.unwrap_or(options.convergence_threshold);
        options.criterion = self.pr_criterion.unwrap_or(options.criterion);
        options.change_threshold = self.pr_change_threshold;
        options.cache_bytes = self.pr_cache_size.unwrap_or(options.cache_bytes);
        options.popular_keys = self.pr_keys.map_or(options.popular_keys, |keys| keys as usize);
        options.drift_threshold = self.pr_drift.unwrap_or(options.drift_threshold);
        Ok(())
    }
}
