//! A test runner that reports a test as skipped when this machine lacks what it needs.

use std::path::PathBuf;
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};

use crate::traces;

/// When set, a test that cannot run fails.
pub const NO_SKIPS: &str = "BLKMRC_NO_SKIPS";

/// Something that a test cannot run without.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// The right to make loop devices, mount them and load probes.
    Root,
    /// A program on `PATH`.
    Tool(&'static str),
    /// The folder of real traces.
    Traces,
    /// Anything else: what it is, and whether it is here.
    Other(&'static str, fn() -> bool),
}

impl Need {
    fn lacking(self) -> Option<&'static str> {
        let (name, is_here) = match self {
            Self::Root => ("root, loop devices and kernel BTF", can_trace()),
            Self::Tool(tool) => (tool, which(tool).is_some()),
            Self::Traces => ("the real traces", traces::folder().is_dir()),
            Self::Other(name, is_here) => (name, is_here()),
        };
        (!is_here).then_some(name)
    }
}

fn can_trace() -> bool {
    use rustix::thread::{CapabilitySet, capabilities};
    capabilities(None).is_ok_and(|held| held.effective.contains(CapabilitySet::SYS_ADMIN))
        && std::fs::File::options().write(true).open("/dev/loop-control").is_ok()
        && std::fs::exists("/sys/kernel/btf/vmlinux").unwrap_or(false)
}

/// Where a program is on `PATH`.
pub fn which(tool: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(tool))
        .find(|path| path.is_file())
}

/// Collects tests, and runs them.
#[derive(Default)]
pub struct Suite {
    trials: Vec<Trial>,
}

impl Suite {
    /// Adds a test, named `area::what_holds`.
    pub fn test(
        &mut self,
        name: &str,
        needs: &[Need],
        body: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
    ) {
        let trial = match needs.iter().find_map(|need| need.lacking()) {
            None => Trial::test(name, || body().map_err(|error| format!("{error:?}").into())),
            Some(lacking) => Trial::test(name, move || Err(format!("needs {lacking}").into()))
                .with_kind(format!("needs {lacking}"))
                .with_ignored_flag(std::env::var_os(NO_SKIPS).is_none()),
        };
        self.trials.push(trial);
    }

    /// Runs the tests that the command line selects. It may hold several filters with `::` in them,
    /// where the runner underneath takes one.
    pub fn run(mut self) -> ExitCode {
        let (mut filters, mut others) = (Vec::new(), Vec::<String>::new());
        for word in std::env::args() {
            let is_filter = word.contains("::")
                && !word.starts_with('-')
                && others.last().is_some_and(|last| last != "--skip");
            if is_filter { &mut filters } else { &mut others }.push(word);
        }
        let arguments = Arguments::from_iter(others);
        let selects = |filter: &String, name: &str| {
            if arguments.exact { name == filter } else { name.contains(filter) }
        };
        self.trials
            .retain(|trial| filters.is_empty() || filters.iter().any(|filter| selects(filter, trial.name())));
        libtest_mimic::run(&arguments, self.trials).exit_code()
    }
}
