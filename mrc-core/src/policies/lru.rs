//! LRU: evicts the object whose last reference is the oldest.

use super::queues::{Queue, Queues};
use super::{Reference, Rules};

const CACHED: Queue = Queue::RESIDENT[0];

#[derive(Clone)]
pub struct Lru;

impl Rules for Lru {
    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, reference: &Reference) {
        queues.renew(CACHED, reference.id);
    }

    #[inline(always)]
    fn admit(&mut self, queues: &mut Queues, reference: &Reference, capacity: u64) {
        self.shrink(queues, capacity - u64::from(reference.size));
        queues.push(CACHED, reference.id, reference.size);
    }

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        queues.drop_oldest(CACHED);
    }
}
