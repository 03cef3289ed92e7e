//! The flags that set the policies' parameters, and how long objects live.

use std::time::Duration;

use mrc_core::{Policy, Settings};

use crate::units;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Policies")]
pub struct SimulationArgs {
    /// Objects expire this long after they enter the cache (minisim and kosmo)
    #[arg(long, value_name = "DURATION", value_parser = units::parse_positive_duration)]
    ttl: Option<Duration>,

    /// 2q: the share of the cache for newcomers [default: 0.25]
    #[arg(long, value_name = "SHARE", value_parser = units::parse_share)]
    kin: Option<f64>,

    /// 2q: the ghost queue's size, as a share of the cache [default: 0.5]
    #[arg(long, value_name = "SHARE", value_parser = parse_ghost_share)]
    kout: Option<f64>,

    /// lrfu: from 0, which is LFU, to 1, which is LRU [default: 0.5]
    #[arg(long, value_name = "L", value_parser = units::parse_share)]
    lambda: Option<f64>,

    /// s3-fifo: the small queue's share of the cache [default: 0.1]
    #[arg(long, value_name = "SHARE", value_parser = units::parse_share)]
    s3_small: Option<f64>,

    /// s3-fifo: the ghost queue's size, as a share of the cache [default: 0.9]
    #[arg(long, value_name = "SHARE", value_parser = parse_ghost_share)]
    s3_ghost: Option<f64>,

    /// s3-fifo: the hits, from 1 to 3, that take an object to the main queue [default: 2]
    #[arg(long, value_name = "N")]
    s3_promote_hits: Option<u8>,
}

impl SimulationArgs {
    pub fn apply(&self, settings: &mut Settings) -> anyhow::Result<()> {
        let given = [
            ("--kin", self.kin.is_some(), Policy::TwoQ),
            ("--kout", self.kout.is_some(), Policy::TwoQ),
            ("--lambda", self.lambda.is_some(), Policy::Lrfu),
            ("--s3-small", self.s3_small.is_some(), Policy::S3Fifo),
            ("--s3-ghost", self.s3_ghost.is_some(), Policy::S3Fifo),
            ("--s3-promote-hits", self.s3_promote_hits.is_some(), Policy::S3Fifo),
        ];
        for (flag, is_given, policy) in given {
            if is_given && !settings.policies.contains(&policy) {
                log::warn!("{flag} has no effect without --policy {policy}");
            }
        }
        settings.ttl_ns = self.ttl.map(|ttl| ttl.as_nanos() as u64);
        let options = &mut settings.policy_options;
        options.kin = self.kin.unwrap_or(options.kin);
        options.kout = self.kout.unwrap_or(options.kout);
        options.lambda = self.lambda.unwrap_or(options.lambda);
        options.s3_small = self.s3_small.unwrap_or(options.s3_small);
        options.s3_ghost = self.s3_ghost.unwrap_or(options.s3_ghost);
        options.s3_promote_hits = self.s3_promote_hits.unwrap_or(options.s3_promote_hits);
        Ok(options.check()?)
    }
}

/// Ghosts take no space, so there may be more of them than the cache holds.
fn parse_ghost_share(text: &str) -> Result<f64, String> {
    units::parse_share(text)
        .or_else(|_| text.trim().parse().map_err(|_| "expected a share such as 0.5, 50% or 2".into()))
}
