//! A bounded record of how a run went.

use serde::{Deserialize, Serialize};

/// The state of a volume at one moment. All counts run from the start.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    /// Time since the volume's start; zero where the source has no times.
    pub elapsed_ns: u64,
    /// References, warm-up included.
    pub references: u64,
    /// The working set.
    pub working_set_bytes: u64,
    /// The references that `misses` are a share of; zero during the warm-up.
    pub counted: f64,
    /// The first curve's misses in a cache of 2^i blocks; larger caches miss as the last does.
    /// Empty unless [`Settings::timeline`](crate::Settings::timeline) is set.
    pub misses: Vec<f64>,
}

/// Marks evenly spaced in references. When they grow too many, every other one goes.
#[derive(Debug)]
pub(crate) struct Timeline {
    marks: Vec<Mark>,
    spacing: u64,
}

impl Timeline {
    const MOST_MARKS: usize = 96;

    pub fn new() -> Self {
        Self { marks: Vec::new(), spacing: 16 }
    }

    /// Adds a mark, and returns how many references later the next is due.
    pub fn push(&mut self, mark: Mark) -> u64 {
        self.marks.push(mark);
        if self.marks.len() == Self::MOST_MARKS {
            self.marks = self.marks.drain(..).skip(1).step_by(2).collect();
            let references = self.marks.last().map_or(0, |last| last.references);
            self.spacing = self.spacing.max(references / self.marks.len() as u64);
        }
        self.spacing
    }

    /// The marks, ending with `now`.
    pub fn until(&self, now: Mark) -> Vec<Mark> {
        let earlier = self.marks.iter().filter(|mark| mark.references < now.references);
        let mut marks: Vec<Mark> = earlier.cloned().collect();
        marks.push(now);
        marks
    }
}
