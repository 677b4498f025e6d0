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

/// The sizes in a model that tell moles from counts, in the file's units.
#[derive(Default)]
pub(super) struct Sizes {
    /// The largest amount of a species that reactions change. A solvent or a total says nothing of these.
    pub changing: f64,
    /// The amounts of the other species.
    pub fixed: Vec<f64>,
    /// The fastest reaction at the start.
    pub rate: f64,
    /// The compartments of changing species that stand for concentrations.
    pub volumes: Vec<f64>,
    pub has_concentrations: bool,
}

impl Sizes {
    /// Whether they make sense at `size` molecules to the unit.
    fn suit(&self, size: f64) -> bool {
        let is_countable = |amount: f64, least: f64| (least..=MOST_MOLECULES).contains(&(amount * size));
        if self.changing > 0.0 {
            return is_countable(self.changing, 0.01);
        }
        // Everything starts at 0. A cell holds less than 10⁻⁹ litres.
        size <= 1e6
            || is_countable(self.rate, 1e-12)
            || self.rate == 0.0
                && (self.fixed.iter().any(|&amount| is_countable(amount, 0.01))
                    || !self.volumes.is_empty() && self.volumes.iter().all(|&volume| volume <= 1e-9))
    }
}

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

/// The factor from the file's amounts to counts.
pub(super) fn molecules_per_unit(model: Node, sizes: &Sizes, warnings: &mut Vec<String>) -> Result<f64> {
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
    let converts = sizes.suit(size);
    // Level 2 gives concentrations in moles unless it says otherwise. Level 3 has no default.
    let means_moles =
        sizes.has_concentrations && model.parent().is_some_and(|root| attribute(root, "level") == Some("2"));
    if (size - 1.0).abs() <= 1e-6 || declared.is_none() && !converts && !means_moles {
        return Ok(1.0);
    }
    warnings.push(if converts {
        format!("amounts in {} are converted to whole molecules, at {size:.6e} to the unit", shown(unit))
    } else {
        format!("the unit of substance is {}, but its amounts are taken as counts of molecules", shown(unit))
    });
    Ok(if converts { size } else { 1.0 })
}
