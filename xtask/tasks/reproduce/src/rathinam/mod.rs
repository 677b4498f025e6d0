//! Rathinam and Yu (2021): the particle filter for exactly observed species.

mod parameters;
mod states;
mod trials;
mod uniform_pick;

use crate::experiment::Paper;

pub(crate) const PAPER: Paper = Paper {
    key: "rathinam",
    authors: "Rathinam and Yu (2021)",
    experiments: &[
        ("Fig 1", "the linear network's known distribution", states::known_distribution),
        ("Fig 2, 11", "errors of state estimates", trials::states),
        ("Fig 3, 12", "errors of parameter estimates", trials::parameters),
        ("Fig 4, 6, 10", "hidden species along one path", states::paths),
        ("Fig 5", "the rates of the genetic circuit", parameters::circuit),
        ("Fig 7, 8, 9", "the rates of the toggle", parameters::toggle),
        ("Fig 13", "past states of an epidemic", states::past),
        ("Table 1", "three rules for resampling", trials::resampling),
    ],
};
