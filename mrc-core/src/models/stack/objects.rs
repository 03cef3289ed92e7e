//! An exact LRU stack of objects that differ in size, with distances in bytes.

use std::collections::HashMap;

use ahash::RandomState;

use super::sums::TailSums;

#[derive(Clone, Copy)]
struct Object {
    stamp: u32,
    bytes: u32,
}

/// Where an object lay before it was referred to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// What the more recently used objects take.
    pub above_bytes: u64,
    /// The size that it had then.
    pub own_bytes: u32,
}

/// Holds up to [`MOST_KEYS`](super::blocks::MOST_KEYS) objects.
pub struct ObjectStack {
    objects: HashMap<u64, Object, RandomState>,
    /// Each object's size, at its stamp.
    sizes: TailSums<u64>,
    stamps: std::ops::Range<u32>,
    bytes: u64,
}

impl ObjectStack {
    pub fn new() -> Self {
        Self {
            objects: HashMap::with_hasher(RandomState::new()),
            sizes: TailSums::new(0),
            stamps: 0..0,
            bytes: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.objects.len()
    }

    /// What all the objects take.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The size of the object that holds the average byte.
    pub fn typical_bytes(&self) -> f64 {
        let squares: u128 = self.objects.values().map(|object| u128::from(object.bytes).pow(2)).sum();
        squares as f64 / self.bytes.max(1) as f64
    }

    pub fn contains(&self, key: u64) -> bool {
        self.objects.contains_key(&key)
    }

    /// Moves an object to the top, with the size that it has now.
    #[inline]
    pub fn refer(&mut self, key: u64, bytes: u32) -> Option<Place> {
        if self.stamps.is_empty() {
            self.renumber();
        }
        let stamp = self.stamps.start;
        self.stamps.start += 1;
        let place = self.objects.insert(key, Object { stamp, bytes }).map(|old| {
            let above_bytes = self.sizes.after(old.stamp as usize);
            self.sizes.add(old.stamp as usize, u64::from(old.bytes).wrapping_neg());
            self.bytes -= u64::from(old.bytes);
            Place { above_bytes, own_bytes: old.bytes }
        });
        self.sizes.add(stamp as usize, bytes.into());
        self.bytes += u64::from(bytes);
        place
    }

    /// Drops the objects for whose key `keep` says no.
    pub fn retain(&mut self, keep: impl Fn(u64) -> bool) {
        self.objects.retain(|&key, _| keep(key));
        self.renumber();
    }

    /// Drops all but the `count` most recently used objects, which are fewer than it holds.
    pub fn truncate(&mut self, count: usize) {
        let mut stamps: Vec<u32> = self.objects.values().map(|object| object.stamp).collect();
        let (_, &mut newest_dropped, _) = stamps.select_nth_unstable(self.len() - count - 1);
        self.objects.retain(|_, object| object.stamp > newest_dropped);
        self.renumber();
    }

    /// Closes the gaps between the stamps in use, and makes room for as many again.
    #[cold]
    fn renumber(&mut self) {
        let mut objects: Vec<&mut Object> = self.objects.values_mut().collect();
        objects.sort_by_cached_key(|object| object.stamp);
        self.stamps = objects.len() as u32..(2 * objects.len() as u32).max(64);
        self.sizes = TailSums::new(self.stamps.end as usize);
        self.bytes = 0;
        for (stamp, object) in objects.into_iter().enumerate() {
            object.stamp = stamp as u32;
            self.sizes.add(stamp, object.bytes.into());
            self.bytes += u64::from(object.bytes);
        }
    }

    /// The keys, from the least to the most recently used.
    pub fn keys(&self) -> Vec<u64> {
        let mut keys: Vec<u64> = self.objects.keys().copied().collect();
        keys.sort_by_cached_key(|key| self.objects[key].stamp);
        keys
    }
}
