//! `cargo xtask accuracy`: each model's error against the ground truth, with its time and memory.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use mrc_core::{Curve, Policy, accuracy, models, workload};
use mrc_tests::traces;

use crate::bench::analysis::Analysis;
use crate::bench::inputs;
use crate::bench::timed::{Cost, mean};

#[derive(clap::Args)]
pub struct Args {
    /// Measure only these models [default: all]
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(models::ALL.iter().map(|spec| spec.name)))]
    models: Vec<String>,

    /// Measure only these policies [default: all that each model has]
    #[arg(long, value_delimiter = ',', value_parser = |name: &str| Policy::named(name).ok_or("unknown policy"))]
    policies: Vec<Policy>,

    /// Real traces by name, files, or the generated zipf-1.2 and zipf-0.6-hot
    #[arg(long, value_delimiter = ',', default_values = traces::LARGE)]
    traces: Vec<String>,

    /// Use the seeds from 1 to this
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,

    /// Further options for each model, such as --with=--samples=8192
    #[arg(long, value_name = "OPTIONS", default_value = "", allow_hyphen_values = true)]
    with: String,
}

/// A trace's true curve under one policy.
struct Truth {
    curve: Curve,
    /// Where MAE is taken.
    even: Vec<u64>,
    /// Those and a geometric ladder, where MAEQ is taken.
    all: Vec<u64>,
}

impl Truth {
    fn new(blkmrc: &Path, trace: &Path, policy: Policy) -> Result<Self> {
        let exact = Analysis::run(blkmrc, trace, "--model=exact", &[])?;
        // A stack gives every size at once, but each size of another policy is a full simulation.
        let (options, steps, rungs_per_octave, octaves) = match policy {
            Policy::Lru => ("--model=exact".to_owned(), 100, 32, exact.working_set_blocks.max(1).ilog2()),
            _ => (format!("--model=minisim --rate=1 --policy={policy}"), 20, 1, 10),
        };
        let rung = |i| exact.working_set_blocks as f64 / (f64::from(i) / f64::from(rungs_per_octave)).exp2();
        let ladder = (1..=octaves * rungs_per_octave).map(|i| (rung(i) as u64).max(1) * exact.block_bytes);
        let even = exact.even_sizes(steps);
        let mut all: Vec<u64> = ladder.chain(even.iter().copied()).collect();
        all.sort_unstable();
        all.dedup();
        Ok(Self { curve: Analysis::run(blkmrc, trace, &options, &all)?.curve, even, all })
    }
}

/// Means over the seeds, on one trace.
struct Score {
    mae: f64,
    maeq: f64,
    /// The share of true points within the error band, and the band's width.
    band: Option<(f64, f64)>,
    /// Of a run that leaves the sizes to blkmrc.
    cost: Cost,
}

impl Score {
    fn new(blkmrc: &Path, trace: &Path, options: &str, truth: &Truth, seeds: u32) -> Result<Self> {
        let run =
            |seed| Ok(Analysis::run(blkmrc, trace, &format!("{options} --seed={seed}"), &truth.all)?.curve);
        let curves: Vec<Curve> = (1..=seeds).map(run).collect::<Result<_>>()?;
        let held_and_width = |curve: &Curve, size| {
            let (low, high) = curve.at(size).band?;
            Some((f64::from((low..=high).contains(&truth.curve.at(size).miss_ratio)), high - low))
        };
        let bands =
            curves.iter().flat_map(|curve| truth.even.iter().map(|&size| held_and_width(curve, size)));
        let bands: Option<(Vec<f64>, Vec<f64>)> = bands.collect();
        Ok(Self {
            mae: mean(curves.iter().map(|curve| accuracy::mae(&truth.curve, curve, &truth.even))),
            maeq: mean(curves.iter().map(|curve| accuracy::maeq(&truth.curve, curve, &truth.all))),
            band: bands.map(|(held, widths)| (mean(held), mean(widths))),
            cost: Analysis::run(blkmrc, trace, options, &[])?.cost,
        })
    }
}

/// Finds a trace, or generates it in `scratch`.
fn locate(name: &str, scratch: &Path) -> Result<PathBuf> {
    const BLOCKS: u64 = 2_000_000;
    const REFERENCES: usize = 5_000_000;
    let generated = scratch.join(format!("{name}.lis"));
    match name {
        "zipf-1.2" => inputs::arc(&generated, workload::zipf(BLOCKS, 1.2, 1).take(REFERENCES))?,
        "zipf-0.6-hot" => {
            // Each of twenty more blocks, far apart, takes 0.75% of the references.
            let picks = workload::zipf(BLOCKS, 0.6, 1).zip(workload::uniform(133, 2));
            let blocks = picks.map(|(block, pick)| if pick < 20 { BLOCKS + pick * 7919 } else { block });
            inputs::arc(&generated, blocks.take(REFERENCES))?;
        }
        _ => {
            let path = if Path::new(name).is_file() { name.into() } else { traces::path(name) };
            ensure!(path.is_file(), "no trace {name}; name its folder in BLKMRC_TRACES");
            return Ok(path);
        }
    }
    Ok(generated)
}

fn print_row(model: &str, policy: Policy, scores: &[Score]) {
    let highest = |of: fn(&Score) -> f64| scores.iter().map(of).fold(0.0, f64::max);
    let mae = mean(scores.iter().map(|score| score.mae));
    let bands: Option<(Vec<f64>, Vec<f64>)> = scores.iter().map(|score| score.band).collect();
    let band = bands.filter(|_| mae > 0.0).map(|(held, widths)| {
        format!("holds {:.1}%, {:.1} × MAE wide", 100.0 * mean(held), mean(widths) / mae)
    });
    println!(
        "| `{model}` | {policy} | {mae:.5} | {:.5} | {:.5} | {:.2} | {:.0} | {} |",
        highest(|score| score.mae),
        mean(scores.iter().map(|score| score.maeq)),
        scores.iter().map(|score| score.cost.cpu_seconds).sum::<f64>(),
        highest(|score| score.cost.peak_mib),
        band.unwrap_or_default()
    );
}

pub fn run(args: Args) -> Result<()> {
    let (blkmrc, scratch) = (crate::cargo::blkmrc()?, tempfile::tempdir()?);
    let traces: Vec<PathBuf> =
        args.traces.iter().map(|name| locate(name, scratch.path())).collect::<Result<_>>()?;
    println!("| Model | Policy | MAE | Worst trace | MAEQ | CPU seconds | Peak MiB | Error band |");
    println!("|---|---|--:|--:|--:|--:|--:|---|");
    let mut truths = BTreeMap::new();
    for spec in
        models::ALL.iter().filter(|spec| args.models.is_empty() || args.models.contains(&spec.name.into()))
    {
        for &policy in spec.policies.iter().filter(|p| args.policies.is_empty() || args.policies.contains(p))
        {
            let options = format!("--model={} --policy={policy} {}", spec.name, args.with);
            let mut scores = Vec::new();
            for trace in &traces {
                let truth = match truths.entry((trace, policy.name())) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(place) => place.insert(Truth::new(&blkmrc, trace, policy)?),
                };
                scores.push(Score::new(&blkmrc, trace, &options, truth, args.seeds)?);
            }
            print_row(spec.name, policy, &scores);
        }
    }
    Ok(())
}
