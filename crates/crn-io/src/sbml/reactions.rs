//! SBML reactions, as one-way reactions with whole stoichiometry.

use std::collections::{HashMap, HashSet};

use crn_model::Result;

use super::declarations::{Declared, Kind};
use super::kinetics::{Context, Side, Split};
use super::math::Math;
use super::mathml::formula;
use super::overlay::Overlay;
use super::piecewise;
use super::quantities::{Quantities, local_parameters, no_value};
use super::xml::{self, Node, attribute, child, entries, flag, invalid, number, required, unsupported};
use crate::message::{listed, shown};

pub(super) struct Reaction {
    /// The position of its SBML reaction among the declarations.
    pub position: usize,
    /// The identifier, with `.forward` or `.reverse` for a half of a reversible reaction.
    pub name: String,
    pub reactants: Side,
    pub products: Side,
    /// The whole propensity, in counts.
    pub law: Math,
    /// The rate constant, if the law is mass action.
    pub rate: Option<Math>,
}

#[derive(Default)]
pub(super) struct Reactions {
    pub list: Vec<Reaction>,
    /// Local parameters under their new names, `reaction_parameter`.
    pub parameters: Vec<(String, f64)>,
    taken: HashSet<String>,
    one_way: Vec<String>,
    split: Vec<String>,
    idle: Vec<String>,
}

impl Reactions {
    pub(super) fn new(quantities: &Quantities, overlay: &Overlay, warnings: &mut Vec<String>) -> Result<Self> {
        let mut reactions = Self::default();
        for declared in quantities.declarations.of_kind(Kind::Reaction) {
            if overlay.reactions.contains(declared.id) {
                continue;
            }
            reactions.add(quantities, overlay, declared)?;
        }
        if !reactions.one_way.is_empty() {
            warnings.push(format!(
                "reversible, but with a law that subtracts nothing, so taken to go one way: {}",
                listed(&reactions.one_way)
            ));
        }
        if !reactions.split.is_empty() {
            warnings.push(format!(
                "a net rate does not fix the noise; these are split into a forward rate and the one that is subtracted, \
                 as `crn convert` shows: {}",
                listed(&reactions.split)
            ));
        }
        let assigned = quantities
            .declarations
            .of_kind(Kind::Stoichiometry)
            .filter(|declared| declared.rule.or(declared.initial).is_some());
        let by_math = quantities.declarations.model.descendants().filter(|&node| xml::tag(node) == "stoichiometryMath");
        let by_rule = assigned.filter(|declared| {
            let reaction = declared.node.ancestors().nth(2).and_then(|reaction| attribute(reaction, "id"));
            reaction.is_some_and(|id| !overlay.reactions.contains(id))
        });
        let mut formulas = by_rule.filter_map(|declared| declared.rule.or(declared.initial)).chain(by_math);
        if formulas.any(|math| math.descendants().any(|node| xml::tag(node) == "ci")) {
            warnings.push(
                "a stoichiometry that depends on parameters is fixed at its present value, and does not follow `--set`"
                    .into(),
            );
        }
        if !reactions.idle.is_empty() {
            warnings
                .push(format!("left out, since they involve no species that can change: {}", listed(&reactions.idle)));
        }
        Ok(reactions)
    }

    fn add(&mut self, quantities: &Quantities, overlay: &Overlay, reaction: &Declared) -> Result<()> {
        let (id, node) = (reaction.id, reaction.node);
        let (all_reactants, all_products) =
            (side(quantities, reaction, "listOfReactants")?, side(quantities, reaction, "listOfProducts")?);
        let (reactants, products) =
            (changing(quantities, &all_reactants, node)?, changing(quantities, &all_products, node)?);
        let (law, math) = self.law(quantities, overlay, reaction, &reactants)?;
        if reactants.is_empty() && products.is_empty() {
            self.idle.push(id.to_owned());
            return Ok(());
        }
        // A fixed species that became a parameter is a coefficient like any other.
        let counted = |side: Side| side.into_iter().filter(|(species, _)| quantities.varies(species)).collect::<Side>();
        let context = Context {
            reactants: &counted(all_reactants),
            products: &counted(all_products),
            varies: &|name| quantities.varies(name),
        };
        let mut push = |name: String, reactants: &Side, products: &Side, law: Math| {
            let law = Math::product([Math::Number(quantities.molecules), law]);
            let rate = context.mass_action_rate(&law, reactants);
            let position = quantities.declarations.position(id).unwrap_or_default();
            self.list.push(Reaction {
                position,
                name,
                reactants: reactants.clone(),
                products: products.clone(),
                law,
                rate,
            });
        };
        // Level 2 makes a reaction reversible unless it says otherwise. Level 3 requires it to say.
        let declared = flag(node, "reversible")?;
        if !declared.unwrap_or(true) {
            push(id.to_owned(), &reactants, &products, law);
            return Ok(());
        }
        let net = quantities.written_out(&law).map_err(|error| xml::at(math, error))?;
        match context.split(&net) {
            Split::OneWay if declared.is_none() || !context.hides_difference(&net) => {
                push(id.to_owned(), &reactants, &products, law);
                self.one_way.extend(declared.map(|_| id.to_owned()));
            }
            Split::TwoWays(forward, backward) => {
                self.split.push(id.to_owned());
                push(format!("{id}.forward"), &reactants, &products, forward);
                push(format!("{id}.reverse"), &products, &reactants, backward);
            }
            Split::OneWay | Split::Impossible => {
                let message = format!(
                    "reaction {} is reversible, and its net rate cannot be split into forward minus backward",
                    shown(id)
                );
                return Err(unsupported(
                    math,
                    message,
                    "write it as two reactions or, if it goes one way, set reversible=\"false\"",
                ));
            }
        }
        Ok(())
    }

    /// The kinetic law and its element.
    fn law<'a>(
        &mut self,
        quantities: &Quantities,
        overlay: &Overlay,
        reaction: &Declared<'a>,
        reactants: &Side,
    ) -> Result<(Math, Node<'a>)> {
        let owner = format!("reaction {}", shown(reaction.id));
        let law = child(reaction.node, "kineticLaw");
        let (law, math) = law.zip(law.and_then(formula)).ok_or_else(|| {
            unsupported(
                reaction.node,
                format!("{owner} has no kinetic law"),
                "give it one: a stochastic model needs the rate of every reaction",
            )
        })?;
        let mut locals = HashMap::new();
        for local in local_parameters(law) {
            let id = required(local, "id")?;
            let mut name = format!("{}_{id}", reaction.id);
            while quantities.declarations.get(&name).is_some() || !self.taken.insert(name.clone()) {
                name.push('_');
            }
            let value = number(local, "value")?;
            let is_set = value.is_some() || overlay.replaces(&name);
            self.parameters.extend(value.filter(|_| !overlay.replaces(&name)).map(|value| (name.clone(), value)));
            locals.insert(id, (name, local, is_set));
        }
        let resolve = |id: &str, node: Node| match locals.get(id) {
            Some((name, _, true)) => Ok(Math::name(name)),
            Some((name, local, false)) => Err(no_value(*local, name, "parameters")),
            None => quantities.resolve(id, node),
        };
        let law = quantities.reader(&resolve, &owner, false).read(math)?;
        let is_one_way = flag(reaction.node, "reversible")? == Some(false);
        Ok((piecewise::unguarded(&law, reactants).filter(|_| is_one_way).unwrap_or(law), math))
    }
}

fn side(quantities: &Quantities, reaction: &Declared, list: &'static str) -> Result<Side> {
    let mut side = Side::new();
    let mut positions = HashMap::new();
    for reference in entries(reaction.node, list) {
        let id = required(reference, "species")?;
        let species = quantities.declarations.get(id).filter(|declared| declared.kind == Kind::Species);
        let species =
            species.ok_or_else(|| invalid(reference, format!("the species {} is not declared", shown(id))))?;
        let whose = format!("{} in reaction {}", shown(id), shown(reaction.id));
        let count = match stoichiometry(quantities, reference, &whose)? {
            Some(count) if count >= 0.0 && (count - count.round()).abs() < 1e-9 => count.round() as u32,
            // No reaction changes a fixed species, by whatever amount.
            _ if species.is_fixed()? => 1,
            Some(count) => {
                let fault = if count < 0.0 { "negative" } else { "fractional" };
                let help =
                    "a reaction moves whole molecules: multiply the equation up, and divide its law by the same factor";
                return Err(unsupported(
                    reference,
                    format!("{whose} has the {fault} stoichiometry {count}, which is not supported"),
                    help,
                ));
            }
            None => {
                return Err(unsupported(
                    reference,
                    format!("{whose} has a variable stoichiometry, which is not supported"),
                    "give it a whole number",
                ));
            }
        };
        if count > 0 {
            let position = *positions.entry(id).or_insert(side.len());
            side.extend((position == side.len()).then(|| (id.to_owned(), 0)));
            side[position].1 = side[position].1.saturating_add(count);
        }
    }
    Ok(side)
}

/// Nothing if it can change.
fn stoichiometry(quantities: &Quantities, reference: Node, whose: &str) -> Result<Option<f64>> {
    let math = match (child(reference, "stoichiometryMath").and_then(formula), attribute(reference, "id")) {
        (Some(math), _) => {
            quantities.with_reader(&format!("the stoichiometry of {whose}"), false, |reader| reader.read(math))?
        }
        (None, Some(id)) => Math::name(id),
        (None, None) => Math::Number(number(reference, "stoichiometry")?.unwrap_or(1.0)),
    };
    quantities.fixed_number(&math).map_err(|error| xml::at(reference, error))
}

/// A side without its boundary and constant species, which are neither changed nor ever lacking.
fn changing(quantities: &Quantities, side: &Side, reaction: Node) -> Result<Side> {
    let mut changing = Side::new();
    for (species, count) in side.iter().filter_map(|(id, count)| Some((quantities.declarations.get(id)?, *count))) {
        if species.is_fixed()? {
            continue;
        }
        if species.rule.is_some() {
            return Err(invalid(
                reaction,
                format!("{} is set both by an assignment rule and by a reaction", shown(species.id)),
            ));
        }
        changing.push((species.id.to_owned(), count));
    }
    Ok(changing)
}
