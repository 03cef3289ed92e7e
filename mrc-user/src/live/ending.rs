//! When a capture ends: at its duration, at a signal, or when its command exits.

use std::ffi::OsString;
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// How long a command gets to end by itself, once asked.
const GRACE: Duration = Duration::from_secs(5);

/// Notes a request to stop, in place of dying of it.
#[derive(Clone)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn catch() -> Result<Self> {
        let flag = Arc::new(AtomicBool::new(false));
        // A dropped connection should still write the results, but under nohup it ends nothing.
        for signal in
            [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| signal != SIGHUP || !is_ignored(signal))
        {
            signal_hook::flag::register(signal, flag.clone())?;
        }
        Ok(Self(flag))
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeroes are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0 && current.sa_sigaction == libc::SIG_IGN
    }
}

pub struct Ending {
    interrupt: Interrupt,
    start: Instant,
    duration: Option<Duration>,
    command: Option<(Child, OsString)>,
    status: Option<ExitStatus>,
}

impl Ending {
    /// Starts the clock and the command, whose output goes to standard error.
    pub fn start(interrupt: Interrupt, duration: Option<Duration>, command: &[OsString]) -> Result<Self> {
        let spawn = |(program, arguments): (&OsString, &[OsString])| {
            let child = Command::new(program).args(arguments).stdout(std::io::stderr()).spawn();
            child
                .map(|child| (child, program.clone()))
                .with_context(|| format!("cannot run {}", program.display()))
        };
        let command = command.split_first().map(spawn).transpose()?;
        Ok(Self { interrupt, start: Instant::now(), duration, command, status: None })
    }

    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// How long the capture may still run, or `None` once it is over.
    pub fn remaining(&mut self) -> Result<Option<Duration>> {
        if let Some((child, _)) = &mut self.command {
            self.status = child.try_wait()?;
        }
        if self.status.is_some() || self.interrupt.has_come() {
            return Ok(None);
        }
        Ok(self.duration.unwrap_or(Duration::MAX).checked_sub(self.elapsed()))
    }

    /// Ends the command if it still runs. It is an error if it had failed by itself.
    pub fn finish(self) -> Result<()> {
        match (&self.command, self.status) {
            (Some((_, program)), Some(status)) if !status.success() && !self.interrupt.has_come() => {
                bail!("{} failed ({status}); the results cover what it did until then", program.display())
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Ending {
    fn drop(&mut self) {
        let Some((child, _)) = self.command.as_mut().filter(|_| self.status.is_none()) else { return };
        // Each of these fails only if the command has just ended by itself.
        let _ = kill_process(Pid::from_child(child), Signal::TERM);
        let asked = Instant::now();
        while matches!(child.try_wait(), Ok(None)) && asked.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = child.kill();
        let _ = child.wait();
    }
}
