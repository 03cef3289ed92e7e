//! `blkmrc serve`: traces for as long as it runs, and publishes the curves.
//!
//! The main thread drains the ring ([`drain`]), and waits for nothing else: no lock, client, disk
//! or log. The [`keeper`] thread follows devices and writes files, and the [`http`] threads answer
//! clients. Both work on copies, which they get from the main thread by way of [`volumes`].

mod args;
mod budget;
mod checkpoint;
mod config;
mod discovery;
mod drain;
mod health;
mod http;
mod identity;
mod keeper;
mod metrics;
mod process;
mod volumes;
mod window;

use std::io::Write;
use std::net::TcpListener;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use mrc_core::Pipeline;

pub use self::args::Args;
use self::args::Plan;
use self::checkpoint::Folder;
use self::health::Health;
use self::keeper::Keeper;
use self::volumes::Volumes;
use crate::console::printable;
use crate::live::{Interrupt, Tracer};
use crate::units;

/// What the keeper and the HTTP threads share.
struct Service {
    plan: Plan,
    volumes: Volumes,
    health: Health,
}

pub fn run(args: Args) -> Result<()> {
    let args = config::merge(args)?;
    let plan = args.resolve()?;
    if args.check {
        return describe(&plan);
    }
    let interrupt = Interrupt::catch()?;
    process::survive_file_size_limit()?;
    let listen = |address| {
        TcpListener::bind(address)
            .with_context(|| format!("cannot listen on {address} (--listen sets another)"))
    };
    let listener = plan.listen.map(listen).transpose()?;
    let tracer = Tracer::attach(&plan.blueprint, Pipeline::new(plan.settings.clone())?)?;
    process::drop_capabilities().context("cannot drop capabilities")?;

    // Tried with the rights that remain.
    let folder = plan.state_dir.as_deref().map(Folder::open).transpose()?;
    if let Some(path) = plan.textfile.as_deref() {
        process::check_folder(path.parent().unwrap_or(path))?;
    }

    let (drain, remote) = drain::pair(tracer);
    let service =
        Arc::new(Service { volumes: Volumes::new(remote.clone(), &plan), health: Health::new(remote), plan });
    let address = listener.map(|listener| http::start(listener, service.clone())).transpose()?;
    let keeper = Keeper::new(service, folder, interrupt);
    let keeper = std::thread::Builder::new().name("keeper".into()).spawn(move || keeper.run(address))?;
    let drained = drain.run(|| keeper.is_finished());
    drained.and(keeper.join().map_err(|_| anyhow!("the thread that follows devices failed"))?)
}

/// What `--check` prints.
fn describe(plan: &Plan) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    for found in &plan.found_at_start {
        writeln!(stdout, "{}\t{}", printable(&found.subject.name), printable(&found.identity))?;
    }
    log::info!(
        "The options are valid. {} has room for {} volumes, and {} were found.",
        units::size(plan.max_memory_bytes),
        plan.blueprint.most_volumes,
        plan.found_at_start.len()
    );
    Ok(())
}
