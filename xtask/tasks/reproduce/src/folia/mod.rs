//! Folia and Rattray (2017): KF1, which takes window averages for snapshots, against KF2, which models the windows.

mod fits;
mod kind;
mod ornstein_uhlenbeck;

use crate::check::claim;
use crate::experiment::{Outcome, Paper};

pub(crate) const PAPER: Paper = Paper {
    key: "folia",
    authors: "Folia and Rattray (2017)",
    experiments: &[
        ("Table 1, 5, Fig 1", "an Ornstein-Uhlenbeck process", ornstein_uhlenbeck::fits),
        ("Fig 8", "filtering that process", ornstein_uhlenbeck::filters),
        ("Table 2, Fig 2", "posteriors of Lotka-Volterra", fits::predators),
        ("Table 6", "its point estimates over many data sets", fits::replicates),
        ("Fig 3, 10", "filtering prey and predators", fits::filters),
        ("Table 3", "posteriors of translation inhibition", fits::inhibition),
        ("Table 4", "pituitary cells", |_| Ok(pituitary())),
    ],
};

fn pituitary() -> Outcome {
    let mut outcome = Outcome::new("Luciferase recordings of 11 cells.");
    let reason = "The data are not public.";
    outcome.check(claim("Table 4: posteriors of KF1 and KF2", "five parameters").measured("not run").because(reason));
    outcome
}
