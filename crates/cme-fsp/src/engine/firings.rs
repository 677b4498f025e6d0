//! The outcomes of a reaction that draws bursts or can set a trigger off, each as a change of the state with its rates.

use std::collections::HashMap;

use crn_model::engine::{Cause, Column, Draw};
use crn_model::{Error, ErrorKind, Monitor, Result};

use super::limits::ADVICE;
use super::{Network, Setting};

/// The most rates that the outcomes of one reaction may hold, and the most sizes that one firing may draw.
const MAX_RATES: usize = 100_000_000;
const MAX_SIZES: usize = 1_000_000;

/// What a reaction does on a set of states.
#[derive(Default)]
pub struct Outcomes {
    /// Each change that is wanted, with its rate in each slot.
    pub changes: Vec<(Vec<i64>, Vec<f64>)>,
    /// The rate of all the other changes.
    pub unwanted: Vec<f64>,
    /// An upper bound on the rate of the outcomes that are too rare to list.
    pub omitted: Vec<f64>,
    /// The slots where a draw or an intervention is not valid.
    pub faults: Vec<(usize, Error)>,
    positions: HashMap<Vec<i64>, Option<usize>>,
}

/// The firings of one reaction.
pub struct Firings<'a> {
    pub network: &'a Network,
    pub parameters: &'a [f64],
    pub setting: &'a Setting,
    pub reaction: usize,
    /// For each burst, its size if that was observed. It may be empty.
    pub sizes: &'a [Option<f64>],
    pub monitor: &'a Monitor,
}

/// A change of the state with its probability, and its place among the outcomes once that is known.
type Drawn = (Vec<i64>, f64, Option<Option<usize>>);

fn too_many(name: &str) -> Error {
    let message =
        format!("reaction `{name}` has too many outcomes, through its bursts or triggers, for an exact solution");
    Error::new(ErrorKind::Limit, message).with_help(ADVICE)
}

impl Outcomes {
    fn position(&mut self, change: &[i64], wanted: &dyn Fn(&[i64]) -> bool) -> Option<usize> {
        if let Some(&known) = self.positions.get(change) {
            return known;
        }
        let position = wanted(change).then_some(self.changes.len());
        self.changes.extend(position.map(|_| (change.to_vec(), Vec::new())));
        self.positions.insert(change.to_vec(), position);
        position
    }

    /// Returns false if there is no room.
    fn add(&mut self, position: Option<usize>, slot: usize, rate: f64) -> bool {
        let (slots, count) = (self.unwanted.len(), self.changes.len());
        let rates = position.map_or(&mut self.unwanted, |position| &mut self.changes[position].1);
        rates.resize(slots, 0.0);
        rates[slot] += rate;
        count * slots <= MAX_RATES
    }
}

impl Firings<'_> {
    /// Shares out the propensity in each slot, down to outcomes that are as rare as the setting says.
    pub fn outcomes(&self, states: &[Column], rates: &[f64], wanted: &dyn Fn(&[i64]) -> bool) -> Result<Outcomes> {
        let Self { network, parameters, setting, .. } = *self;
        let (reaction, inputs) = (&network.model.reactions()[self.reaction], setting.conditions().inputs);
        let zeros = vec![0.0; rates.len()];
        let mut all = Outcomes { unwanted: zeros.clone(), omitted: zeros, ..Outcomes::default() };
        let (mut before, mut after) = (vec![0.0; network.model.species().len()], Vec::new());
        // Neighbouring states mostly draw from the same distributions.
        let (mut latest, mut drawn, mut tail) = (None, Vec::new(), 0.0);
        for (slot, &rate) in rates.iter().enumerate().filter(|(_, rate)| **rate > 0.0) {
            self.monitor.advance(0)?;
            before.iter_mut().zip(states).for_each(|(count, column)| *count = column.get(slot));
            let draws = reaction.bursts().iter().map(|burst| burst.at(reaction, &before, parameters, inputs));
            match draws.collect::<Result<Vec<Draw>>>() {
                Err(error) => {
                    all.faults.push((slot, error));
                    continue;
                }
                Ok(draws) if latest.as_ref() == Some(&draws) => {}
                Ok(draws) => (drawn, tail) = self.draw(latest.insert(draws))?,
            }
            all.omitted[slot] += rate * tail;
            let mut has_room = true;
            for (change, probability, position) in &mut drawn {
                let rate = rate * *probability;
                if network.triggering[self.reaction] {
                    after.clear();
                    after.extend(before.iter().zip(&*change).map(|(count, &step)| count + step as f64));
                }
                if after.is_empty() || !network.interventions.triggered(parameters, inputs, &before, &after) {
                    let position = *position.get_or_insert_with(|| all.position(change, wanted));
                    has_room &= all.add(position, slot, rate);
                } else {
                    let (cause, mut whole) = (Cause::Firing { before: &before, inputs }, change.clone());
                    let least = setting.least / *probability;
                    let outcome =
                        network.interventions.outcomes(cause, parameters, &after, least, &mut |state, share| {
                            (0..state.len()).for_each(|i| {
                                whole[i] = (state[i] - before[i]) as i64 * i64::from(network.kept_species[i])
                            });
                            let position = all.position(&whole, wanted);
                            if all.add(position, slot, rate * share) { Ok(()) } else { Err(too_many(reaction.name())) }
                        });
                    match outcome {
                        Ok(tail) => all.omitted[slot] += rate * tail,
                        Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
                        Err(error) => all.faults.push((slot, error)),
                    }
                }
                if !has_room {
                    return Err(too_many(reaction.name()));
                }
            }
        }
        Ok(all)
    }

    /// The changes that the bursts can make together, and a bound on the probability of the rest.
    fn draw(&self, draws: &[Draw]) -> Result<(Vec<Drawn>, f64)> {
        let reaction = &self.network.model.reactions()[self.reaction];
        let fixed = self.network.change(self.reaction, self.setting.conditions().open);
        let (mut drawn, mut tail): (Vec<Drawn>, _) = (vec![(fixed, 1.0, None)], 0.0);
        for (k, (burst, draw)) in reaction.bursts().iter().zip(draws).enumerate() {
            let unit = self.network.spread_out(burst.species.iter().map(|&(i, gain)| (i, gain.into())));
            // The sizes that were observed set the scale for how rare the others may be.
            let scale = drawn.iter().map(|one| one.1).fold(0.0, f64::max);
            for (change, weight, _) in std::mem::take(&mut drawn) {
                let mut keep = |size: f64, probability: f64| {
                    let sum = change.iter().zip(&unit).map(|(step, unit)| step + size as i64 * unit);
                    drawn.push((sum.collect(), weight * probability, None));
                    if drawn.len() <= MAX_SIZES { Ok(()) } else { Err(too_many(reaction.name())) }
                };
                match self.sizes.get(k) {
                    Some(&Some(size)) => keep(size, draw.log_probability(size).exp())?,
                    _ if unit.iter().all(|&step| step == 0) => keep(0.0, 1.0)?,
                    _ => tail += weight * draw.spread((self.setting.least * scale / weight).max(1e-300), keep)?,
                }
            }
        }
        Ok((drawn, tail))
    }
}
