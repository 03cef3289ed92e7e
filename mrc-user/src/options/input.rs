//! The flags that say how to read trace files.
