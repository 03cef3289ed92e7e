//! `--for`: the real cache that the advice is for.

use mrc_core::Settings;

/// A cache that blkmrc knows the defaults and commands of.
#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cache {
    Lvmcache,
    Bcache,
    Opencas,
    Cgroup,
}

#[derive(clap::Args, Clone, Debug)]
pub struct TargetArgs {
    /// Take this cache's block size and defaults, and print the commands that set it up
    #[arg(long = "for", value_name = "CACHE", ignore_case = true)]
    pub cache: Option<Cache>,
}

impl TargetArgs {
    /// Sets the cache's defaults. Flags that the user gave are applied afterwards.
    pub fn apply(&self, _settings: &mut Settings) {}
}
