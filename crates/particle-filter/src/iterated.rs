//! The inner loop of iterated filtering: Ionides et al. (2015), algorithm IF2.
//!
//! Each particle carries its own parameters, which take a random step before each row. The caller cools those steps
//! from pass to pass.

use crn_model::Result;
use crn_model::engine::{Schedule, stream_seed};
use ssa::engine::Stream;

use crate::overall_scheme::overall_scheme;
use crate::particles::Particles;

/// The index of the stream that perturbations draw from. No particle has it.
const PERTURBATION_STREAM: u64 = u64::MAX - 5;

/// The new value of a parameter, from its place in the list, the rows taken so far, its value, and a standard normal
/// draw.
pub(crate) type Perturb<'a> = &'a (dyn Fn(usize, usize, f64, f64) -> f64 + Sync);

/// Takes the `values` through one cell, and returns its log-likelihood.
pub(crate) fn pass(
    particles: &mut Particles,
    schedule: &Schedule,
    values: &mut [Vec<f64>],
    perturb: Perturb,
) -> Result<f64> {
    particles.settings.initial.carried = None;
    particles.fix_step(schedule)?;
    let mut stream = Stream::new(stream_seed(particles.request.seed, &schedule.origin.cell, PERTURBATION_STREAM));
    for (k, list) in values.iter_mut().enumerate() {
        list.iter_mut().for_each(|value| *value = perturb(k, 0, *value, stream.normal()));
    }
    particles.settings.initial.carried = Some(values.to_vec().into());
    let (carried, len) = (particles.settings.compiled.layout.carried.clone(), particles.settings.particles);
    let (mut rows, all) = (0, schedule.steps().filter(|step| step.is_row).count());
    overall_scheme(particles, Some(schedule), schedule.steps(), &mut |particles, step| {
        if !step.is_row {
            return Ok(());
        }
        particles.resample();
        rows += 1;
        for (k, &(_, column)) in carried.iter().enumerate().filter(|_| rows < all) {
            for slot in 0..len {
                let value = perturb(k, rows, particles.population.get(column, slot), stream.normal());
                particles.population.set(column, slot, value);
            }
        }
        Ok(())
    })?;
    values.iter_mut().zip(&carried).for_each(|(list, entry)| particles.population.gather(entry.1, 0..len, list));
    Ok(particles.log_likelihood())
}
