//! The flags that say how to read trace files.

use std::path::PathBuf;

use anyhow::{Context, Result};
use mrc_core::{Pipeline, Profile, Settings};

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {}

impl InputArgs {
    /// The profiles of the volumes in `files`.
    pub fn profiles(&self, files: &[PathBuf], settings: &Settings) -> Result<Vec<Profile>> {
        let mut pipeline = Pipeline::new(settings.clone())?;
        for file in files {
            mrc_trace::read(file, &mut pipeline).with_context(|| file.display().to_string())?;
        }
        Ok(pipeline.profiles())
    }
}
