//! Folia and Rattray (2017): KF1, which takes window averages for snapshots, against KF2, which models the windows.

mod fits;
mod ornstein_uhlenbeck;

use crate::check::claim;
use crate::experiment::{Experiment, Outcome, Paper};
use crate::scene::Track;

pub(crate) const PAPER: Paper = Paper {
    authors: "Folia and Rattray (2017)",
    experiments: &[
        Experiment::new(
            "folia-table-1",
            "Table 1, 5, Fig 1",
            "an Ornstein-Uhlenbeck process",
            ornstein_uhlenbeck::fits,
        ),
        Experiment::new("folia-fig-8", "Fig 8", "filtering that process", ornstein_uhlenbeck::filters),
        Experiment::new("folia-table-2", "Table 2, Fig 2", "posteriors of Lotka-Volterra", fits::predators),
        Experiment::new("folia-table-6", "Table 6", "its point estimates over many data sets", fits::replicates),
        Experiment::new("folia-fig-3", "Fig 3, 10", "filtering prey and predators", fits::filters),
        Experiment::new("folia-table-3", "Table 3", "posteriors of translation inhibition", fits::inhibition),
        Experiment::new("folia-table-4", "Table 4", "pituitary cells", |_| Ok(pituitary())),
    ],
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Averages,
    Windows,
}

impl Kind {
    const BOTH: [Self; 2] = [Self::Averages, Self::Windows];

    fn name(self) -> &'static str {
        ["KF1", "KF2"][self as usize]
    }
}

/// Checks that the truth lies within one sd of KF2 more often than of KF1.
fn compare_coverage(outcome: &mut Outcome, what: &str, tracks: &[Track], times: &[f64], truth: &[f64]) {
    let [first, second] = [0, 1].map(|kind| 100.0 * tracks[kind].coverage(times, truth));
    let ours = format!("{first:.0}% and {second:.0}%");
    let covered = claim(format!("{what}: time within one sd of KF1 and of KF2"), "KF1 misses more");
    outcome.check(covered.judge(ours, "as published", first < second));
}

fn pituitary() -> Outcome {
    let mut outcome = Outcome::new("Luciferase recordings of 11 cells.");
    let reason = "This table is not reproducible, as its data are not public.";
    outcome.check(claim("Posteriors of KF1 and KF2", "five parameters each").not_judged("not run", reason));
    outcome
}
