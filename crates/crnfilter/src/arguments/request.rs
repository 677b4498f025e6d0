//! The options that say what to report.

use crn_model::Request;

use super::spec::Kind::{self, Flag, Fraction, Number, Numbers, Positive, Whole};
use super::spec::command::{CHECK, COMPARE, FILTER, FILTERING, SIMULATE, SOLVE};
use super::spec::{Arguments, Spec};

const fn spec(name: &'static str, kind: Kind, placeholder: &'static str, commands: u8, help: &'static str) -> Spec {
    Spec { name, help, kind, placeholder, commands, users: &[] }
}

/// The command has no flag for the last five, since naming a file asks for them.
#[rustfmt::skip]
impl Arguments for Request {
    const SPECS: &'static [Spec] = &[
        spec("smooth", Flag, "", FILTER | COMPARE, "Condition each estimate on the whole record, and not only on the rows up to its time."),
        spec("every", Positive, "DT", FILTER | SOLVE, "Also estimate at this spacing."),
        spec("at", Numbers, "T,…", FILTER | SOLVE, "Also estimate at these times. Those after the last row are forecasts."),
        spec("until", Number, "T", FILTER | SOLVE, "Estimate or forecast up to this time, at the spacing of `every`."),
        spec("level", Fraction, "P", FILTERING | SOLVE, "The probability of the interval from `lower` to `upper`; 0.9 by default."),
        spec("seed", Whole(0), "N", FILTERING | SOLVE | SIMULATE | CHECK, "The seed of all randomness; 0 by default. One seed gives the same bytes at any number of threads."),
        spec("pmf", Flag, "", 0, "Also give the distribution of each species."),
        spec("paths", Whole(0), "N", 0, "Draw this many hidden paths of each cell, given its whole record."),
        spec("predictions", Flag, "", 0, "Also compare each measurement with its one-step prediction."),
        spec("forecasts", Flag, "", 0, "Also give the distribution of each measurement at the output times after the last row."),
        spec("firings", Flag, "", 0, "Also give the expected firings of each reaction between rows, given the whole record."),
    ];
}
