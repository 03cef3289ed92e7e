//! The models on the trace P6, against libCacheSim and against each other.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use mrc_core::{Curve, Policy, accuracy};
use mrc_tests::{process, traces};

use super::analysis::{Analysis, bare_point, curve};
use super::table::{Bar, Row};
use super::timed::{Cost, mean, median, timed};
use super::{Bench, inputs};

const NO_PROFILER: &str = "no mrcProfiler; give --mrc-profiler";
const UNSAMPLED: &str = "FIX_RATE,1";

/// Prints the wheel's FIFO miss ratio at each size. The arguments are the trace and the sizes.
const SIMULATE: &str = "\
import sys, libcachesim as lib
for size in sys.argv[2:]:
    trace = lib.TraceReader(sys.argv[1], lib.TraceType.ORACLE_GENERAL_TRACE)
    print(lib.FIFO(int(size), hashpower=20).process_trace(trace)[0])";

/// One side's rounds.
#[derive(Default)]
struct Side {
    costs: Vec<Cost>,
    errors: Vec<f64>,
}

impl Side {
    fn add(&mut self, (cost, error): (Cost, f64)) {
        self.costs.push(cost);
        self.errors.push(error);
    }

    fn mae(&self) -> f64 {
        mean(self.errors.iter().copied())
    }

    /// The median, over the rounds, of the other side's time over this one's.
    fn speed_up(&self, other: &Self) -> f64 {
        median(self.costs.iter().zip(&other.costs).map(|(ours, theirs)| theirs.seconds / ours.seconds))
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}, MAE {:.5}", Cost::median(&self.costs), self.mae())
    }
}

struct P6<'a> {
    bench: &'a Bench,
    text: PathBuf,
    /// 100 even steps up to the working set.
    sizes: Vec<u64>,
    /// LRU's.
    truth: Analysis,
}

impl<'a> P6<'a> {
    fn new(bench: &'a Bench) -> Result<Self> {
        let packed = traces::path("P6");
        ensure!(packed.exists(), "no trace P6; name its folder in BLKMRC_TRACES");
        let unpack =
            |to: &Path| process::run(Command::new("zstd").arg("-qdfo").arg(to).arg(&packed)).map(drop);
        let text = bench.file("P6.lis", unpack)?;
        let sizes = Analysis::run(&bench.blkmrc, &text, "--model=exact", &[])?.even_sizes(100);
        let truth = Analysis::run(&bench.blkmrc, &text, "--model=exact", &sizes)?;
        Ok(Self { bench, text, sizes, truth })
    }

    fn blocks(&self) -> Result<PathBuf> {
        self.bench.file("P6.oracleGeneral", |to| inputs::split_into_blocks(&self.text, to))
    }

    fn ours(&self, options: &str, seed: usize) -> Result<Analysis> {
        Analysis::run(&self.bench.blkmrc, &self.text, &format!("{options} --seed={seed}"), &self.sizes)
    }

    fn error(&self, truth: &Curve, found: &Curve) -> f64 {
        accuracy::mae(truth, found, &self.sizes)
    }

    fn profiler(&self, program: &Path, sampling: &str, seed: usize) -> Result<(Cost, f64)> {
        let step = self.sizes[0] / self.truth.block_bytes;
        let mut command = Command::new(program);
        command.current_dir(self.bench.scratch.path()).arg(self.blocks()?);
        command.args(["oracleGeneralBin", "--algo=LRU", "--profiler=SHARDS"]);
        command.arg(format!("--profiler-params={sampling},{seed}"));
        let (cost, stdout) = timed(command.arg(format!("--size={step}B,{}B,100", step * 100)))?;
        let point = |line: &str| {
            let (blocks, ratios) = line.split_once("B\t")?;
            let ratio = ratios.split('\t').next()?.parse().ok()?;
            Some(bare_point(blocks.parse::<u64>().ok()? * self.truth.block_bytes, ratio))
        };
        let points: Vec<_> = stdout.lines().filter_map(point).collect();
        ensure!(points.len() == self.sizes.len(), "mrcProfiler printed {} points", points.len());
        Ok((cost, self.error(&self.truth.curve, &curve(Policy::Lru, points))))
    }

    /// Our side, and mrcProfiler's if it is here, round by round with a new seed each.
    fn alternate(&self, options: &str, truth: &Curve, sampling: &str) -> Result<(Side, Option<Side>)> {
        let program = self.bench.mrc_profiler.as_ref().map(std::path::absolute).transpose()?;
        let (mut ours, mut theirs) = (Side::default(), Side::default());
        for seed in 1..=self.bench.rounds {
            let found = self.ours(options, seed)?;
            ours.add((found.cost, self.error(truth, &found.curve)));
            if let Some(program) = &program {
                theirs.add(self.profiler(program, sampling, seed)?);
            }
        }
        Ok((ours, program.and(Some(theirs))))
    }
}

fn against_profiler(work: &str, ours: &Side, theirs: Option<&Side>, times: f64) -> Row {
    match theirs {
        Some(theirs) => Row::new(work, ours, format!("mrcProfiler: {theirs}")).figure(
            ours.speed_up(theirs),
            "× as fast",
            Bar::AtLeast(times),
        ),
        None => Row::new(work, ours, NO_PROFILER),
    }
}

pub fn exact(bench: &Bench) -> Result<()> {
    let p6 = P6::new(bench)?;
    let (ours, theirs) = p6.alternate("--model=exact", &p6.truth.curve, UNSAMPLED)?;
    let bytes_a_block = Cost::median(&ours.costs).peak_mib * 1_048_576.0 / p6.truth.working_set_blocks as f64;
    against_profiler("`exact` on P6", &ours, theirs.as_ref(), 15.0)
        .figure(bytes_a_block, " bytes a block", Bar::AtMost(40.0))
        .print();
    Ok(())
}

pub fn shards(bench: &Bench) -> Result<()> {
    let p6 = P6::new(bench)?;
    for (samples, times) in [(8192, 10.0), (65_536, 20.0)] {
        let (options, sampling) =
            (format!("--model=shards --samples={samples}"), format!("FIX_SIZE,{samples}"));
        let (ours, theirs) = p6.alternate(&options, &p6.truth.curve, &sampling)?;
        let mut row =
            against_profiler(&format!("`shards` on P6, {samples} samples"), &ours, theirs.as_ref(), times);
        if let Some(theirs) = theirs {
            row = row.claim("lower error", ours.mae() < theirs.mae());
        }
        row.figure(Cost::median(&ours.costs).peak_mib, " MiB", Bar::AtMost(16.0)).print();
    }
    Ok(())
}

pub fn models(bench: &Bench) -> Result<()> {
    let p6 = P6::new(bench)?;
    for model in ["aet", "pr-mrc", "hybrid"] {
        let mut sides = [Side::default(), Side::default()];
        for seed in 1..=bench.rounds {
            for (side, model) in sides.iter_mut().zip([model, "exact"]) {
                let found = p6.ours(&format!("--model={model}"), seed)?;
                side.add((found.cost, p6.error(&p6.truth.curve, &found.curve)));
            }
        }
        let [ours, exact] = sides;
        Row::new(format!("`{model}` on P6"), &ours, format!("`exact`: {}", Cost::median(&exact.costs)))
            .figure(ours.speed_up(&exact), "× as fast", Bar::AtLeast(1.0))
            .print();
    }
    Ok(())
}

pub fn kosmo(bench: &Bench) -> Result<()> {
    let p6 = P6::new(bench)?;
    for policy in ["lfu", "fifo"] {
        let truth = p6.ours(&format!("--model=minisim --policy={policy} --rate=1"), 1)?.curve;
        let options = format!("--model=kosmo --policy={policy} --samples=2048");
        let (ours, theirs) = p6.alternate(&options, &truth, UNSAMPLED)?;
        let work = format!("`kosmo` on P6, {policy}, 2048 samples, against exact LRU");
        against_profiler(&work, &ours, theirs.as_ref(), 5.0).print();
    }
    Ok(())
}

/// The wheel takes minutes, so each round gives it an even share of the sizes, and scales its time.
pub fn minisim(bench: &Bench) -> Result<()> {
    const WORK: &str = "`minisim` on P6, fifo, 100 sizes";
    let p6 = P6::new(bench)?;
    let (mut runs, mut theirs, mut points) = (Vec::new(), Side::default(), Vec::new());
    for round in 0..bench.rounds {
        runs.push(p6.ours("--model=minisim --policy=fifo", round + 1)?);
        let Some(python) = &bench.python else { continue };
        let sizes: Vec<u64> = p6.sizes.iter().copied().skip(round).step_by(bench.rounds).collect();
        let mut command = Command::new(python);
        command.args(["-c", SIMULATE]).arg(p6.blocks()?);
        let (cost, stdout) =
            timed(command.args(sizes.iter().map(|size| (size / p6.truth.block_bytes).to_string())))?;
        for (&size, ratio) in sizes.iter().zip(stdout.lines()) {
            points.push(bare_point(
                size,
                ratio.parse().with_context(|| format!("the wheel printed {ratio:?}"))?,
            ));
        }
        let scale = p6.sizes.len() as f64 / sizes.len() as f64;
        theirs.costs.push(Cost {
            seconds: cost.seconds * scale,
            cpu_seconds: cost.cpu_seconds * scale,
            ..cost
        });
    }
    if points.is_empty() {
        let costs: Vec<Cost> = runs.iter().map(|run| run.cost).collect();
        Row::new(WORK, Cost::median(&costs), "no libcachesim wheel; give --python").print();
        return Ok(());
    }
    points.sort_by_key(|point| point.cache_bytes);
    let (truth, mut ours) = (curve(Policy::Fifo, points), Side::default());
    runs.iter().for_each(|run| ours.add((run.cost, p6.error(&truth, &run.curve))));
    Row::new(WORK, &ours, format!("full simulations: {}", Cost::median(&theirs.costs)))
        .figure(ours.speed_up(&theirs), "× as fast", Bar::AtLeast(100.0))
        .print();
    Ok(())
}
