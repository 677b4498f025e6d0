//! The chemical Langevin equation (D'Ambrosio et al., section S.4), by the Euler-Maruyama method.

use crn_kalman::lna::check_species;
use crn_model::engine::{Column, Outputs, Schedule, refuse_triggers};
use crn_model::{Error, ErrorKind, Estimate, Inference, Marginal, Model, Parameters, Request, Result, Solver};

use crate::euler_maruyama::{Equation, EulerMaruyama};

/// The most steps in one path.
const MAX_STEPS: f64 = 1e10;
/// The most values that an ensemble may hold.
const MAX_VALUES: usize = 500_000_000;

/// A simulator of dX = Σ ν a(X) dt + Σ ν √a(X) dW, summed over the reactions with changes ν and propensities a.
///
/// Counts are real numbers, and may pass a little below zero. The propensities then see zero in their place,
/// and one that is
/// negative counts as zero. A random or stationary start is drawn from its Gaussian approximation, and so are
/// the sizes of bursts and the outcomes of interventions. Rates that vary in time are taken at the middle of each step.
///
/// ```
/// use crn_model::{Model, Request, Solver};
///
/// let model = Model::builder().species("X", 0.0).reversible("turnover", "<-> X", 100.0, 1.0).build()?;
/// let simulator = lna_kalman::Langevin::new(&model, 0.01)?.runs(400);
/// let ensemble = simulator.solve(&model.parameters(), &Request::new().until(8.0))?;
/// assert!((ensemble.estimates[1].species[0].sd - 10.0).abs() < 1.5);
/// # Ok::<(), crn_model::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Langevin {
    equation: Equation,
    runs: usize,
}

/// One path of the Langevin equation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LangevinPath {
    /// The start, and the request's output times.
    pub times: Vec<f64>,
    /// The counts of the species at each of them.
    pub states: Vec<Vec<f64>>,
}

impl Langevin {
    /// A simulator whose time step is at most `step`. The bias of the moments is about `step` times the fastest rate
    /// of relaxation, and a step so long that the method is unstable is refused when that happens.
    pub fn new(model: &Model, step: f64) -> Result<Self> {
        if !(step > 0.0 && step.is_finite()) {
            return Err(Error::new(ErrorKind::Usage, format!("the time step must be positive, not {step}")));
        }
        refuse_triggers(model, "langevin")?;
        let model = &model.lowered_with_noise()?;
        check_species(model)?;
        Ok(Self { equation: Equation::new(model, step)?, runs: 10_000 })
    }

    /// Sets the number of runs in an ensemble, which must be at least two. The default is 10,000.
    #[must_use]
    pub fn runs(mut self, runs: usize) -> Self {
        self.runs = runs;
        self
    }

    /// Path number `index` under the request's seed, at the start and at the request's output times.
    pub fn path(&self, parameters: &Parameters, request: &Request, index: u64) -> Result<LangevinPath> {
        let schedule = self.schedule(parameters, request)?;
        let mut path = LangevinPath { times: Vec::new(), states: Vec::new() };
        EulerMaruyama::new(&self.equation, parameters, request).simulate(&schedule, index, |time, state| {
            path.times.push(time);
            path.states.push(state[..self.equation.design.model.declared().species().len()].to_vec());
        })?;
        Ok(path)
    }

    fn schedule(&self, parameters: &Parameters, request: &Request) -> Result<Schedule> {
        self.equation.design.model.check_parameters(parameters)?;
        let schedule = Schedule::free(&self.equation.design.model, parameters, request)?;
        let steps = schedule.steps().map(|step| step.duration).sum::<f64>() / self.equation.step;
        if steps > MAX_STEPS {
            let message = format!("a path would take {steps:.1e} steps, and the limit is {MAX_STEPS:e}");
            return Err(Error::new(ErrorKind::Limit, message).with_help("lengthen the time step"));
        }
        Ok(schedule)
    }
}

impl Solver for Langevin {
    /// The mean, sd and quantiles of the first [`runs`](Langevin::runs) paths.
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        let (schedule, runs) = (self.schedule(parameters, request)?, self.runs);
        let times = schedule.steps().filter(|step| step.report).count();
        let species = self.equation.design.model.species().len();
        if runs < 2 || runs.saturating_mul(times * species) > MAX_VALUES {
            let message = format!("an ensemble needs 2 runs or more, and may hold {MAX_VALUES} values in all");
            return Err(Error::new(ErrorKind::Usage, message).with_help("change the runs, or the output times"));
        }
        let mut samples = vec![Vec::new(); times * species];
        let mut scheme = EulerMaruyama::new(&self.equation, parameters, request);
        for run in 0..runs {
            let mut samples = samples.iter_mut();
            scheme.simulate(&schedule, run as u64, |_, state| {
                state.iter().zip(&mut samples).for_each(|(&count, sample)| sample.push(count));
            })?;
            request.monitor.advance(1)?;
        }
        let (mut outputs, mut estimates) = (Outputs::new(&self.equation.design.model), Vec::new());
        for (index, step) in schedule.steps().filter(|step| step.report).enumerate() {
            request.monitor.advance(0)?;
            let (samples, mut estimate) =
                (&mut samples[index * species..][..species], Estimate::new(step.time, Vec::new()));
            if !outputs.is_empty() {
                let counts: Vec<Vec<f64>> =
                    samples.iter().map(|sample| sample.iter().map(|count| count.max(0.0)).collect()).collect();
                let columns: Vec<Column> = counts.iter().map(|counts| Column::Values(counts)).collect();
                let summaries = outputs.summarise(parameters, step.inputs, &columns, &vec![1.0; runs], request.level);
                estimate.outputs = summaries.map_err(|error| step.locate(error))?;
            }
            estimate.species = samples.iter_mut().map(|sample| summarise(sample, request.level)).collect();
            estimates.push(estimate);
        }
        let mut inference = Inference::new("", 0.0, estimates);
        self.equation.design.model.present(&mut inference);
        inference.diagnostics.particles = Some(runs);
        Ok(inference)
    }

    fn stationary(&self, _: &Parameters, _: &Request) -> Result<Inference> {
        let error =
            Error::new(ErrorKind::Unsupported, "the Langevin simulator does not look for a stationary distribution");
        Err(error.with_help("solve up to a long time, or use `Lna`"))
    }
}

fn summarise(sample: &mut [f64], level: f64) -> Marginal {
    sample.sort_by(f64::total_cmp);
    let size = sample.len() as f64;
    let mean = sample.iter().sum::<f64>() / size;
    let variance = sample.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (size - 1.0);
    let quantile = |p: f64| sample[(p * (size - 1.0)).round() as usize];
    Marginal::new(mean, variance.sqrt(), [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(quantile))
}
