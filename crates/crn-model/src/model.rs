//! A compiled model.

use std::sync::{Arc, OnceLock};

use crate::engine::InitialValues;
use crate::{ConservationLaw, Error, ErrorKind, Expr, ModelBuilder, Observation, ObservationKind};
use crate::{Parameters, Prior, Reaction, Result, Symbol, conservation};

/// The time at which the initial distribution holds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Start {
    /// This time, for every cell.
    At(f64),
    /// The time of each cell's first row.
    FirstRow,
}

/// A quantity that is set from outside the network, and is constant between changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    pub(crate) name: String,
    pub(crate) changes: Vec<(f64, f64)>,
}

impl Input {
    /// Its name in expressions, and as a column of the data.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Pairs of a time and the value that holds from then on. Empty if the data must supply the input.
    pub fn changes(&self) -> &[(f64, f64)] {
        &self.changes
    }
}

/// A reaction network with its initial distribution, inputs, observations and priors. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Model(pub(crate) Arc<Compiled>);

#[derive(Debug)]
pub(crate) struct Compiled {
    pub source: ModelBuilder,
    pub species: Vec<String>,
    pub initial: InitialValues,
    pub parameters: Parameters,
    pub inputs: Vec<Input>,
    pub reactions: Vec<Reaction>,
    pub observations: Vec<Observation>,
    pub priors: Vec<(usize, Prior)>,
    pub laws: OnceLock<conservation::Laws>,
}

impl Model {
    /// An empty model to add to.
    pub fn builder() -> ModelBuilder {
        ModelBuilder::default()
    }

    /// Reads the text of a model file.
    pub fn from_toml(text: &str) -> Result<Self> {
        ModelBuilder::from_toml(text, None)?.build()
    }

    /// Reads a model file in UTF-8. The crate `crn-io` reads SBML, other encodings, and models that name other files.
    pub fn from_file(path: impl AsRef<std::path::Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let text = std::fs::read_to_string(path)
            .map_err(|error| Error::new(ErrorKind::Io, format!("cannot read the model: {error}")).in_file(&name))?;
        ModelBuilder::from_toml(&text, Some(&name))?.build()
    }

    /// The text of a model file that reads back as this model.
    pub fn to_toml(&self) -> String {
        self.0.source.to_toml()
    }

    /// The declarations of this model, to build a variant from.
    pub fn to_builder(&self) -> ModelBuilder {
        self.0.source.clone()
    }

    /// The same model with other default parameter values.
    pub fn with_parameters(&self, parameters: &Parameters) -> Result<Self> {
        self.check_parameters(parameters)?;
        let mut builder = self.to_builder();
        for (declared, &value) in builder.parameters.iter_mut().zip(parameters.iter()) {
            declared.1 = value.into();
        }
        builder.build()
    }

    /// The model's title.
    pub fn name(&self) -> Option<&str> {
        self.0.source.name.as_deref()
    }

    /// The model's description.
    pub fn description(&self) -> Option<&str> {
        self.0.source.description.as_deref()
    }

    /// The names of the species, in the order of every state and estimate.
    pub fn species(&self) -> &[String] {
        &self.0.species
    }

    /// The position of a species.
    pub fn species_index(&self, name: &str) -> Result<usize> {
        let names = self.species().iter().map(String::as_str);
        let unknown = || crate::error::unknown_name(ErrorKind::Usage, "species", name, names.clone());
        names.clone().position(|known| known == name).ok_or_else(unknown)
    }

    /// A copy of the parameter values that the model declares.
    pub fn parameters(&self) -> Parameters {
        self.0.parameters.clone()
    }

    /// The inputs.
    pub fn inputs(&self) -> &[Input] {
        &self.0.inputs
    }

    /// The reactions. A reversible `name` is two of them, `name.forward` and `name.reverse`.
    pub fn reactions(&self) -> &[Reaction] {
        &self.0.reactions
    }

    /// The observations, in the order of the columns of a [`Record`](crate::Record).
    pub fn observations(&self) -> &[Observation] {
        &self.0.observations
    }

    /// Whether any observation is of this kind.
    pub fn observes(&self, kind: ObservationKind) -> bool {
        self.observations().iter().any(|observation| observation.kind() == kind)
    }

    /// The parameters that have a prior, by position, each with its prior.
    pub fn priors(&self) -> &[(usize, Prior)] {
        &self.0.priors
    }

    /// The start that the model declares. Without one it is time 0, or the first row where events are observed.
    pub fn start(&self) -> Option<Start> {
        self.0.source.start
    }

    /// Whether the initial distribution is the stationary one.
    pub fn starts_stationary(&self) -> bool {
        self.0.source.stationary
    }

    /// A basis of the weighted sums of species that no reaction changes. Sums with no negative weight come first.
    pub fn conservation_laws(&self) -> &[ConservationLaw] {
        &self.laws().basis
    }

    /// The expected rate of change of each species: Σ ν a, over the reactions' changes ν and propensities a.
    pub fn drift(&self) -> Vec<Expr> {
        let mut terms = vec![Vec::new(); self.species().len()];
        for reaction in self.reactions() {
            for &(i, change) in reaction.change() {
                terms[i].push((change as f64, reaction.propensity()));
            }
        }
        terms.into_iter().map(Expr::weighted_sum).collect()
    }

    /// The rate at which species `i` and `j` gain covariance from the reactions: Σ νᵢ νⱼ a.
    pub fn diffusion(&self, i: usize, j: usize) -> Expr {
        let terms = self.reactions().iter().map(|r| (r.change_of(i) as f64 * r.change_of(j) as f64, r.propensity()));
        Expr::weighted_sum(terms.filter(|term| term.0 != 0.0))
    }

    /// Compiles an expression in the model's species, parameters, inputs and definitions.
    pub fn parse(&self, expression: &str) -> Result<Expr> {
        self.0.source.parse(expression)
    }

    /// An expression as text, with the model's names.
    pub fn format(&self, expression: &Expr) -> String {
        expression.to_text(|symbol| {
            let name = match symbol {
                Symbol::Species(i) => self.species().get(i),
                Symbol::Parameter(i) => self.0.parameters.names().get(i),
                Symbol::Input(i) => self.inputs().get(i).map(|input| &input.name),
                Symbol::Signal => return "signal",
            };
            name.map_or("?", String::as_str)
        })
    }

    /// Refuses values that belong to another model or are not finite. Every method calls this first.
    #[doc(hidden)]
    pub fn check_parameters(&self, parameters: &Parameters) -> Result<()> {
        if !parameters.has_names_of(&self.0.parameters) {
            let error = Error::new(ErrorKind::Usage, "these parameter values belong to another model");
            return Err(error.with_help("start from `Model::parameters`"));
        }
        match parameters.iter().position(|value| !value.is_finite()) {
            Some(i) => {
                Err(Error::new(ErrorKind::Model, format!("parameter `{}` is {}", parameters.names()[i], parameters[i])))
            }
            None => Ok(()),
        }
    }

    /// A state as `A = 1, B = 2`, for messages.
    #[doc(hidden)]
    pub fn describe_state(&self, count_of: impl Fn(usize) -> f64) -> String {
        let shown =
            self.species().iter().enumerate().filter(|&(i, _)| self.species().len() <= 12 || count_of(i) != 0.0);
        let mut parts: Vec<String> = shown.take(13).map(|(i, name)| format!("{name} = {}", count_of(i))).collect();
        if parts.len() < self.species().len() {
            parts.push("…".into());
        }
        parts.join(", ")
    }

    #[doc(hidden)]
    pub fn initial(&self) -> &InitialValues {
        &self.0.initial
    }

    pub(crate) fn laws(&self) -> &conservation::Laws {
        self.0.laws.get_or_init(|| conservation::Laws::of(self.species().len(), self.reactions()))
    }
}
