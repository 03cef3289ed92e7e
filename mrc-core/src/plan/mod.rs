//! Sharing caches among volumes.
