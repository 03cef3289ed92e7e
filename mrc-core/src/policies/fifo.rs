//! FIFO: evicts the object that was admitted first.

use super::queues::{Queue, Queues};
use super::{Reference, Rules};

const CACHED: Queue = Queue::RESIDENT[0];

#[derive(Clone)]
pub struct Fifo;

impl Rules for Fifo {
    #[inline(always)]
    fn hit(&mut self, _: &mut Queues, _: &Reference) {}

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
