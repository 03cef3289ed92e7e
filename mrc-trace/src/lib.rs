//! Readers and writers for block I/O trace files.
