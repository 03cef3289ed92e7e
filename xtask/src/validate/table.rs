//! Predicted beside measured, as Markdown.

use std::collections::BTreeMap;
use std::fmt;

use mrc_core::Policy;

use super::MIB;
use super::workload::Measured;

/// One workload through a cache of one size.
pub struct Row {
    pub workload: String,
    pub cache_bytes: u64,
    pub measured: Measured,
    /// The miss ratio of the last stretch under each policy.
    pub predicted: BTreeMap<Policy, f64>,
}

impl Row {
    fn error(&self, policy: Policy) -> f64 {
        let [.., last] = self.measured;
        (self.predicted[&policy] - last).abs()
    }
}

pub struct Table {
    pub title: String,
    pub rows: Vec<Row>,
}

impl Table {
    /// Each policy with its mean and its largest error, best first.
    fn ranking(&self) -> Vec<(Policy, f64, f64)> {
        let score = |&policy: &Policy| {
            let errors = || self.rows.iter().map(|row| row.error(policy));
            (policy, errors().sum::<f64>() / self.rows.len() as f64, errors().fold(0.0, f64::max))
        };
        let mut ranking: Vec<_> = self.rows[0].predicted.keys().map(score).collect();
        ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
        ranking
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranking = self.ranking();
        let rival = ranking.iter().map(|rank| rank.0).find(|&policy| policy != Policy::Lru);
        let rival = rival.unwrap_or(Policy::Lru);
        writeln!(f, "\n### {}\n", self.title)?;
        writeln!(f, "| Workload | Cache, MiB | Measured | Drift | `lru` | Error | `{rival}` | Error |")?;
        writeln!(f, "|---|--:|--:|--:|--:|--:|--:|--:|")?;
        for row in &self.rows {
            let [.., earlier, last] = row.measured;
            write!(
                f,
                "| {} | {} | {last:.3} | {:+.3} |",
                row.workload,
                row.cache_bytes / MIB,
                last - earlier
            )?;
            for policy in [Policy::Lru, rival] {
                write!(f, " {:.3} | {:+.3} |", row.predicted[&policy], row.predicted[&policy] - last)?;
            }
            writeln!(f)?;
        }
        writeln!(f, "\n| Policy | Mean error | Largest error |\n|---|--:|--:|")?;
        ranking
            .iter()
            .try_for_each(|(policy, mean, most)| writeln!(f, "| `{policy}` | {mean:.3} | {most:.3} |"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policies_are_ranked_by_their_error_in_the_last_stretch() {
        let row = |last, lru, fifo| Row {
            workload: "zipf".into(),
            cache_bytes: MIB,
            measured: [1.0, 1.0, 1.0, last],
            predicted: [(Policy::Lru, lru), (Policy::Fifo, fifo)].into(),
        };
        let table = Table { title: String::new(), rows: vec![row(0.5, 1.0, 0.25), row(0.25, 0.0, 0.25)] };
        assert_eq!(table.ranking(), [(Policy::Fifo, 0.125, 0.25), (Policy::Lru, 0.375, 0.5)]);
    }
}
