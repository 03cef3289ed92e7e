//! `blkmrc analyze`.

use std::path::PathBuf;

use crate::options::CurveArgs;
use crate::options::input::InputArgs;
use crate::output;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// Traces, plain or compressed, or saved profiles; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    curves: CurveArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (settings, options) = args.curves.resolve()?;
    output::publish(&args.input.profiles(&args.files, &settings)?, &options)
}
