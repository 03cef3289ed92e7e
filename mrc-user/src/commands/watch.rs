//! `blkmrc watch`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use mrc_core::Pipeline;

use crate::live::{Ending, Interrupt, Subject, Tracer};
use crate::options::CurveArgs;
use crate::options::live::{EndingArgs, SourceArgs};
use crate::output;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// Disks, partitions, LVM or md volumes, or mount points; for the page cache, any paths
    #[arg(required = true, value_name = "DEVICE")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    ending: EndingArgs,
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    curves: CurveArgs,
}

pub fn run(args: Args) -> Result<()> {
    let (mut settings, options) = args.curves.resolve()?;
    Pipeline::new(settings.clone())?;
    let subjects = Subject::resolve(args.source.source, &args.paths)?;
    let blueprint = args.source.resolve(&subjects, &mut settings)?;
    let interrupt = Interrupt::catch()?;
    let mut tracer = Tracer::attach(&blueprint, Pipeline::new(settings)?)?;
    subjects.iter().try_for_each(|subject| tracer.follow(subject.clone()).map(drop))?;
    args.ending.announce("Tracing", &subjects);

    let mut ending = Ending::start(interrupt, args.ending.duration, &args.ending.command)?;
    while let Some(remaining) = ending.remaining()?
        && tracer.subjects().next().is_some()
    {
        tracer.step(remaining)?;
        for (volume, subject) in tracer.unfollow_gone()? {
            log::warn!("{}", subject.farewell());
            tracer.pipeline.note(volume, &subject.farewell());
        }
    }
    let is_cut_short = tracer.subjects().next().is_none();
    let profiles = tracer.finish()?.profiles();
    let ended = ending.finish();
    output::publish(&profiles, &options)?;
    ensure!(!is_cut_short, "the capture ended early, since nothing was left to trace");
    ended
}
