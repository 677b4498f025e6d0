//! One reaction of a network.

use crate::Expr;

/// A reaction in one direction. Species are given by position, in increasing order.
#[derive(Clone, Debug, PartialEq)]
pub struct Reaction {
    pub(crate) name: String,
    pub(crate) reactants: Vec<(usize, u32)>,
    pub(crate) products: Vec<(usize, u32)>,
    pub(crate) change: Vec<(usize, i64)>,
    pub(crate) rate: Option<Expr>,
    pub(crate) propensity: Expr,
}

impl Reaction {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The species that it needs, with how many of each.
    pub fn reactants(&self) -> &[(usize, u32)] {
        &self.reactants
    }

    /// The species that it leaves, with how many of each.
    pub fn products(&self) -> &[(usize, u32)] {
        &self.products
    }

    /// The species whose counts it changes, with the net change.
    pub fn change(&self) -> &[(usize, i64)] {
        &self.change
    }

    /// The net change of one species.
    pub fn change_of(&self, species: usize) -> i64 {
        self.change.iter().find(|entry| entry.0 == species).map_or(0, |entry| entry.1)
    }

    /// The rate constant, if the reaction follows mass action. It uses no species.
    pub fn rate(&self) -> Option<&Expr> {
        self.rate.as_ref()
    }

    /// The whole propensity. Where a reactant is lacking the propensity is 0, whatever this gives.
    pub fn propensity(&self) -> &Expr {
        &self.propensity
    }

    /// The equation, such as `2 A + B -> C`, given the names of the model's species.
    pub fn equation(&self, species: &[String]) -> String {
        let side = |terms: &[(usize, u32)]| {
            let name = |i: usize| species.get(i).map_or("?", String::as_str);
            let term = |&(i, n): &(usize, u32)| if n == 1 { name(i).to_owned() } else { format!("{n} {}", name(i)) };
            terms.iter().map(term).collect::<Vec<_>>().join(" + ")
        };
        format!("{} -> {}", side(&self.reactants), side(&self.products)).trim().to_owned()
    }
}
