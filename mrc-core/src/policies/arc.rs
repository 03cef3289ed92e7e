//! ARC (Megiddo and Modha, 2003): one LRU queue for objects referred to once and one for the rest,
//! each with ghosts. A ghost's return moves the boundary in favour of its queue.
//!
//! The paper counts pages. Where objects differ in size, every length here is a sum of sizes, and
//! the boundary moves in proportion to the size of the object that returned.

use super::queues::{Queue, Queues};
use super::{Reference, Rules};

const T1: Queue = Queue::RESIDENT[0];
const T2: Queue = Queue::RESIDENT[1];
const B1: Queue = Queue::GHOST[0];
const B2: Queue = Queue::GHOST[1];

#[derive(Clone, Default)]
pub struct Arc {
    /// The size that T1 should have: the paper's p.
    target: f64,
}

impl Arc {
    #[inline(always)]
    fn replace(&self, queues: &mut Queues, ties_evict_t1: bool) {
        let t1 = queues.used(T1) as f64;
        let is_over = t1 > self.target || (ties_evict_t1 && t1 == self.target);
        if queues.used(T2) == 0 || (is_over && queues.used(T1) > 0) {
            queues.transfer(B1, queues.oldest(T1));
        } else {
            queues.transfer(B2, queues.oldest(T2));
        }
    }
}

/// Drops ghosts until, with `spare` to come, T1 and B1 fit the capacity, and all four twice that.
#[inline(always)]
fn trim_ghosts(queues: &mut Queues, capacity: u64, spare: u64) {
    queues.trim(B1, capacity.saturating_sub(queues.used(T1) + spare));
    queues.trim(B2, (2 * capacity).saturating_sub(queues.resident() + queues.used(B1) + spare));
}

impl Rules for Arc {
    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, reference: &Reference) {
        queues.transfer(T2, reference.id);
    }

    #[inline(always)]
    fn admit(&mut self, queues: &mut Queues, &Reference { id, size, .. }: &Reference, capacity: u64) {
        let (in_b1, in_b2) = (queues.holds(B1, id), queues.holds(B2, id));
        let limit = capacity - u64::from(size);
        if in_b1 || in_b2 {
            let (b1, b2) = (queues.used(B1) as f64, queues.used(B2) as f64);
            let step = if in_b1 { (b2 / b1).max(1.0) } else { -(b1 / b2).max(1.0) };
            self.target = (self.target + step * f64::from(size)).clamp(0.0, capacity as f64);
            queues.remove(id);
        } else {
            trim_ghosts(queues, capacity, size.into());
            queues.trim(T1, limit);
        }
        while queues.resident() > limit {
            self.replace(queues, in_b2);
        }
        queues.push(if in_b1 || in_b2 { T2 } else { T1 }, id, size);
    }

    fn evict(&mut self, queues: &mut Queues) {
        self.replace(queues, false);
    }

    fn resize(&mut self, queues: &mut Queues, from: u64, to: u64) {
        self.target *= to as f64 / from.max(1) as f64;
        trim_ghosts(queues, to, 0);
    }
}
