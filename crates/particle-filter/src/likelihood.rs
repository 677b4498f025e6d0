//! The estimate of the likelihood, for evaluation at many parameter values.

use crn_model::engine::{Schedule, Stepper};
use crn_model::{Likelihood, Parameters, Result};

use crate::swarm::Swarm;

/// The logarithm of an unbiased estimate. For one seed it is a function of the parameters alone.
pub(crate) struct Estimator {
    pub(crate) swarm: Swarm,
    pub(crate) schedules: Vec<Schedule>,
}

impl Likelihood for Estimator {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let swarm = &mut self.swarm;
        swarm.filter.model.check_parameters(parameters)?;
        swarm.parameters.copy_from_slice(parameters);
        let mut total = 0.0;
        for schedule in &self.schedules {
            swarm.start(&schedule.origin)?;
            for step in schedule.steps() {
                swarm.prepare(&step);
                swarm.update(&step)?;
                swarm.close(&step);
            }
            total += swarm.log_likelihood();
        }
        Ok(total)
    }

    fn reseed(&mut self, seed: u64) {
        self.swarm.request.seed = seed;
    }
}
