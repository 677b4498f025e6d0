//! D'Ambrosio, Fang, Gupta, Kumar and Khammash: the filtered finite state projection.

mod bounds;
mod feedback;
mod filters;
mod yeast;

use crate::experiment::{Experiment, Paper};

pub(crate) const PAPER: Paper = Paper {
    authors: "D'Ambrosio, Fang, Gupta, Kumar and Khammash",
    experiments: &[
        Experiment::new("dambrosio-fig-1", "Fig 1, S2", "four filters under nonlinear feedback", feedback::filters),
        Experiment::new("dambrosio-fig-s1", "Fig S1", "the Langevin equation beside exact paths", feedback::langevin),
        Experiment::new("dambrosio-fig-2", "Fig 2, 7", "a filter whose law is known", filters::known_law),
        Experiment::new("dambrosio-fig-3", "Fig 3", "mRNA from an abundant protein", filters::abundant_protein),
        Experiment::new("dambrosio-table-2", "Table 2, Fig 4", "bounds under slow translation", |_| bounds::SLOW.run()),
        Experiment::new("dambrosio-table-3", "Table 3, Fig 5", "bounds under fast translation", |_| bounds::FAST.run()),
        Experiment::new("dambrosio-table-4", "Table 4, Fig 6", "the same with few jumps", |_| bounds::SPARSE.run()),
        Experiment::new("dambrosio-fig-8", "Fig 8", "a toggle with strong repression", |_| bounds::strong_toggle()),
        Experiment::new("dambrosio-table-5", "Table 5, Fig 9", "a toggle with mild repression", |_| bounds::MILD.run()),
        Experiment::new("dambrosio-fig-10", "Fig 10", "a gene switch with feedback", filters::gene_switch),
        Experiment::new("dambrosio-fig-11", "Fig 11", "the mRNA of real yeast cells", yeast::hybrid),
    ],
};
