//! The live view in a real terminal.

use std::process::Command;

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::process::{run, wait_for};
use mrc_tests::scratch::{LoopDevice, release};
use mrc_tests::suite::{Need, Suite};

use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    let needs = [Need::Root, Need::Tool("tmux"), Need::Tool("bash"), Need::Tool("fio")];
    suite.test("output::the_live_view_follows_a_resize_and_gives_the_terminal_back", &needs, view);
}

/// A shell in a tmux server of the test's own.
struct Terminal(tempfile::TempDir);

impl Terminal {
    fn open() -> Result<Self> {
        let terminal = Self(tempfile::tempdir()?);
        run(terminal.tmux("-f /dev/null new-session -d -x 100 -y 30").arg("HISTFILE= bash --norc"))?;
        Ok(terminal)
    }

    fn tmux(&self, arguments: &str) -> Command {
        let mut command = Command::new("tmux");
        command
            .env("LC_ALL", "C.UTF-8")
            .arg("-S")
            .arg(self.0.path().join("socket"))
            .args(arguments.split(' '));
        command
    }

    fn press(&self, keys: &[&str]) -> Result<()> {
        run(self.tmux("send-keys").args(keys)).map(drop)
    }

    /// Waits until the screen shows `words`, on the view's screen with no cursor or else on the shell's.
    fn wait_for(&self, is_in_view: bool, words: &str) -> Result<String> {
        let state = if is_in_view { "10\n" } else { "01\n" };
        wait_for(words, || {
            let screen =
                run(&mut self.tmux("display-message -p #{alternate_on}#{cursor_flag} ; capture-pane -p -e"))?;
            Ok((screen.starts_with(state) && screen.contains(words)).then_some(screen))
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        release(&mut self.tmux("kill-server"));
    }
}

fn view() -> Result<()> {
    let (device, terminal) = (LoopDevice::new(8 << 20)?, Terminal::open()?);
    let watch = format!("NO_COLOR=1 {:?} watch {:?}", blkmrc("").get_program(), device.path);
    terminal.press(&[&watch, "Enter"])?;
    terminal.wait_for(true, "waiting for I/O")?;

    fio::job(&device.path, "--rw=read --bs=4k --size=2m --loops=4")?;
    let screen = terminal.wait_for(true, "Get at least 2 MiB of cache: it hits 75%")?;
    assert!(screen.contains("lost 0") && !screen.contains('\x1b'), "{screen}");

    run(&mut terminal.tmux("resize-window -x 60 -y 20"))?;
    terminal.wait_for(true, &format!("╰{}╯", "─".repeat(58)))?;

    terminal.press(&["C-z"])?;
    terminal.wait_for(false, "Stopped")?;
    terminal.press(&["fg", "Enter"])?;
    terminal.wait_for(true, "Get at least 2 MiB")?;

    terminal.press(&["C-c"])?;
    terminal.wait_for(false, "Advice: Get at least 2 MiB").map(drop)
}
