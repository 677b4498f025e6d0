//! A model's names as SBML identifiers, and its expressions as formulas in them.

use std::collections::HashSet;

use crn_model::engine::{Binary, CountDistribution, Node, Unary};
use crn_model::{ErrorKind, Expr, Input, Intervention, Model, Reaction, Result, Symbol};

use super::math::{Math, TIME};
use super::mathml::Budget;
use crate::message::refusal;

pub(super) struct Identifiers {
    pub species: Vec<String>,
    /// Of the levels of a parameter with `by`, only the first has one.
    pub parameters: Vec<Option<String>>,
    pub inputs: Vec<String>,
    pub rules: Vec<String>,
    pub reactions: Vec<String>,
    /// One for each time of each intervention, or for its test.
    pub events: Vec<String>,
    /// One for each product of each burst.
    pub bursts: Vec<String>,
    pub compartment: String,
    /// Identifiers that differ from their names, with those names.
    pub renamed: Vec<(String, String)>,
    budget: Budget,
}

impl Identifiers {
    pub(super) fn new(model: &Model, rules: &[(String, Expr)]) -> Self {
        let values = model.parameters();
        let mut parameters: Vec<Option<&str>> = values.names().iter().map(|name| Some(name.as_str())).collect();
        for variation in model.variations() {
            parameters[variation.position..][..variation.levels.len()].fill(None);
            parameters[variation.position] = Some(&variation.name);
        }
        let events = |intervention: &Intervention| intervention.times().len().max(1);
        let bursts = model.reactions().iter().flat_map(Reaction::bursts).flat_map(|burst| &burst.species);
        let groups: [Vec<&str>; 8] = [
            model.species().iter().map(String::as_str).collect(),
            parameters.iter().flatten().copied().collect(),
            model.inputs().iter().map(Input::name).collect(),
            rules.iter().map(|rule| rule.0.as_str()).collect(),
            model.reactions().iter().map(Reaction::name).collect(),
            model.interventions().iter().flat_map(|each| vec![each.name(); events(each)]).collect(),
            bursts.map(|_| "burst_size").collect(),
            vec!["compartment"],
        ];
        let names: HashSet<&str> = groups.iter().flatten().copied().collect();
        let (mut taken, mut renamed) = (HashSet::new(), Vec::new());
        let mut identify = |name: &&str| {
            let mut stem: String = name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
            if !stem.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
                stem.insert(0, '_');
            }
            let mut id = stem.clone();
            let mut suffix = taken.len();
            while (id != *name && names.contains(id.as_str())) || !taken.insert(id.clone()) {
                suffix += 1;
                id = format!("{stem}_{suffix}");
            }
            renamed.extend((id != *name).then(|| (id.clone(), name.to_string())));
            id
        };
        let [species, ids, inputs, rules, reactions, events, bursts, compartment] =
            groups.each_ref().map(|group| group.iter().map(&mut identify).collect::<Vec<_>>());
        let (compartment, mut ids) = (compartment.concat(), ids.into_iter());
        renamed.retain(|(id, _)| *id != compartment && !bursts.contains(id));
        let parameters = parameters.iter().map(|name| name.and_then(|_| ids.next())).collect();
        Self {
            species,
            parameters,
            inputs,
            rules,
            reactions,
            events,
            bursts,
            compartment,
            renamed,
            budget: Budget::default(),
        }
    }

    /// An expression as a tree, with its shared parts written out. `drawn` stands for the counts that it draws.
    pub(super) fn math(&self, expr: &Expr, drawn: &[Math]) -> Result<Math> {
        let nodes = expr.nodes();
        self.tree(nodes, nodes.len() - 1, drawn, 0).map_err(|error| {
            error.with_help("SBML needs each formula written out: simplify it, or keep the model as TOML")
        })
    }

    /// A count as it is if it is certain, and else its rounded mean.
    pub(super) fn typical(&self, count: &CountDistribution<Expr>, drawn: &[Math]) -> Result<Math> {
        let mean = self.math(&count.moments().0, drawn)?;
        Ok(if matches!(count, CountDistribution::Value(_)) { mean } else { Math::Call("round", vec![mean]) })
    }

    fn tree(&self, nodes: &[Node], mut at: usize, drawn: &[Math], depth: usize) -> Result<Math> {
        // The elements around a formula take up some levels of the XML too.
        self.budget.spend(1, depth + 12)?;
        let part = |index: u32| self.tree(nodes, index as usize, drawn, depth + 1);
        // MathML spells these with several levels, or with an argument more than once.
        let spelt_out = |index: u32| {
            let math = self.tree(nodes, index as usize, drawn, depth + 4)?;
            self.budget.spend(3 * math.terms(), 0).map(|()| math)
        };
        let unknown =
            || refusal(ErrorKind::Unsupported, "the model has a formula that MathML cannot hold", "keep it as TOML");
        if let Some(parts) = nodes[at].choice(nodes) {
            let deeper = |index: u32| self.tree(nodes, index as usize, drawn, depth + 3);
            return Ok(Math::Call("if", parts.into_iter().map(deeper).collect::<Result<_>>()?));
        }
        Ok(match nodes[at] {
            Node::Number(value) if value.is_finite() => Math::Number(value),
            Node::Symbol(Symbol::Species(index)) => Math::name(&self.species[index]),
            Node::Symbol(Symbol::Parameter(index)) => Math::name(self.parameters[index].as_ref().ok_or_else(unknown)?),
            Node::Symbol(Symbol::Input(index)) => Math::name(&self.inputs[index]),
            Node::Symbol(Symbol::Time) => Math::name(TIME),
            Node::Symbol(Symbol::Drawn(index)) => {
                let mean = drawn.get(index).ok_or_else(unknown)?;
                self.budget.spend(4 * mean.terms(), depth + mean.depth()).map(|()| mean.clone())?
            }
            Node::Unary(Unary::Neg, x) => part(x)?.negated(),
            Node::Unary(Unary::Round, x) => Math::Call("round", vec![spelt_out(x)?]),
            Node::Unary(operation, x) => Math::Call(operation.name().ok_or_else(unknown)?, vec![part(x)?]),
            Node::Binary(Binary::Add | Binary::Sub, ..) => {
                // A long sum is a chain of nodes, which is followed without recursion.
                let mut terms = Vec::new();
                while let (Node::Binary(sign @ (Binary::Add | Binary::Sub), left, right), None) =
                    (nodes[at], nodes[at].choice(nodes))
                {
                    terms.push(if sign == Binary::Add { part(right)? } else { part(right)?.negated() });
                    at = left as usize;
                }
                terms.push(part(at as u32)?);
                Math::sum(terms.into_iter().rev())
            }
            Node::Binary(Binary::Mul, a, b) => Math::product([part(a)?, part(b)?]),
            Node::Binary(Binary::Div, a, b) => part(a)?.over(part(b)?),
            Node::Binary(Binary::Pow, a, b) => part(a)?.raised_to(part(b)?),
            Node::Binary(Binary::When, a, b) => Math::Call("if", vec![spelt_out(a)?, spelt_out(b)?, Math::Number(0.0)]),
            Node::Binary(Binary::Unless, a, b) => {
                Math::Call("if", vec![spelt_out(a)?, Math::Number(0.0), spelt_out(b)?])
            }
            Node::Binary(Binary::Mod, a, b) => Math::Call("mod", vec![spelt_out(a)?, spelt_out(b)?]),
            Node::Binary(operation, a, b) => {
                Math::Call(operation.name().ok_or_else(unknown)?, vec![part(a)?, part(b)?])
            }
            _ => return Err(unknown()),
        })
    }
}
