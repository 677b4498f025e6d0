//! A compiled model.

use std::sync::{Arc, OnceLock};

use crate::clock::Clock;
use crate::conservation::Conserved;
use crate::expr::Binary::Mul;
use crate::initial_values::InitialValues;
use crate::variation::Variation;
use crate::{ConservationLaw, Error, ErrorKind, Expr, Input, Intervention, ModelBuilder, Observation, ObservationKind};
use crate::{Output, Parameters, Prior, Reaction, Result, Start, Symbol};

/// A reaction network with its initial distribution, inputs, observations and priors. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Model(pub(crate) Arc<Compiled>);

#[derive(Clone, Debug)]
pub(crate) struct Compiled {
    pub source: ModelBuilder,
    pub species: Vec<String>,
    pub initial: InitialValues,
    pub parameters: Parameters,
    pub inputs: Vec<Input>,
    pub reactions: Vec<Reaction>,
    pub observations: Vec<Observation>,
    pub priors: Vec<(usize, Prior)>,
    pub interventions: Vec<Intervention>,
    pub outputs: Vec<Output>,
    pub variations: Vec<Variation>,
    /// For a lowered model, the one that it came from.
    pub declared: Option<Model>,
    /// For each species that lowering added, the declared one of which it is a stage.
    pub totals: Vec<usize>,
    pub uses_time: bool,
    pub clock: Clock,
    /// What the reactions keep, and what the interventions keep too.
    pub conserved: [OnceLock<Conserved>; 2],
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
        builder.set_values(parameters);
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

    /// The interventions, in the order in which those at one moment act.
    pub fn interventions(&self) -> &[Intervention] {
        &self.0.interventions
    }

    /// The derived quantities to report.
    pub fn outputs(&self) -> &[Output] {
        &self.0.outputs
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
        &self.conserved(false).basis
    }

    /// The same for the sums that no intervention changes either.
    #[doc(hidden)]
    pub fn invariants(&self) -> &[ConservationLaw] {
        &self.conserved(true).basis
    }

    /// The expected rate of change of each species: Σ ν a, over the reactions' changes ν and propensities a.
    pub fn drift(&self) -> Vec<Expr> {
        let mut terms = vec![Vec::new(); self.species().len()];
        for reaction in self.reactions() {
            let mut changed: Vec<usize> = reaction.directions().flatten().map(|entry| entry.0).collect();
            changed.sort_unstable();
            changed.dedup();
            for i in changed {
                terms[i].push(weighted(reaction, reaction.change_of(i) as f64, || reaction.mean_change(i)));
            }
        }
        terms.iter().map(|terms| Expr::weighted_sum(terms.iter().map(|term| (term.0, &term.1)))).collect()
    }

    /// The rate at which species `i` and `j` gain covariance from the reactions: Σ νᵢ νⱼ a.
    pub fn diffusion(&self, i: usize, j: usize) -> Expr {
        let term = |r: &Reaction| weighted(r, r.change_of(i) as f64 * r.change_of(j) as f64, || r.mean_product(i, j));
        let terms: Vec<_> = self.reactions().iter().map(term).filter(|term| term.0 != 0.0).collect();
        Expr::weighted_sum(terms.iter().map(|term| (term.0, &term.1)))
    }

    /// Compiles an expression in the model's species, parameters, inputs and definitions.
    pub fn parse(&self, expression: &str) -> Result<Expr> {
        self.0.source.parse(expression)
    }

    /// An expression as text, with the model's names.
    pub fn format(&self, expression: &Expr) -> String {
        self.format_with(expression, &[])
    }

    /// What an intervention draws and sets, as `n = binomial(S, 0.3)` and `S = S - n`.
    #[doc(hidden)]
    pub fn describe_intervention(&self, intervention: &Intervention) -> Vec<String> {
        let text = |expr: &Expr| self.format_with(expr, &intervention.drawn);
        let draws = intervention.drawn.iter().zip(&intervention.draws);
        let draws = draws.map(|(name, draw)| format!("{name} = {}", draw.describe(text)));
        let set = intervention.set.iter().map(|(i, value)| (&self.species()[*i], text(value)));
        draws
            .chain(set.filter(|(name, value)| *name != value).map(|(name, value)| format!("{name} = {value}")))
            .collect()
    }

    fn format_with(&self, expression: &Expr, drawn: &[String]) -> String {
        expression.to_text(|symbol| {
            let name = match symbol {
                Symbol::Species(i) => self.species().get(i),
                Symbol::Parameter(i) => {
                    let varied = self.variations().iter().find(|variation| variation.position == i);
                    varied.map(|variation| &variation.name).or(self.0.parameters.names().get(i))
                }
                Symbol::Input(i) => self.inputs().get(i).map(|input| &input.name),
                Symbol::Signal => return "signal",
                Symbol::Time => return "t",
                Symbol::Firings => return "firings",
                Symbol::Drawn(i) => drawn.get(i),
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

    /// The time at which a cell starts, given that of its first row.
    #[doc(hidden)]
    pub fn start_time(&self, first_row: Option<f64>) -> f64 {
        match (self.start(), first_row) {
            (Some(Start::At(time)), _) => time,
            (declared, Some(time)) if declared == Some(Start::FirstRow) || self.observes(ObservationKind::Events) => {
                time
            }
            _ => 0.0,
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

    pub(crate) fn conserved(&self, by_interventions: bool) -> &Conserved {
        let interventions = if by_interventions { self.interventions() } else { &[] };
        self.0.conserved[usize::from(!interventions.is_empty())].get_or_init(|| {
            let changes = self.reactions().iter().flat_map(Reaction::directions);
            let changes: Vec<_> = changes.chain(interventions.iter().flat_map(Intervention::directions)).collect();
            Conserved::of(self.species().len(), &changes)
        })
    }

    /// The same model with nothing observed.
    #[doc(hidden)]
    pub fn unobserved(&self) -> Self {
        self.edited(|model| {
            model.observations.clear();
            model.source = std::mem::take(&mut model.source).without_observations();
            model.declared = model.declared.as_ref().map(Self::unobserved);
        })
    }

    /// A copy with some parts changed.
    pub(crate) fn edited(&self, edit: impl FnOnce(&mut Compiled)) -> Self {
        let mut compiled = Compiled { conserved: Default::default(), ..Compiled::clone(&self.0) };
        edit(&mut compiled);
        Self(Arc::new(compiled))
    }
}

/// A reaction's term in a sum over propensities: a number and an expression. With bursts, the weight is their `mean`.
fn weighted(reaction: &Reaction, fixed: f64, mean: impl FnOnce() -> Expr) -> (f64, Expr) {
    match reaction.bursts() {
        [] => (fixed, reaction.propensity().clone()),
        _ => (1.0, mean().binary(Mul, reaction.propensity())),
    }
}
