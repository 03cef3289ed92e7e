//! The `kosmo` model.

use crate::{Error, Policy, Spec};

/// Its options.
#[derive(Clone, Debug, Default)]
pub struct Options {}

/// Its line in the registry.
pub const SPEC: Spec = Spec {
    name: "kosmo",
    policies: &[
        Policy::Lru,
        Policy::Fifo,
        Policy::Lfu,
        Policy::TwoQ,
        Policy::Lrfu,
        Policy::Mru,
        Policy::S3Fifo,
    ],
    expires: true,
    default_samples: 2048,
    build: |_| Err(Error::Settings("model kosmo is not available yet".into())),
};
