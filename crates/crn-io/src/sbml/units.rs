//! How many molecules one unit of substance is.
//!
//! Stochastic models are often written in molecule counts under the default unit, the mole. So amounts are converted
//! only where the result is a count that a cell could hold.

use crn_model::Result;

use super::mathml::AVOGADRO;
use super::xml::{Node, attribute, entries, number, unsupported};
use crate::message::shown;

/// More molecules than this mean that the file's numbers are counts already.
const MOST_MOLECULES: f64 = 1e12;

/// The molecules in a unit, if the file declares it.
fn molecules(model: Node, unit: &str) -> Result<Option<f64>> {
    let base = |kind: &str| match kind {
        "mole" | "avogadro" => Some(AVOGADRO),
        "item" | "dimensionless" => Some(1.0),
        _ => None,
    };
    let mass = |node: Node| {
        unsupported(
            node,
            format!("the unit of substance {} is not a number of molecules", shown(unit)),
            "give amounts in items or in moles",
        )
    };
    let Some(definition) =
        entries(model, "listOfUnitDefinitions").find(|&definition| attribute(definition, "id") == Some(unit))
    else {
        return if matches!(unit, "gram" | "kilogram") { Err(mass(model)) } else { Ok(base(unit)) };
    };
    let mut product = 1.0;
    for part in entries(definition, "listOfUnits") {
        let size = attribute(part, "kind").and_then(base).ok_or_else(|| mass(part))?;
        let factor = number(part, "multiplier")?.unwrap_or(1.0) * 10f64.powf(number(part, "scale")?.unwrap_or(0.0));
        product *= (size * factor).powf(number(part, "exponent")?.unwrap_or(1.0));
    }
    Ok(Some(product).filter(|product| product.is_normal() && *product > 0.0))
}

/// The factor from the file's amounts to counts. `largest` is the largest initial amount.
pub(super) fn molecules_per_unit(model: Node, largest: f64, warnings: &mut Vec<String>) -> Result<f64> {
    let default = attribute(model, "substanceUnits").unwrap_or("substance");
    let of_species = entries(model, "listOfSpecies")
        .map(|species| (species, attribute(species, "substanceUnits").unwrap_or(default)));
    let mut units: Vec<(Node, &str)> =
        of_species.chain(attribute(model, "extentUnits").map(|unit| (model, unit))).collect();
    units.sort_by_key(|&(_, unit)| unit);
    units.dedup_by_key(|&mut (_, unit)| unit);
    let mut declared: Option<(&str, f64)> = None;
    for (node, unit) in units {
        let Some(size) = molecules(model, unit)? else {
            continue;
        };
        let (first, first_size) = *declared.get_or_insert((unit, size));
        if (size / first_size - 1.0).abs() > 1e-6 {
            let message = format!("the model mixes the units of substance {} and {}", shown(first), shown(unit));
            return Err(unsupported(node, message, "use one unit for all species and for the extent of reactions"));
        }
    }
    let (unit, size) = declared.unwrap_or(("mole", AVOGADRO));
    let converts = (0.5..=MOST_MOLECULES).contains(&(largest * size)) || largest == 0.0 && size <= 1e6;
    if (size - 1.0).abs() <= 1e-6 || declared.is_none() && !converts {
        return Ok(1.0);
    }
    warnings.push(if converts {
        format!("amounts in {} are converted to whole molecules, at {size:.6e} to the unit", shown(unit))
    } else {
        format!("the unit of substance is {}, but its amounts are taken as counts of molecules", shown(unit))
    });
    Ok(if converts { size } else { 1.0 })
}
