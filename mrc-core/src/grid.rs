//! The fixed ladder of sizes on which curves are kept.
//!
//! Counted in blocks, it holds every number up to 256, and then 128 even steps to each doubling,
//! so neighbours are under 0.8% apart and round binary sizes lie on it. Since it never moves,
//! curves taken at different times can be added and subtracted point by point.

const STEP_BITS: u32 = 7;

/// The position of the smallest grid size that is at least `blocks`, which is below 2^63.
#[inline]
pub fn index(blocks: u64) -> usize {
    let below = blocks.saturating_sub(1);
    let shift = (63 - STEP_BITS).saturating_sub(below.leading_zeros());
    ((u64::from(shift) << STEP_BITS) + (below >> shift)) as usize + usize::from(blocks > 0)
}

/// The grid size at a position, in blocks.
#[inline]
pub fn blocks(index: usize) -> u64 {
    let shift = (index >> STEP_BITS).saturating_sub(1);
    ((index - (shift << STEP_BITS)) as u64) << shift
}

/// The grid in bytes, from one block to the first size that reaches `up_to_bytes`.
pub fn sizes(block_bytes: u32, up_to_bytes: u64) -> Vec<u64> {
    let block_bytes = u64::from(block_bytes);
    let last = index(up_to_bytes.clamp(1, 1 << 62).div_ceil(block_bytes));
    (1..=last).map(|i| blocks(i) * block_bytes).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn index_finds_the_smallest_size_that_holds() {
        for n in (1..70_000).chain([(1 << 40) - 1, 1 << 40, (1 << 40) + 1, (1 << 63) - 1]) {
            let i = index(n);
            assert!(blocks(i - 1) < n && n <= blocks(i), "{n}");
        }
        assert_eq!(blocks(index(0)), 0);
        assert_eq!(blocks(index(20_480)), 20_480);
    }
}
