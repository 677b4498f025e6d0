//! The tables of how tight the bounds are, and how good an estimate `leak` is.

use xtask::{Table, significant};

use crate::problems::Problem;
use crate::trials::{Claim, Findings, ROUNDING, TOLERANCES};

/// A true error is compared by ratio only where it stands well above rounding.
const VISIBLE: f64 = 100.0 * ROUNDING;

pub(crate) fn print(problems: &[Problem], findings: &[Findings]) {
    let published = problems.iter().filter(|problem| !problem.name.starts_with("random-")).count();
    println!("{published} published models and {} random networks.\n", problems.len() - published);
    println!("Each bound over the true error, where the bound is below 1 and the error above {VISIBLE:e}:\n");
    println!("{}", bounds(findings));
    println!(
        "Runs of the exact filter and smoother that pick their own states. The ratio is the true error over `leak`:\n"
    );
    println!("{}", leaks(findings));
}

/// The values below which the given shares of the numbers lie.
fn quantiles<const N: usize>(numbers: impl Iterator<Item = f64>, shares: [f64; N]) -> [String; N] {
    let mut sorted: Vec<f64> = numbers.collect();
    sorted.sort_by(f64::total_cmp);
    let at = |share: f64| sorted.get((share * (sorted.len() as f64 - 1.0)).round() as usize).copied();
    shares.map(|share| at(share).map(significant).unwrap_or_default())
}

fn bounds(findings: &[Findings]) -> Table {
    let mut table = Table::new(&[
        "Bound",
        "Times checked",
        "With no bound",
        "Bound below 1",
        "Least ratio",
        "Median",
        "90%",
        "Runs refused",
    ]);
    for claim in Claim::FIXED.into_iter().chain([Claim::Drift, Claim::AdaptiveFfsp, Claim::AdaptiveFsp]) {
        let all = || findings.iter().flat_map(|found| &found.comparisons).filter(move |entry| entry.claim == claim);
        let useful = || all().filter_map(|entry| Some((entry.bound.filter(|&bound| bound < 1.0)?, entry.error)));
        let counts = [all().count(), all().filter(|entry| entry.bound.is_none()).count(), useful().count()];
        let ratios = useful().filter(|pair| pair.1 > VISIBLE).map(|(bound, error)| bound / error);
        let refused = findings.iter().flat_map(|found| &found.refusals).filter(|&&other| other == claim).count();
        let cells = counts.map(|count| count.to_string()).into_iter().chain(quantiles(ratios, [0.0, 0.5, 0.9]));
        table.push([claim.name().into()].into_iter().chain(cells).chain([refused.to_string()]));
    }
    table
}

fn leaks(findings: &[Findings]) -> Table {
    let mut table =
        Table::new(&["Tolerance", "Runs", "Largest error", "Runs above rounding", "Median ratio", "Largest ratio"]);
    for tolerance in TOLERANCES {
        let runs = || findings.iter().flat_map(|found| &found.adaptive).filter(|run| run.tolerance == tolerance);
        let visible = || runs().filter(|run| run.error > ROUNDING);
        let [largest] = quantiles(runs().map(|run| run.error), [1.0]);
        let [median, most] = quantiles(visible().filter_map(|run| Some(run.error / run.leak?)), [0.5, 1.0]);
        table.push([
            format!("{tolerance:e}"),
            runs().count().to_string(),
            largest,
            visible().count().to_string(),
            median,
            most,
        ]);
    }
    table
}
