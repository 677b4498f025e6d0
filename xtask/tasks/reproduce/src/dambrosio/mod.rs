//! D'Ambrosio, Fang, Gupta, Kumar and Khammash: the filtered finite state projection.

mod bounds;
mod feedback;
mod filters;
mod yeast;

use crate::experiment::Paper;

pub(crate) const PAPER: Paper = Paper {
    key: "dambrosio",
    authors: "D'Ambrosio, Fang, Gupta, Kumar and Khammash",
    experiments: &[
        ("Fig 1, S2", "four filters under nonlinear feedback", feedback::filters),
        ("Fig S1", "the Langevin equation beside exact paths", feedback::langevin),
        ("Fig 2, 7", "a filter whose distribution is known", filters::known_distribution),
        ("Fig 3", "mRNA from an abundant protein", filters::abundant_protein),
        ("Table 2, Fig 4", "bounds under slow translation", |c| bounds::SLOW.run(c)),
        ("Table 3, Fig 5", "bounds under fast translation", |c| bounds::FAST.run(c)),
        ("Table 4, Fig 6", "the same with few jumps", |c| bounds::SPARSE.run(c)),
        ("Fig 8", "a toggle with strong repression", |_| bounds::strong_toggle()),
        ("Table 5, Fig 9", "a toggle with mild repression", |c| bounds::MILD.run(c)),
        ("Fig 10", "a gene switch with feedback", filters::gene_switch),
        ("Fig 11", "the mRNA of real yeast cells", yeast::hybrid),
    ],
};
