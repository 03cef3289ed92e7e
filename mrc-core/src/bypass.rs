//! The sequential cutoff of bcache and Open CAS.

/// Both caches follow this many streams at once.
const STREAMS: usize = 128;

#[derive(Clone, Copy, Debug)]
struct Stream {
    end: u64,
    bytes: u64,
}

/// Finds requests that continue a recent one, however the streams interleave.
#[derive(Debug)]
pub(crate) struct SequentialCutoff {
    cutoff_bytes: u64,
    /// The most recently continued comes last.
    streams: Vec<Stream>,
}

impl SequentialCutoff {
    pub fn new(cutoff_bytes: u64) -> Self {
        Self { cutoff_bytes, streams: Vec::with_capacity(STREAMS) }
    }

    /// Whether the request, with the run that it continues, reaches the cutoff.
    pub fn passes(&mut self, offset_bytes: u64, bytes: u32) -> bool {
        let before = match self.streams.iter().rposition(|stream| stream.end == offset_bytes) {
            Some(continued) => self.streams.remove(continued).bytes,
            None => {
                if self.streams.len() == STREAMS {
                    self.streams.remove(0);
                }
                0
            }
        };
        let stream =
            Stream { end: offset_bytes.saturating_add(bytes.into()), bytes: before + u64::from(bytes) };
        self.streams.push(stream);
        stream.bytes >= self.cutoff_bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaved_runs_pass_once_each_reaches_the_cutoff() {
        let mut cutoff = SequentialCutoff::new(3 * 4096);
        for step in 0..5 {
            for start in [0, 1 << 30] {
                assert_eq!(cutoff.passes(start + step * 4096, 4096), step >= 2);
            }
        }
        assert!(!cutoff.passes(0, 4096), "a jump back starts a new run");
    }

    #[test]
    fn a_run_is_forgotten_after_too_many_others() {
        for (others, remembered) in [(STREAMS - 1, true), (STREAMS, false)] {
            let mut cutoff = SequentialCutoff::new(8192);
            cutoff.passes(0, 4096);
            for other in 1..=others as u64 {
                cutoff.passes(other << 20, 4096);
            }
            assert_eq!(cutoff.passes(4096, 4096), remembered);
        }
    }
}
