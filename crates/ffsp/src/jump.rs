//! An observed jump: equation (7) of D'Ambrosio et al., before normalisation.

use std::sync::Arc;

use cme_fsp::engine::{Conditions, Distribution, Generator, Grid, Propagator, weigh};
use crn_model::Result;
use crn_model::engine::Step;

pub(crate) fn conditions<'a>(step: &Step<'a>) -> Conditions<'a> {
    Conditions { inputs: step.held, open: step.open, watched: step.watched }
}

/// The reactions that can explain a step's jump, on the set of a distribution from just before it.
pub(crate) struct Jump {
    pub reactions: Vec<usize>,
    pub generator: Arc<Generator>,
    /// The base of the distribution afterwards, and how each reaction moves the coordinates.
    base: Vec<i64>,
    shifts: Vec<Vec<i64>>,
}

impl Jump {
    pub(crate) fn new(propagator: &mut Propagator, law: &Distribution, step: &Step) -> Result<Self> {
        let generator = propagator.generator(law, conditions(step))?;
        let reactions: Vec<usize> = step.explanations(&propagator.network.model).collect();
        let (mut base, mut shifts) = (Vec::new(), Vec::new());
        for &reaction in &reactions {
            // The explanations differ by members of the lattice, so each leaves the same remainder as the new base.
            base = propagator.network.change(reaction, step.open);
            base.iter_mut().zip(&law.base).for_each(|(step, before)| *step += before);
            let mut shift = Vec::new();
            law.space.lattice().split(&mut base, &mut shift)?;
            shifts.push(shift);
        }
        Ok(Self { reactions, generator, base, shifts })
    }

    pub(crate) fn alternatives(&self) -> Vec<(Vec<i64>, &[f64])> {
        self.shifts.iter().cloned().zip(self.reactions.iter().map(|&j| &self.generator.observable[j][..])).collect()
    }

    /// Applies the jump. Returns the mass that is kept, and the mass that crosses a fixed truncation.
    pub(crate) fn apply(&self, propagator: &Propagator, law: &mut Distribution) -> Result<(f64, f64)> {
        self.generator.check(&propagator.network, law)?;
        law.base.clone_from(&self.base);
        let mut kept = match (&self.reactions[..], &self.shifts[..]) {
            (&[j], [shift]) if shift.iter().all(|&step| step == 0) => {
                weigh(propagator.level, &mut law.mass, &mut law.fringe, &self.generator.observable[j])
            }
            _ => {
                law.scatter(&self.alternatives(), &propagator.meter)?;
                law.mass.iter().sum()
            }
        };
        let mut dropped = 0.0;
        if !propagator.network.limits.walls.is_empty() {
            let valid = Grid::new(&law.space, &law.base, &propagator.network.limits).valid;
            dropped =
                law.mass.iter_mut().zip(valid).filter(|(_, valid)| !valid).map(|(mass, _)| std::mem::take(mass)).sum();
            kept = law.mass.iter().sum();
        }
        Ok((kept, dropped))
    }
}
