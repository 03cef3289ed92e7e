//! The profile of a stretch of a run, from snapshots at its ends.

use crate::{Curve, Profile, Tally, Totals};

impl Profile {
    /// What happened since `earlier`, a snapshot of the same run. The caches were warm when the
    /// stretch began, and the working set is still the whole run's.
    pub fn since(&self, earlier: &Profile) -> Profile {
        let (now, then) = (&self.totals, &earlier.totals);
        let counted = self.counted - earlier.counted;
        let share = |of: Tally| {
            let part = |of: f64, whole: f64| if whole > 0.0 { of / whole } else { 0.0 };
            Tally {
                references: part(of.references, counted.references),
                reads: part(of.reads, counted.reads),
                bytes: part(of.bytes, counted.bytes),
            }
        };
        let weights = [share(self.counted), share(earlier.counted) * -1.0];
        let difference = |(i, curve): (usize, &Curve)| {
            let mut curve = curve.clone();
            let Some(before) = earlier.curves.get(i) else { return curve };
            for point in &mut curve.points {
                *point = point.zip(&before.at(point.cache_bytes), point.cache_bytes, weights);
                point.read_miss_ratio = point.read_miss_ratio.filter(|_| counted.reads >= 0.5);
                // The difference of two bands says nothing of the error between them.
                point.band = None;
            }
            curve
        };
        let is_idle = counted.references < 0.5;
        Profile {
            totals: Totals {
                reads: now.reads - then.reads,
                writes: now.writes - then.writes,
                flushes: now.flushes.saturating_sub(then.flushes),
                discards: now.discards.saturating_sub(then.discards),
                write_zeroes: now.write_zeroes.saturating_sub(then.write_zeroes),
                delivered_requests: now.delivered_requests.saturating_sub(then.delivered_requests),
                lost_requests: now.lost_requests.saturating_sub(then.lost_requests),
                bypassed_references: now.bypassed_references.saturating_sub(then.bypassed_references),
            },
            counted,
            first_touches: (self.first_touches - earlier.first_touches).max(0.0),
            duration_ns: self.duration_ns.map(|now| now.saturating_sub(earlier.duration_ns.unwrap_or(0))),
            curves: self.curves.iter().enumerate().filter(|_| !is_idle).map(difference).collect(),
            timeline: Vec::new(),
            name: self.name.clone(),
            notes: self.notes.clone(),
            ..*self
        }
    }
}
