//! Readers and writers for block I/O trace files.
//!
//! [`read`] detects each [`Input`]'s compression, encoding and [`Format`], and feeds its requests
//! to a [`mrc_core::Sink`]; one thread decompresses and parses while the caller's runs the sink.
//! [`convert`] rewrites them in another format, and [`MsrWriter`] writes a recording.

#![forbid(unsafe_code)]

mod error;
mod formats;
mod input;
mod limits;
mod options;
mod read;
mod recording;
mod source;
mod stream;
mod table;
mod text;
mod write;

pub use error::Error;
pub use formats::Format;
pub use input::Input;
pub use options::{Grouping, Moment, Options};
pub use read::{Progress, Summary, read};
pub use recording::PART_DIGITS;
pub use table::Columns;
pub use write::{MsrWriter, Output, Target, convert};
