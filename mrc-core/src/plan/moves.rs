//! Planning again while a partition is in force.

use std::cmp::Reverse;

use super::{Budget, Fleet, Plan};
use crate::Error;

impl Fleet<'_> {
    /// The next partition after `previous`, in which no share moves by more than `max_move_bytes`.
    ///
    /// It heads for the best partition of all, and not for the best within reach, which would never
    /// cross the flat stretch before a cliff. Nothing moves if that would save no miss. Sizes that
    /// do not suit this fleet and budget, such as none at all, bind nothing.
    pub fn repartition(&self, budget: &Budget, previous: &[u64], max_move_bytes: u64) -> Result<Plan, Error> {
        let best = self.partition(budget)?;
        let is_legal = previous.len() == self.tenants.len()
            && self
                .tenants
                .iter()
                .zip(previous)
                .all(|(t, size)| (t.terms.min_bytes..=t.terms.max_bytes).contains(size));
        let free = previous.iter().try_fold(budget.bytes, |free, &size| free.checked_sub(size));
        let Some(free) = free.filter(|_| is_legal) else { return Ok(best) };
        let (target, mut sizes) = (best.sizes(), previous.to_vec());
        let cost = |sizes: &[u64]| self.tenants.iter().zip(sizes).map(|(t, &size)| t.cost(size)).sum::<f64>();
        if cost(&target) < cost(previous) {
            let step = self.step_bytes(budget);
            let stride = if max_move_bytes < step { max_move_bytes } else { max_move_bytes / step * step };
            approach(&mut sizes, &target, stride, free);
        }
        Ok(self.evaluate(sizes))
    }
}

/// Moves each size towards its target by at most `stride`. Space is taken only to be given, and
/// those furthest from their targets go first.
fn approach(sizes: &mut [u64], target: &[u64], stride: u64, free: u64) {
    let gaps = |from: &[u64], to: &[u64]| -> u64 {
        from.iter().zip(to).map(|(from, to)| to.saturating_sub(*from).min(stride)).sum()
    };
    let mut to_give = gaps(sizes, target).min(free + gaps(target, sizes));
    let mut to_take = to_give.saturating_sub(free);
    let mut moves: Vec<(&mut u64, &u64)> = sizes.iter_mut().zip(target).collect();
    moves.sort_by_key(|(size, target)| Reverse(size.abs_diff(**target)));
    for (size, &target) in moves {
        let left = if *size < target { &mut to_give } else { &mut to_take };
        let distance = size.abs_diff(target).min(stride).min(*left);
        *left -= distance;
        *size = if *size < target { *size + distance } else { *size - distance };
    }
}
