//! Tests of demo.

use mrc_tests::suite::Suite;

pub fn register(_suite: &mut Suite) {}
