//! `blkmrc record`.

mod parts;
mod sequencer;
mod writer;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mrc_core::{DEFAULT_SEED, Presampled, Source};
use parts::Parts;
use sequencer::Sequencer;
use writer::Writer;

use crate::console::usage;
use crate::live::device::Device;
use crate::live::{Blueprint, Ending, Interrupt, Probe, Subject, TICK, mounts};
use crate::options::live::{EndingArgs, parse_ring_size};
use crate::units;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// Disks, partitions, LVM or md volumes, or mount points; their disk numbers count from 0
    #[arg(required = true, value_name = "DEVICE")]
    paths: Vec<PathBuf>,

    /// The trace: compressed if its name ends in .zst or .gz, and standard output for -
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Replace files that exist
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    ending: EndingArgs,

    /// Start a new numbered file at this size
    #[arg(long, value_name = "SIZE", value_parser = units::parse_positive_size)]
    rotate_size: Option<u64>,

    /// Start a new numbered file this often
    #[arg(long, value_name = "DURATION", value_parser = units::parse_positive_duration)]
    rotate_time: Option<Duration>,

    /// Keep only the requests that hold a block sampled at this rate, rounded to a power of two
    #[arg(long, value_name = "R", default_value = "1", value_parser = units::parse_rate)]
    rate: u32,

    /// With --rate: the size of the blocks sampled, to which the trace is then tied
    #[arg(long, value_name = "SIZE", default_value = "4KiB", value_parser = units::parse_block_size)]
    block_size: u32,

    /// With --rate: the sampler's seed
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,

    /// How long a row waits for its response time; rows reach the file that much later
    #[arg(long, value_name = "DURATION", default_value = "750ms", value_parser = parse_wait)]
    response_wait: Duration,

    /// The buffer between the kernel and blkmrc; enlarge it if requests are lost
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = parse_ring_size)]
    ring_size: u32,
}

/// Every row behind a slow one waits in memory.
fn parse_wait(text: &str) -> Result<Duration, String> {
    let wait = units::parse_positive_duration(text)?;
    if wait > Duration::from_secs(60) { Err("the wait is at most 60s".into()) } else { Ok(wait) }
}

pub fn run(args: Args) -> Result<()> {
    let is_stdout = args.output == Path::new("-");
    if is_stdout && (args.rotate_size.is_some() || args.rotate_time.is_some()) {
        return Err(usage("standard output cannot be rotated; give -o a file name"));
    }
    let subjects = Subject::resolve(Source::Block, &args.paths)?;
    let parts = Parts::new(&args.output, args.force, args.rotate_size, args.rotate_time)?;
    let interrupt = Interrupt::catch()?;
    give_up_if_stalled(interrupt.clone(), args.response_wait + Duration::from_secs(60));
    let mut probe = Probe::attach(&Blueprint {
        block_bytes: args.block_size,
        seed: args.seed,
        ring_bytes: args.ring_size,
        most_volumes: u16::try_from(subjects.len())?,
        responses: true,
        ..Blueprint::new(Source::Block)
    })?;
    // The file comes after the probe, so that a host which cannot trace replaces nothing.
    let filter = Presampled { level: args.rate, seed: args.seed, block_bytes: args.block_size };
    let writer = Writer::start(parts, subjects.len(), filter)?;
    warn_of_feedback(
        if is_stdout { Path::new("/proc/self/fd/1") } else { folder_of(&args.output) },
        &subjects,
    );
    for (volume, subject) in (0..).zip(&subjects) {
        probe.follow(volume, subject.clone(), args.rate)?;
        if subjects.len() > 1 {
            log::info!("Disk {volume} is {}", subject.name);
        }
    }
    args.ending.announce("Recording", &subjects);

    let mut ending = Ending::start(interrupt, args.ending.duration, &args.ending.command)?;
    let mut recorder = Recorder { probe, sequencer: Sequencer::new(args.response_wait), writer };
    let is_cut_short = recorder.follow(&mut ending)?;
    recorder.finish(&args)?;
    ensure!(!is_cut_short, "the capture ended early, since nothing was left to trace");
    ending.finish()
}

/// A write to a pipe that nobody reads blocks for ever, and a signal only sets a flag.
fn give_up_if_stalled(interrupt: Interrupt, patience: Duration) {
    std::thread::spawn(move || {
        while !interrupt.has_come() {
            std::thread::sleep(Duration::from_secs(1));
        }
        std::thread::sleep(patience);
        log::error!("the output takes no more rows, so the last of them are not written");
        std::process::exit(1);
    });
}

fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn warn_of_feedback(output: &Path, subjects: &[Subject]) {
    let Ok(mount) = mounts::holding(output) else { return };
    let holders: Vec<Subject> = Device::under(&mount).iter().map(Subject::device).collect();
    for subject in subjects.iter().filter(|subject| holders.iter().any(|holder| holder.rests_on(subject))) {
        log::warn!(
            "the output lies on {}, which is traced, so the trace will hold its own writes",
            subject.name
        );
    }
}

struct Recorder {
    probe: Probe,
    sequencer: Sequencer,
    writer: Writer,
}

impl Recorder {
    /// Records until the end, or until the output fails. Says whether every device went away first.
    fn follow(&mut self, ending: &mut Ending) -> Result<bool> {
        while let Some(remaining) = ending.remaining()? {
            self.probe.wait(remaining.min(TICK))?;
            let gone = self.probe.mute_gone()?;
            if !self.pump()? {
                break;
            }
            for (volume, subject) in gone {
                log::warn!("{}", subject.farewell());
                self.probe.forget(volume);
            }
            if self.probe.subjects().next().is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Passes on the rows that are ready. Says whether the writer still takes them.
    fn pump(&mut self) -> Result<bool> {
        let now_ns = self.probe.now_ns();
        let is_drained = self.probe.drain(|record| self.sequencer.push(record));
        // While records are left in the ring, the stream has not reached the present.
        let seen_until_ns = if is_drained { now_ns } else { 0 };
        self.sequencer.close_stretch(self.probe.unseen()?, seen_until_ns);
        Ok(self.writer.send(self.sequencer.take_ready(seen_until_ns), now_ns))
    }

    fn finish(mut self, args: &Args) -> Result<()> {
        let volumes: Vec<u16> = self.probe.subjects().map(|(volume, _)| volume).collect();
        volumes.into_iter().try_for_each(|volume| self.probe.mute(volume))?;
        let stopped = Instant::now();
        while self.pump()? && self.sequencer.is_waiting() && stopped.elapsed() < args.response_wait {
            self.probe.wait(TICK / 10)?;
        }
        self.probe.detach();
        self.pump()?;
        self.writer.send(self.sequencer.take_ready(u64::MAX), self.probe.now_ns());
        self.writer.finish()
    }
}
