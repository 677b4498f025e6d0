//! An observed jump: equation (7) of D'Ambrosio et al., before normalisation.

use std::sync::Arc;

use cme_fsp::engine::{Conditions, Distribution, Firings, Generator, Grid, Propagator, weigh};
use crn_model::engine::{Step, long_dot};
use crn_model::{Error, Result};

pub(crate) fn conditions<'a>(step: &Step<'a>) -> Conditions<'a> {
    step.into()
}

/// One way in which the state can have changed.
pub(crate) struct Explanation {
    pub change: Vec<i64>,
    /// The same in coordinates, from the old base to the new.
    pub shift: Vec<i64>,
    pub reaction: usize,
    /// For one outcome of a burst or a trigger, its share of the reaction's propensity.
    rates: Option<Vec<f64>>,
}

/// The reactions that can explain a step's jump, on the set of a distribution from just before it.
pub(crate) struct Jump {
    pub reactions: Vec<usize>,
    pub generator: Arc<Generator>,
    pub explanations: Vec<Explanation>,
    /// The base of the distribution afterwards.
    base: Vec<i64>,
    /// The rates of outcomes that are too rare to list, and the slots where an outcome is not valid.
    omitted: Vec<Vec<f64>>,
    faults: Vec<(usize, Error)>,
}

impl Jump {
    pub(crate) fn new(propagator: &mut Propagator, law: &Distribution, step: &Step) -> Result<Self> {
        let generator = propagator.generator_at_end(law, step)?;
        let Propagator { network, parameters, meter, .. } = propagator;
        let reactions: Vec<usize> = step.explanations(&network.model).collect();
        let (mut explanations, mut base, mut omitted, mut faults) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for &reaction in &reactions {
            let mut explain = |change: Vec<i64>, rates| {
                // The explanations differ by members of the lattice, so each leaves the same remainder as the new base.
                base = change.iter().zip(&law.base).map(|(step, before)| step + before).collect();
                let mut shift = Vec::new();
                law.space.lattice().split(&mut base, &mut shift)?;
                explanations.push(Explanation { change, shift, reaction, rates });
                Ok::<(), Error>(())
            };
            if network.is_regular(reaction) {
                explain(network.change(reaction, step.open), None)?;
                continue;
            }
            let (sizes, setting) = (&step.burst_sizes(&network.model.reactions()[reaction]), &generator.setting);
            let firings = Firings { network, parameters, setting, reaction, sizes, monitor: &meter.monitor };
            let outcomes =
                firings.outcomes(&generator.grid.columns(&law.base), &generator.observable[reaction], &|_| true)?;
            outcomes.changes.into_iter().try_for_each(|(change, rates)| explain(change, Some(rates)))?;
            omitted.push(outcomes.omitted);
            faults.extend(outcomes.faults);
        }
        Ok(Self { reactions, generator, explanations, base, omitted, faults })
    }

    /// The rate of an explanation in each slot.
    pub(crate) fn rates<'a>(&'a self, explanation: &'a Explanation) -> &'a [f64] {
        explanation.rates.as_ref().unwrap_or(&self.generator.observable[explanation.reaction])
    }

    pub(crate) fn alternatives(&self) -> Vec<(Vec<i64>, &[f64])> {
        self.explanations.iter().map(|one| (one.shift.clone(), self.rates(one))).collect()
    }

    /// Applies the jump. Returns the mass that is kept, and the mass that is left out or crosses a fixed truncation.
    pub(crate) fn apply(&self, propagator: &Propagator, law: &mut Distribution) -> Result<(f64, f64)> {
        self.generator.check(&propagator.network, law)?;
        if let Some((_, error)) = self.faults.iter().find(|fault| law.mass[fault.0] > 0.0) {
            return Err(error.clone());
        }
        let mut dropped = self.omitted.iter().fold(0.0, |sum, rates| sum + long_dot(rates, &law.mass));
        if self.explanations.is_empty() {
            return Ok((0.0, dropped));
        }
        law.base.clone_from(&self.base);
        let mut kept = match &self.explanations[..] {
            [one] if one.shift.iter().all(|&step| step == 0) => {
                weigh(propagator.level, &mut law.mass, &mut law.fringe, self.rates(one))
            }
            _ => {
                law.scatter(&self.alternatives(), &propagator.meter)?;
                law.mass.iter().sum()
            }
        };
        if !propagator.network.limits.walls.is_empty() {
            let valid = Grid::new(&law.space, &law.base, &propagator.network.limits).valid;
            let outside = law.mass.iter_mut().zip(valid).filter(|(_, valid)| !valid);
            dropped += outside.map(|(mass, _)| std::mem::take(mass)).sum::<f64>();
            kept = law.mass.iter().sum();
        }
        Ok((kept, dropped))
    }
}
