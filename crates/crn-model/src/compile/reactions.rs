//! Reactions as declarations, and their checks.

use std::collections::{BTreeMap, HashSet};

use super::equation;
use super::scope::{Context, Scope};
use crate::builder::{Formula, ReactionDeclaration};
use crate::expr::parse::head;
use crate::reaction::{Burst, mass_action};
use crate::{Expr, Reaction, Result, Symbol};

/// The reactant molecules of one mass-action reaction.
const MAX_ORDER: u64 = 100;
const MAX_STAGES: f64 = 100.0;

pub(super) fn compile(scope: &Scope, declared: &[ReactionDeclaration]) -> Result<Vec<Reaction>> {
    let (mut reactions, mut taken) = (Vec::<Reaction>::new(), HashSet::new());
    for declaration in declared {
        let mut made = declaration.directions(scope)?;
        let pair = (made.len() == 2).then(|| declaration.name.text());
        let mut names = made.iter().map(Reaction::name).chain(pair);
        if let Some(name) = names.find(|&name| !taken.insert(name.to_owned())) {
            return Err(declaration.name.fault(format!("two reactions are named `{name}`")));
        }
        if let Some(stages) = &declaration.stages {
            made[0].stages = self::stages(scope, stages, &made, &reactions)?;
        }
        reactions.extend(made);
    }
    reactions.iter_mut().enumerate().for_each(|(j, reaction)| reaction.declared = Some(j));
    Ok(reactions)
}

fn stages(scope: &Scope, stages: &Formula, made: &[Reaction], earlier: &[Reaction]) -> Result<usize> {
    let count = scope.expression(stages)?.as_number().filter(|k| k.fract() == 0.0 && (1.0..=MAX_STAGES).contains(k));
    let count = count.ok_or_else(|| stages.fault(format!("`stages` must be a whole number from 1 to {MAX_STAGES}")))?;
    let species = match made {
        [only]
            if let (&[(species, 1)], Some(_)) = (only.reactants(), only.rate())
                && only.change_of(species) == -1 =>
        {
            species
        }
        _ => {
            let error = stages
                .fault("`stages` needs a one-way reaction with a `rate`, and one reactant molecule that it uses up");
            return Err(error.with_help("write it as in { equation = \"E -> I\", rate = \"sigma\", stages = 3 }"));
        }
    };
    match earlier.iter().find(|other| count > 1.0 && other.stages > 1 && other.reactants[0].0 == species) {
        None => Ok(count as usize),
        Some(other) => {
            let error = stages.fault(format!(
                "`{}` already has the stages of reaction `{}`",
                scope.species_name(species),
                other.name
            ));
            Err(error.with_help("give `stages` to one of the reactions, or let the two fates be two species"))
        }
    }
}

fn noise(scope: &Scope, formula: &Formula) -> Result<Expr> {
    let arguments =
        if head(formula.text()) == ("gamma", true) { scope.arguments(formula, Context::PLAIN)? } else { Vec::new() };
    match &arguments[..] {
        [sigma] if sigma.species().next().is_none() && sigma.as_number().is_none_or(|sigma| sigma >= 0.0) => {
            Ok(sigma.clone())
        }
        _ => Err(formula
            .fault("the `noise` of a reaction must be gamma(sigma)")
            .with_help("sigma is not negative, and uses no species")),
    }
}

impl ReactionDeclaration {
    /// Its one or two reactions.
    fn directions(&self, scope: &Scope) -> Result<Vec<Reaction>> {
        let name = self.name.text();
        let drawn: Vec<&str> = self.draws.iter().map(|draw| draw.0.text()).collect();
        let equation::Equation { left, right, bursts, reversible } =
            equation::parse(&self.equation, &drawn, |name| scope.species(name))?;
        let key = if self.mass_action { "rate" } else { "propensity" };
        let one_way = |name, from, to, law| self.reaction(scope, name, from, to, law);
        let fault = |message: &str, help: &str| {
            Err(self.equation.fault(format!("reaction `{name}` {message}")).with_help(help))
        };
        match (reversible, &self.laws[..]) {
            _ if left.is_empty() && right.is_empty() && bursts.is_empty() => {
                Err(self.equation.fault(format!("reaction `{name}` has no species")))
            }
            (true, _) if !drawn.is_empty() => {
                fault("has `draw`, so it cannot be reversible", "declare each direction by itself")
            }
            (false, [law]) => Ok(vec![Reaction {
                bursts: self.bursts(scope, &bursts)?,
                ..one_way(name.to_owned(), &left, &right, law)?
            }]),
            (true, [forward, reverse]) => Ok(vec![
                one_way(format!("{name}.forward"), &left, &right, forward)?,
                one_way(format!("{name}.reverse"), &right, &left, reverse)?,
            ]),
            (true, _) => {
                fault("is reversible, so it needs two rate laws", &format!("write {key} = [forward, reverse]"))
            }
            (false, _) => {
                fault(&format!("goes one way, so it takes one {key}"), "write `<->` for a reaction that goes both ways")
            }
        }
    }

    /// `gains` has, for each draw and species, how often the equation has the one as a coefficient of the other.
    fn bursts(&self, scope: &Scope, gains: &BTreeMap<(usize, usize), u32>) -> Result<Vec<Burst>> {
        let (mut bursts, mut locals) = (Vec::new(), Vec::<(&str, Expr)>::new());
        for (k, (name, formula)) in self.draws.iter().enumerate() {
            scope.check_local(name, &locals)?;
            let size = scope.count(formula, Context::with(&locals), &format!("`{}`", name.text()))?;
            if size.arguments().flat_map(Expr::symbols).any(|symbol| matches!(symbol, Symbol::Drawn(_))) {
                return Err(formula.fault("the draws of a reaction are independent, so one cannot use another"));
            }
            size.arguments().try_for_each(|argument| scope.check_jumps(formula, argument))?;
            let species: Vec<_> = gains.range((k, 0)..(k + 1, 0)).map(|(key, &gain)| (key.1, gain)).collect();
            if species.is_empty() {
                let error = name.fault(format!("the equation does not use `{}`", name.text()));
                return Err(
                    error.with_help(format!("make it the coefficient of a product, as in `-> {} X`", name.text()))
                );
            }
            locals.push((name.text(), Symbol::Drawn(k).into()));
            bursts.push(Burst { name: name.text().to_owned(), size, species });
        }
        Ok(bursts)
    }

    fn reaction(
        &self,
        scope: &Scope,
        name: String,
        reactants: &[(usize, u32)],
        products: &[(usize, u32)],
        law: &Formula,
    ) -> Result<Reaction> {
        let expr = scope.expression(law)?;
        scope.check_jumps(law, &expr)?;
        if self.mass_action {
            if let Some(species) = expr.species().next() {
                let error = law
                    .fault(format!("the rate of reaction `{name}` uses the species `{}`", scope.species_name(species)));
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
            propensity: if self.mass_action { mass_action(&expr, reactants) } else { expr.clone() },
            rate: self.mass_action.then_some(expr),
            bursts: Vec::new(),
            stages: 1,
            noise: self.noise.as_ref().map(|formula| noise(scope, formula)).transpose()?,
            declared: None,
        })
    }
}
