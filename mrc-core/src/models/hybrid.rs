//! The `hybrid` model.

use crate::{Error, Policy, Spec};

/// Its options.
#[derive(Clone, Debug, Default)]
pub struct Options {}

/// Its line in the registry.
pub const SPEC: Spec = Spec {
    name: "hybrid",
    policies: &[Policy::Lru],
    expires: false,
    default_samples: 65_536,
    build: |_| Err(Error::Settings("model hybrid is not available yet".into())),
};
