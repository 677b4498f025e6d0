//! The distribution at the start, on its first set of states.

use crn_model::Result;
use crn_model::engine::{InitialDistribution, Origin};

use super::{Distribution, FRINGE, Propagator, States, rescale};

/// A normalised initial distribution.
pub struct TruncatedInitial {
    pub dist: Distribution,
    /// The logarithm of an upper bound on the mass left out, relative to the mass kept. Infinite if there is no proof.
    pub log_lost: f64,
    pub fringe: f64,
}

impl Propagator {
    /// The initial distribution of a cell, cut at about `cut`, with a fringe if that is asked for.
    ///
    /// It is `None` if the first row's counts lie only in the part that was cut off.
    pub fn start(&mut self, origin: &Origin, cut: f64, fringe: bool) -> Result<Option<TruncatedInitial>> {
        self.set_least(cut);
        let model = self.network.model.clone();
        let given = |state: &[i64]| origin.counts.iter().all(|&(i, count)| state[i] == count);
        let (mut states, tail) = if model.starts_stationary() {
            let (dist, tail) = self.stationary(&origin.inputs, cut)?;
            (dist.states(given), tail)
        } else {
            self.listed(&origin.inputs, &origin.counts, cut)?
        };
        let total: f64 = states.mass.iter().sum();
        if total == 0.0 {
            let initial = InitialDistribution {
                model: &model,
                parameters: &self.parameters,
                inputs: &origin.inputs,
                counts: &origin.counts,
            };
            return if tail == 0.0 { Err(initial.contradiction()) } else { Ok(None) };
        }
        states.fringe = vec![0.0; if fringe { states.mass.len() } else { 0 }];
        let mut dist =
            Distribution::from_states(self.network.lattice(!origin.counts.is_empty())?, &states, &self.meter)?;
        // The fringe is marked before the distribution is conditioned on the counts, which may single out a tail.
        let threshold = if tail > 0.0 { FRINGE * Self::floor(&dist, cut) / total } else { 0.0 };
        let totals = rescale(self.level, &mut dist.mass, &mut dist.fringe, 1.0 / total, threshold);
        Ok(Some(TruncatedInitial { dist, log_lost: (tail / total + totals.flushed).ln(), fringe: totals.fringe }))
    }

    /// The states of the distribution under `[species]`, and a bound on the weight of the rest.
    pub(super) fn listed(&mut self, inputs: &[f64], counts: &[(usize, i64)], cut: f64) -> Result<(States, f64)> {
        let initial = InitialDistribution { model: &self.network.model, parameters: &self.parameters, inputs, counts };
        let species = initial.model.species().len();
        let random = (0..species).filter(|&i| initial.model.initial().is_random(i)).count();
        let support =
            initial.support((cut * 0.01_f64.powi(random.min(3) as i32)).max(1e-295), self.meter.max_states)?;
        self.meter.spend(100.0 * support.states.len() as f64)?;
        let (mut states, mut tail) = (States::default(), support.tail);
        for (state, &weight) in support.states.chunks_exact(species).zip(&support.weights) {
            if self.network.limits.admits(|i| state[i]) {
                let counts = state.iter().zip(&self.network.kept_species).map(|(&x, &kept)| x as i64 * i64::from(kept));
                states.counts.extend(counts.chain(self.network.counters.iter().map(|_| 0)));
                states.mass.push(weight);
            } else {
                tail += weight;
            }
        }
        if states.mass.is_empty() && !support.weights.is_empty() {
            return Err(super::limits::outside_truncation("the initial states"));
        }
        Ok((states, tail))
    }
}
