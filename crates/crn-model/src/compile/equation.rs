//! Reaction equations, such as `2 A + B <-> C`.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::Formula;
use crate::expr::parse::is_identifier;
use crate::{Error, ErrorKind, Result};

/// Mass action multiplies one factor for each reactant molecule, and counts must not overflow.
const MAX_STOICHIOMETRY: u32 = 1_000_000;

pub(super) struct Equation {
    pub left: Vec<(usize, u32)>,
    pub right: Vec<(usize, u32)>,
    /// For a draw and a product, how often the one stands as the coefficient of the other.
    pub bursts: Bursts,
    pub reversible: bool,
}

type Bursts = BTreeMap<(usize, usize), u32>;

pub(super) fn parse(equation: &Formula, drawn: &[&str], species: impl Fn(&str) -> Result<usize>) -> Result<Equation> {
    let text = equation.text();
    let arrows = [("<->", true), ("⇌", true), ("↔", true), ("->", false), ("→", false)];
    let Some((at, arrow, reversible)) = arrows.iter().find_map(|&(arrow, both)| Some((text.find(arrow)?, arrow, both)))
    else {
        return Err(equation.fault("the equation has no arrow").with_help("write it as `A + B -> C`, or with `<->`"));
    };
    let mut bursts = Bursts::new();
    let left = side(equation, 0..at, drawn, None, &species)?;
    let right = side(equation, at + arrow.len()..text.len(), drawn, Some(&mut bursts), &species)?;
    Ok(Equation { left, right, bursts, reversible })
}

fn side(
    equation: &Formula,
    Range { start: from, end: to }: Range<usize>,
    drawn: &[&str],
    mut bursts: Option<&mut Bursts>,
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
        let words =
            term.split_once(['*', ' ', '\t']).map(|(first, rest)| (first, rest.trim_start_matches(['*', ' ', '\t'])));
        if let Some((coefficient, name)) = words.filter(|words| is_identifier(words.0) && is_identifier(words.1)) {
            let fault =
                |message: String, help: String| Err(blame(Error::new(ErrorKind::Model, message).with_help(help)));
            match (drawn.iter().position(|&known| known == coefficient), &mut bursts) {
                (Some(k), Some(bursts)) => *bursts.entry((k, species(name).map_err(blame)?)).or_default() += 1,
                (Some(_), None) => {
                    return fault(
                        format!("the drawn count `{coefficient}` stands on a reactant"),
                        "only a product can have one".into(),
                    );
                }
                (None, _) => {
                    let help = format!(
                        "join species with `+`; for a burst, add draw = {{ n = \"geometric(5)\" }} and write `n {name}`"
                    );
                    return fault(format!("expected a species, found `{term}`"), help);
                }
            }
            continue;
        }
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
