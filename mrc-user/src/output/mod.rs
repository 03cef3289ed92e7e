//! Everything that shows a profile.

use std::io::Write;

use mrc_core::Profile;

/// What to make of the curves.
pub struct Options {
    /// The cache sizes to report.
    pub sizes: Vec<u64>,
}

/// Prints the report, and writes the files asked for.
pub fn publish(profiles: &[Profile], options: &Options) -> anyhow::Result<()> {
    for profile in profiles {
        for curve in &profile.curves {
            let points: Vec<_> = options.sizes.iter().map(|&size| curve.at(size).miss_ratio).collect();
            writeln!(
                std::io::stdout(),
                "{} {} {} {points:?} {:?}",
                profile.name,
                curve.model,
                curve.policy,
                curve.comparison
            )?;
        }
    }
    Ok(())
}
