//! The names of the eviction policies.

use std::fmt;

/// How a cache chooses what to evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Policy {
    /// Least recently used.
    Lru,
    /// First in, first out.
    Fifo,
    /// Least frequently used; ties go to the least recent.
    Lfu,
    /// 2Q: a FIFO for newcomers, a ghost list, and an LRU for blocks that come back.
    TwoQ,
    /// A decaying blend of recency and frequency.
    Lrfu,
    /// Most recently used.
    Mru,
    /// S3-FIFO: a small, a main and a ghost FIFO.
    S3Fifo,
    /// Adaptive replacement cache.
    Arc,
    /// FIFO with a second chance.
    Clock,
}

impl Policy {
    /// Every policy, in the order of the manual.
    pub const ALL: &[Self] = &[
        Self::Lru,
        Self::Fifo,
        Self::Lfu,
        Self::TwoQ,
        Self::Lrfu,
        Self::Mru,
        Self::S3Fifo,
        Self::Arc,
        Self::Clock,
    ];

    /// The name on the command line and in outputs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lru => "lru",
            Self::Fifo => "fifo",
            Self::Lfu => "lfu",
            Self::TwoQ => "2q",
            Self::Lrfu => "lrfu",
            Self::Mru => "mru",
            Self::S3Fifo => "s3-fifo",
            Self::Arc => "arc",
            Self::Clock => "clock",
        }
    }

    /// The policy of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|policy| policy.name().eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
