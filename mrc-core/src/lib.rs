//! Miss ratio curves from a stream of requests: models, policies, profiles, advice and planning.
//!
//! A source, live or stored, feeds [`Request`]s to a [`Pipeline`], which runs the chosen
//! [`models`] on each volume and yields a [`Profile`] for it. Nothing here does I/O.

pub mod accuracy;
pub mod advice;
mod bypass;
mod curve;
mod error;
pub mod grid;
mod model;
pub mod models;
mod pipeline;
pub mod plan;
pub mod policies;
mod policy;
mod profile;
mod profiler;
mod request;
mod settings;
mod timeline;
mod window;
pub mod workload;

pub use curve::{Comparison, Curve, Point};
pub use error::Error;
pub use model::{Access, Estimate, Footprint, Model, Setup, Spec, Tally};
pub use pipeline::{Contents, Pipeline};
pub use policy::Policy;
pub use profile::{Profile, Totals};
pub use request::{Amount, Op, Presampled, Request, Sink, Source, Traffic, Unseen, Volume};
pub use settings::{DEFAULT_SEED, Ops, Sampling, Settings, Unit, Warmup, WritePolicy};
pub use timeline::Mark;
