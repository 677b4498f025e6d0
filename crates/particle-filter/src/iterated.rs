//! The inner loop of iterated filtering: Ionides et al. (2015), algorithm IF2.
//!
//! Each particle carries its own parameters. The caller perturbs them at the start and after each row, and cools those
//! steps from pass to pass.

use crn_model::Result;
use crn_model::engine::Schedule;
use ssa::engine::LANES;

use crate::overall_scheme::overall_scheme;
use crate::particles::Particles;

/// Updates each carried parameter's list of values, one for each particle. It is called with `None` at the start of a
/// cell, and after each row with the copies (from, to) that resampling made.
pub(crate) type Walk<'a> = dyn FnMut(Option<&[(u32, u32)]>, &mut [Vec<f64>]) + 'a;

/// Filters one cell, and returns its log-likelihood. The particles must not resample by themselves.
pub(crate) fn pass(particles: &mut Particles, schedule: &Schedule, walk: &mut Walk) -> Result<f64> {
    particles.settings.initial.carried = None;
    particles.fix_step(schedule)?;
    let carried = particles.settings.compiled.layout.carried.clone();
    let mut values = vec![vec![0.0; particles.settings.particles]; carried.len()];
    walk(None, &mut values);
    particles.settings.initial.carried = Some(values.clone().into());
    overall_scheme(particles, Some(schedule), schedule.steps(), &mut |particles, step| {
        if step.is_row {
            particles.resample();
            walk(Some(&particles.copies), &mut values);
            for (values, &(_, column)) in values.iter().zip(&carried) {
                let blocks = particles.population.rows_mut(column).zip(values.chunks(LANES));
                blocks.for_each(|(row, values)| row.0[..values.len()].copy_from_slice(values));
            }
        }
        Ok(())
    })?;
    Ok(particles.log_likelihood())
}
