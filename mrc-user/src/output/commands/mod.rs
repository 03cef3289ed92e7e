//! The commands that set a real cache up at the advised size. They are printed, never run.
//!
//! Devices and groups appear only as shell variables of the form `"${NAME:?}"`, so that lines pasted
//! without a thought fail rather than guess. No name from a trace or a profile enters a command.

mod bcache;
mod cgroup;
mod lvmcache;
mod opencas;
#[cfg(test)]
mod tests;

use mrc_core::{Policy, Profile, Source, Unit, WritePolicy};
use serde::Serialize;

use crate::options::target::{Cache, Target};
use crate::units;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// How to set a cache up: `advice.setup` in the JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Recipe {
    /// The word given to `--for`.
    pub cache: &'static str,
    /// The room to set aside: the advised size and the cache's metadata, rounded up to a legal size.
    pub cache_bytes: u64,
    /// Lines of POSIX shell, comments among them. Empty where the curve cannot size this cache.
    pub commands: Vec<String>,
    /// What to know before running them, as sentences.
    pub caveats: Vec<String>,
}

/// What one cache's module makes of a size.
struct Setup {
    cache_bytes: u64,
    /// The unit that the cache will have, which may not be the one modelled.
    block_bytes: u64,
    script: String,
    caveats: Vec<String>,
}

/// The commands for a cache that holds `advised_bytes` of the profile's data.
pub fn recipe(target: Target, profile: &Profile, advised_bytes: u64) -> Recipe {
    let (cache, block_bytes) = (target.cache.name(), u64::from(profile.block_bytes));
    let setup = check_source(target.cache, profile).and_then(|()| match target.cache {
        Cache::Lvmcache => lvmcache::setup(target, block_bytes, advised_bytes),
        Cache::Bcache => Ok(bcache::setup(target, advised_bytes)),
        Cache::Opencas => Ok(opencas::setup(target, block_bytes, advised_bytes)),
        Cache::Cgroup => Ok(cgroup::setup(advised_bytes)),
    });
    match setup {
        Ok(setup) => Recipe {
            cache,
            cache_bytes: setup.cache_bytes,
            commands: setup.script.lines().map(String::from).collect(),
            caveats: [mismatches(target, profile, setup.block_bytes), setup.caveats].concat(),
        },
        Err(reason) => Recipe { cache, cache_bytes: advised_bytes, commands: vec![], caveats: vec![reason] },
    }
}

fn check_source(cache: Cache, profile: &Profile) -> Result<(), String> {
    let name = cache.name();
    match (profile.source, cache == Cache::Cgroup) {
        _ if profile.unit == Unit::Request => Err(format!(
            "A curve of whole requests cannot size {name}, which holds blocks. Leave out --unit."
        )),
        (Source::Block, true) => {
            Err("A block curve cannot size a cgroup: it holds only what the page cache \
             missed. Use blkmrc watch --source page-cache PATH."
                .into())
        }
        (Source::PageCache, false) => Err(format!(
            "A page-cache curve cannot size {name}, which sees only what the page cache misses. \
             Use blkmrc watch DEVICE."
        )),
        _ => Ok(()),
    }
}

/// Where the cache that the commands make is not the one that was modelled.
fn mismatches(target: Target, profile: &Profile, block_bytes: u64) -> Vec<String> {
    let (name, mut caveats) = (target.cache.name(), Vec::new());
    if block_bytes != u64::from(profile.block_bytes) {
        caveats.push(format!(
            "The curve is for blocks of {}, but this cache will use {}, which can change the size needed \
             many times over. Measure again with --block-size {}k.",
            units::size(profile.block_bytes.into()),
            units::size(block_bytes),
            block_bytes / KIB
        ));
    }
    if let Some(curve) = profile.curves.first().filter(|curve| curve.policy != Policy::Lru) {
        caveats.push(format!("The curve is for {}; the commands do not select that policy.", curve.policy));
    }
    if matches!(target.cache, Cache::Lvmcache | Cache::Cgroup) {
        if target.cutoff_bytes.is_some() {
            caveats.push(format!("{name} has no sequential cutoff. Leave out --bypass-sequential."));
        }
        if target.write_policy == WritePolicy::Around {
            caveats.push(format!("{name} has no write-around mode. Leave out --write-policy."));
        }
    }
    if target.write_policy == WritePolicy::Back && target.cache != Cache::Cgroup {
        caveats.push("In write-back mode, data is lost if the cache device fails. Mirror it.".into());
    }
    caveats
}
