//! The interventions at the end of a step, as linear maps of a distribution.

use std::collections::HashMap;

use crn_model::Result;
use crn_model::engine::{Cause, Draw, Step};

use super::{Distribution, FRINGE, Propagator, States, rescale, thinning};

/// The work of listing one outcome.
const OUTCOME_COST: f64 = 300.0;

/// Takes a slot, an outcome of it and its probability.
type Keep<'a> = &'a mut dyn FnMut(usize, &[i64], f64) -> Result<()>;

/// A random change of the state.
#[derive(Clone, Debug)]
pub enum Transfer {
    /// Each molecule of a species stays with a chance.
    Thinning { species: usize, chance: f64 },
    /// Some timed interventions, with the triggers, one outcome at a time down to a mass of `least`. The species in
    /// `spared` keep their counts, since a thinning of their own follows.
    Listed { interventions: Vec<usize>, spared: Vec<usize>, least: f64 },
}

/// A transfer that has been carried out.
pub struct Transferred<'a> {
    pub transfer: Transfer,
    pub before: &'a Distribution,
    /// The share of the mass that is kept, and an upper bound on the rest.
    pub kept: f64,
    pub lost: f64,
    /// The distribution's fringe afterwards.
    pub fringe: f64,
}

impl Propagator {
    fn transfers(&self, step: &Step, least: f64) -> Vec<Transfer> {
        let listed =
            |interventions: &[usize], spared| Transfer::Listed { interventions: interventions.to_vec(), spared, least };
        if self.network.interventions.has_triggers() {
            return vec![listed(step.interventions, Vec::new())];
        }
        let mut transfers = Vec::new();
        for &which in step.interventions {
            let intervention = &self.network.model.interventions()[which];
            let chances = thinning::thinned(intervention)
                .map(|(i, chance)| (i, chance.evaluate(&[], &self.parameters, step.inputs)));
            let chances: Vec<(usize, f64)> = chances.filter(|(_, chance)| (0.0..=1.0).contains(chance)).collect();
            if chances.len() < intervention.set().len() {
                transfers.push(listed(&[which], chances.iter().map(|entry| entry.0).collect()));
            }
            let kept = chances.into_iter().filter(|entry| self.network.kept_species[entry.0]);
            transfers.extend(kept.map(|(species, chance)| Transfer::Thinning { species, chance }));
        }
        transfers
    }

    /// Carries out all that acts at the end of a step on a normalised distribution, losing about `cut` of it.
    pub fn intervene(
        &mut self,
        dist: &mut Distribution,
        step: &Step,
        cut: f64,
        record: &mut dyn FnMut(Transferred),
    ) -> Result<()> {
        if !self.network.interventions.acts_at(step) {
            return Ok(());
        }
        let floor = Self::floor(dist, cut);
        let least = (1e-4 * floor).max(1e-300);
        for transfer in self.transfers(step, least) {
            let (mut states, mut lost) = match transfer {
                Transfer::Thinning { species, chance } => {
                    thinning::thin(dist, species, chance, least, &mut self.meter)?
                }
                Transfer::Listed { .. } => self.gather_outcomes(&transfer, dist, step)?,
            };
            lost += states.retain(dist.base.len(), |state| self.network.limits.admits(|i| state[i] as f64));
            let kept: f64 = states.mass.iter().sum();
            if kept < 1e-290 {
                return Err(super::limits::outside_truncation("the states after an intervention"));
            }
            let mut after = dist.replaced(&states, &self.meter)?;
            let threshold = if lost > 0.0 { FRINGE * floor } else { 0.0 };
            let totals = rescale(self.level, &mut after.mass, &mut after.fringe, 1.0 / kept, threshold);
            record(Transferred { transfer, before: dist, kept, lost: lost + totals.flushed, fringe: totals.fringe });
            *dist = after;
        }
        Ok(())
    }

    fn gather_outcomes(&mut self, transfer: &Transfer, dist: &Distribution, step: &Step) -> Result<(States, f64)> {
        let (mut states, mut places, limit) =
            (States::default(), HashMap::<Vec<i64>, usize>::new(), self.meter.clone());
        let lost = self.each_outcome(transfer, dist, step, &mut |slot, state, probability| {
            let place = places.get(state).copied().unwrap_or(places.len());
            if place == places.len() {
                places.insert(state.to_vec(), place);
                states.counts.extend_from_slice(state);
                states.mass.push(0.0);
                states.fringe.extend(dist.fringe.first().map(|_| 0.0));
            }
            states.mass[place] += probability * dist.mass[slot];
            states.fringe.get_mut(place).into_iter().for_each(|fringe| *fringe += probability * dist.fringe[slot]);
            limit.hold(places.len())
        })?;
        Ok((states, lost))
    }

    /// Calls `keep` on each outcome. Returns a bound on the mass of the other outcomes.
    fn each_outcome(&mut self, transfer: &Transfer, before: &Distribution, step: &Step, keep: Keep) -> Result<f64> {
        let Transfer::Listed { interventions, spared, least } = transfer else { return Ok(0.0) };
        let (step, species) = (Step { interventions, ..*step }, self.network.model.species().len());
        let (mut state, mut counts, mut lost) = (before.base.clone(), vec![0.0; species], 0.0);
        for (slot, &mass) in before.mass.iter().enumerate() {
            if mass < *least {
                lost += mass;
                continue;
            }
            before.space.state(&before.base, slot, &mut state);
            let follows = |i: &usize| !spared.contains(i) && self.network.kept_species[*i];
            (0..species).for_each(|i| counts[i] = if follows(&i) { state[i] as f64 } else { 0.0 });
            let outcomes = &mut |after: &[f64], probability| {
                self.meter.spend(OUTCOME_COST)?;
                (0..species).filter(follows).for_each(|i| state[i] = after[i] as i64);
                keep(slot, &state, probability)
            };
            lost += mass
                * self.network.interventions.outcomes(
                    Cause::Step(&step),
                    &self.parameters,
                    &counts,
                    least / mass,
                    outcomes,
                )?;
        }
        Ok(lost)
    }

    /// The transpose of a transfer: for each slot of `before` that has mass, the mean of `after` over its outcomes.
    pub fn expect(
        &mut self,
        transfer: &Transfer,
        before: &Distribution,
        step: &Step,
        after: &Distribution,
    ) -> Result<Vec<f64>> {
        if let Transfer::Thinning { species, chance } = *transfer {
            return thinning::expect(before, species, chance, after, &mut self.meter);
        }
        let mut means = vec![0.0; before.mass.len()];
        self.each_outcome(transfer, before, step, &mut |slot, state, probability| {
            means[slot] +=
                after.space.locate(&after.base, state).map_or(0.0, |target| probability * after.mass[target]);
            Ok(())
        })?;
        Ok(means)
    }

    /// Fills in, for each of some states, the slots of `before` that a transfer takes there, with the mass that it
    /// takes.
    pub fn origins(
        &mut self,
        transfer: &Transfer,
        before: &Distribution,
        step: &Step,
        origins: &mut HashMap<Vec<i64>, Vec<(usize, f64)>>,
    ) -> Result<()> {
        if let Transfer::Thinning { species, chance } = *transfer {
            for (after, origins) in origins {
                self.meter.spend(before.mass.len() as f64)?;
                before.visit(|slot, state| {
                    if (0..state.len()).all(|i| i == species || state[i] == after[i]) {
                        let log = Draw::Binomial(state[species] as f64, chance).log_probability(after[species] as f64);
                        origins.push((slot, before.mass[slot] * log.exp()));
                    }
                });
            }
            return Ok(());
        }
        let keep = &mut |slot: usize, state: &[i64], probability: f64| {
            origins
                .get_mut(state)
                .into_iter()
                .for_each(|origins| origins.push((slot, before.mass[slot] * probability)));
            Ok(())
        };
        self.each_outcome(transfer, before, step, keep).map(drop)
    }
}
