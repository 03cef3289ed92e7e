//! Tests of kosmo.

use mrc_tests::suite::Suite;

pub fn register(_suite: &mut Suite) {}
