//! Why the moment equations could not be followed, and how to tell the user.

use crn_model::{Error, ErrorKind};
use crn_numerics::ode::Cause;

use super::field::Violation;
use crate::system::MomentSystem;

/// An integration that stopped early.
#[derive(Clone, Debug)]
pub(crate) struct Breakdown {
    pub(super) cause: Cause,
    /// The moment that left its range, unless one grew without bound.
    pub(crate) violation: Option<Violation>,
    /// A propensity that is not finite where the integration stopped.
    pub(crate) fault: Option<Error>,
    /// The time that was left to cover.
    pub(super) remaining: f64,
}

impl Breakdown {
    /// What happened, as a clause.
    pub(crate) fn describe(&self, system: &MomentSystem) -> String {
        let name = |species: usize| &system.model.species()[species];
        match (self.violation, self.cause) {
            (Some(Violation::NegativeMean { species }), _) => format!("the mean of `{}` turns negative", name(species)),
            (Some(Violation::NegativeVariance { species }), _) => {
                format!("the variance of `{}` turns negative", name(species))
            }
            (None, Cause::BlowUp) => "the moments blow up".into(),
            (None, Cause::TooManySteps | Cause::Cancelled) => "the moments change too fast to follow".into(),
        }
    }

    /// The refusal of an integration that was to reach the time `end`.
    pub(crate) fn into_error(self, system: &MomentSystem, end: f64) -> Error {
        // Six digits: the moment of a breakdown is not known to more.
        let time = format!("{:.5e}", end - self.remaining).parse().unwrap_or(end);
        if let Some(fault) = self.fault {
            return fault.at_time(time);
        }
        let (what, closure) = (self.describe(system), system.options.closure);
        let (message, help) = match (system.is_first_order, self.violation.is_some()) {
            (true, true) => (
                format!("the moment equations break down: {what}"),
                "they take each `propensity` as it is written, so look for one that is negative, or that is not 0 \
                 where a reactant is lacking; the methods that count molecules stop such a reaction",
            ),
            (true, false) => {
                (format!("the moment equations break down: {what}"), "look for a species that grows without limit")
            }
            (false, _) => (
                format!("the {closure} closure breaks down: {what}"),
                "closures fail at low counts, on distributions with two peaks and on networks that explode; try another \
                 closure or order, the method `lna`, or a method that counts molecules",
            ),
        };
        Error::new(ErrorKind::Numerical, message).at_time(time).with_help(help)
    }
}
