//! From declarations to a checked model.

mod equation;
mod interventions;
mod observations;
mod parameters;
mod reactions;
mod scope;

use std::collections::HashSet;
use std::sync::Arc;

use self::scope::{Context, Scope};
use crate::builder::{Formula, InputDeclaration, ModelBuilder};
use crate::clock::Clock;
use crate::count_distribution::Initial;
use crate::initial_values::InitialValues;
use crate::model::Compiled;
use crate::variation::Variation;
use crate::{Error, ErrorKind, Expr, Input, Model, Output, Result, Start, Symbol};

/// Limits on the size of a model, far above what the methods can handle.
const MAX_SPECIES: usize = 10_000;
const MAX_REACTIONS: usize = 100_000;
const MAX_OBSERVATIONS: usize = 1_000;
const MAX_INTERVENTIONS: usize = 10_000;
const MAX_OUTPUTS: usize = 1_000;

impl ModelBuilder {
    /// Checks and compiles the declarations.
    pub fn build(self) -> Result<Model> {
        let file = self.file.clone();
        self.compile().map_err(|error| match file {
            Some(file) if error.line().is_none() => error.in_file(&file),
            _ => error,
        })
    }

    pub(crate) fn parse(&self, expression: &str) -> Result<Expr> {
        Scope::new(self)?.expression(&expression.into())
    }

    fn compile(self) -> Result<Model> {
        self.check_outline()?;
        let scope = Scope::new(&self)?;
        let (parameters, variations) = parameters::compile(&scope, &self.parameters)?;
        let initial = self.species.iter().enumerate().map(|(i, entry)| initial(&scope, i, &entry.1));
        let initial = InitialValues::new(initial.collect::<Result<_>>()?);
        let inputs = self.inputs.iter().map(|declared| input(&scope, declared)).collect::<Result<_>>()?;
        let reactions = reactions::compile(&scope, &self.reactions)?;
        let observations = observations::compile(&scope, &self.observations, &reactions)?;
        let interventions = self.interventions.iter().map(|(name, what)| what.compile(&scope, name, &observations));
        Ok(Model(Arc::new(Compiled {
            species: self.species.iter().map(|entry| entry.0.text().to_owned()).collect(),
            priors: parameters::priors(&scope, &parameters, &self.priors)?,
            interventions: interventions.collect::<Result<_>>()?,
            outputs: outputs(&scope, &self.outputs, &variations)?,
            uses_time: scope.uses_time(),
            source: self,
            initial,
            parameters,
            inputs,
            reactions,
            observations,
            variations,
            declared: None,
            totals: Vec::new(),
            clock: Clock::default(),
            conserved: Default::default(),
        })))
    }

    fn check_outline(&self) -> Result<()> {
        if let Some(error) = &self.fault {
            return Err(error.clone());
        }
        if self.species.is_empty() {
            let error = Error::new(ErrorKind::Model, "the model has no species");
            return Err(error.with_help("list them under [species], each with its initial count"));
        }
        let sizes = [
            ("species", self.species.len(), MAX_SPECIES),
            ("reactions", self.reactions.len(), MAX_REACTIONS),
            ("observations", self.observations.len(), MAX_OBSERVATIONS),
            ("interventions", self.interventions.len(), MAX_INTERVENTIONS),
            ("outputs", self.outputs.len(), MAX_OUTPUTS),
        ];
        if let Some((what, size, limit)) = sizes.into_iter().find(|&(_, size, limit)| size > limit) {
            return Err(Error::new(ErrorKind::Limit, format!("the model has {size} {what}, and the limit is {limit}")));
        }
        let mut names = HashSet::new();
        if let Some((name, _)) = self.interventions.iter().find(|(name, _)| !names.insert(name.text())) {
            let error = name.fault(format!("intervention `{}` is declared twice", name.text()));
            return Err(error.with_help("give each intervention a name of its own"));
        }
        match self.start {
            Some(Start::At(time)) if !time.is_finite() => Err(Error::new(ErrorKind::Model, "`start` must be finite")),
            _ => Ok(()),
        }
    }
}

fn initial(scope: &Scope, species: usize, formula: &Formula) -> Result<Initial> {
    let name = scope.species_name(species);
    let initial = scope.count(formula, Context::PLAIN, &format!("the initial value of `{name}`"))?;
    if let Some(other) = initial.arguments().flat_map(Expr::species).find(|&other| other >= species) {
        let other = scope.species_name(other);
        let error = formula.fault(format!("the initial value of `{name}` uses `{other}`, which is not above it"));
        return Err(error.with_help("an initial value may use parameters, inputs and the species above it"));
    }
    Ok(initial)
}

fn input(scope: &Scope, declared: &InputDeclaration) -> Result<Input> {
    let InputDeclaration { name, changes, period, linear } = declared;
    let text = name.text();
    if ["time", "cell"].contains(&text) {
        return Err(name.fault(format!("an input cannot be named `{text}`, which is a column of every table")));
    }
    let period = period.as_ref().map(|period| scope.positive_number(period, "period")).transpose()?;
    let input = Input { name: text.to_owned(), changes: changes.clone(), period, linear: *linear };
    input.fault(changes, period).map_or(Ok(input), |fault| Err(name.fault(fault)))
}

/// Each output may use those above it.
fn outputs(scope: &Scope, declared: &[(Formula, Formula)], variations: &[Variation]) -> Result<Vec<Output>> {
    let (mut above, mut outputs) = (Vec::<(&str, Expr)>::new(), Vec::new());
    for (name, formula) in declared {
        let text = name.text();
        let is_reported = matches!(scope.symbol(text), Some(Symbol::Species(_) | Symbol::Parameter(_)));
        if text.is_empty() || is_reported || above.iter().any(|earlier| earlier.0 == text) {
            let error = name.fault(format!("an output cannot be named `{text}`"));
            return Err(error.with_help("results list it beside the species, the parameters and the other outputs"));
        }
        let output = Output { name: text.to_owned(), expression: scope.compile(formula, Context::with(&above))? };
        above.push((text, output.expression.clone()));
        let varied = if output.is_constant() { variations } else { &[] };
        outputs.extend(parameters::for_each_level(output, varied).map_err(|error| name.blame(error))?);
    }
    Ok(outputs)
}
