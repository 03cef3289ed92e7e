//! Every model on a live stream.

use anyhow::Result;
use mrc_tests::report::{assert_close, list, miss_ratios, number};
use mrc_tests::scratch::LoopDevice;
use mrc_tests::suite::Suite;

use super::{FIO, FOUR_PASSES, MIB, watch_job};

pub fn register(suite: &mut Suite) {
    suite.test("live::every_model_finds_a_loops_cliff", FIO, every_model_finds_a_loops_cliff);
    suite.test("live::sampled_models_find_a_uniform_slope", FIO, sampled_models_find_a_uniform_slope);
}

fn every_model_finds_a_loops_cliff() -> Result<()> {
    let device = LoopDevice::new(64 * MIB)?;
    let (volume, _) = watch_job(&device.path, "--model all --policy lru,fifo --sizes 32m,80m", FOUR_PASSES)?;
    assert_eq!(list(&volume, "curves").len(), 7 + 2);
    list(&volume, "curves").iter().for_each(|curve| assert_close(&miss_ratios(curve), &[1.0, 0.25], 0.01));
    Ok(())
}

/// Here the kernel filters, so the models see a small part of the requests.
fn sampled_models_find_a_uniform_slope() -> Result<()> {
    let device = LoopDevice::new(64 * MIB)?;
    let options = "--model shards,aet,pr-mrc,kosmo,minisim --rate 1/8 --sizes 16m,32m,48m";
    let job = "--rw=randread --bs=4k --norandommap --random_generator=tausworthe64 --io_size=640m --ioengine=libaio --iodepth=32";
    let (volume, done) = watch_job(&device.path, options, job)?;
    assert!(number(&volume, "delivered_requests") < done.requests as f64 / 7.0);
    // A full cache misses its complement. Filling it takes -ln(1 - share) of a pass, and there are ten.
    let expected =
        [0.25, 0.5, 0.75].map(|share: f64| (share + (10.0 + (1.0 - share).ln()) * (1.0 - share)) / 10.0);
    assert_eq!(list(&volume, "curves").len(), 5);
    list(&volume, "curves").iter().for_each(|curve| assert_close(&miss_ratios(curve), &expected, 0.025));
    Ok(())
}
