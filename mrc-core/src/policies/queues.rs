//! Four doubly linked queues in flat arrays, indexed by an object's dense number.

/// An object's dense number, which indexes every array of every cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(u32);

impl Id {
    /// The number of the `n`th object. Those below it stand for the queues' ends.
    pub fn nth(n: usize) -> Self {
        Self(u32::try_from(n + QUEUES).expect("memory runs out long before 2^32 objects"))
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Lengthens an array that [`Id`]s index, so that it holds `objects`.
pub fn extend<T: Clone>(array: &mut Vec<T>, objects: usize, fill: T) {
    if array.len() < objects + QUEUES {
        // Plain doubling would overshoot just as a sample of 2^n objects becomes complete.
        array.reserve_exact(objects.next_power_of_two() + QUEUES - array.len());
        array.resize(objects + QUEUES, fill);
    }
}

const QUEUES: usize = 4;

/// A queue. Policies give those that they use their own names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queue(u8);

impl Queue {
    /// The queues of cached objects.
    pub const RESIDENT: [Self; 2] = [Self(0), Self(1)];
    /// The queues of evicted objects that are remembered, and take no space.
    pub const GHOST: [Self; 2] = [Self(2), Self(3)];

    /// The node that closes its ring: after the newest object, and before the oldest.
    #[inline]
    pub fn end(self) -> Id {
        Id(self.0.into())
    }
}

/// The queue of a policy that needs only one.
pub const CACHED: Queue = Queue::RESIDENT[0];

/// An object's state is one byte: its queue or `ABSENT`, and above that a mark for the policy.
const ABSENT: u8 = QUEUES as u8;
const MARK_SHIFT: u32 = 3;
const PLACE: u8 = (1 << MARK_SHIFT) - 1;

#[derive(Clone, Copy, Debug)]
struct Link {
    older: Id,
    newer: Id,
}

/// Each object is in at most one of the queues.
#[derive(Clone, Debug)]
pub struct Queues {
    links: Vec<Link>,
    states: Vec<u8>,
    /// Empty where every object has size 1.
    sizes: Vec<u32>,
    used: [u64; QUEUES],
}

impl Queues {
    pub fn new(has_sizes: bool) -> Self {
        Self {
            links: (0..QUEUES as u32).map(|end| Link { older: Id(end), newer: Id(end) }).collect(),
            states: vec![ABSENT; QUEUES],
            sizes: if has_sizes { vec![0; QUEUES] } else { Vec::new() },
            used: [0; QUEUES],
        }
    }

    pub fn extend(&mut self, objects: usize) {
        extend(&mut self.links, objects, Link { older: Id(0), newer: Id(0) });
        extend(&mut self.states, objects, ABSENT);
        if !self.sizes.is_empty() {
            extend(&mut self.sizes, objects, 0);
        }
    }

    /// The sizes of a queue's objects, added up.
    #[inline]
    pub fn used(&self, queue: Queue) -> u64 {
        self.used[usize::from(queue.0) % QUEUES]
    }

    /// What the cached objects take.
    #[inline]
    pub fn resident(&self) -> u64 {
        self.used(Queue::RESIDENT[0]) + self.used(Queue::RESIDENT[1])
    }

    #[inline]
    pub fn is_resident(&self, id: Id) -> bool {
        self.states[id.index()] & PLACE < Queue::GHOST[0].0
    }

    #[inline]
    pub fn holds(&self, queue: Queue, id: Id) -> bool {
        self.states[id.index()] & PLACE == queue.0
    }

    #[inline]
    pub fn size(&self, id: Id) -> u32 {
        self.sizes.get(id.index()).copied().unwrap_or(1)
    }

    /// Changes the size of an object that is in a queue.
    pub fn set_size(&mut self, id: Id, size: u32) {
        let used = &mut self.used[usize::from(self.states[id.index()]) % QUEUES];
        *used = *used + u64::from(size) - u64::from(std::mem::replace(&mut self.sizes[id.index()], size));
    }

    /// A small number of the policy's own, which is zero after an object is added to a queue.
    #[inline]
    pub fn mark(&self, id: Id) -> u8 {
        self.states[id.index()] >> MARK_SHIFT
    }

    #[inline]
    pub fn set_mark(&mut self, id: Id, mark: u8) {
        let state = &mut self.states[id.index()];
        *state = *state & PLACE | mark << MARK_SHIFT;
    }

    #[inline]
    pub fn older(&self, id: Id) -> Id {
        self.links[id.index()].older
    }

    #[inline]
    pub fn newer(&self, id: Id) -> Id {
        self.links[id.index()].newer
    }

    /// The front of a queue that is not empty.
    #[inline]
    pub fn oldest(&self, queue: Queue) -> Id {
        self.newer(queue.end())
    }

    /// The back of a queue that is not empty.
    #[inline]
    pub fn newest(&self, queue: Queue) -> Id {
        self.older(queue.end())
    }

    /// Adds an absent object at the back.
    #[inline(always)]
    pub fn push(&mut self, queue: Queue, id: Id, size: u32) {
        self.insert_after(queue, self.newest(queue), id, size);
    }

    /// Adds an absent object behind `older`, which is in `queue` or is its end.
    #[inline(always)]
    pub fn insert_after(&mut self, queue: Queue, older: Id, id: Id, size: u32) {
        self.link(older, id);
        self.states[id.index()] = queue.0;
        self.used[usize::from(queue.0) % QUEUES] += u64::from(size);
        if let Some(own) = self.sizes.get_mut(id.index()) {
            *own = size;
        }
    }

    /// Takes an object out of its queue, if it is in one.
    #[inline(always)]
    pub fn remove(&mut self, id: Id) {
        let place = std::mem::replace(&mut self.states[id.index()], ABSENT) & PLACE;
        if place < ABSENT {
            self.used[usize::from(place)] -= u64::from(self.size(id));
            self.unlink(id);
        }
    }

    /// Takes out the front of a queue that is not empty.
    #[inline(always)]
    pub fn drop_oldest(&mut self, queue: Queue) {
        self.remove(self.oldest(queue));
    }

    /// Drops the oldest objects until the rest take no more than `limit`.
    #[inline(always)]
    pub fn trim(&mut self, queue: Queue, limit: u64) {
        while self.used(queue) > limit {
            self.drop_oldest(queue);
        }
    }

    /// Moves an object from any queue to the back of `queue`, and clears its mark.
    #[inline(always)]
    pub fn transfer(&mut self, queue: Queue, id: Id) {
        self.remove(id);
        self.push(queue, id, self.size(id));
    }

    /// Moves an object to the back of `queue`, which holds it.
    #[inline(always)]
    pub fn renew(&mut self, queue: Queue, id: Id) {
        self.unlink(id);
        self.link(self.newest(queue), id);
    }

    /// Moves an object behind another of the same queue.
    #[inline(always)]
    pub fn move_after(&mut self, older: Id, id: Id) {
        self.unlink(id);
        self.link(older, id);
    }

    #[inline(always)]
    fn link(&mut self, older: Id, id: Id) {
        let links = &mut self.links[..];
        let newer = std::mem::replace(&mut links[older.index()].newer, id);
        links[newer.index()].older = id;
        links[id.index()] = Link { older, newer };
    }

    #[inline(always)]
    fn unlink(&mut self, id: Id) {
        let links = &mut self.links[..];
        let Link { older, newer } = links[id.index()];
        links[older.index()].newer = newer;
        links[newer.index()].older = older;
    }
}
