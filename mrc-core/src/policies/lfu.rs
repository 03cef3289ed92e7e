//! LFU: evicts the object with the fewest references since its admission, and of those the one
//! whose last reference is the oldest.
//!
//! One queue is kept in that order. Objects of equal count form a group that knows its last member,
//! so a hit moves an object to the end of the next group in constant time.
//!
//! Once the cache is full of objects that were hit, newcomers have a single place, which each miss
//! takes over. Scaling the cache down cannot make that place smaller, so under sampling it would
//! keep a newcomer far too long. It is therefore emptied by any reference outside the sample.

use super::queues::{self, CACHED, Id, Queues};
use super::{Reference, Rules};

/// The group of the queue's end. Its count of zero puts it before every other.
const START: u32 = 0;

#[derive(Clone, Copy)]
struct Group {
    count: u64,
    last: Id,
}

#[derive(Clone)]
pub struct Lfu {
    group_of: Vec<u32>,
    groups: Vec<Group>,
    unused_groups: Vec<u32>,
    /// Whether newcomers are down to their single place.
    is_packed: bool,
    /// The clock of the next reference, if none is left out.
    next_clock: u64,
}

impl Lfu {
    pub fn new() -> Self {
        let groups = vec![Group { count: 0, last: CACHED.end() }];
        Self { group_of: Vec::new(), groups, unused_groups: Vec::new(), is_packed: false, next_clock: 0 }
    }

    /// Takes an object out of its group, and leaves it where it is in the queue.
    #[inline(always)]
    fn leave(&mut self, queues: &Queues, id: Id) {
        let number = self.group_of[id.index()];
        let group = &mut self.groups[number as usize];
        if group.last == id {
            group.last = queues.older(id);
            if self.group_of[group.last.index()] != number {
                self.unused_groups.push(number);
            }
        }
    }

    /// Makes an object the last of the group that follows `below`, as it was before the object left
    /// it. Gives the object that it belongs behind, which is itself if it need not move.
    #[inline(always)]
    fn join(&mut self, queues: &Queues, below: Group, id: Id) -> Id {
        let next = self.group_of[queues.newer(below.last).index()];
        let group = &mut self.groups[next as usize];
        if group.count == below.count + 1 {
            self.group_of[id.index()] = next;
            return std::mem::replace(&mut group.last, id);
        }
        let group = Group { count: below.count + 1, last: id };
        let number = self.unused_groups.pop().unwrap_or_else(|| {
            self.groups.push(group);
            self.groups.len() as u32 - 1
        });
        self.groups[number as usize] = group;
        self.group_of[id.index()] = number;
        below.last
    }
}

impl Rules for Lfu {
    #[inline(always)]
    fn catch_up(&mut self, queues: &mut Queues, reference: &Reference) {
        let follows_gap = std::mem::replace(&mut self.next_clock, reference.clock + 1) != reference.clock;
        if self.is_packed && follows_gap {
            let id = queues.oldest(CACHED);
            let group = self.groups[self.group_of[id.index()] as usize];
            if group.count == 1 {
                self.is_packed = group.last == id;
                if self.is_packed && id == reference.id {
                    self.remove(queues, id);
                }
            }
        }
    }

    #[inline(always)]
    fn hit(&mut self, queues: &mut Queues, &Reference { id, .. }: &Reference) {
        let own = self.groups[self.group_of[id.index()] as usize];
        self.leave(queues, id);
        let older = self.join(queues, own, id);
        if older != id {
            queues.move_after(older, id);
        }
    }

    #[inline(always)]
    fn admit(&mut self, queues: &mut Queues, reference: &Reference, capacity: u64) {
        self.shrink(queues, capacity - u64::from(reference.size));
        let older = self.join(queues, self.groups[START as usize], reference.id);
        queues.insert_after(CACHED, older, reference.id, reference.size);
    }

    #[inline(always)]
    fn evict(&mut self, queues: &mut Queues) {
        let id = queues.oldest(CACHED);
        self.is_packed |= self.groups[self.group_of[id.index()] as usize].count > 1;
        self.remove(queues, id);
    }

    #[inline(always)]
    fn remove(&mut self, queues: &mut Queues, id: Id) {
        self.leave(queues, id);
        queues.remove(id);
    }

    fn extend(&mut self, objects: usize) {
        queues::extend(&mut self.group_of, objects, START);
    }
}
