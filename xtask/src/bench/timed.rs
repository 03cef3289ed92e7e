//! Running a program, and measuring what it took.

use std::fmt;
use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// What a whole process took, or the median of several.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_mib: f64,
}

impl Cost {
    pub fn median(costs: &[Self]) -> Self {
        Self {
            seconds: median(costs.iter().map(|cost| cost.seconds)),
            cpu_seconds: median(costs.iter().map(|cost| cost.cpu_seconds)),
            peak_mib: median(costs.iter().map(|cost| cost.peak_mib)),
        }
    }
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:.3} s ({:.3} CPU), {:.1} MiB", self.seconds, self.cpu_seconds, self.peak_mib)
    }
}

/// Runs a program that must succeed, and gives its cost and its standard output.
pub fn timed(command: &mut Command) -> Result<(Cost, String)> {
    let mut outputs = [tempfile::tempfile()?, tempfile::tempfile()?];
    command.stdin(Stdio::null()).stdout(outputs[0].try_clone()?).stderr(outputs[1].try_clone()?);
    // A hook forces a real fork. After vfork, Linux would report our own peak memory as the child's.
    // SAFETY: the hook does nothing.
    unsafe { command.pre_exec(|| Ok(())) };
    let start = Instant::now();
    let id = command.spawn().with_context(|| format!("cannot start {command:?}"))?.id() as libc::pid_t;
    // SAFETY: `rusage` is plain integers.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
    // SAFETY: both pointers are valid, and nothing else waits for this child.
    let waited = unsafe { libc::wait4(id, &mut status, 0, &mut usage) };
    let seconds = start.elapsed().as_secs_f64();
    ensure!(waited == id, "cannot wait for {command:?}: {}", std::io::Error::last_os_error());
    let mut texts = [String::new(), String::new()];
    for (file, text) in outputs.iter_mut().zip(&mut texts) {
        file.rewind()?;
        file.read_to_string(text)?;
    }
    let [stdout, stderr] = texts;
    ensure!(status == 0, "{} failed: {stderr}", command.get_program().display());
    let in_seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let cpu_seconds = in_seconds(usage.ru_utime) + in_seconds(usage.ru_stime);
    Ok((Cost { seconds, cpu_seconds, peak_mib: usage.ru_maxrss as f64 / 1024.0 }, stdout))
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_child_is_not_charged_for_the_peak_of_its_parent() {
        drop(std::hint::black_box(vec![1u8; 256 << 20]));
        let (cost, stdout) = timed(Command::new("sh").args(["-c", "echo done"])).unwrap();
        assert_eq!(stdout, "done\n");
        assert!(0.0 < cost.peak_mib && cost.peak_mib < 128.0, "{cost}");
        assert!(timed(Command::new("sh").args(["-c", "exit 3"])).is_err());
    }

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_two() {
        assert_eq!([median([9.0, 1.0, 2.0]), median([9.0, 1.0, 2.0, 4.0])], [2.0, 3.0]);
    }
}
