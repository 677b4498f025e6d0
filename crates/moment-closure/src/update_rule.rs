//! The choice of update.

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

crn_model::choices!(Update, "moment update", Polynomial = "polynomial", Linear = "linear");
