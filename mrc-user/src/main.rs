//! The `blkmrc` command.

mod commands;
mod console;
mod live;
mod options;
mod output;
mod units;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = commands::Cli::parse();
    console::init(cli.verbose);
    console::finish(cli.command.run())
}
