//! Tests of page_cache.

use mrc_tests::suite::Suite;

pub fn register(_suite: &mut Suite) {}
