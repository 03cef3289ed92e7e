//! Running programs, and ending them whatever happens.

use std::io::{Read, Seek};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

/// How long to wait for something that must happen. Emulated guests on busy machines are slow.
const PATIENCE: Duration = Duration::from_secs(240);

/// What a program left behind.
#[derive(Debug)]
pub struct Finished {
    /// Its exit status, unless a signal ended it.
    pub code: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Finished {
    /// Itself, if it ended with status 0.
    pub fn succeeded(self) -> Result<Self> {
        ensure!(self.code == Some(0), "ended with {:?}:\n{}{}", self.code, self.stdout, self.stderr);
        Ok(self)
    }

    /// The JSON document that it printed, if it ended with status 0.
    pub fn json(self) -> Result<serde_json::Value> {
        let stdout = self.succeeded()?.stdout;
        serde_json::from_str(&stdout).with_context(|| format!("not JSON: {stdout}"))
    }

    /// Checks that it ended with `code`, and said each of `words` on standard error.
    pub fn refused(&self, code: i32, words: &[&str]) -> Result<()> {
        let said_all = words.iter().all(|word| self.stderr.contains(word));
        ensure!(self.code == Some(code) && said_all, "expected status {code} and {words:?}, got {self:#?}");
        Ok(())
    }
}

/// Runs a program to its end, whatever its status.
pub fn finish(command: &mut Command) -> Result<Finished> {
    let output = command.output().with_context(|| format!("cannot start {command:?}"))?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Ok(Finished { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) })
}

/// Runs a program that must succeed, and gives its standard output.
pub fn run(command: &mut Command) -> Result<String> {
    Ok(finish(command)?.succeeded().with_context(|| format!("{command:?}"))?.stdout)
}

/// The same command, for a root that holds no capabilities.
pub fn without_capabilities(command: &Command) -> Command {
    let mut setpriv = Command::new("setpriv");
    setpriv
        .args(["--bounding-set=-all", "--inh-caps=-all"])
        .arg(command.get_program())
        .args(command.get_args());
    setpriv
}

/// Polls until `check` gives a value.
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = check()? {
            return Ok(value);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    bail!("gave up waiting for {what}")
}

/// A program in the background, killed when dropped.
pub struct Background {
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Background {
    /// Starts it, with its outputs going to files.
    pub fn start(command: &mut Command) -> Result<Self> {
        let (stdout, stderr) = (tempfile::NamedTempFile::new()?, tempfile::NamedTempFile::new()?);
        command.stdin(Stdio::null()).stdout(stdout.reopen()?).stderr(stderr.reopen()?);
        let child = command.spawn().with_context(|| format!("cannot start {command:?}"))?;
        Ok(Self { child, stdout, stderr })
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits until its standard error holds `words`, and gives all of that so far.
    pub fn wait_until_it_says(&mut self, words: &str) -> Result<String> {
        wait_for(words, || {
            let has_ended = self.child.try_wait()?.is_some();
            let said = contents(&self.stderr)?;
            ensure!(said.contains(words) || !has_ended, "ended without saying {words:?}:\n{said}");
            Ok(said.contains(words).then_some(said))
        })
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    /// Waits for it to end.
    pub fn wait(mut self) -> Result<Finished> {
        let status = wait_for("a program to end", || Ok(self.child.try_wait()?))?;
        Ok(Finished { code: status.code(), stdout: contents(&self.stdout)?, stderr: contents(&self.stderr)? })
    }

    /// Sends it a signal, and waits for it to end.
    pub fn stop(self, signal: Signal) -> Result<Finished> {
        self.signal(signal)?;
        self.wait()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn contents(file: &tempfile::NamedTempFile) -> Result<String> {
    let (mut file, mut bytes) = (file.as_file(), Vec::new());
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
