//! Checkpoints: crashes, damage and full disks.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use mrc_tests::process::{finish, wait_for};
use mrc_tests::report::{assert_close, number};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::service::Agent;
use mrc_tests::suite::Suite;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::Signal;

use super::devices::Mount;
use super::{LIVE, MIB, read_rounds, serve};
use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("serve::after_each_of_20_kills_it_has_the_last_checkpoints_counts", LIVE, kills);
    suite.test("serve::a_restart_changes_no_miss_ratio", LIVE, restart);
    suite.test("serve::an_unusable_checkpoint_is_set_aside", LIVE, unusable);
    suite.test("serve::a_full_disk_costs_a_warning", LIVE, full_disk);
}

fn command(device: &LoopDevice, state: &Path, options: &str) -> Command {
    let mut command = serve(device, options);
    command.arg("--state-dir").arg(state);
    command
}

fn requests(agent: &Agent) -> Result<u64> {
    Ok(number(&agent.json("/report.json")?["volumes"][0], "requests") as u64)
}

fn checkpoint(state: &Path) -> Result<PathBuf> {
    let mut files = state.read_dir()?.flatten().map(|entry| entry.path());
    files.find(|path| path.extension().is_some_and(|end| end == "checkpoint")).context("no checkpoint")
}

/// The requests in a checkpoint, by way of the saved profile that is its second part.
fn saved_requests(state: &Path) -> Result<u64> {
    let bytes = std::fs::read(checkpoint(state)?)?;
    let length_at =
        |place: usize| anyhow::Ok(u64::from_le_bytes(bytes[place..place + 8].try_into()?) as usize);
    let place = 28 + length_at(20)?;
    let profile = tempfile::NamedTempFile::new()?;
    std::fs::write(&profile, &bytes[place + 8..][..length_at(place)?])?;
    let report = finish(blkmrc("analyze --format=json").arg(profile.path()))?.json()?;
    Ok(number(&report["volumes"][0], "requests") as u64)
}

/// Waits for a checkpoint that was begun after this moment: the second to end.
fn wait_for_checkpoint(state: &Path) -> Result<()> {
    for _ in 0..2 {
        let now = SystemTime::now();
        let written = || checkpoint(state).ok().and_then(|path| path.metadata().ok()?.modified().ok());
        wait_for("a checkpoint", || Ok((written().unwrap_or(UNIX_EPOCH) > now).then_some(())))?;
    }
    Ok(())
}

fn kills() -> Result<()> {
    let (device, state) = (LoopDevice::new(256 * MIB)?, tempfile::tempdir()?);
    let start = || Agent::start(&mut command(&device, state.path(), "--checkpoint-interval=100ms"));
    let (mut agent, mut random, mut resumed) = (start()?, Xoshiro256PlusPlus::seed_from_u64(9), 0);
    for kill in 0..20 {
        // What is surely saved, and then more, among which the kill falls.
        let sure = resumed + read_rounds(&device, 16, 1)?;
        wait_for_checkpoint(state.path())?;
        let unsure = std::thread::scope(|scope| {
            let job = scope.spawn(|| read_rounds(&device, 200, 1));
            std::thread::sleep(Duration::from_millis(random.random_range(0..600)));
            assert!(!agent.process.stop(Signal::KILL)?.stderr.contains("warning"));
            job.join().expect("the job does not panic")
        })?;
        let saved = saved_requests(state.path())?;
        agent = start()?;
        resumed = requests(&agent)?;
        assert!(
            resumed == saved && (sure..=sure + unsure).contains(&saved),
            "{kill}: {resumed} {saved} {sure}"
        );
    }
    agent.stop()?;
    assert_eq!(state.path().read_dir()?.count(), 1);
    Ok(())
}

fn restart() -> Result<()> {
    let (device, state) = (LoopDevice::new(64 * MIB)?, tempfile::tempdir()?);
    // Sampled at 1/8, which the second run must take over.
    let command = || command(&device, state.path(), "--samples=1500 --sizes=16M,64M");
    let agent = Agent::start(&mut command())?;
    finish(command().arg("--listen=127.0.0.1:0"))?.refused(1, &["another blkmrc", "--state-dir"])?;
    read_rounds(&device, 32, 2)?;
    agent.stop()?;

    let agent = Agent::start(&mut command())?;
    assert!(agent.greeting.contains("resuming after 1,024 requests"), "{}", agent.greeting);
    let metrics = agent.metrics_after(read_rounds(&device, 32, 2)?)?;
    assert_close(&metrics.values("miss_ratio", &[]), &[1.0, 0.25], 0.005);
    assert_close(&metrics.values("recent_miss_ratio", &[]), &[1.0, 0.0], 0.005);
    assert_close(&[metrics.sum("working_set_bytes") / MIB as f64], &[32.0], 0.1);
    assert_eq!((requests(&agent)?, metrics.sum("sampling_ratio")), (2048, 0.125));
    Ok(())
}

fn unusable() -> Result<()> {
    let (device, state) = (LoopDevice::new(64 * MIB)?, tempfile::tempdir()?);
    let agent = Agent::start(&mut command(&device, state.path(), ""))?;
    read_rounds(&device, 4, 1)?;
    agent.stop()?;
    let path = checkpoint(state.path())?;
    let whole = std::fs::read(&path)?;
    let cases =
        [(&whole[..whole.len() / 2], "", "is damaged"), (&whole, "--seed=2", "--seed was 1 and is now 2")];
    for (count, (bytes, options, words)) in (1..).zip(cases) {
        std::fs::write(&path, bytes)?;
        let agent = Agent::start(&mut command(&device, state.path(), options))?;
        assert!(agent.greeting.contains("warning: ") && agent.greeting.contains(words), "{}", agent.greeting);
        assert_eq!(requests(&agent)?, 0);
        agent.stop()?;
        assert_eq!(std::fs::read(path.with_added_extension(format!("aside-{count}")))?, bytes);
    }
    Ok(())
}

fn full_disk() -> Result<()> {
    let (device, folder) = (LoopDevice::new(64 * MIB)?, tempfile::tempdir()?);
    let disk = Mount::tiny(&folder.path().join("disk"))?;
    let (state, filler) = (&*disk.path, disk.path.join("filler"));
    let start = || {
        let options = "--checkpoint-interval=100ms --textfile-interval=100ms";
        Agent::start(command(&device, state, options).arg("--textfile").arg(state))
    };
    let mut agent = start()?;
    let saved = read_rounds(&device, 4, 1)?;
    wait_for_checkpoint(state)?;
    // Stopped, it has no draft whose space could come free.
    agent.stop()?;
    assert!(std::fs::write(&filler, vec![1; 2 * MIB as usize]).is_err());

    agent = start()?;
    agent.process.wait_until_it_says("the checkpoint before it is kept")?;
    let more = read_rounds(&device, 4, 1)?;
    assert!(agent.metrics_after(more)?.sum("checkpoint_failures_total") > 0.0);
    let health = agent.json("/healthz")?;
    assert!(health["status"] == "degraded" && health.to_string().contains("No space left"), "{health}");
    assert_eq!(saved_requests(state)?, saved);

    std::fs::remove_file(filler)?;
    wait_for("recovery", || Ok((agent.json("/healthz")?["status"] == "ok").then_some(())))?;
    wait_for_checkpoint(state)?;
    assert_eq!(saved_requests(state)?, saved + more);
    // Once for the checkpoint and once for the textfile, however often they failed.
    let said = agent.stop()?;
    assert_eq!(said.matches("warning: ").count(), 2, "{said}");
    Ok(())
}
