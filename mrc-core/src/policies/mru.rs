//! MRU: evicts the object whose last reference is the newest.

use super::queues::{CACHED, Queues};
use super::{Reference, Rules};

#[derive(Clone)]
pub struct Mru;

impl Rules for Mru {
    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, reference: &Reference) {
        queues.renew(CACHED, reference.id);
    }

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        queues.remove(queues.newest(CACHED));
    }
}
