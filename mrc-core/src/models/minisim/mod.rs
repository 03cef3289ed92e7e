//! The `minisim` model.

use crate::{Error, Policy, Spec};

/// Its options.
#[derive(Clone, Debug, Default)]
pub struct Options {}

/// Its line in the registry.
pub const SPEC: Spec = Spec {
    name: "minisim",
    policies: Policy::ALL,
    expires: true,
    default_samples: 8192,
    build: |_| Err(Error::Settings("model minisim is not available yet".into())),
};
