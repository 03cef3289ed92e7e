//! CLOCK: FIFO, but an object that was hit since the hand last passed it goes round again.

use super::queues::{CACHED, Queues};
use super::{Reference, Rules};

#[derive(Clone)]
pub struct Clock;

impl Rules for Clock {
    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, reference: &Reference) {
        queues.set_mark(reference.id, 1);
    }

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        loop {
            let id = queues.oldest(CACHED);
            if queues.mark(id) == 0 {
                return queues.remove(id);
            }
            queues.set_mark(id, 0);
            queues.renew(CACHED, id);
        }
    }
}
