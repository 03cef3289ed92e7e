//! `cargo xtask accuracy`.

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> anyhow::Result<()> {
    anyhow::bail!("accuracy is not available yet")
}
