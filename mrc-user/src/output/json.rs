//! The JSON report. Fields may be added; none is ever removed or changed. docs/output.md lists them.

use std::collections::BTreeMap;

use mrc_core::{Amount, Ops, Profile, Source, Unit};
use serde::Serialize;

use super::{Options, caveats, sizes};

const SCHEMA: u32 = 1;

#[derive(Serialize)]
pub struct Document<'a> {
    schema: u32,
    volumes: Vec<Volume<'a>>,
}

#[derive(Serialize)]
struct Volume<'a> {
    name: &'a str,
    block_bytes: u32,
    requests: u64,
    references: u64,
    working_set_bytes: u64,
    sample_rate: f64,
    lost_requests: u64,
    source: Source,
    unit: Unit,
    ops: Ops,
    duration_seconds: Option<f64>,
    reads: Amount,
    writes: Amount,
    flushes: u64,
    discards: u64,
    write_zeroes: u64,
    delivered_requests: u64,
    bypassed_references: u64,
    /// What the ratios are shares of: the references after the warm-up, less the share lost.
    counted_references: u64,
    scope: &'static str,
    notes: Vec<String>,
    curves: Vec<Curve<'a>>,
}

#[derive(Serialize)]
struct Curve<'a> {
    model: &'a str,
    policy: &'static str,
    sample_rate: f64,
    details: &'a BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    comparison: Option<Comparison>,
    points: Vec<Point>,
}

#[derive(Serialize)]
struct Comparison {
    is_truth: bool,
    mae: f64,
    maeq: f64,
    seconds: f64,
}

#[derive(Serialize)]
struct Point {
    cache_bytes: u64,
    miss_ratio: f64,
    read_miss_ratio: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    byte_miss_ratio: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    miss_ratio_low: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    miss_ratio_high: Option<f64>,
}

impl<'a> Document<'a> {
    pub fn new(profiles: &'a [Profile], options: &Options) -> Self {
        Self {
            schema: SCHEMA,
            volumes: profiles.iter().map(|profile| Volume::new(profile, options)).collect(),
        }
    }
}

impl<'a> Volume<'a> {
    fn new(profile: &'a Profile, options: &Options) -> Self {
        let totals = &profile.totals;
        let sizes = sizes::detailed(profile, &options.sizes);
        Self {
            name: &profile.name,
            block_bytes: profile.block_bytes,
            requests: totals.requests(),
            references: totals.references(),
            working_set_bytes: profile.working_set_bytes,
            sample_rate: profile.sample_rate,
            lost_requests: totals.lost_requests,
            source: profile.source,
            unit: profile.unit,
            ops: profile.ops,
            duration_seconds: profile.duration_ns.map(|ns| ns as f64 / 1e9),
            reads: totals.reads,
            writes: totals.writes,
            flushes: totals.flushes,
            discards: totals.discards,
            write_zeroes: totals.write_zeroes,
            delivered_requests: totals.delivered_requests,
            bypassed_references: totals.bypassed_references,
            counted_references: profile.counted.references.round() as u64,
            scope: caveats::scope(profile.source),
            notes: caveats::notes(profile),
            curves: profile.curves.iter().map(|curve| Curve::new(curve, &sizes)).collect(),
        }
    }
}

impl<'a> Curve<'a> {
    fn new(curve: &'a mrc_core::Curve, sizes: &[u64]) -> Self {
        Self {
            model: &curve.model,
            policy: curve.policy.name(),
            sample_rate: curve.sample_rate,
            details: &curve.details,
            comparison: curve.comparison.map(|mrc_core::Comparison { is_truth, mae, maeq, seconds }| {
                Comparison { is_truth, mae, maeq, seconds }
            }),
            points: sizes.iter().map(|&size| curve.at(size).into()).collect(),
        }
    }
}

impl From<mrc_core::Point> for Point {
    fn from(point: mrc_core::Point) -> Self {
        Self {
            cache_bytes: point.cache_bytes,
            miss_ratio: point.miss_ratio,
            read_miss_ratio: point.read_miss_ratio,
            byte_miss_ratio: point.byte_miss_ratio,
            miss_ratio_low: point.band.map(|(low, _)| low),
            miss_ratio_high: point.band.map(|(_, high)| high),
        }
    }
}
