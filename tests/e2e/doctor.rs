//! `doctor`, and the same diagnosis from a command that cannot attach.

use anyhow::Result;
use mrc_tests::process::{finish, without_capabilities};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::suite::{Need, Suite};

use crate::blkmrc;
use crate::live::MIB;

pub fn register(suite: &mut Suite) {
    suite.test("doctor::kernel::both_sources_attach", &[Need::Root], both_sources_attach);
    suite.test(
        "doctor::missing_capabilities_are_named",
        &[Need::Root, Need::Tool("setpriv")],
        missing_capabilities,
    );
}

fn both_sources_attach() -> Result<()> {
    let report = finish(&mut blkmrc("doctor --format json"))?.json()?;
    assert!(report["block"] == true && report["page_cache"] == true, "{report}");
    Ok(())
}

fn missing_capabilities() -> Result<()> {
    let device = LoopDevice::new(MIB)?;
    let doctor = finish(&mut without_capabilities(&blkmrc("doctor")))?;
    doctor.refused(1, &["cannot trace"])?;
    let words = ["missing CAP_BPF and CAP_PERFMON", "To mend it"];
    assert!(words.iter().all(|word| doctor.stdout.contains(word)), "{}", doctor.stdout);
    finish(&mut without_capabilities(blkmrc("watch --duration 1s").arg(&device.path)))?.refused(1, &words)
}
