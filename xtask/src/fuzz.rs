//! `cargo xtask fuzz`: runs each parser under libFuzzer, starting from the samples of the tests.

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use mrc_tests::process;
use mrc_tests::traces::repository;
use mrc_trace::Format;

use crate::cargo;

#[derive(clap::Args)]
pub struct Args {
    /// The parsers to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(all_parsers()))]
    parsers: Vec<String>,

    /// How long to run each
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
}

fn all_parsers() -> impl Iterator<Item = &'static str> {
    Format::all().iter().map(|format| format.name()).chain(["columns", "detect"])
}

pub fn run(args: Args) -> Result<()> {
    process::run(cargo::command().args(["fuzz", "--version"]))
        .context("this needs cargo-fuzz and a C++ compiler; run: cargo install cargo-fuzz --locked")?;
    // The parsers hold no unsafe code, so they need no sanitizer, and so no nightly compiler.
    cargo::show(cargo::command().args(["fuzz", "build", "--sanitizer=none", "read"]))?;
    let parsers =
        if args.parsers.is_empty() { all_parsers().map(String::from).collect() } else { args.parsers };
    for parser in parsers {
        let corpus = repository().join("fuzz/corpus").join(&parser);
        std::fs::create_dir_all(&corpus)?;
        let mut fuzzer = cargo::command();
        fuzzer
            .args(["fuzz", "run", "--sanitizer=none", "read"])
            .arg(corpus)
            .env("BLKMRC_FUZZ_PARSER", &parser);
        fuzzer.args(["mrc-trace/tests/traces/samples", "--", "-dict=fuzz/trace.dict", "-timeout=20"]);
        let finished = process::finish(fuzzer.arg(format!("-max_total_time={}", args.seconds)))?;
        ensure!(
            finished.code == Some(0),
            "{}\nthe {parser} parser failed; its input is in fuzz/artifacts",
            finished.stderr
        );
        println!(
            "{parser:<16}{}",
            finished.stderr.lines().rfind(|line| line.starts_with("Done")).unwrap_or("done")
        );
    }
    Ok(())
}
