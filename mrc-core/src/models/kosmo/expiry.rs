//! When to look at each object's map for records that have expired.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::table::Slot;

/// Holds an object at most once, so that it grows with the table and not with the stream.
#[derive(Debug, Default)]
pub struct Alarms {
    due: BinaryHeap<Reverse<(u64, Slot)>>,
    /// By slot.
    is_set: Vec<bool>,
}

impl Alarms {
    /// Sets the object's alarm, unless it has one: that one is no later, for all live equally long.
    pub fn set(&mut self, slot: Slot, due_ns: u64) {
        self.is_set.resize(self.is_set.len().max(slot as usize + 1), false);
        if !std::mem::replace(&mut self.is_set[slot as usize], true) {
            self.due.push(Reverse((due_ns, slot)));
        }
    }

    /// Takes the earliest alarm, if it is due.
    #[inline]
    pub fn take_due(&mut self, now_ns: u64) -> Option<Slot> {
        let &Reverse((_, slot)) = self.due.peek().filter(|Reverse((due_ns, _))| *due_ns <= now_ns)?;
        self.due.pop();
        self.is_set[slot as usize] = false;
        Some(slot)
    }

    /// Follows the table, which kept these former slots.
    pub fn retain(&mut self, kept: &[Slot]) {
        for Reverse((due_ns, former)) in std::mem::take(self).due {
            if let Ok(slot) = kept.binary_search(&former) {
                self.set(slot as Slot, due_ns);
            }
        }
    }
}
