//! The `shards` model.

use crate::{Error, Policy, Spec};

/// Its line in the registry.
pub const SPEC: Spec = Spec {
    name: "shards",
    policies: &[Policy::Lru],
    expires: false,
    default_samples: 65_536,
    build: |_| Err(Error::Settings("model shards is not available yet".into())),
};
