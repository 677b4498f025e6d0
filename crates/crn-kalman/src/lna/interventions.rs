//! Interventions on a mean and a covariance.

use crn_linalg::{add_scaled, dot, multiply, pack, symmetrise, transpose, unpack};
use crn_model::engine::{Interventions, Step};
use crn_model::{Model, Result};

/// Carries out the timed interventions of a step: exactly where their means and variances are linear in the counts, and
/// otherwise linearised at the mean.
#[derive(Clone, Debug)]
pub struct Intervener {
    interventions: Interventions,
    species: usize,
    slope: Vec<f64>,
    noise: Vec<f64>,
    full: Vec<f64>,
    product: Vec<f64>,
    /// The species that the last step's interventions did more to than shift.
    pub reshaped: Vec<bool>,
}

impl Intervener {
    /// For the interventions of a lowered model.
    pub fn new(model: &Model) -> Self {
        let (slope, noise, full, product, reshaped) = Default::default();
        Self {
            interventions: Interventions::new(model),
            species: model.species().len(),
            slope,
            noise,
            full,
            product,
            reshaped,
        }
    }

    /// `state` holds the mean of `n` variables, their packed covariance, and any number of vectors that move as a small
    /// change of the state would. Variables after the species stay as they are.
    pub fn apply(&mut self, parameters: &[f64], step: &Step, state: &mut [f64], n: usize) -> Result<()> {
        let Self { interventions, species, slope, noise, full, product, reshaped } = self;
        let (species, (mean, rest)) = (*species, state.split_at_mut(n));
        let (triangle, vectors) = rest.split_at_mut(n * (n + 1) / 2);
        [&mut *slope, &mut *noise].into_iter().for_each(|matrix| matrix.resize(species * species, 0.0));
        full.resize(n * n, 0.0);
        product.resize(species * n, 0.0);
        reshaped.clear();
        reshaped.resize(species, false);
        unpack(triangle, n, full);
        for &which in step.interventions {
            interventions.linearise(which, parameters, step.inputs, &mut mean[..species], slope, noise)?;
            for _side in 0..2 {
                multiply(slope, &full[..species * n], species, product);
                full[..species * n].copy_from_slice(product);
                transpose(full, n);
            }
            for (i, (slopes, noise)) in slope.chunks_exact(species).zip(noise.chunks_exact(species)).enumerate() {
                add_scaled(1.0, noise, &mut full[i * n..][..species]);
                reshaped[i] |= noise[i] != 0.0 || slopes.iter().enumerate().any(|(j, &by)| by != f64::from(i == j));
            }
            for vector in vectors.chunks_exact_mut(n) {
                product
                    .iter_mut()
                    .zip(slope.chunks_exact(species))
                    .for_each(|(new, row)| *new = dot(row, &vector[..species]));
                vector[..species].copy_from_slice(&product[..species]);
            }
        }
        symmetrise(full, n);
        pack(full, n, triangle);
        Ok(())
    }
}
