//! MRU, from a sample of the depths of its stack.
//!
//! Under MRU a block's fate is decided by the very next reference, which a sample of the blocks
//! hardly ever holds, so scaled-down caches are biased. But MRU is a stack algorithm of the simplest
//! kind: a reference swaps its block with the top one, and nothing else moves. Any one depth can
//! therefore be followed exactly without the others, as it passes from block to block.
//!
//! A depth comes into being at each first touch, and is followed if that block is sampled. This
//! takes memory for the sample alone, but it has to see every request.

use std::collections::HashMap;

use ahash::RandomState;

use crate::models::stack::{Histogram, Reuse};
use crate::{Access, Setup, Tally, grid};

const GROUP_BITS: u32 = u64::BITS.ilog2();
const IN_GROUP: u64 = u64::BITS as u64 - 1;

#[derive(Clone, Copy)]
struct Slot {
    /// The smallest cache, in blocks, that holds the block in this slot.
    depth: u64,
    /// The highest level at which it is followed.
    last_level: u32,
}

pub struct MruStack {
    /// The slots that are followed, by the block that is in each.
    slots: HashMap<u64, Slot, RandomState>,
    /// The same blocks as bits, so that a request takes one look-up for each 64 of its blocks.
    groups: HashMap<u64, u64, RandomState>,
    /// The block that was referred to last, and the one before it.
    top: Option<u64>,
    before_top: Option<u64>,
    reuses: Histogram,
    first_touches: Tally,
    /// References to the top block, counted exactly. They hit in a cache of any size.
    repeats: Tally,
    block_bytes: u64,
}

impl MruStack {
    pub fn new(setup: &Setup) -> Self {
        Self {
            slots: HashMap::with_hasher(RandomState::new()),
            groups: HashMap::with_hasher(RandomState::new()),
            top: None,
            before_top: None,
            reuses: Histogram::new(setup),
            first_touches: Tally::default(),
            repeats: Tally::default(),
            block_bytes: setup.block_bytes.into(),
        }
    }

    /// Makes the references of `access` from block `first` to block `last`, where each slot that is
    /// followed stands for `weight` of them.
    #[inline]
    pub fn refer(&mut self, access: &Access, first: u64, last: u64, weight: f64) {
        if first > last {
            return;
        }
        if self.top == Some(first) {
            self.repeats += access.tally(1.0);
        }
        let mut from = first;
        while let Some(block) = self.next_followed(from, last) {
            let slot = self.take(block);
            let reuse = Reuse { run: block, count: 1, level: 0, distance: Some(slot.depth) };
            self.reuses.record(&reuse, access.tally(weight));
            self.put(if block == first { self.top } else { Some(block - 1) }, slot);
            from = block + 1;
        }
        self.before_top = if last == first { self.top } else { Some(last - 1) };
        self.top = Some(last);
    }

    /// Notes that the last reference was the first to a sampled block, which brought the working set
    /// to `blocks`. The block that it displaced went to the bottom of the stack.
    pub fn deepen(&mut self, access: &Access, blocks: f64, weight: f64, last_level: u32) {
        self.first_touches += access.tally(weight);
        // The slot stands for the last `weight` depths, and takes the middle one.
        self.put(self.before_top, Slot { depth: (blocks - (weight / 2.0).floor()) as u64, last_level });
    }

    /// Stops following the slots that are not sampled at `level`.
    pub fn raise_level(&mut self, level: u32) {
        let dropped = self.slots.iter().filter(|(_, slot)| slot.last_level < level).map(|(&block, _)| block);
        for block in dropped.collect::<Vec<_>>() {
            self.take(block);
        }
    }

    /// The first size on the grid that holds `blocks`.
    pub fn round_up(&self, blocks: f64) -> u64 {
        grid::blocks(grid::index(blocks as u64)).saturating_mul(self.block_bytes)
    }

    pub fn restart_counts(&mut self) {
        self.reuses.clear();
        (self.first_touches, self.repeats) = Default::default();
    }

    /// The misses at each size. The sample says how the reuses are spread over the depths, and the
    /// exact total, `seen`, how many there are.
    pub fn misses(&self, cache_bytes: &[u64], seen: &Tally) -> Vec<Tally> {
        let (sampled, all) = (self.reuses.misses(&[0])[0], *seen - self.repeats - self.first_touches);
        let scale = |of: fn(&Tally) -> f64, part: &Tally| {
            if of(&sampled) > 0.0 { of(part) * (of(&all).max(0.0) / of(&sampled)) } else { 0.0 }
        };
        let misses = |(deeper, &bytes): (&Tally, &u64)| {
            let reuses = Tally {
                references: scale(|tally| tally.references, deeper),
                reads: scale(|tally| tally.reads, deeper),
                bytes: scale(|tally| tally.bytes, deeper),
            };
            if bytes < self.block_bytes { *seen } else { self.first_touches + reuses }
        };
        self.reuses.misses(cache_bytes).iter().zip(cache_bytes).map(misses).collect()
    }

    #[inline]
    fn next_followed(&self, mut from: u64, last: u64) -> Option<u64> {
        while from <= last {
            match self.groups.get(&(from >> GROUP_BITS)).map_or(0, |bits| bits >> (from & IN_GROUP)) {
                0 => from = (from | IN_GROUP) + 1,
                bits => return Some(from + u64::from(bits.trailing_zeros())).filter(|&block| block <= last),
            }
        }
        None
    }

    fn take(&mut self, block: u64) -> Slot {
        let bits = self.groups.entry(block >> GROUP_BITS).or_default();
        *bits &= !(1 << (block & IN_GROUP));
        if *bits == 0 {
            self.groups.remove(&(block >> GROUP_BITS));
        }
        self.slots.remove(&block).expect("each bit has its slot")
    }

    /// There is no block to put in a slot at the very first reference.
    fn put(&mut self, block: Option<u64>, slot: Slot) {
        if let Some(block) = block {
            *self.groups.entry(block >> GROUP_BITS).or_default() |= 1 << (block & IN_GROUP);
            self.slots.insert(block, slot);
        }
    }
}
