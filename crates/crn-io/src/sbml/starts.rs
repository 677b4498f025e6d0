//! The initial values of an SBML model, as counts.

use crn_model::Result;

use super::declarations::{Declared, Kind};
use super::math::Math;
use super::quantities::{Quantities, Quantity};
use super::xml;
use crate::message::{listed, shown};

/// Species whose initial counts call for a warning.
#[derive(Default)]
struct Remarks<'a> {
    fractional: Vec<&'a str>,
    rounded: Vec<&'a str>,
}

/// Rewrites each initial value in what is known at the start: parameters and, for a species, those above it.
pub(super) fn settle(quantities: &mut Quantities, warnings: &mut Vec<String>) -> Result<()> {
    let declarations = quantities.declarations;
    let rules_change = !declarations.event_values.is_empty()
        || quantities.values.values().any(|quantity| matches!(quantity, Quantity::Input(_)));
    let (mut settled, mut remarks) = (Vec::new(), Remarks::default());
    for (position, declared) in declarations.all.iter().enumerate().filter(|(_, declared)| declared.rule.is_none()) {
        let is_species = declared.kind == Kind::Species;
        let changes_later = |name: &str, quantity: &Quantity| match quantity {
            Quantity::Species(_) => !(is_species && declarations.position(name) < Some(position)),
            Quantity::Definition(_) => quantities.has_rule(name) && (quantities.varies(name) || rules_change),
            Quantity::Input(_) => true,
            Quantity::Parameter(_) => false,
        };
        let Some(Quantity::Species(math) | Quantity::Definition(math)) = quantities.values.get(declared.id) else {
            continue;
        };
        let place = declared.initial.unwrap_or(declared.node);
        let math = quantities.expand(math, &changes_later, 0).map_err(|error| xml::at(place, error))?;
        let quantity = if is_species {
            species(quantities, declared, math, &mut remarks, warnings)?
        } else {
            Quantity::Definition(math)
        };
        settled.push((declared.id, quantity));
    }
    quantities.values.extend(settled);
    quantities.find_varying(&[]);
    let ruled = declarations.of_kind(Kind::Species).filter(|species| species.rule.is_some()).map(|species| species.id);
    for (remark, names) in [
        (
            "amounts are taken as counts of molecules, not moles, which sets the noise, but some are not whole",
            remarks.fractional,
        ),
        ("rounding to whole molecules changes these initial amounts by more than 5%", remarks.rounded),
        ("a species that an assignment rule sets is a definition, and has no rows in the output", ruled.collect()),
    ] {
        warnings.extend((!names.is_empty()).then(|| format!("{remark}: {}", listed(names))));
    }
    Ok(())
}

fn species<'a>(
    quantities: &Quantities,
    species: &Declared<'a>,
    math: Math,
    remarks: &mut Remarks<'a>,
    warnings: &mut Vec<String>,
) -> Result<Quantity> {
    let converts = quantities.molecules != 1.0;
    // Files differ in the last digits of Avogadro's number.
    let is_whole = |count: f64| (count - count.round()).abs() <= if converts { 1e-6 } else { 1e-12 } * count.abs();
    let is_assigned = |name: &str| {
        quantities.overlay.replaces(name)
            || quantities.declarations.get(name).is_some_and(|other| other.rule.or(other.initial).is_some())
    };
    let follows_parameters = math.constant().is_none() && (species.initial.is_some() || math.mentions(&is_assigned));
    let whole = |math: Math| if converts { Math::Call("round", vec![math]) } else { math };
    let Some(amount) = quantities.number_at_start(&math) else {
        return Ok(Quantity::Species(whole(math)));
    };
    let count = if is_whole(amount) { amount.round() } else { amount };
    // A buffered level that is no count still serves in formulas, and does not bar the exact methods.
    let is_count =
        quantities.amounts(species).all(|count| is_whole(count) && count <= 1e9) && !(converts && follows_parameters);
    if !is_count && species.is_fixed()? && !quantities.overlay.species.contains(species.id) {
        warnings
            .push(format!("the fixed species {} has the amount {count}, and becomes a parameter", shown(species.id)));
        return Ok(if follows_parameters {
            Quantity::Definition(quantities.frozen(&math)?)
        } else {
            Quantity::Parameter(count)
        });
    }
    if !quantities.overlay.species.contains(species.id) {
        remarks.rounded.extend((converts && (count - count.round()).abs() > 0.05 * count).then_some(species.id));
        remarks.fractional.extend((!converts && !is_whole(count)).then_some(species.id));
    }
    Ok(Quantity::Species(if follows_parameters { whole(math) } else { whole(Math::Number(count)).folded() }))
}
