//! A hash table from keys to stamps that keeps neighbouring keys together.
//!
//! Keys are grouped in pages of eight. A page with one key keeps its stamp in the directory, so
//! scattered keys cost 16 to 24 bytes each; a fuller page has an array, so runs cost about 7.

use ahash::RandomState;

use super::ledger::ABSENT;

const PAGE_BITS: u32 = 3;
/// Keys in a page.
pub const PAGE: usize = 1 << PAGE_BITS;

/// A tag is a page's number above four bits: its only key's place in it, or else this.
const HAS_ARRAY: u64 = PAGE as u64;
const FREE: Slot = Slot { tag: u64::MAX, value: ABSENT };

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Slot {
    tag: u64,
    /// The only key's stamp, or the array's index.
    value: u32,
}

/// Keys are below 2^63.
pub struct Stamps {
    /// Probed linearly, and at most three quarters full.
    directory: Vec<Slot>,
    pages: usize,
    arrays: Vec<[u32; PAGE]>,
    hasher: RandomState,
}

impl Stamps {
    pub fn new() -> Self {
        Self { directory: vec![FREE; 8], pages: 0, arrays: Vec::new(), hasher: RandomState::new() }
    }

    #[inline]
    fn home(&self, page: u64) -> usize {
        ((u128::from(self.hasher.hash_one(page)) * self.directory.len() as u128) >> 64) as usize
    }

    /// The page's slot, or the free one where it belongs.
    #[inline]
    fn find(&self, page: u64) -> usize {
        let mut index = self.home(page);
        loop {
            let tag = self.directory[index].tag;
            if tag >> 4 == page || tag == { FREE.tag } {
                return index;
            }
            index = if index + 1 == self.directory.len() { 0 } else { index + 1 };
        }
    }

    pub fn contains(&self, key: u64) -> bool {
        let Slot { tag, value } = self.directory[self.find(key >> PAGE_BITS)];
        let place = key % PAGE as u64;
        tag % 16 == place || (tag % 16 == HAS_ARRAY && self.arrays[value as usize][place as usize] != ABSENT)
    }

    /// The stamps of `count` keys from `first` on, all in one page. The caller must set each.
    #[inline]
    pub fn entries(&mut self, first: u64, count: usize) -> &mut [u32] {
        let (page, place) = (first >> PAGE_BITS, first as usize % PAGE);
        let mut index = self.find(page);
        if { self.directory[index].tag } == { FREE.tag } {
            self.pages += 1;
            if self.pages * 4 > self.directory.len() * 3 {
                self.grow();
                index = self.find(page);
            }
            self.directory[index].tag = page << 4 | place as u64;
        }
        let slot = &mut self.directory[index];
        let kind = slot.tag % 16;
        if kind != HAS_ARRAY {
            if kind == place as u64 && count == 1 {
                return std::slice::from_mut(&mut slot.value);
            }
            let mut array = [ABSENT; PAGE];
            array[kind as usize] = slot.value;
            *slot = Slot { tag: page << 4 | HAS_ARRAY, value: self.arrays.len() as u32 };
            self.arrays.push(array);
        }
        &mut self.arrays[slot.value as usize][place..place + count]
    }

    /// Grows by half rather than doubling, since old and new together set the peak of memory.
    #[cold]
    fn grow(&mut self) {
        let larger = vec![FREE; self.directory.len() * 3 / 2];
        for slot in std::mem::replace(&mut self.directory, larger) {
            if { slot.tag } != { FREE.tag } {
                let index = self.find(slot.tag >> 4);
                self.directory[index] = slot;
            }
        }
    }

    /// Visits every key with its stamp, in no particular order.
    pub fn for_each(&self, mut visit: impl FnMut(u64, u32)) {
        for &Slot { tag, value } in &self.directory {
            let base = tag >> 4 << PAGE_BITS;
            match tag % 16 {
                HAS_ARRAY => (base..base + PAGE as u64)
                    .zip(self.arrays[value as usize])
                    .filter(|&(_, stamp)| stamp != ABSENT)
                    .for_each(|(key, stamp)| visit(key, stamp)),
                place if place < HAS_ARRAY => visit(base + place, value),
                _ => {}
            }
        }
    }

    /// Replaces every stamp.
    pub fn renumber(&mut self, new: impl Fn(u32) -> u32) {
        let alone = self.directory.iter_mut().filter(|slot| slot.tag % 16 < HAS_ARRAY);
        alone.for_each(|slot| slot.value = new(slot.value));
        let in_arrays = self.arrays.as_flattened_mut().iter_mut().filter(|stamp| **stamp != ABSENT);
        in_arrays.for_each(|stamp| *stamp = new(*stamp));
    }
}
