//! Lists the sampled references of a batch, some way ahead of their use.

use mrc_common::Sampler;

use crate::Access;

/// References listed at a time: few enough for their table entries to stay in the first cache.
const LOOK_AHEAD: usize = 128;

/// A place in one batch.
pub struct Cursor<'a> {
    batch: &'a [Access],
    /// Where listing goes on: an index into the batch, and the least block of that access.
    resume_at: (usize, u64),
    /// The blocks listed, the index of each one's access, and the level at which they were sampled.
    blocks: [u64; LOOK_AHEAD],
    indices: [usize; LOOK_AHEAD],
    level: u32,
    listed: usize,
    taken: usize,
    /// The index of the access last yielded.
    latest: Option<usize>,
}

impl<'a> Cursor<'a> {
    pub fn new(batch: &'a [Access]) -> Self {
        let (blocks, indices) = ([0; LOOK_AHEAD], [0; LOOK_AHEAD]);
        Self { batch, resume_at: (0, 0), blocks, indices, level: 0, listed: 0, taken: 0, latest: None }
    }

    /// The next block sampled at `level`, its access, and whether the block before shared that.
    /// `level` may rise between calls. Blocks are shown to `foresee` before they are yielded.
    #[inline(always)]
    pub fn next(
        &mut self,
        sampler: &Sampler,
        level: u32,
        foresee: impl Fn(&[u64]),
    ) -> Option<(u64, &'a Access, bool)> {
        loop {
            if self.taken == self.listed {
                self.list(sampler, level);
                if self.listed == 0 {
                    return None;
                }
                foresee(&self.blocks[..self.listed]);
            }
            let (block, index) = (self.blocks[self.taken], self.indices[self.taken]);
            self.taken += 1;
            if self.level == level || sampler.contains(block, level) {
                return Some((block, &self.batch[index], self.latest.replace(index) == Some(index)));
            }
        }
    }

    /// Whether a block is sampled cannot be predicted, so no branch depends on it: each candidate
    /// is written, and the next overwrites it unless it counted.
    fn list(&mut self, sampler: &Sampler, level: u32) {
        let (mut listed, (mut index, mut from)) = (0, self.resume_at);
        'batch: while let Some(access) = self.batch.get(index) {
            let (first, last) = (access.first.max(from), access.last());
            for run in first >> level..(last >> level) + 1 {
                if listed >= LOOK_AHEAD {
                    from = run << level;
                    break 'batch;
                }
                let (block, counts) = if level == 0 {
                    (run, true)
                } else if first == last {
                    (first, sampler.contains(first, level))
                } else {
                    let block = sampler.pick(run, level);
                    (block, block.wrapping_sub(first) <= last - first)
                };
                (self.blocks[listed], self.indices[listed]) = (block, index);
                listed += usize::from(counts);
            }
            (index, from) = (index + 1, 0);
        }
        (self.resume_at, self.level, self.listed, self.taken) = ((index, from), level, listed, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Unit;
    use crate::models::stack::tests::accesses;

    #[test]
    fn it_agrees_with_a_test_of_every_block_as_the_level_rises() {
        let (sampler, batch) = (Sampler::new(2), accesses(Unit::Block, 2, 8000));
        let (mut cursor, mut yielded) = (Cursor::new(&batch), 0);
        for access in &batch {
            let mut continues = false;
            for block in access.first..=access.last() {
                let level = yielded / 1000;
                if sampler.contains(block, level) {
                    assert_eq!(cursor.next(&sampler, level, |_| {}), Some((block, access, continues)));
                    (continues, yielded) = (true, yielded + 1);
                }
            }
        }
        assert!(yielded > 4000);
        assert_eq!(cursor.next(&sampler, yielded / 1000, |_| {}), None);
    }
}
