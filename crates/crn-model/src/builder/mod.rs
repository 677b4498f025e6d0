//! A model as declarations, before it is compiled. The TOML reader and Rust code both fill this in.

mod compile;
mod equation;
mod formula;
mod observe;
mod read_toml;
mod scope;
mod write_toml;

pub use formula::Formula;
pub use observe::Observe;

use crate::Start;

/// Limits on the size of a model, far above what the methods can handle.
pub(crate) const MAX_SPECIES: usize = 10_000;
pub(crate) const MAX_REACTIONS: usize = 100_000;
pub(crate) const MAX_OBSERVATIONS: usize = 1_000;

#[derive(Clone, Debug)]
pub(crate) struct ReactionDeclaration {
    name: Formula,
    equation: Formula,
    mass_action: bool,
    /// One for each direction.
    laws: Vec<Formula>,
}

/// The declarations of a model, with the same expressions as a model file. [`ModelBuilder::build`] checks them.
///
/// ```
/// use crn_model::{Model, Observe};
///
/// let model = Model::builder()
///     .species("G_on", "bernoulli(0.4)")
///     .species("G_off", "1 - G_on")
///     .species("mRNA", 0)
///     .parameter("k_tx", 12)
///     .reversible("switch", "G_off <-> G_on", 0.4, 0.6)
///     .reaction("transcribe", "G_on -> G_on + mRNA", "k_tx")
///     .reaction_with_propensity("release", "mRNA ->", "90 * mRNA / (50 + mRNA)")
///     .observe("spot", Observe::snapshot("73 * mRNA", "normal(300)"))
///     .build()?;
/// assert_eq!(model.conservation_laws()[0].describe(model.species()), "G_on + G_off");
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ModelBuilder {
    pub(crate) name: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) start: Option<Start>,
    pub(crate) stationary: bool,
    pub(crate) parameters: Vec<(Formula, Formula)>,
    file: Option<String>,
    species: Vec<(Formula, Formula)>,
    definitions: Vec<(Formula, Formula)>,
    inputs: Vec<(Formula, Vec<(f64, f64)>)>,
    reactions: Vec<ReactionDeclaration>,
    observations: Vec<(Formula, Observe)>,
    priors: Vec<(Formula, Formula)>,
}

impl ModelBuilder {
    /// Gives the model a title.
    pub fn name(mut self, name: &str) -> Self {
        self.name = Some(name.to_owned());
        self
    }

    /// Describes the model.
    pub fn description(mut self, description: &str) -> Self {
        self.description = Some(description.to_owned());
        self
    }

    /// Sets the time at which the initial distribution holds.
    pub fn start(mut self, start: Start) -> Self {
        self.start = Some(start);
        self
    }

    /// Starts from the stationary distribution. The initial values of the species then only fix the conserved totals.
    pub fn stationary(mut self, stationary: bool) -> Self {
        self.stationary = stationary;
        self
    }

    /// Adds a species. Its initial value is an expression, `poisson(m)`, `binomial(n, p)` or `bernoulli(p)`.
    pub fn species(mut self, name: &str, initial: impl Into<Formula>) -> Self {
        self.species.push((name.into(), initial.into()));
        self
    }

    /// Adds a parameter, with a number or an expression in numbers as its default value.
    pub fn parameter(mut self, name: &str, value: impl Into<Formula>) -> Self {
        self.parameters.push((name.into(), value.into()));
        self
    }

    /// Names an expression.
    pub fn definition(mut self, name: &str, expression: impl Into<Formula>) -> Self {
        self.definitions.push((name.into(), expression.into()));
        self
    }

    /// Adds an input, as pairs of a time and the value that holds from then on. With no pairs, the data must supply it.
    pub fn input(mut self, name: &str, changes: &[(f64, f64)]) -> Self {
        self.inputs.push((name.into(), changes.to_vec()));
        self
    }

    /// Adds a mass-action reaction, such as `2 A + B -> C`, with its rate constant.
    pub fn reaction(self, name: &str, equation: &str, rate: impl Into<Formula>) -> Self {
        self.declare(name, equation, true, vec![rate.into()])
    }

    /// Adds a mass-action reaction in both directions, such as `A + B <-> C`.
    pub fn reversible(
        self,
        name: &str,
        equation: &str,
        forward: impl Into<Formula>,
        reverse: impl Into<Formula>,
    ) -> Self {
        self.declare(name, equation, true, vec![forward.into(), reverse.into()])
    }

    /// Adds a reaction with its whole propensity.
    pub fn reaction_with_propensity(self, name: &str, equation: &str, propensity: impl Into<Formula>) -> Self {
        self.declare(name, equation, false, vec![propensity.into()])
    }

    /// Adds a reaction in both directions, with the whole propensity of each.
    pub fn reversible_with_propensities(
        self,
        name: &str,
        equation: &str,
        forward: impl Into<Formula>,
        reverse: impl Into<Formula>,
    ) -> Self {
        self.declare(name, equation, false, vec![forward.into(), reverse.into()])
    }

    /// Declares what a column of the data measures. For events, the column is named after the species.
    pub fn observe(mut self, column: &str, observation: Observe) -> Self {
        self.observations.push((column.into(), observation));
        self
    }

    /// Gives a parameter a prior, such as `gamma(2, 10)`, in place of any that it had.
    pub fn prior(mut self, parameter: &str, law: &str) -> Self {
        self.priors.retain(|(name, _)| name.text() != parameter);
        self.priors.push((parameter.into(), law.into()));
        self
    }

    /// Removes the observations, so that the same network can be observed in another way.
    pub fn without_observations(mut self) -> Self {
        self.observations.clear();
        self
    }

    fn declare(mut self, name: &str, equation: &str, mass_action: bool, laws: Vec<Formula>) -> Self {
        self.reactions.push(ReactionDeclaration { name: name.into(), equation: equation.into(), mass_action, laws });
        self
    }
}
