//! Device-mapper volumes, which only guests have.

use anyhow::Result;
use mrc_tests::fio;
use mrc_tests::scratch::{LoopDevice, MappedDevice};
use mrc_tests::suite::Suite;

use super::{FIO, MIB, assert_counts, counting, watching};

pub fn register(suite: &mut Suite) {
    suite.test("live::guest::counts_equal_fios_on_device_mapper", FIO, || {
        counting::counts_equal_fios(&MappedDevice::linear(LoopDevice::new(256 * MIB)?, 256 * MIB)?.path)
    });
    suite.test("live::guest::each_layer_counts_a_request_once", FIO, each_layer_counts_a_request_once);
}

fn each_layer_counts_a_request_once() -> Result<()> {
    let volume = MappedDevice::linear(LoopDevice::new(8 * MIB)?, 8 * MIB)?;
    let read = || fio::job(&volume.path, "--rw=read --bs=8k --size=800k");
    let (volumes, _) = watching(&[&volume.below.path, &volume.path], "", read)?;
    volumes.iter().for_each(|layer| assert_counts(layer, 100, 200));
    assert_eq!(volumes[1]["name"].as_str(), volume.path.file_name().and_then(|name| name.to_str()));
    assert!(volumes[1]["notes"].to_string().contains("do not add the two together"));
    Ok(())
}
