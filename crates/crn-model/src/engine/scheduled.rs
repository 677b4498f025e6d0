//! A likelihood whose schedules are cut again when a parameter moves a jump or an intervention.

use super::Schedule;
use crate::{ErrorKind, Likelihood, Model, Parameters, Record, Request, Result};

type Build = Box<dyn Fn(Vec<Schedule>) -> Result<Box<dyn Likelihood>> + Send>;

/// The likelihood that `build` makes from the schedules of the records, under a lowered model.
pub fn scheduled_likelihood(
    model: &Model,
    records: &[Record],
    build: impl Fn(Vec<Schedule>) -> Result<Box<dyn Likelihood>> + Send + 'static,
) -> Result<Box<dyn Likelihood>> {
    let timing = model.timing_parameters();
    if timing.is_empty() {
        return build(schedules(model, &model.parameters(), records)?);
    }
    let (model, records, build) = (model.clone(), records.to_vec(), Box::new(build));
    let mut likelihood = Rescheduled { model, records, build, timing, current: None, seed: None };
    // Faults in the data show at once. The declared values of the parameters need not be valid.
    match likelihood.at(&likelihood.model.parameters()).map(|_| ()) {
        Err(error) if matches!(error.kind(), ErrorKind::Data | ErrorKind::Unsupported) => Err(error),
        _ => Ok(Box::new(likelihood)),
    }
}

fn schedules(model: &Model, parameters: &[f64], records: &[Record]) -> Result<Vec<Schedule>> {
    let request = Request::default();
    records.iter().map(|record| Schedule::observed(model, parameters, record, &request)).collect()
}

struct Rescheduled {
    model: Model,
    records: Vec<Record>,
    build: Build,
    timing: Vec<usize>,
    /// The values of the timing parameters, with the likelihood for them.
    current: Option<(Vec<f64>, Box<dyn Likelihood>)>,
    seed: Option<u64>,
}

impl Rescheduled {
    fn at(&mut self, parameters: &Parameters) -> Result<&mut dyn Likelihood> {
        self.model.check_parameters(parameters)?;
        let values: Vec<f64> = self.timing.iter().map(|&k| parameters[k]).collect();
        let current = match self.current.take().filter(|current| current.0 == values) {
            Some(current) => current,
            None => (values, (self.build)(schedules(&self.model, parameters, &self.records)?)?),
        };
        let likelihood = self.current.insert(current).1.as_mut();
        self.seed.into_iter().for_each(|seed| likelihood.reseed(seed));
        Ok(likelihood)
    }
}

impl Likelihood for Rescheduled {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        self.at(parameters)?.evaluate(parameters)
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        self.at(parameters)?.gradient(parameters, wrt, gradient)
    }

    fn weighted_gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        self.at(parameters)?.weighted_gradient(parameters, weights, wrt, gradient)
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        match self.at(parameters) {
            Ok(likelihood) => likelihood.terms(parameters, cells),
            Err(error) => Some(vec![Err(error); cells.len()]),
        }
    }

    fn reseed(&mut self, seed: u64) {
        self.seed = Some(seed);
    }
}
