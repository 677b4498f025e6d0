//! The sub-generator of the hidden state on a finite set.

use std::sync::{Arc, OnceLock};

use crn_model::engine::invalid_propensity;
use crn_model::{Error, Monitor, Result};
use fearless_simd::Level;

use super::geometric::Geometric;
use super::moves::{Transitions, add, escaping, far_edges};
use super::relevance::reads;
use super::stencil::{Edge, Flux, Lanes, Stencil, flux};
use super::{Distribution, Firings, Grid, LANES, Move, Network, Setting};

/// The rates of a network on one set of states, under one set of conditions.
pub struct Generator {
    pub setting: Arc<Setting>,
    pub grid: Grid,
    pub moves: Vec<Move>,
    pub(super) geometric: Vec<Geometric>,
    /// The shift of each molecule of each burst.
    pub(super) strides: Vec<Vec<i64>>,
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
    /// The same for bursts and triggers.
    pub(super) far: Vec<Edge>,
    /// Rates across a fixed truncation, and of outcomes that are too rare to list.
    pub(super) walls: Vec<Edge>,
    /// Slots with a propensity that is negative or not finite, with the reaction and its value. They keep whatever mass
    /// they get, so that it shows if they can be reached.
    faults: Vec<(usize, usize, f64)>,
    /// Slots where a firing would draw or set an invalid count.
    errors: Vec<(usize, Error)>,
}

impl Generator {
    pub fn new(network: &mut Network, parameters: &[f64], setting: Arc<Setting>, monitor: &Monitor) -> Result<Self> {
        let (space, slots) = (&setting.space, setting.space.slots());
        let grid = Grid::new(space, &setting.base, &network.limits);
        let columns = grid.columns(&setting.base);
        let mut rates = vec![0.0; network.model.reactions().len() * slots];
        if let (Some(part), Some(separation)) = (setting.part, &mut network.separation) {
            separation.shapes(&network.model, part, [parameters, &setting.inputs], &columns, &mut rates);
        } else {
            network.kinetics.bind(parameters, &setting.inputs);
            network.kinetics.unchecked_columns(&columns, slots, &mut rates);
        }
        for (rates, _) in rates.chunks_exact_mut(slots).zip(&network.kept_reactions).filter(|(_, kept)| !**kept) {
            rates.fill(0.0);
        }
        let faults = screen(&mut rates, &grid.valid);
        network.stop_past_goal(&setting.goal, &columns, &mut rates);

        let (mut hidden, mut observable, mut steady_loss, mut loss) =
            (Transitions::default(), Vec::new(), 0.0, Vec::new());
        for (j, (reaction, rates)) in network.model.reactions().iter().zip(rates.chunks_exact(slots)).enumerate() {
            let seen = setting.watched && network.is_observable(j);
            observable.push(if seen { rates.to_vec() } else { Vec::new() });
            if setting.part.zip(network.separation.as_ref()).is_some_and(|(part, parts)| parts.part_of[j] != part) {
                continue;
            }
            if seen && !network.has_observed_burst(j) {
                if reads(reaction).any(|i| space.lattice().varies(i)) {
                    add(&mut loss, rates);
                } else {
                    steady_loss += rates.iter().copied().fold(0.0, f64::max);
                }
            } else if network.is_regular(j) {
                hidden.add_move(space, network.change(j, &setting.open), rates.to_vec(), false)?;
            } else {
                let firings = Firings { network, parameters, setting: &setting, reaction: j, sizes: &[], monitor };
                add(&mut loss, &hidden.add_firings(&firings, &columns, rates)?);
            }
        }
        let Transitions { mut moves, geometric, strides, omitted, errors } = hidden;
        drop(rates);

        let mut exit = vec![Lanes::default(); space.tiles()];
        for rates in moves
            .iter()
            .map(|known| &known.rates)
            .chain(geometric.iter().map(|burst| &burst.rates))
            .chain([&loss, &omitted])
        {
            exit.iter_mut().zip(rates.as_chunks().0).for_each(|(exit, rates)| exit.add(rates));
        }
        let mut walls = Vec::new();
        if !network.limits.walls.is_empty() || !omitted.is_empty() {
            let mut blocked = vec![Lanes::default(); space.tiles()];
            blocked.iter_mut().zip(omitted.as_chunks().0).for_each(|(blocked, rates)| blocked.add(rates));
            for Move { change, rates, .. } in moves.iter_mut().filter(|_| !network.limits.walls.is_empty()) {
                for (slot, rate) in rates.iter_mut().enumerate() {
                    if !network.limits.admits(|i| columns[i].get(slot) + change[i] as f64) {
                        blocked[slot / LANES].0[slot % LANES] += std::mem::take(rate);
                    }
                }
            }
            walls.extend(blocked.into_iter().enumerate().filter_map(Edge::new));
        }
        let borders = (0..space.tiles()).filter_map(|tile| Edge::new((tile, escaping(&moves, tile, false)))).collect();
        let far = far_edges(space, &moves, &geometric);
        let greater = |a: f64, b: f64| if b > a { b } else { a };
        let lanes = exit.iter().fold([0.0; LANES], |most, exit| std::array::from_fn(|k| greater(most[k], exit.0[k])));
        let max_rate = lanes.into_iter().fold(0.0, greater);
        let forward = Stencil::new(space.tiles(), &Vec::from_iter(moves.iter().map(|known| known.band(false))), true);
        drop(columns);
        let states = grid.valid.iter().filter(|&&valid| valid).count();
        Ok(Self {
            states,
            setting,
            grid,
            moves,
            geometric,
            strides,
            far,
            errors,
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
        let outflows = || Vec::from_iter(self.moves.iter().map(|known| known.band(true)));
        self.backward.get_or_init(|| Stencil::new(self.exit.len(), &outflows(), false))
    }

    /// Whether no hidden reaction can fire.
    pub(super) fn is_still(&self) -> bool {
        self.forward.entries() + self.geometric.len() + self.borders.len() + self.far.len() + self.walls.len() == 0
    }

    /// What a vector sends into tiles that the set could gain.
    pub(super) fn outflux(&self, level: Level, values: &[f64]) -> Flux {
        let (near, far) = (flux(level, &self.borders, values), flux(level, &self.far, values));
        Flux { total: near.total + far.total, greatest: near.greatest.max(far.greatest), nearest: near.nearest }
    }

    /// The work of one term of a series, for one vector.
    pub fn term_cost(&self) -> f64 {
        let per_tile = 2 + 8 * self.geometric.len();
        (20 + per_tile * self.exit.len() + self.forward.entries() + self.borders.len() + self.far.len()) as f64
    }

    /// The work of covering a duration by uniformization.
    pub fn series_cost(&self, duration: f64, floor: f64) -> f64 {
        self.term_cost() * super::poisson::terms(self.max_rate * duration, floor)
    }

    /// The rate at which a vector flows out of the set.
    pub fn outflow(&self, values: &[f64]) -> f64 {
        let through = |edge: &Edge| {
            edge.rates.0.iter().zip(&values[edge.tile * LANES..]).map(|(rate, value)| rate * value).sum::<f64>()
        };
        self.borders.iter().chain(&self.far).chain(&self.walls).map(through).sum()
    }

    /// Whether every state of the set has valid propensities.
    pub fn is_sound(&self) -> bool {
        self.faults.is_empty() && self.errors.is_empty()
    }

    pub(super) fn is_faulty(&self, slot: usize) -> bool {
        !self.faults.is_empty() && self.exit_rate(slot) == 0.0
    }

    /// Refuses a distribution that has reached a state where a propensity is negative or not finite.
    pub fn check(&self, network: &Network, dist: &Distribution) -> Result<()> {
        let Some(&(slot, reaction, value)) = self.faults.iter().find(|fault| dist.mass[fault.0] > 0.0) else {
            return self
                .errors
                .iter()
                .find(|fault| dist.mass[fault.0] > 0.0)
                .map_or(Ok(()), |fault| Err(fault.1.clone()));
        };
        let mut state = dist.base.clone();
        dist.space.state(&dist.base, slot, &mut state);
        Err(invalid_propensity(&network.model, reaction, value, |i| state[i] as f64))
    }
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
