//! Building the project's own programs.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use mrc_tests::traces::repository;

/// Cargo, in the repository's root.
pub fn command() -> Command {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(repository());
    cargo
}

/// Runs a program that must succeed, with its output on ours.
pub fn show(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

/// Runs a Cargo command that builds, and gives the executable of the target `name`.
pub fn build(arguments: &[&str], name: &str) -> Result<PathBuf> {
    let mut cargo = command();
    cargo
        .args(arguments)
        .args(["--locked", "--message-format=json-render-diagnostics"])
        .stderr(Stdio::inherit());
    let messages = mrc_tests::process::run(&mut cargo)?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
    let mut built = messages.filter(|message| message["target"]["name"] == name);
    built
        .find_map(|message| Some(message["executable"].as_str()?.into()))
        .with_context(|| format!("{name} was not built"))
}

/// The binary that `BLKMRC` names, or else a fresh release build.
pub fn blkmrc() -> Result<PathBuf> {
    match std::env::var_os("BLKMRC") {
        Some(given) => Ok(std::path::absolute(given)?),
        None => build(&["build", "--release", "--bin", "blkmrc"], "blkmrc"),
    }
}
