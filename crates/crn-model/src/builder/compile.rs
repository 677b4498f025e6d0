//! From declarations to a checked model.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, OnceLock};

use super::scope::{Scope, SignalIs};
use super::{
    Formula, MAX_OBSERVATIONS, MAX_REACTIONS, MAX_SPECIES, ModelBuilder, ReactionDeclaration, equation, observe,
};
use crate::engine::{Binary, Graph, Initial, InitialValues};
use crate::error::unknown_name;
use crate::expr::parse::head;
use crate::model::Compiled;
use crate::{Error, ErrorKind, Expr, Input, Model, Parameters, Prior, Reaction, Result, Start, Symbol};

/// The reactant molecules of one mass-action reaction.
const MAX_ORDER: u64 = 100;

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
        let values = self.parameters.iter().map(|(name, value)| parameter_value(&scope, name, value));
        let parameters = Parameters::new(names(&self.parameters), values.collect::<Result<_>>()?);
        let initial = self.species.iter().enumerate().map(|(i, entry)| initial(&scope, i, &entry.1));
        let initial = InitialValues::new(initial.collect::<Result<_>>()?);
        let inputs = self.inputs.iter().map(|(name, changes)| input(name, changes)).collect::<Result<_>>()?;
        let (mut reactions, mut taken) = (Vec::new(), HashSet::new());
        for declaration in &self.reactions {
            let made = directions(&scope, declaration)?;
            let pair = (made.len() == 2).then(|| declaration.name.text());
            let mut names = made.iter().map(Reaction::name).chain(pair);
            if let Some(name) = names.find(|&name| !taken.insert(name.to_owned())) {
                return Err(declaration.name.fault(format!("two reactions are named `{name}`")));
            }
            reactions.extend(made);
        }
        let observations = observe::compile(&scope, &self.observations, &reactions)?;
        let priors = self.priors.iter().map(|(name, law)| prior(&scope, &parameters, name, law));
        let priors = priors.collect::<Result<_>>()?;
        let (species, laws) = (names(&self.species), OnceLock::new());
        Ok(Model(Arc::new(Compiled {
            source: self,
            species,
            initial,
            parameters,
            inputs,
            reactions,
            observations,
            priors,
            laws,
        })))
    }

    fn check_outline(&self) -> Result<()> {
        if self.species.is_empty() {
            let error = Error::new(ErrorKind::Model, "the model has no species");
            return Err(error.with_help("list them under [species], each with its initial count"));
        }
        let sizes = [
            ("species", self.species.len(), MAX_SPECIES),
            ("reactions", self.reactions.len(), MAX_REACTIONS),
            ("observations", self.observations.len(), MAX_OBSERVATIONS),
        ];
        if let Some((what, size, limit)) = sizes.into_iter().find(|&(_, size, limit)| size > limit) {
            return Err(Error::new(ErrorKind::Limit, format!("the model has {size} {what}, and the limit is {limit}")));
        }
        match self.start {
            Some(Start::At(time)) if !time.is_finite() => Err(Error::new(ErrorKind::Model, "`start` must be finite")),
            _ => Ok(()),
        }
    }
}

fn names(entries: &[(Formula, Formula)]) -> Vec<String> {
    entries.iter().map(|entry| entry.0.text().to_owned()).collect()
}

fn parameter_value(scope: &Scope, name: &Formula, value: &Formula) -> Result<f64> {
    scope.expression(value)?.as_number().filter(|value| value.is_finite()).ok_or_else(|| {
        let error = value.fault(format!("parameter `{}` must be a finite number", name.text()));
        error.with_help("a value that depends on other names belongs under [definitions]")
    })
}

fn initial(scope: &Scope, species: usize, formula: &Formula) -> Result<Initial> {
    let initial = match head(formula.text()) {
        (law @ ("poisson" | "binomial" | "bernoulli"), true) => {
            match (law, &scope.arguments(formula, SignalIs::Absent)?[..]) {
                ("poisson", [mean]) => Initial::Poisson(mean.clone()),
                ("binomial", [n, p]) => Initial::Binomial(n.clone(), p.clone()),
                ("bernoulli", [p]) => Initial::Binomial(1.0.into(), p.clone()),
                _ => {
                    let error = formula.fault(format!("`{law}` has the wrong number of arguments"));
                    return Err(error.with_help("write poisson(mean), binomial(n, p) or bernoulli(p)"));
                }
            }
        }
        _ => Initial::Value(scope.expression(formula)?),
    };
    let name = scope.species_name(species);
    for symbol in initial.arguments().flat_map(Expr::symbols) {
        let used = match symbol {
            Symbol::Species(other) if other >= species => {
                format!("`{}`, which is not above it", scope.species_name(other))
            }
            Symbol::Input(_) => "an input".into(),
            _ => continue,
        };
        let error = formula.fault(format!("the initial value of `{name}` uses {used}"));
        return Err(error.with_help("an initial value may use parameters and the species above it"));
    }
    let numbers: Option<Vec<f64>> = initial.arguments().map(Expr::as_number).collect();
    if numbers.is_some() {
        initial.at(name, &[], &[]).map_err(|error| formula.blame(error))?;
    }
    Ok(initial)
}

fn input(name: &Formula, changes: &[(f64, f64)]) -> Result<Input> {
    let text = name.text();
    if ["time", "cell"].contains(&text) {
        return Err(name.fault(format!("an input cannot be named `{text}`, which is a column of every table")));
    }
    if changes.iter().any(|change| !(change.0.is_finite() && change.1.is_finite())) {
        return Err(name.fault(format!("input `{text}` has a time or a value that is not finite")));
    }
    if changes.windows(2).any(|pair| pair[0].0 >= pair[1].0) {
        return Err(name.fault(format!("the times of input `{text}` must increase")));
    }
    Ok(Input { name: text.to_owned(), changes: changes.to_vec() })
}

/// The one or two reactions of a declaration.
fn directions(scope: &Scope, declaration: &ReactionDeclaration) -> Result<Vec<Reaction>> {
    let name = declaration.name.text();
    let equation::Equation { left, right, reversible } =
        equation::parse(&declaration.equation, |name| scope.species(name))?;
    let key = if declaration.mass_action { "rate" } else { "propensity" };
    let one_way = |name, from, to, law| reaction(scope, name, from, to, law, declaration.mass_action);
    match (reversible, &declaration.laws[..]) {
        _ if left.is_empty() && right.is_empty() => {
            Err(declaration.equation.fault(format!("reaction `{name}` has no species")))
        }
        (false, [law]) => Ok(vec![one_way(name.to_owned(), &left, &right, law)?]),
        (true, [forward, reverse]) => Ok(vec![
            one_way(format!("{name}.forward"), &left, &right, forward)?,
            one_way(format!("{name}.reverse"), &right, &left, reverse)?,
        ]),
        (true, _) => {
            Err(declaration.equation.fault(format!("reaction `{name}` is reversible, so it needs two rate laws")))
                .map_err(|error| error.with_help(format!("write {key} = [forward, reverse]")))
        }
        (false, _) => Err(declaration.equation.fault(format!("reaction `{name}` goes one way, so it takes one {key}")))
            .map_err(|error| error.with_help("write `<->` for a reaction that goes both ways")),
    }
}

fn reaction(
    scope: &Scope,
    name: String,
    reactants: &[(usize, u32)],
    products: &[(usize, u32)],
    law: &Formula,
    mass_action: bool,
) -> Result<Reaction> {
    let expr = scope.expression(law)?;
    if mass_action {
        if let Some(species) = expr.species().next() {
            let error =
                law.fault(format!("the rate of reaction `{name}` uses the species `{}`", scope.species_name(species)));
            return Err(error.with_help(
                "a `rate` is multiplied by the reactants' counts; give the whole expression as `propensity`",
            ));
        }
        if reactants.iter().map(|term| u64::from(term.1)).sum::<u64>() > MAX_ORDER {
            let error = law.fault(format!("reaction `{name}` has more than {MAX_ORDER} reactant molecules"));
            return Err(error.with_help("give the whole expression as `propensity`"));
        }
    }
    if let Some(value) = expr.as_number().filter(|value| !(value.is_finite() && *value >= 0.0)) {
        let fault = if value < 0.0 { "negative" } else { "not finite" };
        return Err(law.fault(format!("the propensity of reaction `{name}` is {fault} ({value})")));
    }
    let mut change = BTreeMap::<usize, i64>::new();
    for (side, sign) in [(reactants, -1), (products, 1)] {
        side.iter().for_each(|&(i, count)| *change.entry(i).or_default() += sign * i64::from(count));
    }
    Ok(Reaction {
        name,
        reactants: reactants.to_vec(),
        products: products.to_vec(),
        change: change.into_iter().filter(|entry| entry.1 != 0).collect(),
        propensity: if mass_action { mass_action_law(&expr, reactants) } else { expr.clone() },
        rate: mass_action.then_some(expr),
    })
}

/// The rate times C(x, n) for each reactant.
fn mass_action_law(rate: &Expr, reactants: &[(usize, u32)]) -> Expr {
    let mut graph = Graph::default();
    let orderings = graph.number(reactants.iter().flat_map(|term| 1..=term.1).map(f64::from).product());
    let rate = graph.import(rate);
    let mut law = graph.binary(Binary::Div, rate, orderings);
    for &(species, count) in reactants {
        for taken in 0..count {
            let (x, taken) = (graph.symbol(Symbol::Species(species)), graph.number(taken.into()));
            let left = graph.binary(Binary::Sub, x, taken);
            law = graph.binary(Binary::Mul, law, left);
        }
    }
    graph.finish(law)
}

fn prior(scope: &Scope, parameters: &Parameters, name: &Formula, law: &Formula) -> Result<(usize, Prior)> {
    let index = parameters.index_of(name.text()).map_err(|error| name.blame(error))?;
    let family = head(law.text()).0;
    let Some((_, form)) = Prior::FORMS.iter().find(|form| form.0 == family) else {
        return Err(law.blame(unknown_name(ErrorKind::Model, "prior", family, Prior::FORMS.map(|form| form.0))));
    };
    let numbers: Option<Vec<f64>> = scope.arguments(law, SignalIs::Absent)?.iter().map(Expr::as_number).collect();
    let invalid = || {
        law.fault(format!("the prior of `{}` is not valid", name.text())).with_help(format!("write {form}, in numbers"))
    };
    Ok((index, numbers.and_then(|numbers| Prior::named(family, &numbers)).ok_or_else(invalid)?))
}
