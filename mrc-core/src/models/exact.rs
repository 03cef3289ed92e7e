//! The `exact` model.

use crate::{Error, Policy, Spec};

/// Its line in the registry.
pub const SPEC: Spec = Spec {
    name: "exact",
    policies: &[Policy::Lru],
    expires: false,
    default_samples: 65_536,
    build: |_| Err(Error::Settings("model exact is not available yet".into())),
};
