//! Rathinam and Yu (2021): the particle filter for exactly observed species.

mod parameters;
mod states;
mod trials;

use crate::experiment::{Experiment, Paper};

pub(crate) const PAPER: Paper = Paper {
    authors: "Rathinam and Yu (2021)",
    experiments: &[
        Experiment::new("rathinam-fig-1", "Fig 1", "the linear network's known law", states::known_law),
        Experiment::new("rathinam-fig-2", "Fig 2, 11", "errors of state estimates", trials::states),
        Experiment::new("rathinam-fig-3", "Fig 3, 12", "errors of parameter estimates", trials::parameters),
        Experiment::new("rathinam-fig-4", "Fig 4, 6, 10", "hidden species along one path", states::paths),
        Experiment::new("rathinam-fig-5", "Fig 5", "the rates of the genetic circuit", parameters::circuit),
        Experiment::new("rathinam-fig-7", "Fig 7, 8, 9", "the rates of the toggle", parameters::toggle),
        Experiment::new("rathinam-fig-13", "Fig 13", "past states of an epidemic", states::past),
        Experiment::new("rathinam-table-1", "Table 1", "three rules for resampling", trials::resampling),
    ],
};
