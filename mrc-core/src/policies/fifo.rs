//! FIFO: evicts the object that was admitted first.

use super::queues::{CACHED, Queues};
use super::{Reference, Rules};

#[derive(Clone)]
pub struct Fifo;

impl Rules for Fifo {
    #[inline(always)]
    fn hit(&mut self, _: &mut Queues, _: &Reference) {}

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        queues.drop_oldest(CACHED);
    }
}
