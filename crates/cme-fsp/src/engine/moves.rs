//! The hidden transitions on a set of states: one shift of the whole vector for each change that a firing can make.

use std::borrow::Cow;

use crn_model::engine::{Column, Draw};
use crn_model::{Error, ErrorKind, Result};

use super::geometric::{Displacement, Geometric};
use super::relevance::burst_expressions;
use super::space::{Links, MISSING};
use super::stencil::{Band, Edge, Lanes};
use super::{Firings, LANES, Space};

/// The hidden reactions that change the state in the same way.
pub struct Move {
    pub change: Vec<i64>,
    /// The change in coordinates.
    pub shift: Vec<i64>,
    /// The summed propensity in each slot, or 0 where the move would cross a fixed truncation.
    pub rates: Vec<f64>,
    pub(super) links: Links,
    /// Whether it is an outcome of a burst or a trigger, which may leave the set from anywhere.
    pub(super) is_far: bool,
}

impl Move {
    /// The slot that the move leads to from a slot, if the set holds it.
    pub fn target(&self, slot: usize) -> Option<usize> {
        self.links.target(slot)
    }

    /// Its part of the generator, or of the transpose.
    pub(super) fn band(&self, transposed: bool) -> Band<'_> {
        let links = if transposed { Cow::Borrowed(&self.links) } else { Cow::Owned(self.links.reversed()) };
        Band { links, rates: &self.rates, source: 0 }
    }
}

/// The hidden transitions of a generator, as its reactions are taken in.
#[derive(Default)]
pub(super) struct Transitions {
    pub moves: Vec<Move>,
    pub geometric: Vec<Geometric>,
    pub strides: Vec<Vec<i64>>,
    pub omitted: Vec<f64>,
    pub errors: Vec<(usize, Error)>,
}

fn displacement(space: &Space, change: Vec<i64>) -> Result<Displacement> {
    let (mut rest, mut shift) = (change.clone(), Vec::new());
    space.lattice().split(&mut rest, &mut shift)?;
    if rest.iter().any(|&entry| entry != 0) {
        let error =
            Error::new(ErrorKind::Unsupported, "a trigger sets counts in a way that the exact methods cannot follow");
        return Err(error.with_help("use simulation (method `ssa` or `particle`)"));
    }
    Ok(Displacement { links: space.links(shift.iter().copied()), change, shift })
}

impl Transitions {
    pub(super) fn add_move(&mut self, space: &Space, change: Vec<i64>, rates: Vec<f64>, is_far: bool) -> Result<()> {
        if let Some(twin) = self.moves.iter_mut().find(|known| !is_far && !known.is_far && known.change == change) {
            add(&mut twin.rates, &rates);
        } else if change.iter().any(|&step| step != 0) {
            let Displacement { change, shift, links } = displacement(space, change)?;
            self.moves.push(Move { change, shift, rates, links, is_far });
        }
        Ok(())
    }

    /// Takes in a reaction with bursts or triggers. Returns the rates of its outcomes that would be observed.
    pub(super) fn add_firings(&mut self, firings: &Firings, states: &[Column], rates: &[f64]) -> Result<Vec<f64>> {
        let Firings { network, setting, parameters, reaction: j, .. } = *firings;
        let (reaction, space) = (&network.model.reactions()[j], &*setting.space);
        let is_hidden = |change: &[i64]| !setting.watched || network.observed.iter().all(|&i| change[i] == 0);
        let units = reaction.directions().skip(1).map(|direction| network.spread_out(direction));
        let units: Vec<Vec<i64>> = units.filter(|unit| is_hidden(unit) && unit.iter().any(|&step| step != 0)).collect();
        let fixed = network.change(j, &setting.open);
        let is_simple = !network.triggering[j] && network.limits.walls.is_empty() && is_hidden(&fixed);
        if let ([burst], [unit]) = (reaction.bursts(), &units[..])
            && is_simple
            && burst_expressions(reaction).all(|argument| argument.species().next().is_none())
            && let Ok(Draw::NegBinomial(mean, 1.0)) = burst.at(reaction, &[], parameters, &setting.inputs)
        {
            let (fixed, unit) = (displacement(space, fixed)?, displacement(space, unit.clone())?);
            self.strides.extend([fixed.shift.clone(), unit.shift.clone()]);
            self.geometric.push(Geometric {
                reaction: j,
                rates: rates.to_vec(),
                ratio: mean / (1.0 + mean),
                fixed,
                unit,
            });
            return Ok(Vec::new());
        }
        for unit in units {
            self.strides.push(displacement(space, unit)?.shift);
        }
        let outcomes = firings.outcomes(states, rates, &is_hidden)?;
        for (change, rates) in outcomes.changes {
            let is_far = change != fixed;
            self.add_move(space, change, rates, is_far)?;
        }
        add(&mut self.omitted, &outcomes.omitted);
        self.errors.extend(outcomes.faults);
        Ok(if outcomes.unwanted.iter().any(|&rate| rate > 0.0) { outcomes.unwanted } else { Vec::new() })
    }
}

pub(super) fn add(sum: &mut Vec<f64>, terms: &[f64]) {
    sum.resize(terms.len().max(sum.len()), 0.0);
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// The rate from each state of a tile into tiles that are missing.
pub(super) fn escaping(moves: &[Move], tile: usize, is_far: bool) -> Lanes {
    let mut total = Lanes::default();
    for Move { rates, links, .. } in moves.iter().filter(|known| known.is_far == is_far) {
        let (edge, [first, second]) = (LANES - links.turn, links.tiles[tile]);
        for (lanes, target) in [(0..edge, first), (edge..LANES, second)] {
            if target == MISSING {
                lanes.for_each(|lane| total.0[lane] += rates[tile * LANES + lane]);
            }
        }
    }
    total
}

/// The rates at which bursts and triggers leave the set.
pub(super) fn far_edges(space: &Space, moves: &[Move], geometric: &[Geometric]) -> Vec<Edge> {
    if geometric.is_empty() && !moves.iter().any(|known| known.is_far) {
        return Vec::new();
    }
    let mut rates: Vec<Lanes> = (0..space.tiles()).map(|tile| escaping(moves, tile, true)).collect();
    for burst in geometric {
        let keep =
            |slot: usize, rate: f64| rates[slot / LANES].0[slot % LANES] += if rate < 1e-290 { 0.0 } else { rate };
        burst.expect(&vec![0.0; space.slots()], 1.0, &mut Vec::new(), keep);
    }
    rates.into_iter().enumerate().filter_map(Edge::new).collect()
}
