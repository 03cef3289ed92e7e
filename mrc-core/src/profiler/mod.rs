//! One volume at one block size: counts its requests, and turns them into accesses for the models.

mod ensemble;

use ensemble::{Basis, Ensemble};
use mrc_common::MAX_LEVEL;

use crate::bypass::SequentialCutoff;
use crate::models::minisim;
use crate::timeline::Timeline;
use crate::{
    Access, Amount, Contents, Error, Mark, Op, Profile, Request, Settings, Source, Tally, Totals, Unit,
    Unseen, Volume, Warmup, WritePolicy,
};

/// Accesses handed to the models at once: few enough to stay in the processor's first caches.
const BATCH: usize = 512;
/// Loss never thins a sample below this many blocks, since a few hot blocks may be its cause.
const THINNEST_SAMPLE: f64 = 512.0;

/// The counts from which the ratios' denominators follow.
#[derive(Clone, Copy, Debug, Default)]
struct Ledger {
    all: Tally,
    passed: Tally,
    /// The share of `all` that lost requests stood for.
    lost: Tally,
}

pub(crate) struct Profiler {
    name: String,
    source: Source,
    timed: bool,
    block_bytes: u32,
    ensemble: Ensemble,
    cutoff: Option<SequentialCutoff>,
    queued: Vec<Access>,
    totals: Totals,
    passed: Tally,
    lost: Tally,
    /// References that the models saw, or would have seen but for a filter upstream.
    clock: u64,
    /// The first and the latest time observed.
    span_ns: Option<(u64, u64)>,
    /// Set until the warm-up ends.
    warmup: Option<Warmup>,
    /// The counts and the distinct objects at the end of the warm-up.
    warmed: (Ledger, f64),
    /// The counts and the delivered requests when the source last reported what it left out.
    reported: (Ledger, u64),
    timeline: Timeline,
    next_mark: u64,
    notes: Vec<String>,
}

impl Profiler {
    pub fn new(volume: &Volume, block_bytes: u32, settings: &Settings) -> Result<Self, Error> {
        let needs_times = match settings.warmup {
            Some(Warmup::Nanoseconds(_)) => Some("give --warmup a number of references"),
            _ => settings.ttl_ns.and(Some("--ttl cannot apply")),
        };
        if let Some(remedy) = needs_times.filter(|_| !volume.timed) {
            return Err(Error::Input(format!("{:?} has no timestamps; {remedy}", volume.name)));
        }
        Ok(Self {
            name: volume.name.clone(),
            source: volume.source,
            timed: volume.timed,
            block_bytes,
            ensemble: Ensemble::new(volume, block_bytes, settings)?,
            cutoff: settings.bypass_sequential_bytes.map(SequentialCutoff::new),
            queued: Vec::new(),
            totals: Totals::default(),
            passed: Tally::default(),
            lost: Tally::default(),
            clock: 0,
            span_ns: None,
            warmup: settings.warmup,
            warmed: Default::default(),
            reported: Default::default(),
            timeline: Timeline::new(),
            next_mark: 16,
            notes: Vec::new(),
        })
    }

    /// Takes requests; the models may not see the last of them before [`flush`](Self::flush).
    pub fn queue(&mut self, requests: &[Request], settings: &Settings) {
        for request in requests {
            self.advance(request.time_ns);
            match request.op {
                Op::Read | Op::Write if request.bytes > 0 => self.refer(request, settings),
                Op::Read | Op::Write => {}
                Op::Flush => self.totals.flushes += 1,
                Op::Discard => self.totals.discards += 1,
                Op::WriteZeroes => self.totals.write_zeroes += 1,
            }
        }
    }

    #[inline]
    fn refer(&mut self, request: &Request, settings: &Settings) {
        let is_read = request.op == Op::Read;
        let is_sequential =
            self.cutoff.as_mut().is_some_and(|cutoff| cutoff.passes(request.offset_bytes, request.bytes));
        self.clock += u64::from(request.skipped);
        if !settings.ops.includes(is_read) {
            return;
        }
        if self.warmup.is_some() {
            self.end_warmup_if_due(settings);
        }
        let ((first, blocks), object_bytes) = match settings.unit {
            Unit::Block => (request.blocks(self.block_bytes), self.block_bytes),
            Unit::Request => ((object_key(request.offset_bytes), 1), request.bytes),
        };
        let amount = if is_read { &mut self.totals.reads } else { &mut self.totals.writes };
        *amount += Amount { requests: 1, references: blocks.into(), bytes: request.bytes.into() };
        self.totals.delivered_requests += 1;
        let access =
            Access { first, clock: self.clock, time_ns: request.time_ns, blocks, object_bytes, is_read };
        if is_sequential || (!is_read && settings.write_policy == WritePolicy::Around) {
            self.passed += access.tally(blocks.into());
            self.totals.bypassed_references += u64::from(blocks);
        } else {
            self.clock += u64::from(blocks);
            self.queued.push(access);
            if self.queued.len() == BATCH {
                self.flush();
            }
        }
        self.mark_if_due(settings);
    }

    pub fn flush(&mut self) {
        if !self.queued.is_empty() {
            self.ensemble.observe(&self.queued);
            self.queued.clear();
        }
    }

    pub fn count_unseen(&mut self, unseen: &Unseen, settings: &Settings) {
        let (mut lost_requests, mut lost_references) = (0, 0.0);
        for (is_read, filtered, lost) in [
            (true, unseen.filtered.reads, unseen.lost.reads),
            (false, unseen.filtered.writes, unseen.lost.writes),
        ] {
            if !settings.ops.includes(is_read) {
                continue;
            }
            let mut amount = filtered;
            amount += self.in_own_blocks(lost, settings);
            *(if is_read { &mut self.totals.reads } else { &mut self.totals.writes }) += amount;
            self.totals.lost_requests = self.totals.lost_requests.saturating_add(lost.requests);
            if !is_read && settings.write_policy == WritePolicy::Around {
                let references = amount.references as f64;
                self.passed +=
                    Tally { references, reads: 0.0, bytes: references * f64::from(self.block_bytes) };
                self.totals.bypassed_references =
                    self.totals.bypassed_references.saturating_add(amount.references);
            } else {
                lost_requests = lost.requests.saturating_add(lost_requests);
                lost_references += lost.references as f64;
            }
        }
        let totals = &mut self.totals;
        totals.lost_requests = totals.lost_requests.saturating_add(unseen.missed);
        totals.flushes = totals.flushes.saturating_add(unseen.flushes);
        totals.discards = totals.discards.saturating_add(unseen.discards);
        totals.write_zeroes = totals.write_zeroes.saturating_add(unseen.write_zeroes);

        // A lost request would otherwise count as a hit, and so would the filtered ones that it
        // stood for. Take the lost share of this stretch out of the denominators.
        if lost_references > 0.0 {
            let (now, (then, delivered_then)) = (self.ledger(settings), self.reported);
            let delivered = (self.totals.delivered_requests - delivered_then) as f64;
            let share = lost_requests as f64 / (lost_requests as f64 + delivered);
            self.lost += ((now.all - now.passed) - (then.all - then.passed)) * share;
        }
        self.reported = (self.ledger(settings), self.totals.delivered_requests);
        self.end_warmup_if_due(settings);
        self.mark_if_due(settings);
    }

    /// The source counts references in the first block size; for another, they are estimated.
    fn in_own_blocks(&self, amount: Amount, settings: &Settings) -> Amount {
        let counted_in = settings.block_sizes.first().copied().unwrap_or(self.block_bytes);
        if settings.unit == Unit::Request {
            Amount { references: amount.requests, ..amount }
        } else if counted_in == self.block_bytes {
            amount
        } else {
            Amount { references: (amount.bytes / u64::from(self.block_bytes)).max(amount.requests), ..amount }
        }
    }

    #[inline]
    pub fn advance(&mut self, time_ns: u64) {
        let (_, latest) = self.span_ns.get_or_insert((time_ns, time_ns));
        *latest = time_ns.max(*latest);
    }

    fn elapsed_ns(&self) -> u64 {
        self.span_ns.map_or(0, |(first, latest)| latest - first)
    }

    fn end_warmup_if_due(&mut self, settings: &Settings) {
        let is_due = match self.warmup {
            Some(Warmup::Nanoseconds(length)) => self.elapsed_ns() >= length,
            Some(Warmup::References(length)) => self.totals.references() >= length,
            None => false,
        };
        if is_due {
            self.flush();
            self.ensemble.models().for_each(|model| model.restart_counts());
            self.warmed = (self.ledger(settings), self.ensemble.footprint().objects);
            self.warmup = None;
        }
    }

    #[inline]
    fn mark_if_due(&mut self, settings: &Settings) {
        if self.totals.references() >= self.next_mark {
            self.flush();
            let spacing = self.timeline.push(self.mark(settings));
            self.next_mark = self.totals.references().saturating_add(spacing);
        }
    }

    fn mark(&self, settings: &Settings) -> Mark {
        let basis = self.basis(settings);
        let counted = basis.counted().references;
        Mark {
            elapsed_ns: self.elapsed_ns(),
            references: self.totals.references(),
            working_set_bytes: self.ensemble.footprint().bytes as u64,
            counted,
            misses: if settings.timeline && counted > 0.0 {
                self.ensemble.misses_by_octave(&basis)
            } else {
                Vec::new()
            },
        }
    }

    fn ledger(&self, settings: &Settings) -> Ledger {
        let references = self.totals.references() as f64;
        let bytes = match settings.unit {
            Unit::Block => references * f64::from(self.block_bytes),
            Unit::Request => self.totals.reads.bytes as f64 + self.totals.writes.bytes as f64,
        };
        let all = Tally { references, reads: self.totals.reads.references as f64, bytes };
        Ledger { all, passed: self.passed, lost: self.lost }
    }

    fn basis(&self, settings: &Settings) -> Basis {
        let now = self.ledger(settings);
        let start = if self.warmup.is_some() { now } else { self.warmed.0 };
        let passed = now.passed - start.passed;
        Basis { modelled: (now.all - start.all) - passed - (now.lost - start.lost), passed }
    }

    pub fn needs_level(&self) -> u32 {
        self.ensemble.needs_level()
    }

    pub fn relieve(&mut self) {
        let level = self.needs_level() + 1;
        if self.ensemble.footprint().objects / 2f64.powi(level as i32) >= THINNEST_SAMPLE {
            self.ensemble.models().for_each(|model| model.raise_level(level));
        }
    }

    pub fn contents(&self) -> Contents {
        self.ensemble.contents()
    }

    pub fn warm(&mut self, contents: &Contents) {
        let level = contents.level.min(MAX_LEVEL);
        self.ensemble.models().for_each(|model| model.raise_level(level));
        for &first in contents.blocks.iter().filter(|&&block| block < 1 << 63) {
            let object_bytes = self.block_bytes;
            self.ensemble.observe(&[Access {
                first,
                clock: self.clock,
                time_ns: 0,
                blocks: 1,
                object_bytes,
                is_read: true,
            }]);
            self.clock = self.clock.saturating_add(1 << level);
        }
        self.ensemble.models().for_each(|model| model.restart_counts());
        self.warmed.1 = self.ensemble.footprint().objects;
    }

    pub fn note(&mut self, note: &str) {
        if !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.to_owned());
        }
    }

    pub fn profile(&self, settings: &Settings) -> Profile {
        let basis = self.basis(settings);
        let counted = basis.counted();
        let footprint = self.ensemble.footprint();
        let mut notes = self.notes.clone();
        // With nothing in the sample, the correction would make every reference a hit.
        let is_unsampled = basis.modelled.references >= 0.5 && footprint.objects == 0.0;
        let has_curves = counted.references >= 0.5 && !is_unsampled;
        if is_unsampled {
            notes.push(
                "No block was sampled, so there is no curve. Use a higher --rate, or --samples.".into(),
            );
        } else if !has_curves && self.totals.references() > 0 && settings.warmup.is_some() {
            notes.push(
                "Every reference fell within the warm-up, so there is no curve. Shorten --warmup.".into(),
            );
        }
        let curves = if has_curves { self.ensemble.curves(&basis, settings) } else { Vec::new() };
        let smallest = curves
            .iter()
            .filter_map(|curve| curve.details.get(minisim::SMALLEST_MEASURED))
            .fold(0.0, |a, &b| b.max(a));
        if settings.sizes.first().is_some_and(|&size| (size as f64) < smallest) {
            notes.push(format!(
                "minisim's sample is too small to measure sizes under {smallest} bytes, so its figures there are rough. \
                 Raise --samples, or use --rate 1."
            ));
        }
        Profile {
            name: self.name.clone(),
            source: self.source,
            block_bytes: self.block_bytes,
            unit: settings.unit,
            ops: settings.ops,
            totals: self.totals,
            counted,
            first_touches: (footprint.objects - self.warmed.1).clamp(0.0, basis.modelled.references.max(0.0)),
            duration_ns: self.timed.then(|| self.elapsed_ns()),
            working_set_bytes: footprint.bytes as u64,
            sample_rate: self.ensemble.sample_rate(),
            curves,
            timeline: self.timeline.until(self.mark(settings)),
            notes,
        }
    }
}

/// Scatters offsets, whose low bits are mostly zero, one to one over 63 bits.
fn object_key(offset_bytes: u64) -> u64 {
    const MASK: u64 = u64::MAX >> 1;
    let x = offset_bytes.wrapping_mul(0x9e37_79b9_7f4a_7c15) & MASK;
    let x = (x ^ (x >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9) & MASK;
    x ^ (x >> 29)
}
