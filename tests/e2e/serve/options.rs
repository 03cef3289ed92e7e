//! Options that are refused, the configuration file, and `generate`. Nothing here starts tracing.

use anyhow::Result;
use mrc_tests::process::{finish, run};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::suite::{Need, Suite};
use mrc_tests::traces::repository;

use super::{MIB, serve};
use crate::blkmrc;

pub fn register(suite: &mut Suite) {
    suite.test("serve::what_a_service_cannot_do_is_refused", &[], refusals);
    suite.test("serve::flags_override_the_file", &[Need::Root], file);
    suite.test("serve::the_sample_configuration_shows_only_valid_keys", &[Need::Root], sample);
    suite.test("serve::generate_covers_the_commands_and_flags", &[], generate);
}

fn refusals() -> Result<()> {
    for (options, code, words) in [
        ("", 2, "name the devices"),
        ("/absent", 1, "cannot find device /absent"),
        ("/absent --rate=1/8", 2, "--samples"),
        ("/absent --model=exact", 2, "grows with the working set"),
        ("/absent --model=all", 2, "grows with the working set"),
        ("/absent --format=json", 2, "/report.json"),
        ("/absent --textfile=/absent.txt", 2, ".prom"),
        ("/absent --window=0", 2, "at least 100ms"),
        ("/absent --listen=127.0.0.1", 2, "an address and a port"),
        ("--all --source=page-cache", 2, "block devices"),
        ("--config=/absent", 1, "cannot read /absent"),
    ] {
        finish(&mut blkmrc(&format!("serve --check {options}")))?.refused(code, &[words])?;
    }
    Ok(())
}

fn file() -> Result<()> {
    let (device, file) = (LoopDevice::new(MIB)?, tempfile::NamedTempFile::new()?);
    let check = |flags: &str| finish(blkmrc(&format!("-v serve --check {flags} --config")).arg(file.path()));
    std::fs::write(&file, format!("devices = [{:?}]\nmax-memory = '1M'", device.path))?;
    check("")?.refused(2, &["--max-memory 1 MiB is too little"])?;
    assert!(check("--max-memory=1G")?.succeeded()?.stdout.starts_with("loop"));
    std::fs::write(&file, "colour = 'red'")?;
    check("")?.refused(2, &[&file.path().to_string_lossy(), "unknown key \"colour\""])
}

/// Each line, in force or commented out, alone.
fn sample() -> Result<()> {
    let (device, file) = (LoopDevice::new(MIB)?, tempfile::NamedTempFile::new()?);
    let sample = std::fs::read_to_string(repository().join("packaging/blkmrc.toml"))?;
    let lines: Vec<&str> =
        sample.lines().filter(|line| !line.is_empty() && !line.starts_with("# ")).collect();
    assert!(lines.len() > 10);
    for line in lines {
        std::fs::write(&file, line.trim_start_matches('#'))?;
        run(serve(&device, "--check --source=block").arg("--config").arg(file.path()))?;
    }
    Ok(())
}

fn generate() -> Result<()> {
    assert!(run(&mut blkmrc("generate man"))?.contains("blkmrc\\-serve(1)"));
    assert!(run(&mut blkmrc("generate man serve"))?.contains("\\-\\-state\\-dir"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(run(&mut blkmrc(&format!("generate {shell}")))?.contains("state-dir"), "{shell}");
    }
    finish(&mut blkmrc("generate man nothing"))?.refused(2, &["no page"])
}
