//! A model as declarations, before it is compiled. The TOML reader and Rust code both fill this in.

mod declarations;
mod formula;
mod intervene;
mod observe;
mod read_toml;
mod toml_values;
mod write_toml;

pub(crate) use declarations::{ParameterDeclaration, ReactionDeclaration};
pub use formula::Formula;
pub use intervene::Intervene;
pub use observe::Observe;
pub(crate) use observe::{RECORDING, keys};

use crate::error::unknown_name;
use crate::{Error, ErrorKind, Start};

#[derive(Clone, Debug)]
pub(crate) struct InputDeclaration {
    pub(crate) name: Formula,
    pub(crate) changes: Vec<(f64, f64)>,
    pub(crate) period: Option<Formula>,
    pub(crate) linear: bool,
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
    pub(crate) file: Option<String>,
    /// The first call that named something undeclared.
    pub(crate) fault: Option<Error>,
    pub(crate) parameters: Vec<ParameterDeclaration>,
    pub(crate) species: Vec<(Formula, Formula)>,
    pub(crate) definitions: Vec<(Formula, Formula)>,
    pub(crate) inputs: Vec<InputDeclaration>,
    pub(crate) reactions: Vec<ReactionDeclaration>,
    pub(crate) observations: Vec<(Formula, Observe)>,
    pub(crate) interventions: Vec<(Formula, Intervene)>,
    pub(crate) outputs: Vec<(Formula, Formula)>,
    pub(crate) priors: Vec<(Formula, Formula)>,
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

    /// Adds a species. Its initial value is an expression, or a distribution such as `poisson(m)`.
    pub fn species(mut self, name: &str, initial: impl Into<Formula>) -> Self {
        self.species.push((name.into(), initial.into()));
        self
    }

    /// Adds a parameter, with a number or an expression in numbers as its default value.
    pub fn parameter(mut self, name: &str, value: impl Into<Formula>) -> Self {
        self.parameters.push(ParameterDeclaration::plain(name.into(), value.into()));
        self
    }

    /// Gives a declared parameter a value for each level of a column of the data.
    pub fn by(self, parameter: &str, column: &str) -> Self {
        self.amend_parameter(parameter, |declared| declared.by = Some(column.into()))
    }

    /// Gives one level of a parameter with [`by`](Self::by) its value. Other levels keep the declared one.
    pub fn level(self, parameter: &str, level: &str, value: impl Into<Formula>) -> Self {
        self.amend_parameter(parameter, |declared| {
            match declared.levels.iter_mut().find(|entry| entry.0.text() == level) {
                Some(entry) => entry.1 = value.into(),
                None => declared.levels.push((level.into(), value.into())),
            }
        })
    }

    /// Gives each cell its own value of a declared parameter: the value times exp(`spread` × a standard normal).
    pub fn spread(self, parameter: &str, spread: impl Into<Formula>) -> Self {
        self.amend_parameter(parameter, |declared| declared.spread = Some(spread.into()))
    }

    /// Names an expression.
    pub fn definition(mut self, name: &str, expression: impl Into<Formula>) -> Self {
        self.definitions.push((name.into(), expression.into()));
        self
    }

    /// Adds an input, as pairs of a time and the value that holds from then on. With no pairs, the data must supply it.
    pub fn input(mut self, name: &str, changes: &[(f64, f64)]) -> Self {
        self.inputs.push(InputDeclaration {
            name: name.into(),
            changes: changes.to_vec(),
            period: None,
            linear: false,
        });
        self
    }

    /// Replaces the schedule of a declared input. A period stays only if it was declared without times.
    pub fn input_values(self, input: &str, changes: &[(f64, f64)]) -> Self {
        self.amend_input(input, |declared| {
            declared.period.take_if(|_| !declared.changes.is_empty());
            declared.changes = changes.to_vec();
        })
    }

    /// Repeats the schedule of a declared input.
    pub fn period(self, input: &str, period: f64) -> Self {
        self.amend_input(input, |declared| declared.period = Some(period.into()))
    }

    /// Joins the values of a declared input by straight lines.
    pub fn interpolate(self, input: &str) -> Self {
        self.amend_input(input, |declared| declared.linear = true)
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

    /// Makes the wait of a declared reaction Erlang, with this many steps and the same mean.
    pub fn stages(self, reaction: &str, stages: usize) -> Self {
        self.amend_reaction(reaction, |declared| declared.stages = Some(stages.into()))
    }

    /// Multiplies the propensity of a declared reaction by white noise, written as `gamma(sigma)`.
    pub fn noise(self, reaction: &str, noise: &str) -> Self {
        self.amend_reaction(reaction, |declared| declared.noise = Some(noise.into()))
    }

    /// Names a count, such as `geometric(b)`, that a declared reaction draws at each firing as a product's coefficient.
    pub fn draw(self, reaction: &str, name: &str, distribution: impl Into<Formula>) -> Self {
        self.amend_reaction(reaction, |declared| declared.draws.push((name.into(), distribution.into())))
    }

    /// Adds an intervention. Those at one moment act in the order in which they are added.
    pub fn intervention(mut self, name: &str, intervention: Intervene) -> Self {
        self.interventions.push((name.into(), intervention));
        self
    }

    /// Adds a derived quantity to report, such as a reproduction number or a prevalence.
    pub fn output(mut self, name: &str, expression: impl Into<Formula>) -> Self {
        self.outputs.push((name.into(), expression.into()));
        self
    }

    /// Declares what a column of the data measures. For events, the column is named after the species.
    pub fn observe(mut self, column: &str, observation: Observe) -> Self {
        self.observations.push((column.into(), observation));
        self
    }

    /// Gives a parameter a prior, such as `gamma(2, 10)`, in place of any that it had.
    pub fn prior(mut self, parameter: &str, prior: &str) -> Self {
        self.priors.retain(|(name, _)| name.text() != parameter);
        self.priors.push((parameter.into(), prior.into()));
        self
    }

    /// Removes the observations, so that the same network can be observed in another way.
    pub fn without_observations(mut self) -> Self {
        self.observations.clear();
        self
    }

    fn declare(mut self, name: &str, equation: &str, mass_action: bool, laws: Vec<Formula>) -> Self {
        let (name, equation) = (name.into(), equation.into());
        self.reactions.push(ReactionDeclaration {
            name,
            equation,
            mass_action,
            laws,
            stages: None,
            noise: None,
            draws: Vec::new(),
        });
        self
    }

    fn amend_parameter(mut self, name: &str, change: impl FnOnce(&mut ParameterDeclaration)) -> Self {
        let outcome = amend(&mut self.parameters, |declared| &declared.name, "parameter", name, change);
        Self { fault: self.fault.or(outcome.err()), ..self }
    }

    fn amend_input(mut self, name: &str, change: impl FnOnce(&mut InputDeclaration)) -> Self {
        let outcome = amend(&mut self.inputs, |declared| &declared.name, "input", name, change);
        Self { fault: self.fault.or(outcome.err()), ..self }
    }

    fn amend_reaction(mut self, name: &str, change: impl FnOnce(&mut ReactionDeclaration)) -> Self {
        let outcome = amend(&mut self.reactions, |declared| &declared.name, "reaction", name, change);
        Self { fault: self.fault.or(outcome.err()), ..self }
    }

    /// Gives a level of a parameter the declared value, unless it has one. False if the parameter lists its levels.
    pub(crate) fn admit_level(&mut self, parameter: &str, level: &str) -> bool {
        self.parameters.iter_mut().any(|declared| declared.name.text() == parameter && declared.admit(level))
    }

    /// Replaces the value of each parameter and level, in order.
    pub(crate) fn set_values(&mut self, values: &[f64]) {
        let declared = self.parameters.iter_mut().flat_map(ParameterDeclaration::values_mut);
        declared.zip(values).for_each(|(declared, &value)| *declared = value.into());
    }
}

/// Changes the declaration of this name.
fn amend<T>(
    list: &mut [T],
    name_of: fn(&T) -> &Formula,
    what: &str,
    name: &str,
    change: impl FnOnce(&mut T),
) -> Result<(), Error> {
    let names = || list.iter().map(|entry| name_of(entry).text());
    let at =
        names().position(|known| known == name).ok_or_else(|| unknown_name(ErrorKind::Model, what, name, names()))?;
    change(&mut list[at]);
    Ok(())
}
