//! What the probe and the agent must agree on: the sampler, and the layout of their shared memory.
#![cfg_attr(not(test), no_std)]

mod sampler;

pub use sampler::{MAX_LEVEL, SampledBlocks, Sampler};
