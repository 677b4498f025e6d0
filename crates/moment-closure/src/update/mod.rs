//! The moments at a measurement (Huang et al. 2016, S.6, S.7 and S.9).

mod noise;
mod polynomial;
mod projection;

use std::fmt;
use std::str::FromStr;

use crn_model::engine::unknown_name;
use crn_model::{Error, ErrorKind};

use noise::{Readings, Scatter};
pub(crate) use polynomial::PolynomialUpdate;
use projection::Projection;

/// How a measurement moves the moments above the mean. The mean always takes the best linear update.
///
/// The two agree under the normal closure at order 2 with normal noise, where each is the Kalman update.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Update {
    /// Each raw moment of degree η is a polynomial of degree η in the data (Huang et al. 2016, eq 62, 103 and 144).
    /// Under a skewed prior, as with the lognormal closure or above order 2, its variances can be far off.
    #[default]
    Polynomial,
    /// The covariance does not depend on the data (eq 101), and the closure supplies any higher moments.
    Linear,
}

impl Update {
    /// Every update.
    pub const ALL: &[Self] = &[Self::Polynomial, Self::Linear];

    /// The name that `Display` prints and `FromStr` reads: `polynomial` or `linear`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Polynomial => "polynomial",
            Self::Linear => "linear",
        }
    }
}

impl fmt::Display for Update {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Update {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let names = Self::ALL.iter().map(|update| update.name());
        let known = Self::ALL.iter().copied().find(|update| update.name() == name);
        known.ok_or_else(|| unknown_name(ErrorKind::Usage, "moment update", name, names))
    }
}
