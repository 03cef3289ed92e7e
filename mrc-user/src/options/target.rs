//! `--for`: the real cache that the advice is for.

use mrc_core::{Settings, WritePolicy};

/// A cache that blkmrc knows the defaults and commands of.
#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cache {
    /// LVM's dm-cache: 64 KiB chunks
    #[value(alias = "dm-cache")]
    Lvmcache,
    /// bcache: 4 KiB blocks; sequential runs pass it by from 4 MiB on
    Bcache,
    /// Open CAS: 4 KiB lines; sequential runs pass it by from 1 MiB on
    Opencas,
    /// The page cache under a memory cgroup's limit: 4 KiB pages
    Cgroup,
}

impl Cache {
    /// The word on the command line and in outputs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lvmcache => "lvmcache",
            Self::Bcache => "bcache",
            Self::Opencas => "opencas",
            Self::Cgroup => "cgroup",
        }
    }

    /// Its unit, unless it is set up otherwise.
    pub fn block_bytes(self) -> u32 {
        match self {
            Self::Lvmcache => 64 << 10,
            Self::Bcache | Self::Opencas | Self::Cgroup => 4 << 10,
        }
    }

    /// Its default sequential cutoff, if it has such a thing.
    pub fn cutoff_bytes(self) -> Option<u64> {
        match self {
            Self::Bcache => Some(4 << 20),
            Self::Opencas => Some(1 << 20),
            Self::Lvmcache | Self::Cgroup => None,
        }
    }
}

/// A cache, and how it must be set up to behave as it was modelled.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub cache: Cache,
    pub write_policy: WritePolicy,
    pub cutoff_bytes: Option<u64>,
}

impl Target {
    /// `settings` are the resolved ones, with the user's flags applied.
    pub fn new(cache: Cache, settings: &Settings) -> Self {
        Self { cache, write_policy: settings.write_policy, cutoff_bytes: settings.bypass_sequential_bytes }
    }
}

#[derive(clap::Args, Clone, Debug)]
pub struct TargetArgs {
    /// Take this cache's block size and defaults, and print the commands that set it up
    #[arg(long = "for", value_name = "CACHE", ignore_case = true)]
    pub cache: Option<Cache>,
}

impl TargetArgs {
    /// Sets the cache's defaults. Flags that the user gave are applied afterwards.
    pub fn apply(&self, settings: &mut Settings) {
        if let Some(cache) = self.cache {
            settings.block_sizes = vec![cache.block_bytes()];
            settings.bypass_sequential_bytes = cache.cutoff_bytes();
        }
    }
}
