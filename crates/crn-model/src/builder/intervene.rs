//! Interventions as declarations, and their checks.

use super::Formula;

/// A change of the counts from outside, for [`ModelBuilder::intervention`](crate::ModelBuilder::intervention).
///
/// ```
/// use crn_model::{Intervene, Model};
///
/// let model = Model::builder()
///     .species("Protein", 40)
///     .intervention("division", Intervene::at([30]).every(30).set("Protein", "binomial(Protein, 0.5)"))
///     .intervention("harvest", Intervene::when("Protein > 90").set("Protein", 0))
///     .build()?;
/// assert_eq!(model.interventions().len(), 2);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Intervene {
    pub(crate) at: Vec<Formula>,
    pub(crate) every: Option<Formula>,
    pub(crate) when: Option<Formula>,
    pub(crate) draws: Vec<(Formula, Formula)>,
    pub(crate) set: Vec<(Formula, Formula)>,
}

impl Intervene {
    /// Acts at these times, which may use parameters.
    pub fn at<T: Into<Formula>>(times: impl IntoIterator<Item = T>) -> Self {
        let at = times.into_iter().map(Into::into).collect();
        Self { at, every: None, when: None, draws: Vec::new(), set: Vec::new() }
    }

    /// Acts each time that a test on the state turns from false to true.
    pub fn when(test: impl Into<Formula>) -> Self {
        Self { when: Some(test.into()), ..Self::at([0.0; 0]) }
    }

    /// Repeats each of the times at this spacing.
    pub fn every(mut self, spacing: impl Into<Formula>) -> Self {
        self.every = Some(spacing.into());
        self
    }

    /// Names a count that is drawn each time, such as `binomial(S, 0.3)`.
    pub fn draw(mut self, name: &str, distribution: impl Into<Formula>) -> Self {
        self.draws.push((name.into(), distribution.into()));
        self
    }

    /// Gives a species a new count: an expression or a distribution, in the state from before and the draws.
    pub fn set(mut self, species: &str, count: impl Into<Formula>) -> Self {
        self.set.push((species.into(), count.into()));
        self
    }
}
