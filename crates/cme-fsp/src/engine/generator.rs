//! The sub-generator of the hidden state on a finite set.

use std::sync::{Arc, OnceLock};

use crn_model::Result;
use crn_model::engine::invalid_propensity;

use super::relevance::reads;
use super::space::{Links, MISSING};
use super::stencil::{Edge, Lanes, Stencil};
use super::{Conditions, Distribution, Grid, LANES, Network, Space};

/// Everything that a generator depends on, apart from the parameters.
#[derive(Debug)]
pub struct Setting {
    pub space: Arc<Space>,
    base: Vec<i64>,
    inputs: Vec<f64>,
    open: Vec<usize>,
    watched: bool,
}

impl Setting {
    pub fn new(dist: &Distribution, conditions: Conditions) -> Self {
        let Conditions { inputs, open, watched } = conditions;
        Self {
            space: Arc::clone(&dist.space),
            base: dist.base.clone(),
            inputs: inputs.to_vec(),
            open: open.to_vec(),
            watched,
        }
    }

    pub fn conditions(&self) -> Conditions<'_> {
        Conditions { inputs: &self.inputs, open: &self.open, watched: self.watched }
    }

    /// Whether a distribution under these conditions has this generator. An observed count that no propensity reads
    /// does not matter.
    pub fn fits(&self, network: &Network, dist: &Distribution, conditions: Conditions) -> bool {
        let matters = |i: usize| network.read_species.get(i).is_none_or(|&read| read) || self.space.lattice().varies(i);
        // Comparing `open` as slices would call glibc, which with AVX-512 is slow on empty ones.
        Arc::ptr_eq(&self.space, &dist.space)
            && self.watched == conditions.watched
            && self.open.iter().eq(conditions.open)
            && network.same_inputs(&self.inputs, conditions.inputs)
            && self.base.iter().zip(&dist.base).enumerate().all(|(i, (a, b))| a == b || !matters(i))
    }
}

/// The hidden reactions that change the state in the same way.
pub struct Move {
    pub change: Vec<i64>,
    /// The change in coordinates.
    pub shift: Vec<i64>,
    /// The summed propensity in each slot, or 0 where the move would cross a fixed truncation.
    pub rates: Vec<f64>,
    pub(super) links: Links,
}

impl Move {
    /// The slot that the move leads to from a slot, if the set holds it.
    pub fn target(&self, slot: usize) -> Option<usize> {
        self.links.target(slot)
    }
}

/// The rates of a network on one set of states, under one set of conditions.
pub struct Generator {
    pub setting: Arc<Setting>,
    pub grid: Grid,
    pub moves: Vec<Move>,
    /// The propensity of each observable reaction in each slot, while events are watched. Empty for the others.
    pub observable: Vec<Vec<f64>>,
    /// The part of the observable propensity that is the same in every state, inside the set or outside.
    pub steady_loss: f64,
    /// The rest of the observable propensity in each slot. Empty where there is none.
    pub loss: Vec<f64>,
    /// The slots that are states.
    pub states: usize,
    /// The greatest rate at which a state is left.
    pub max_rate: f64,
    /// The rate at which each state is left, `steady_loss` aside.
    pub(super) exit: Vec<Lanes>,
    pub(super) forward: Stencil,
    backward: OnceLock<Stencil>,
    /// Rates into tiles that the set could gain.
    pub(super) borders: Vec<Edge>,
    /// Rates across a fixed truncation.
    pub(super) walls: Vec<Edge>,
    /// Slots with a propensity that is negative or not finite, with the reaction and its value. They keep whatever mass
    /// they get, so that it shows if they can be reached.
    faults: Vec<(usize, usize, f64)>,
}

impl Generator {
    pub fn new(network: &mut Network, parameters: &[f64], setting: Arc<Setting>) -> Result<Self> {
        let (space, slots) = (&setting.space, setting.space.slots());
        let grid = Grid::new(space, &setting.base, &network.limits);
        let columns = grid.columns(&setting.base);
        let mut rates = vec![0.0; network.model.reactions().len() * slots];
        network.kinetics.bind(parameters, &setting.inputs);
        network.kinetics.unchecked_columns(&columns, slots, &mut rates);
        for (rates, _) in rates.chunks_exact_mut(slots).zip(&network.kept_reactions).filter(|(_, kept)| !**kept) {
            rates.fill(0.0);
        }
        let faults = screen(&mut rates, &grid.valid);

        let (mut moves, mut observable, mut steady_loss, mut loss) = (Vec::<Move>::new(), Vec::new(), 0.0, Vec::new());
        for (j, (reaction, rates)) in network.model.reactions().iter().zip(rates.chunks_exact(slots)).enumerate() {
            let seen = setting.watched && network.is_observable(j);
            observable.push(if seen { rates.to_vec() } else { Vec::new() });
            if seen {
                if reads(reaction).any(|i| space.lattice().varies(i)) {
                    add(&mut loss, rates);
                } else {
                    steady_loss += rates.iter().copied().fold(0.0, f64::max);
                }
                continue;
            }
            let change = network.change(j, &setting.open);
            if let Some(twin) = moves.iter_mut().find(|known| known.change == change) {
                add(&mut twin.rates, rates);
            } else if change.iter().any(|&step| step != 0) {
                let mut shift = Vec::new();
                space.lattice().split(&mut change.clone(), &mut shift)?;
                moves.push(Move { links: space.links(shift.iter().copied()), change, shift, rates: rates.to_vec() });
            }
        }
        drop(rates);

        let mut exit = vec![Lanes::default(); space.tiles()];
        for rates in moves.iter().map(|known| &known.rates).chain([&loss]) {
            exit.iter_mut().zip(rates.as_chunks().0).for_each(|(exit, rates)| exit.add(rates));
        }
        let mut walls = Vec::new();
        if !network.limits.walls.is_empty() {
            let mut blocked = vec![Lanes::default(); space.tiles()];
            for Move { change, rates, .. } in &mut moves {
                for (slot, rate) in rates.iter_mut().enumerate() {
                    if !network.limits.admits(|i| columns[i].get(slot) + change[i] as f64) {
                        blocked[slot / LANES].0[slot % LANES] += std::mem::take(rate);
                    }
                }
            }
            walls.extend(blocked.into_iter().enumerate().filter_map(Edge::new));
        }
        let borders = (0..space.tiles()).filter_map(|tile| Edge::new((tile, escaping(&moves, tile)))).collect();
        let greater = |a: f64, b: f64| if b > a { b } else { a };
        let lanes = exit.iter().fold([0.0; LANES], |most, exit| std::array::from_fn(|k| greater(most[k], exit.0[k])));
        let max_rate = lanes.into_iter().fold(0.0, greater);
        let sources: Vec<Links> = moves.iter().map(|known| known.links.reversed()).collect();
        let inflows: Vec<_> = sources.iter().zip(moves.iter().map(|known| &known.rates[..])).collect();
        let forward = Stencil::new(space.tiles(), &inflows, true);
        drop(columns);
        let states = grid.valid.iter().filter(|&&valid| valid).count();
        Ok(Self {
            states,
            setting,
            grid,
            moves,
            observable,
            steady_loss,
            loss,
            max_rate,
            exit,
            forward,
            backward: OnceLock::new(),
            borders,
            walls,
            faults,
        })
    }

    pub fn slots(&self) -> usize {
        self.setting.space.slots()
    }

    pub(super) fn longest_extent(&self) -> usize {
        self.setting.space.longest_extent()
    }

    /// The rate at which a state is left, `steady_loss` aside.
    pub fn exit_rate(&self, slot: usize) -> f64 {
        self.exit[slot / LANES].0[slot % LANES]
    }

    /// The stencil of the transpose.
    pub(super) fn backward(&self) -> &Stencil {
        let outflows = || Vec::from_iter(self.moves.iter().map(|known| (&known.links, &known.rates[..])));
        self.backward.get_or_init(|| Stencil::new(self.exit.len(), &outflows(), false))
    }

    /// Whether no hidden reaction can fire.
    pub(super) fn is_still(&self) -> bool {
        self.forward.entries() == 0 && self.borders.is_empty() && self.walls.is_empty()
    }

    /// The slots from which a reaction leads out of the set.
    pub fn exits(&self) -> impl Iterator<Item = usize> {
        self.borders.iter().flat_map(Edge::slots)
    }

    /// The work of one term of a series, for one vector.
    pub fn term_cost(&self) -> f64 {
        20.0 + 2.0 * self.exit.len() as f64 + (self.forward.entries() + self.borders.len()) as f64
    }

    /// The work of covering a duration by uniformization.
    pub fn series_cost(&self, duration: f64, floor: f64) -> f64 {
        self.term_cost() * super::poisson::terms(self.max_rate * duration, floor)
    }

    /// Each transition inside the set, as source, target and rate.
    pub fn transitions(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        self.moves.iter().flat_map(|known| {
            let firing = known.rates.iter().enumerate().filter(|(_, rate)| **rate > 0.0);
            firing.filter_map(|(source, &rate)| Some((source, known.links.target(source)?, rate)))
        })
    }

    /// The rate at which a vector flows out of the set.
    pub fn outflow(&self, values: &[f64]) -> f64 {
        let through = |edge: &Edge| {
            edge.rates.0.iter().zip(&values[edge.tile * LANES..]).map(|(rate, value)| rate * value).sum::<f64>()
        };
        self.borders.iter().chain(&self.walls).map(through).sum()
    }

    /// Whether every state of the set has valid propensities.
    pub fn is_sound(&self) -> bool {
        self.faults.is_empty()
    }

    /// Refuses a distribution that has reached a state where a propensity is negative or not finite.
    pub fn check(&self, network: &Network, dist: &Distribution) -> Result<()> {
        let Some(&(slot, reaction, value)) = self.faults.iter().find(|fault| dist.mass[fault.0] > 0.0) else {
            return Ok(());
        };
        let mut state = dist.base.clone();
        dist.space.state(&dist.base, slot, &mut state);
        Err(invalid_propensity(&network.model, reaction, value, |i| state[i] as f64))
    }
}

fn add(sum: &mut Vec<f64>, terms: &[f64]) {
    sum.resize(terms.len(), 0.0);
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// Clears the rates of slots that are not states, and lists and clears those of states with an invalid rate.
fn screen(rates: &mut [f64], valid: &[bool]) -> Vec<(usize, usize, f64)> {
    let sound = |rate: f64| (0.0..=1e250).contains(&rate);
    let mut faults = Vec::new();
    for (reaction, rates) in rates.chunks_exact_mut(valid.len()).enumerate() {
        rates.iter_mut().zip(valid).for_each(|(rate, &valid)| *rate = if valid { *rate + 0.0 } else { 0.0 });
        if !rates.iter().fold(true, |all, &rate| all & sound(rate)) {
            faults.extend(
                rates.iter().enumerate().filter(|(_, rate)| !sound(**rate)).map(|(slot, &rate)| (slot, reaction, rate)),
            );
        }
    }
    for &(slot, ..) in &faults {
        rates.iter_mut().skip(slot).step_by(valid.len()).for_each(|rate| *rate = 0.0);
    }
    faults
}

/// The rate from each state of a tile into tiles that are missing.
fn escaping(moves: &[Move], tile: usize) -> Lanes {
    let mut total = Lanes::default();
    for Move { rates, links, .. } in moves {
        let (edge, [first, second]) = (LANES - links.turn, links.tiles[tile]);
        for (lanes, target) in [(0..edge, first), (edge..LANES, second)] {
            if target == MISSING {
                lanes.for_each(|lane| total.0[lane] += rates[tile * LANES + lane]);
            }
        }
    }
    total
}
