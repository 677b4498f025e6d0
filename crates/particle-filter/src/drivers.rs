//! The filter as a likelihood, and as a filter that takes one row at a time.

use crn_model::engine::{Origin, Schedule, Step, Stepper};
use crn_model::{Diagnostics, Estimate, Likelihood, Parameters, Result};

use crate::overall_scheme::overall_scheme;
use crate::particles::Particles;

/// The logarithm of an unbiased estimate. For one seed it is a function of the parameters alone.
pub(crate) struct Estimator {
    pub(crate) particles: Particles,
    pub(crate) schedules: Vec<Schedule>,
}

impl Likelihood for Estimator {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let particles = &mut self.particles;
        particles.settings.model.check_parameters(parameters)?;
        particles.parameters.copy_from_slice(parameters);
        // An automatic step is found once, so that all values belong to one likelihood.
        if let Some(longest) = self.schedules.iter().max_by_key(|schedule| schedule.len()) {
            particles.fix_step(longest)?;
        }
        self.schedules.iter().try_fold(0.0, |total, schedule| {
            overall_scheme(particles, Some(schedule), schedule.steps(), &mut |_, _| Ok(()))?;
            particles.request.monitor.warn(particles.diagnostics().warnings);
            Ok(total + particles.log_likelihood())
        })
    }

    fn reseed(&mut self, seed: u64) {
        self.particles.request.seed = seed;
    }
}

impl Stepper for Particles {
    fn start(&mut self, origin: &Origin) -> Result<()> {
        self.draw(origin)
    }

    fn step(&mut self, step: &Step) -> Result<Option<Estimate>> {
        let mut estimate = None;
        let report =
            &mut |particles: &mut Self, step: &Step| particles.estimate(step, None, &mut |_| {}).map(|e| estimate = e);
        overall_scheme(self, None, [*step], report).map(|()| estimate)
    }

    fn log_likelihood(&self) -> f64 {
        self.log_likelihood()
    }

    fn diagnostics(&self) -> Diagnostics {
        self.diagnostics()
    }
}
