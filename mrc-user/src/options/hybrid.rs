//! The flags of hybrid.

use mrc_core::Settings;
use mrc_core::models::hybrid::Options;

#[derive(clap::Args, Clone, Debug)]
pub struct HybridArgs {
    /// The blocks, or objects, for which hybrid's curve is exact [default: 4096; more at rates below 1/128]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(Options::MOST_HEAD_BLOCKS)))]
    hybrid_head: Option<u32>,
}

impl HybridArgs {
    pub fn apply(&self, settings: &mut Settings) -> anyhow::Result<()> {
        settings.hybrid.head_blocks = self.hybrid_head;
        Ok(())
    }
}
