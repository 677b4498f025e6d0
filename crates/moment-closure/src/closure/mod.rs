//! Moment closures: the moments that are not carried, written in terms of those that are.

mod closer;
pub(crate) mod lognormal;

pub(crate) use closer::{Closed, Closer};

/// The highest degree of any moment that a closure is asked for.
pub(crate) const HIGHEST_MOMENT: usize = 16;

/// The assumption that gives the moments above those that are carried (Huang et al. 2016, S.6.1 to S.6.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Closure {
    /// Higher cumulants are zero (eq 70). With normal noise, the update is then the Kalman update.
    #[default]
    Normal,
    /// Higher moments are those of a lognormal distribution (eq 74). Defined for one independent species.
    Lognormal,
    /// As `Normal`, but the fourth cumulant equals the variance, as in a Poisson distribution (eq 76 and 108).
    ModifiedNormal,
}

crn_model::choices!(Closure, "closure", Normal = "normal", Lognormal = "lognormal", ModifiedNormal = "modified-normal");
