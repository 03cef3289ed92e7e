//! `cargo xtask soak`: the service under fio's highest rate, and then with 64 full samples.
//!
//! It traces loop devices of its own over sparse files, and only reads, so it needs no disk space.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use mrc_tests::fio;
use mrc_tests::scratch::LoopDevice;
use mrc_tests::service::Agent;

use crate::cargo;

const MIB: f64 = (1 << 20) as f64;
/// The load runs in this many steps, over a range that grows with each.
const STEPS: u64 = 20;
const STEP_BYTES: u64 = 64 << 30;
/// Memory is flat if its peak in the second half exceeds that in the first by no more than this.
const MOST_GROWTH_MIB: f64 = 2.0;
const VOLUMES: usize = 64;
const MOST_MIB: f64 = 256.0;
/// Just under the default sample: one block past it, half are dropped.
const FULL_SAMPLE: u64 = 65_500;
const PAGES: [&str; 6] =
    ["/", "/?recent", "/report.json", "/report.json?recent", "/profile", "/profile?recent"];

#[derive(clap::Args)]
pub struct Args {
    /// How long the load lasts
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = clap::value_parser!(u64).range(STEPS..))]
    duration: u64,

    /// More options for `blkmrc serve`
    #[arg(last = true)]
    options: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let binary = cargo::blkmrc()?;
    let checks = [load(&binary, &args)?, crowd(&binary, &args)?].concat();
    println!();
    for (holds, claim) in &checks {
        println!("{:4}  {claim}", if *holds { "ok" } else { "FAIL" });
    }
    ensure!(checks.iter().all(|(holds, _)| *holds), "the soak failed");
    Ok(())
}

/// An agent that checkpoints and moves its window far more often than by default.
fn start(binary: &Path, devices: &[LoopDevice], state: &Path, args: &Args) -> Result<Agent> {
    let mut serve = Command::new(binary);
    serve.args(["serve", "--window=8s", "--checkpoint-interval=10s", "--state-dir"]).arg(state);
    Agent::start(serve.args(devices.iter().map(|device| &device.path)).args(&args.options))
}

/// A figure of `/proc/PID/status`, in MiB.
fn memory(agent: &Agent, field: &str) -> Result<f64> {
    let status = std::fs::read_to_string(format!("/proc/{}/status", agent.process.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).context("no such field")?;
    Ok(line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<f64>()? / 1024.0)
}

/// Runs a job, and scrapes once a second meanwhile.
fn scraped_job(agent: &Agent, device: &LoopDevice, options: &str) -> Result<fio::Done> {
    std::thread::scope(|scope| {
        let job = scope.spawn(|| fio::job(&device.path, options));
        let mut due = Instant::now();
        while !job.is_finished() {
            if Instant::now() >= due {
                agent.metrics()?;
                due += Duration::from_secs(1);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        job.join().expect("the job does not panic")
    })
}

fn load(binary: &Path, args: &Args) -> Result<Vec<(bool, String)>> {
    let (devices, state) = ([LoopDevice::new(STEPS * STEP_BYTES)?], tempfile::tempdir()?);
    let agent = start(binary, &devices, state.path(), args)?;
    let (jobs, step_ms) = (std::thread::available_parallelism()?, args.duration * 1000 / STEPS);
    let (mut requests, mut resident) = (0, Vec::new());
    println!("seconds  requests/s  working set GiB  rate     resident MiB  lost");
    for step in 1..=STEPS {
        let options = format!(
            "--rw=randread --bs=4k --ioengine=libaio --iodepth=64 --iodepth_batch=16 --numjobs={jobs} --norandommap \
             --random_generator=tausworthe64 --randseed={step} --size={} --time_based --runtime={step_ms}ms",
            step * STEP_BYTES
        );
        let done = scraped_job(&agent, &devices[0], &options)?;
        requests += done.requests;
        PAGES.iter().try_for_each(|page| agent.get(page).map(drop))?;
        let metrics = agent.metrics()?;
        resident.push(memory(&agent, "VmRSS")?);
        println!(
            "{:7}  {:10.0}  {:15.1}  1/{:<5}  {:12.1}  {:4}",
            step * step_ms / 1000,
            done.iops,
            metrics.sum("working_set_bytes") / MIB / 1024.0,
            1.0 / metrics.sum("sampling_ratio"),
            resident[resident.len() - 1],
            metrics.sum("lost_requests_total")
        );
    }
    // Until the last scrape is no longer served again.
    std::thread::sleep(Duration::from_secs(2));
    let metrics = agent.metrics()?;
    let (counted, lost) = (metrics.sum("requests_total") as u64, metrics.sum("lost_requests_total"));
    println!(
        "{:.0} requests/s on average; the agent took {:.1}% of a core",
        requests as f64 / args.duration as f64,
        metrics.sum("cpu_seconds_total") / metrics.sum("observed_seconds") * 100.0
    );
    let (early, late) = resident.split_at(resident.len() / 2);
    let [early, late] = [early, late].map(|half| half.iter().copied().fold(0.0, f64::max));
    Ok(vec![
        (
            counted == requests && lost == 0.0,
            format!("{counted} of fio's {requests} requests counted, {lost} lost"),
        ),
        (
            late - early <= MOST_GROWTH_MIB,
            format!("{early:.1} MiB in the first half, {late:.1} MiB in the second"),
        ),
    ])
}

fn crowd(binary: &Path, args: &Args) -> Result<Vec<(bool, String)>> {
    let devices = (0..VOLUMES).map(|_| LoopDevice::new(STEP_BYTES)).collect::<Result<Vec<_>>>()?;
    let state = tempfile::tempdir()?;
    let (mut peak_mib, mut fill) = (0f64, 0.0);
    // The second agent resumes, and so holds each volume's past as well.
    for (seed, run) in [(1, "started"), (2, "resumed")] {
        let agent = start(binary, &devices, state.path(), args)?;
        // One block of each MiB, so that they are scattered: all in turn, and then some at random,
        // which reuses them at every distance.
        let common =
            format!("--bs=4k --size={FULL_SAMPLE}M --ioengine=libaio --iodepth=64 --iodepth_batch=16");
        let fill_up = format!("{common} --rw=read:1020k --number_ios={FULL_SAMPLE}");
        let reuse = format!(
            "{common} --rw=randread --blockalign=1M --norandommap --randseed={seed} --number_ios={}",
            FULL_SAMPLE / 2
        );
        for device in &devices {
            scraped_job(&agent, device, &fill_up)?;
            scraped_job(&agent, device, &reuse)?;
        }
        for _ in 0..3 {
            PAGES.iter().try_for_each(|page| agent.get(page).map(drop))?;
            std::thread::sleep(Duration::from_secs(4));
        }
        let metrics = agent.metrics()?;
        fill = metrics.sum("working_set_bytes") / (VOLUMES as u64 * FULL_SAMPLE * 4096) as f64;
        let (resident, peak) = (memory(&agent, "VmRSS")?, memory(&agent, "VmHWM")?);
        println!(
            "{VOLUMES} volumes, {run}: samples {:.0}% full, {resident:.1} MiB resident, {peak:.1} MiB at the peak, {} lost",
            fill * 100.0,
            metrics.sum("lost_requests_total")
        );
        peak_mib = peak_mib.max(peak);
        agent.stop()?;
    }
    Ok(vec![(
        peak_mib <= MOST_MIB && fill > 0.9,
        format!("{VOLUMES} samples, {:.0}% full, in {peak_mib:.1} of {MOST_MIB} MiB", fill * 100.0),
    )])
}
