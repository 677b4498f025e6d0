//! Reaction equations, such as `2 A + B <-> C`.

use std::collections::BTreeMap;

use super::Formula;
use crate::expr::parse::is_identifier;
use crate::{Error, ErrorKind, Result};

/// Mass action multiplies one factor for each reactant molecule, and counts must not overflow.
const MAX_STOICHIOMETRY: u32 = 1_000_000;

pub(super) struct Equation {
    pub left: Vec<(usize, u32)>,
    pub right: Vec<(usize, u32)>,
    pub reversible: bool,
}

pub(super) fn parse(equation: &Formula, species: impl Fn(&str) -> Result<usize>) -> Result<Equation> {
    let text = equation.text();
    let arrows = [("<->", true), ("⇌", true), ("↔", true), ("->", false), ("→", false)];
    let Some((at, arrow, reversible)) = arrows.iter().find_map(|&(arrow, both)| Some((text.find(arrow)?, arrow, both)))
    else {
        return Err(equation.fault("the equation has no arrow").with_help("write it as `A + B -> C`, or with `<->`"));
    };
    let left = side(equation, 0, at, &species)?;
    let right = side(equation, at + arrow.len(), text.len(), &species)?;
    Ok(Equation { left, right, reversible })
}

fn side(
    equation: &Formula,
    from: usize,
    to: usize,
    species: impl Fn(&str) -> Result<usize>,
) -> Result<Vec<(usize, u32)>> {
    let text = &equation.text()[from..to];
    if ["", "0", "∅"].contains(&text.trim()) {
        return Ok(Vec::new());
    }
    let mut counts = BTreeMap::<usize, u32>::new();
    let mut next = from;
    for piece in text.split('+') {
        let term = piece.trim();
        let start = next + piece.len() - piece.trim_start().len();
        next += piece.len() + 1;
        let blame = |error| equation.blame_part(error, start..start + term.len());
        let (digits, name) = term.split_at(term.find(|c: char| !c.is_ascii_digit()).unwrap_or(term.len()));
        let name = name.trim_start();
        let name = name.strip_prefix('*').filter(|_| !digits.is_empty()).unwrap_or(name).trim_start();
        if !is_identifier(name) {
            let error = Error::new(ErrorKind::Model, format!("expected a species, found `{term}`"));
            return Err(blame(
                error.with_help("each side is a sum such as `2 A + B`, with whole numbers, around one arrow"),
            ));
        }
        let count = counts.entry(species(name).map_err(blame)?).or_default();
        let more = if digits.is_empty() { 1 } else { digits.parse().unwrap_or(u32::MAX) };
        *count = count.saturating_add(more);
        if more == 0 || *count > MAX_STOICHIOMETRY {
            let message = format!("the number of `{name}` in an equation must be from 1 to {MAX_STOICHIOMETRY}");
            return Err(blame(Error::new(ErrorKind::Model, message)));
        }
    }
    Ok(counts.into_iter().collect())
}
