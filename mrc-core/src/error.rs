//! Why a run cannot go ahead.

/// A refusal, worded for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings contradict each other, whatever the input.
    #[error("{0}")]
    Settings(String),
    /// The input cannot be modelled under these settings.
    #[error("{0}")]
    Input(String),
}
