//! Setting negative means to zero without breaking conservation laws.

use crn_linalg::{Cholesky, dot};
use crn_model::{ConservationLaw, Model};

/// The conservation laws of a network, and the workspace for restoring them.
#[derive(Clone, Debug, Default)]
pub struct Conservation {
    pub(crate) laws: Vec<Vec<f64>>,
    totals: Vec<f64>,
    weights: Vec<f64>,
    gram: Vec<f64>,
    multipliers: Vec<f64>,
    cholesky: Cholesky,
}

impl Conservation {
    /// The conservation laws of `model`.
    pub fn of(model: &Model) -> Self {
        let dense = |law: &ConservationLaw| {
            let mut weights = vec![0.0; model.species().len()];
            law.weights().iter().for_each(|&(i, weight)| weights[i] = weight as f64);
            weights
        };
        Self::new(model.conservation_laws().iter().map(dense).collect())
    }

    /// Takes each conservation law as a weight for every species.
    pub fn new(laws: Vec<Vec<f64>>) -> Self {
        Self { laws, ..Self::default() }
    }

    /// Sets the negative entries of `mean` to zero, and brings each conserved total back to what it was. Returns whether
    /// any entry was negative.
    ///
    /// The other species of a law give way in proportion to their means. A total that no non-negative state has is
    /// missed.
    pub fn clamp(&mut self, mean: &mut [f64]) -> bool {
        self.clamp_except(mean, |_| false)
    }

    /// The same, but the species that are `known` do not give way.
    pub fn clamp_except(&mut self, mean: &mut [f64], known: impl Fn(usize) -> bool) -> bool {
        if !mean.iter().any(|&entry| entry < 0.0) {
            return false;
        }
        let Self { laws, totals, weights, gram, multipliers, cholesky } = self;
        totals.clear();
        totals.extend(laws.iter().map(|law| dot(law, mean)));
        // The small share lets a species at zero rise when nothing else can restore a law such as A - B.
        let share = 1e-9 * mean.iter().fold(0.0_f64, |largest, entry| largest.max(entry.abs()));
        weights.clear();
        weights.extend(mean.iter().enumerate().map(|(i, entry)| if known(i) { 0.0 } else { entry.max(0.0) + share }));
        mean.iter_mut().for_each(|entry| *entry = entry.max(0.0));
        for _ in 0..=mean.len() {
            gram.clear();
            for a in laws.iter() {
                gram.extend(
                    laws.iter().map(|b| a.iter().zip(b).zip(&*weights).map(|((a, b), w)| a * b * w).sum::<f64>()),
                );
            }
            multipliers.clear();
            multipliers.extend(laws.iter().zip(&*totals).map(|(law, total)| total - dot(law, mean)));
            cholesky.factor(gram, laws.len());
            cholesky.solve(multipliers);
            let mut settled = true;
            for (i, (entry, weight)) in mean.iter_mut().zip(weights.iter_mut()).enumerate() {
                *entry += *weight * laws.iter().zip(&*multipliers).map(|(law, factor)| law[i] * factor).sum::<f64>();
                if *entry < 0.0 {
                    (*entry, *weight, settled) = (0.0, 0.0, false);
                }
            }
            if settled {
                break;
            }
        }
        true
    }
}
