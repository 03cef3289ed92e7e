//! What a profile says about the capture behind it.

use crate::Profile;

pub fn first_touch_ratio(profile: &Profile) -> f64 {
    (profile.first_touches / profile.counted.references.max(1.0)).clamp(0.0, 1.0)
}

/// The share of the working set that arrived in the last quarter of the references. It goes by
/// references and not by time, since an idle end proves nothing.
pub fn late_growth(profile: &Profile) -> Option<f64> {
    let end = profile.timeline.last().filter(|end| end.working_set_bytes > 0)?;
    let then = end.references as f64 * 0.75;
    let mut before = (0.0, 0.0);
    for mark in &profile.timeline {
        let after = (mark.references as f64, mark.working_set_bytes as f64);
        if after.0 > then {
            let bytes = before.1 + (after.1 - before.1) * (then - before.0) / (after.0 - before.0);
            return Some((1.0 - bytes / end.working_set_bytes as f64).clamp(0.0, 1.0));
        }
        before = after;
    }
    None
}

/// The share of the stream that the lost requests stood for.
pub fn lost_share(profile: &Profile) -> f64 {
    let totals = &profile.totals;
    let lost = totals.lost_requests as f64;
    let of_all = lost / (totals.requests() as f64).max(lost).max(1.0);
    // A lost request also stood for those that the sampler dropped beside it. Two figures bound
    // that share from above: the first is too high if the rate fell afterwards, and the second if
    // there was a warm-up.
    let of_sampled = lost / (lost + totals.delivered_requests as f64).max(1.0);
    let uncounted = 1.0 - profile.counted.references / (totals.references() as f64).max(1.0);
    of_sampled.min(uncounted).max(of_all)
}
