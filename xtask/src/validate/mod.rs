//! `cargo xtask validate`: the same workloads through real caches, predicted beside measured.

mod block;
mod page_cache;
mod rig;
mod table;
mod workload;

use anyhow::Result;
use clap::ValueEnum;

use crate::vm::Kernel;
use block::BlockCache;

const MIB: u64 = 1 << 20;

#[derive(ValueEnum, Clone, Copy)]
enum Subject {
    PageCache,
    DmCache,
    Bcache,
}

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    /// The caches to measure; the page cache needs root [default: all]
    caches: Vec<Subject>,

    /// The guest's kernel, for dm-cache and bcache
    #[arg(long, default_value = "6.12")]
    kernel: Kernel,

    #[command(subcommand)]
    part: Option<Part>,
}

/// The parts for which this program starts itself.
#[derive(clap::Subcommand)]
enum Part {
    #[command(hide = true)]
    Reader(page_cache::Reader),
    #[command(hide = true)]
    Guest { cache: BlockCache },
}

pub fn run(args: Args) -> Result<()> {
    match args.part {
        Some(Part::Reader(reader)) => return reader.run(),
        Some(Part::Guest { cache }) => return rig::run_all(cache),
        None => {}
    }
    let caches = if args.caches.is_empty() { Subject::value_variants() } else { &args.caches };
    for cache in caches {
        let table = match cache {
            Subject::PageCache => page_cache::validate()?,
            Subject::DmCache => block::validate(BlockCache::DmCache, args.kernel)?,
            Subject::Bcache => block::validate(BlockCache::Bcache, args.kernel)?,
        };
        println!("{table}");
    }
    Ok(())
}

/// The word that stands for a value on the command line.
fn word(value: impl ValueEnum) -> String {
    value.to_possible_value().expect("no value is hidden").get_name().into()
}
