//! From an SBML file to the declarations of a model.

use std::collections::{HashMap, HashSet};

use crn_model::{ErrorKind, Model, ModelBuilder, Result};

use super::annotation::Annotation;
use super::declarations::{Declarations, Kind};
use super::kinetics::Side;
use super::math::Math;
use super::overlay::Overlay;
use super::quantities::{Quantities, Quantity};
use super::reactions::{Reaction, Reactions};
use super::xml::{self, attribute};
use crate::file::too_large;
use crate::limits;
use crate::message::refusal;

/// Reads the text of an SBML file. `file` names it in messages.
pub(crate) fn read(text: &str, file: &str, overlay: &Overlay, warnings: &mut Vec<String>) -> Result<ModelBuilder> {
    let document = xml::parse(text)?;
    let declarations = Declarations::new(document.root_element(), warnings)?;
    let annotation = Annotation::of(declarations.model);
    if annotation.toml.as_ref().is_some_and(|toml| toml.len() > limits::TOML_BYTES) {
        return Err(too_large("the annotation", "TOML model", limits::TOML_BYTES));
    }
    let overlay =
        overlay.clone().with(annotation.toml.as_deref().unwrap_or_default()).with_identifiers(&annotation.names);
    let quantities = Quantities::new(&declarations, &overlay, warnings)?;
    let reactions = Reactions::new(&quantities, &overlay, warnings)?;
    quantities.report(warnings);
    if !quantities.values.values().any(|quantity| matches!(quantity, Quantity::Species(_)))
        && overlay.species.is_empty()
    {
        return Err(refusal(
            ErrorKind::Model,
            "the model has no species that reactions can change",
            "export a reaction network",
        ));
    }

    let mut builder = Model::builder();
    if let Some(name) = attribute(declarations.model, "name").or(attribute(declarations.model, "id")) {
        builder = builder.name(name);
    }
    builder = declare_quantities(builder, &quantities, &reactions, &overlay, &annotation.names);
    builder = declare_reactions(builder, &reactions.list, &annotation.names);
    let Some(toml) = annotation.toml else {
        return Ok(builder);
    };
    // An annotation extends its own file, and can name no other.
    ModelBuilder::from_toml_with_network(
        &format!("network = \"\"\n{toml}"),
        Some(&format!("the annotation of {file}")),
        |_| Ok(builder),
    )
}

fn declare_quantities(
    mut builder: ModelBuilder,
    quantities: &Quantities,
    reactions: &Reactions,
    overlay: &Overlay,
    names: &HashMap<&str, &str>,
) -> ModelBuilder {
    let mut used: HashSet<&str> = HashSet::new();
    let formulas = quantities.values.values().filter_map(|quantity| match quantity {
        Quantity::Species(math) | Quantity::Definition(math) => Some(math),
        _ => None,
    });
    // Half of a reversible reaction is declared by its rate only if the other half has one too.
    let all_rates = reactions.list.iter().all(|reaction| reaction.rate.is_some());
    let laws =
        reactions.list.iter().map(|reaction| reaction.rate.as_ref().filter(|_| all_rates).unwrap_or(&reaction.law));
    for math in formulas.chain(laws) {
        math.visit_names(&mut |name| used.extend([name]));
    }
    for declared in &quantities.declarations.all {
        let is_needed = matches!(declared.kind, Kind::Species | Kind::Parameter)
            || used.contains(declared.id)
            || overlay.words.contains(declared.id);
        let name = names.get(declared.id).copied().unwrap_or(declared.id);
        builder = match quantities.values.get(declared.id).filter(|_| is_needed) {
            Some(Quantity::Species(initial)) => builder.species(name, initial.renamed(names).to_string()),
            Some(Quantity::Parameter(value)) => builder.parameter(name, *value),
            Some(Quantity::Definition(math)) => builder.definition(name, math.renamed(names).to_string()),
            Some(Quantity::Input(changes)) => builder.input(name, changes),
            None => builder,
        };
    }
    reactions.parameters.iter().fold(builder, |builder, (name, value)| builder.parameter(name, *value))
}

fn declare_reactions(mut builder: ModelBuilder, reactions: &[Reaction], names: &HashMap<&str, &str>) -> ModelBuilder {
    let name_of = |id: &str| names.get(id).map_or(id, |name| name).to_owned();
    let text = |math: &Math| math.renamed(names).to_string();
    let side = |side: &Side| {
        let term =
            |(id, count): &(String, u32)| if *count == 1 { name_of(id) } else { format!("{count} {}", name_of(id)) };
        side.iter().map(term).collect::<Vec<_>>().join(" + ")
    };
    let mut reactions = reactions.iter().peekable();
    while let Some(reaction) = reactions.next() {
        let name = name_of(&reaction.name);
        let equation = |arrow: &str| {
            format!("{} {arrow} {}", side(&reaction.reactants), side(&reaction.products)).trim().to_owned()
        };
        let pair = name.strip_suffix(".forward").and_then(|stem| {
            let is_reverse = |next: &&Reaction| {
                name_of(&next.name) == format!("{stem}.reverse")
                    && (&next.reactants, &next.products) == (&reaction.products, &reaction.reactants)
            };
            Some((stem, reactions.next_if(is_reverse)?))
        });
        builder = match (pair, &reaction.rate) {
            (Some((stem, Reaction { rate: Some(reverse), .. })), Some(rate)) => {
                builder.reversible(stem, &equation("<->"), text(rate), text(reverse))
            }
            (Some((stem, reverse)), _) => {
                builder.reversible_with_propensities(stem, &equation("<->"), text(&reaction.law), text(&reverse.law))
            }
            (None, Some(rate)) => builder.reaction(&name, &equation("->"), text(rate)),
            (None, None) => builder.reaction_with_propensity(&name, &equation("->"), text(&reaction.law)),
        };
    }
    builder
}
