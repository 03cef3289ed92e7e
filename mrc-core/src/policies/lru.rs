//! LRU: evicts the object whose last reference is the oldest.

use super::queues::{CACHED, Queues};
use super::{Reference, Rules};

#[derive(Clone)]
pub struct Lru;

impl Rules for Lru {
    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, reference: &Reference) {
        queues.renew(CACHED, reference.id);
    }

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        queues.drop_oldest(CACHED);
    }
}
