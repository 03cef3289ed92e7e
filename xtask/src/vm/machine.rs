//! Booting a guest to run one script.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::{Image, Kernel};

/// What `scripts/guest-init.sh` prints last, before the script's exit status.
const STATUS: &str = "guest status: ";

/// Any oops ends the guest. The rest spares an emulated CPU work that no test needs.
const KERNEL_OPTIONS: &str = "console=ttyS0 loglevel=5 oops=panic panic=-1 \
    mitigations=off cryptomgr.notests init_on_alloc=0 no_timer_check nowatchdog tsc=reliable";

/// How a guest's CPUs run on the host's.
#[derive(Clone, Copy)]
pub enum Cpus {
    One,
    /// Two that share a thread: slower than `TwoAtOnce`, but safe.
    TwoInTurn,
    /// Two with a thread each. Under QEMU 7.2 such a guest now and then dies with `Oops: int3`, on
    /// code that the kernel has just patched, as it does whenever a probe is attached.
    TwoAtOnce,
}

impl Cpus {
    fn arguments(self) -> [&'static str; 4] {
        let (count, accelerator) = match self {
            Self::One => ("1", "tcg"),
            Self::TwoInTurn => ("2", "tcg,thread=single"),
            Self::TwoAtOnce => ("2", "tcg,thread=multi"),
        };
        ["-smp", count, "-accel", accelerator]
    }
}

/// An emulated machine with no network and no disk, so that it runs anywhere and can harm nothing.
pub struct Machine {
    pub kernel: Kernel,
    pub cpus: Cpus,
    pub timeout: Duration,
}

impl Machine {
    /// Runs a shell script that must succeed. What it prints is shown as it comes, and returned.
    pub fn run(&self, image: &Image, script: &str) -> Result<String> {
        let (kernel, work) = (self.kernel.fetch()?, tempfile::tempdir()?);
        let (initramfs, console) = (work.path().join("initramfs"), work.path().join("console"));
        fs::copy(&kernel.modules, &initramfs)?;
        image.append_to(&File::options().append(true).open(&initramfs)?, script)?;

        let mut qemu = Command::new("qemu-system-x86_64");
        qemu.args(["-nic", "none", "-nodefaults", "-display", "none", "-no-reboot"]);
        qemu.args(self.cpus.arguments()).args(["-m", "3G", "-append", KERNEL_OPTIONS]);
        qemu.arg("-kernel").arg(&kernel.vmlinuz).arg("-initrd").arg(&initramfs);
        // The kernel and the script get a port each, so that their lines never mix.
        qemu.arg("-serial").arg(format!("file:{}", console.display())).args(["-serial", "stdio"]);

        let (output, status) = follow(&mut qemu, self.timeout).with_context(|| {
            let log = String::from_utf8_lossy(&fs::read(&console).unwrap_or_default()).into_owned();
            let lines: Vec<&str> = log.lines().collect();
            format!("the kernel's last words:\n{}\n", lines[lines.len().saturating_sub(60)..].join("\n"))
        })?;
        ensure!(status == "0", "the guest's command ended with status {status}");
        Ok(output)
    }
}

/// Gives the script's output and exit status. QEMU has ended by then, whatever happened.
fn follow(qemu: &mut Command, timeout: Duration) -> Result<(String, String)> {
    qemu.stdin(Stdio::null()).stdout(Stdio::piped());
    let mut child = qemu.spawn().context("cannot start QEMU; install qemu-system-x86")?;
    let port = BufReader::new(child.stdout.take().expect("a piped output"));
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || {
        port.split(b'\n').map_while(Result::ok).try_for_each(|line| sender.send(line))
    });

    let (start, mut output) = (Instant::now(), String::new());
    let status = loop {
        let line = match lines.recv_timeout(timeout.saturating_sub(start.elapsed())) {
            Ok(line) => String::from_utf8_lossy(&line).trim_end().to_owned(),
            Err(error) => break Err(error),
        };
        if let Some(status) = line.strip_prefix(STATUS) {
            break Ok(status.to_owned());
        }
        println!("{line}");
        output.extend([&line, "\n"]);
    };
    // This fails only if QEMU has ended already.
    let _ = child.kill();
    child.wait()?;
    match status {
        Ok(status) => Ok((output, status)),
        Err(RecvTimeoutError::Timeout) => bail!("no result after {} s; see --timeout", timeout.as_secs()),
        Err(RecvTimeoutError::Disconnected) => bail!("the guest died"),
    }
}
