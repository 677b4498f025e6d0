//! Interventions as declarations, and their checks.

use super::Formula;
use super::scope::{Context, Scope};
use crate::count_distribution::CountDistribution;
use crate::{Expr, Intervention, Observation, Result, Symbol};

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
    pub(super) at: Vec<Formula>,
    pub(super) every: Option<Formula>,
    pub(super) when: Option<Formula>,
    pub(super) draws: Vec<(Formula, Formula)>,
    pub(super) set: Vec<(Formula, Formula)>,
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

    pub(super) fn compile(&self, scope: &Scope, name: &Formula, observations: &[Observation]) -> Result<Intervention> {
        let text = name.text();
        if self.at.is_empty() == self.when.is_none() || (self.every.is_some() && self.at.is_empty()) {
            let error =
                name.fault(format!("intervention `{text}` needs either `at`, which `every` may repeat, or `when`"));
            return Err(error.with_help("write at = 10, or at = 10, every = 24, or when = \"X > 30\""));
        }
        if self.set.is_empty() {
            return Err(name
                .fault(format!("intervention `{text}` sets nothing"))
                .with_help("add set = { X = \"X + 5\" }"));
        }
        let times = self.at.iter().map(|time| scope.in_parameters(time, "at")).collect::<Result<_>>()?;
        let every = self.every.as_ref().map(|every| match scope.in_parameters(every, "every")? {
            spacing if spacing.as_number().is_some_and(|spacing| spacing <= 0.0) => {
                Err(every.fault("`every` must be positive"))
            }
            spacing => Ok(spacing),
        });
        let test = self.when.as_ref().map(|test| scope.trigger(test)).transpose()?;

        let (mut locals, mut draws, mut drawn) = (Vec::<(&str, Expr)>::new(), Vec::new(), Vec::new());
        for (name, formula) in &self.draws {
            scope.check_local(name, &locals)?;
            draws.push(scope.count(formula, Context::with(&locals), &format!("`{}`", name.text()))?);
            locals.push((name.text(), Symbol::Drawn(drawn.len()).into()));
            drawn.push(name.text().to_owned());
        }
        let mut set: Vec<(usize, Expr)> = Vec::new();
        for (target, formula) in &self.set {
            let name = target.text();
            let species = scope.species(name).map_err(|error| target.blame(error))?;
            if set.iter().any(|entry| entry.0 == species) {
                return Err(target.fault(format!("intervention `{text}` sets `{name}` twice")));
            }
            if observations.iter().any(|observation| observation.species() == Some(species)) {
                let error =
                    target.fault(format!("intervention `{text}` sets `{name}`, which is observed through events"));
                return Err(
                    error.with_help("events must all be firings of reactions; observe it with snapshots instead")
                );
            }
            let value = match scope.count(formula, Context::with(&locals), &format!("the new count of `{name}`"))? {
                CountDistribution::Value(value) => value,
                distribution => {
                    draws.push(distribution);
                    drawn.push(name.to_owned());
                    Symbol::Drawn(draws.len() - 1).into()
                }
            };
            set.push((species, value));
        }
        Ok(Intervention { name: text.to_owned(), times, every: every.transpose()?, test, draws, drawn, set })
    }
}
