//! Moment closures: the moments that are not carried, written in terms of those that are.

mod closer;
pub(crate) mod lognormal;

use std::fmt;
use std::str::FromStr;

use crn_model::engine::unknown_name;
use crn_model::{Error, ErrorKind};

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
    /// Higher moments are those of a lognormal law (eq 74). Defined for one independent species.
    Lognormal,
    /// As `Normal`, but the fourth cumulant equals the variance, as in a Poisson law (eq 76 and 108).
    ModifiedNormal,
}

impl Closure {
    /// Every closure.
    pub const ALL: &[Self] = &[Self::Normal, Self::Lognormal, Self::ModifiedNormal];

    /// The name that `Display` prints and `FromStr` reads: `normal`, `lognormal` or `modified-normal`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal",
            Self::Lognormal => "lognormal",
            Self::ModifiedNormal => "modified-normal",
        }
    }
}

impl fmt::Display for Closure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Closure {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let names = Self::ALL.iter().map(|closure| closure.name());
        let known = Self::ALL.iter().copied().find(|closure| closure.name() == name);
        known.ok_or_else(|| unknown_name(ErrorKind::Usage, "closure", name, names))
    }
}
