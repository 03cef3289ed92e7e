//! When each object of one cache expires.

use super::queues::{self, Id, Queue, Queues};

const ADMITTED: Queue = Queue::RESIDENT[0];

/// All objects live equally long, so they expire in the order of their admission. One that is
/// evicted keeps its place here, which spares the policies from reporting evictions.
#[derive(Clone)]
pub struct Expiry {
    ttl_ns: u64,
    order: Queues,
    admitted_ns: Vec<u64>,
}

impl Expiry {
    pub fn new(ttl_ns: u64) -> Self {
        Self { ttl_ns, order: Queues::new(false), admitted_ns: Vec::new() }
    }

    pub fn extend(&mut self, objects: usize) {
        self.order.extend(objects);
        queues::extend(&mut self.admitted_ns, objects, 0);
    }

    /// Starts an object's lifetime afresh.
    pub fn start(&mut self, id: Id, now_ns: u64) {
        self.order.transfer(ADMITTED, id);
        self.admitted_ns[id.index()] = now_ns;
    }

    /// Takes out an object whose lifetime is over.
    pub fn next_due(&mut self, now_ns: u64) -> Option<Id> {
        let id = self.order.oldest(ADMITTED);
        let is_due = id != ADMITTED.end() && now_ns - self.admitted_ns[id.index()] >= self.ttl_ns;
        is_due.then(|| {
            self.order.remove(id);
            id
        })
    }
}
