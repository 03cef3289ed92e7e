//! One policy's eviction maps, and the algorithm that keeps them up to date.

use std::ops::Range;

use super::expiry::Alarms;
use super::ladder::{self, Ladder, Rung};
use super::map::{EvictionMap, Place, State};
use super::room::{Forecast, Room, STEPS};
use super::rules::{Moment, Rules};
use super::stack::{Buffers, Move, Stack};
use super::table::{Slot, Table};
use super::{Options, Pruning, scan};

/// One reference to one object. The table still has the object's size before it.
#[derive(Clone, Copy, Debug)]
pub struct Reference {
    pub slot: Slot,
    pub bytes: u32,
    pub clock: u64,
    pub time_ns: u64,
}

pub struct Maps {
    rules: Rules,
    options: Options,
    ttl_ns: Option<u64>,
    /// By slot.
    maps: Vec<EvictionMap>,
    /// Each map's smallest rung, side by side, so that a scan passes over most objects quickly.
    smallest: Vec<u16>,
    /// By rung. The last can hold the whole table, and so stands for all larger caches.
    rooms: Vec<Room>,
    alarms: Alarms,
    stamp: u64,
    /// The reconstructions left to the current reference.
    allowance: u32,
    buffers: Buffers,
    members: Vec<Slot>,
    doubtful: Vec<Rung>,
    spans: Vec<(Range<Rung>, State)>,
}

impl Maps {
    pub fn new(rules: Rules, options: Options, ttl_ns: Option<u64>) -> Self {
        Self {
            rules,
            options,
            ttl_ns,
            maps: Vec::new(),
            smallest: Vec::new(),
            rooms: Vec::new(),
            alarms: Alarms::default(),
            stamp: 0,
            allowance: 0,
            buffers: Buffers::default(),
            members: Vec::new(),
            doubtful: Vec::new(),
            spans: Vec::new(),
        }
    }

    /// Makes the reference in caches of all sizes, and reports the ranges in which it misses.
    pub fn refer(
        &mut self,
        reference: &Reference,
        table: &Table,
        ladder: &Ladder,
        mut missed: impl FnMut(Range<Rung>),
    ) {
        let &Reference { slot, clock, time_ns, .. } = reference;
        let (before_bytes, bytes) = (u64::from(table.bytes(slot)), u64::from(reference.bytes));
        self.expire(time_ns, table);
        let expiry_ns = self.ttl_ns.map_or(State::NEVER, |ttl_ns| time_ns.saturating_add(ttl_ns));
        if slot as usize == self.maps.len() {
            self.maps.push(EvictionMap::default());
            self.smallest.push(u16::MAX);
        }
        if expiry_ns != State::NEVER {
            self.alarms.set(slot, expiry_ns);
        }
        self.extend_rooms(table.total_bytes() - before_bytes + bytes, ladder);
        self.resolve(slot, table);

        self.stamp += 1;
        let now = Moment { stamp: self.stamp, clock, expiry_ns };
        let fits_from = self.rooms.partition_point(|room| room.capacity_bytes < bytes);
        let map = &mut self.maps[slot as usize];
        self.spans.clear();
        self.spans.extend(map.spans());
        map.clear();
        for (rungs, before) in self.spans.drain(..) {
            let split = fits_from.clamp(rungs.start, rungs.end);
            for (rungs, fits) in [(rungs.start..split, false), (split..rungs.end, true)] {
                if rungs.is_empty() {
                    continue;
                }
                let after = if fits { self.rules.refer(before, now) } else { State::ABSENT };
                map.push(rungs.start, after);
                let was_cached = before.place.is_cached();
                if !(was_cached && fits) {
                    missed(rungs.clone());
                }
                let taken = (if was_cached { before_bytes } else { 0 }, if fits { bytes } else { 0 });
                for room in within(&mut self.rooms, rungs) {
                    if was_cached && after != before {
                        room.vacate(&before, before_bytes);
                    }
                    if taken.0 != taken.1 {
                        room.resize(taken.0, taken.1);
                        room.newcomer = (!was_cached).then_some(slot);
                    }
                }
            }
        }
        self.smallest[slot as usize] = map.smallest() as u16;
    }

    /// Spends what the reference has left of the granularity on caches that are far behind.
    pub fn catch_up(&mut self, table: &Table) {
        for rung in (0..self.rooms.len()).rev() {
            if self.allowance > 0 && self.rooms[rung].is_overdue() {
                self.allowance -= 1;
                self.reconstruct(rung, table, self.options.pruning);
            }
        }
    }

    /// Makes every eviction that is owed, whatever the granularity.
    pub fn settle_all(&mut self, table: &Table) {
        for rung in 0..self.rooms.len() {
            self.settle(rung, table, Pruning::Off);
        }
    }

    /// Makes the evictions that one cache owes.
    pub fn settle(&mut self, rung: Rung, table: &Table, pruning: Pruning) {
        if self.rooms.get(rung).is_some_and(|room| room.owed_bytes > 0) {
            self.reconstruct(rung, table, pruning);
        }
    }

    #[cfg(test)]
    pub fn map(&self, slot: Slot) -> &EvictionMap {
        &self.maps[slot as usize]
    }

    /// Follows the table, which kept these former slots, and the ladder to half the rate.
    pub fn halve_rate(&mut self, kept: &[Slot], table: &Table, ladder: &Ladder) {
        self.maps = kept.iter().map(|&former| self.maps[former as usize].at_half_rate()).collect();
        self.smallest = self.maps.iter().map(|map| map.smallest() as u16).collect();
        self.alarms.retain(kept);

        let former_rooms = std::mem::take(&mut self.rooms);
        self.extend_rooms(table.peak_bytes(), ladder);
        for (rung, room) in self.rooms.iter_mut().enumerate() {
            room.has_filled =
                former_rooms.get(ladder::before_halving(rung)).is_some_and(|former| former.has_filled);
        }
        for (map, slot) in self.maps.iter().zip(0..) {
            for (rungs, _) in map.spans().filter(|(_, state)| state.place.is_cached()) {
                within(&mut self.rooms, rungs)
                    .iter_mut()
                    .for_each(|room| room.resize(0, table.bytes(slot).into()));
            }
        }
        self.settle_all(table);
    }

    /// Adds rungs until one can hold `bytes`. Each starts as the last, which has never evicted.
    fn extend_rooms(&mut self, bytes: u64, ladder: &Ladder) {
        while self.rooms.last().is_none_or(|last| last.capacity_bytes < bytes) {
            let mut room = self.rooms.last().cloned().unwrap_or_default();
            room.capacity_bytes = ladder.capacity_bytes(self.rooms.len());
            self.rooms.push(room);
        }
    }

    /// Reconstructs the stacks from which the object may have been evicted, as far as the
    /// granularity allows. Wherever that leaves a doubt, its map is taken at its word.
    fn resolve(&mut self, slot: Slot, table: &Table) {
        self.allowance = self.options.granularity;
        while self.allowance > 0 {
            self.doubtful.clear();
            for (rungs, state) in self.maps[slot as usize].spans() {
                if state.place != Place::Absent {
                    let rungs = rungs.start..rungs.end.min(self.rooms.len());
                    self.doubtful.extend(rungs.filter(|&rung| self.rooms[rung].doubts(&state)));
                }
            }
            let Some(&largest) = self.doubtful.last() else { return };
            // The largest comes first, since pruning may clear all below it. If too many remain,
            // bisection comes nearest to the reuse distance.
            let is_first = self.allowance == self.options.granularity;
            let is_affordable = self.doubtful.len() <= self.allowance as usize;
            let rung =
                if is_first || is_affordable { largest } else { self.doubtful[self.doubtful.len() / 2] };
            self.allowance -= 1;
            self.reconstruct(rung, table, self.options.pruning);
        }
    }

    /// Reconstructs one stack, evicts what it owes, and writes that into the victims' maps.
    fn reconstruct(&mut self, rung: Rung, table: &Table, pruning: Pruning) {
        scan::up_to(&self.smallest, rung as u16, &mut self.members);
        let Room { capacity_bytes, owed_bytes, newcomer, has_filled, .. } = self.rooms[rung];
        let step_bits = Forecast::step_bits(capacity_bytes, table.mean_bytes());
        let expected_bytes = owed_bytes + ((STEPS as u64) << step_bits);
        let mut stack = Stack::new(&mut self.buffers, table, &mut self.stamp, capacity_bytes, expected_bytes);
        let newcomer = newcomer.filter(|&slot| self.maps[slot as usize].at(rung).0.place.is_cached());
        stack.gather(&self.maps, &self.members, rung, newcomer);
        if !has_filled {
            self.rules.on_filling(&mut stack);
        }
        let target_bytes = stack.cached_bytes().saturating_sub(owed_bytes);
        while stack.cached_bytes() > target_bytes {
            self.rules.evict(&mut stack);
        }
        if let Some(slot) = newcomer
            && let (State { place: Place::Main, hits, .. }, _) = self.maps[slot as usize].at(rung)
        {
            stack.enter_last(slot, hits);
        }
        let ghost_room_bytes = stack.share_bytes(self.rules.ghost_share());
        while stack.bytes(Place::Ghost) > ghost_room_bytes {
            stack.evict(Place::Ghost, Place::Absent);
        }
        let frontiers = Place::ORDERED.map(|place| match place {
            _ if self.rules.hits_endanger() => [u64::MAX; STEPS],
            Place::Ghost => stack.frontiers(place, 1 << step_bits, ghost_room_bytes - stack.bytes(place)),
            _ => stack.frontiers(place, 1 << step_bits, 0),
        });
        for index in 0..self.buffers.moves.len() {
            match self.buffers.moves[index] {
                Move::Evicted(slot, place) => {
                    self.evict(slot, rung, place, table.bytes(slot).into(), pruning)
                }
                Move::Requeued(slot, key, hits) => {
                    let map = &mut self.maps[slot as usize];
                    map.set(rung..rung + 1, State { place: Place::Main, key, hits, ..map.at(rung).0 });
                }
            }
        }
        self.rooms[rung].settle(Forecast { step_bits, frontiers });
    }

    /// Inserts an eviction record at `rung`, and prunes the records below it.
    fn evict(&mut self, slot: Slot, rung: Rung, place: Place, bytes: u64, pruning: Pruning) {
        let map = &mut self.maps[slot as usize];
        let (before, start) = map.at(rung);
        let mut from = rung;
        let is_due = |room: &Room| room.has_filled && room.doubts(&before) && room.newcomer != Some(slot);
        while pruning != Pruning::Off && from > start && is_due(&self.rooms[from - 1]) {
            from -= 1;
        }
        if before.place.is_cached() {
            self.rooms[from..=rung].iter_mut().for_each(|room| room.evict(bytes));
        }
        let after = if place == Place::Ghost { State::new(place, before.key) } else { State::ABSENT };
        map.set(from..rung + 1, after);
        if pruning == Pruning::Inclusion && before.place.is_cached() {
            for below in 0..from {
                if map.at(below).0.place.is_cached() {
                    self.rooms[below].evict(bytes);
                    map.set(below..below + 1, after);
                }
            }
        }
        self.smallest[slot as usize] = map.smallest() as u16;
    }

    /// Takes objects out of the caches in which their time is up.
    fn expire(&mut self, now_ns: u64, table: &Table) {
        while let Some(slot) = self.alarms.take_due(now_ns) {
            self.resolve(slot, table);
            let (map, bytes) = (&mut self.maps[slot as usize], table.bytes(slot).into());
            self.spans.clear();
            self.spans.extend(map.spans().filter(|(_, state)| state.expiry_ns <= now_ns));
            for (rungs, state) in self.spans.drain(..).filter(|(_, state)| state.place.is_cached()) {
                map.set(rungs.clone(), State::ABSENT);
                for room in within(&mut self.rooms, rungs) {
                    room.vacate(&state, bytes);
                    room.resize(bytes, 0);
                }
            }
            self.smallest[slot as usize] = map.smallest() as u16;
            let expiries = map.spans().map(|(_, state)| state.expiry_ns);
            if let Some(next_ns) = expiries.filter(|&expiry_ns| expiry_ns != State::NEVER).min() {
                self.alarms.set(slot, next_ns);
            }
        }
    }
}

/// The rooms of those `rungs` that exist.
fn within(rooms: &mut [Room], rungs: Range<Rung>) -> &mut [Room] {
    let end = rungs.end.min(rooms.len());
    &mut rooms[rungs.start.min(end)..end]
}
