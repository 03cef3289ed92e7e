//! Tests of record.

use mrc_tests::suite::Suite;

pub fn register(_suite: &mut Suite) {}
