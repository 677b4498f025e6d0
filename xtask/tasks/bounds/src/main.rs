//! `cargo xtask bounds`: holds every error bound to the true error, and to its recorded tightness.

mod drift_terms;
mod lattice;
mod problems;
mod reference;
mod summary;
mod tightness;
mod trials;

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use ffsp::DriftTerm;
use rayon::prelude::*;

use crate::problems::Problem;
use crate::tightness::Tightness;
use crate::trials::Findings;

const RANDOM_NETWORKS: u64 = 300;

/// Runs Algorithms 1 and 2, the certificate and the FSP bound on the papers' models and on random networks, from
/// generous truncations to far too small ones, and compares each with a brute-force reference.
///
/// It fails if a bound is below the true error, if Algorithm 2 exceeds the reference, if a default run misses its
/// tolerance a hundredfold in silence, or if a bound is looser than the value recorded in tightness.csv. It also
/// drops each term of the drift certificate in turn, and fails if no check notices.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bounds")]
struct Arguments {
    /// The problems to run, such as gene-switch or random-17 [default: all]
    names: Vec<String>,
    /// Break every bound on purpose by this factor, to see the checks fail: 0.25 is too small, and 1000 too loose
    #[arg(long, value_name = "FACTOR", default_value = "1")]
    scale_bounds: f64,
    /// Drop this term of the drift certificate, such as feedback or return, to see the checks fail
    #[arg(long, value_name = "TERM", value_parser = drift_terms::parse)]
    drop_term: Option<DriftTerm>,
    /// Write tightness.csv anew, after a change that moves the bounds on purpose
    #[arg(long, conflicts_with_all = ["names", "scale_bounds", "drop_term"])]
    record: bool,
    /// Write the model and the data of each problem that fails under target/bounds
    #[arg(long)]
    save: bool,
}

fn main() -> Result<ExitCode> {
    let arguments = Arguments::parse();
    let problems = choose(&arguments.names)?;
    let findings = examine(&problems, arguments.scale_bounds, arguments.drop_term)?;
    summary::print(&problems, &findings);

    let mut recorded = Tightness::read()?;
    if arguments.record {
        recorded = Tightness::of(&problems, &findings);
        recorded.write()?;
    }
    let mut failed = 0;
    for (problem, found) in problems.iter().zip(&findings) {
        let faults = [found.faults.clone(), recorded.faults(problem, found)].concat();
        faults.iter().take(3).for_each(|fault| eprintln!("error: {}: {fault}", problem.name));
        if !faults.is_empty() {
            failed += 1;
            arguments.save.then(|| problem.save()).transpose()?;
        }
    }
    let drift_faults = drift_terms::examine(arguments.drop_term)?;
    drift_faults.iter().take(5).for_each(|fault| eprintln!("error: {fault}"));
    println!(
        "bounds: {} passed, {failed} failed; {} faults on small sets",
        problems.len() - failed,
        drift_faults.len()
    );
    Ok(if failed == 0 && drift_faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn choose(names: &[String]) -> Result<Vec<Problem>> {
    let mut problems = problems::published()?;
    for index in 0..RANDOM_NETWORKS {
        problems.push(problems::random(index)?);
    }
    for name in names {
        ensure!(problems.iter().any(|problem| problem.name == *name), "there is no problem `{name}`");
    }
    problems.retain(|problem| names.is_empty() || names.contains(&problem.name));
    Ok(problems)
}

fn examine(problems: &[Problem], scale: f64, omitted: Option<DriftTerm>) -> Result<Vec<Findings>> {
    let examine =
        |problem: &Problem| Findings::of(problem, scale, omitted).with_context(|| format!("in {}", problem.name));
    problems.par_iter().with_max_len(1).map(examine).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trials::Claim;

    #[test]
    fn broken_bounds_are_caught() {
        let problems = choose(&["random-126".into()]).unwrap();
        let scaled = |scale| examine(&problems, scale, None).unwrap().remove(0);
        let (recorded, sound) = (Tightness::read().unwrap(), scaled(1.0));
        assert_eq!([sound.faults.clone(), recorded.faults(&problems[0], &sound)].concat(), [""; 0]);

        let (too_small, too_loose) = (scaled(1e-4).faults, recorded.faults(&problems[0], &scaled(1e4)));
        for claim in Claim::FIXED {
            assert!(too_small.iter().any(|fault| fault.contains(claim.name())), "{}", claim.name());
            assert!(too_loose.iter().any(|fault| fault.contains(claim.name())), "{}", claim.name());
        }
    }
}
