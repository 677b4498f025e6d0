//! The chemical Langevin equation (D'Ambrosio et al., section S.4), by the Euler-Maruyama method.

use std::sync::Arc;

use crn_kalman::lna::{Design, InitialGaussian, Process, check_species};
use crn_kalman::tape::{Code, Tape};
use crn_linalg::Cholesky;
use crn_model::engine::{Schedule, Step, invalid_propensity, stream_seed};
use crn_model::{Error, ErrorKind, Estimate, Expr, Inference, Marginal, Model, Parameters, Request, Result};
use crn_model::{Solver, Symbol};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Steps between two checks for stability and for cancellation.
const CHECK_EVERY: u64 = 64;
/// The most steps in one path.
const MAX_STEPS: f64 = 1e10;
/// The most values that an ensemble may hold.
const MAX_VALUES: usize = 500_000_000;

/// A simulator of dX = Σ ν a(X) dt + Σ ν √a(X) dW, summed over the reactions with changes ν and propensities a.
///
/// Counts are real numbers, and may pass a little below zero. The propensities then see zero in their place,
/// and one that is
/// negative counts as zero. A random or stationary start is drawn from its Gaussian approximation.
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
    design: Arc<Design>,
    propensities: Arc<Code>,
    /// The diagonal of the Jacobian of the drift.
    relaxations: Arc<Code>,
    step: f64,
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
        check_species(model)?;
        let process = Process::of(model);
        let diagonal = process.drift.iter().enumerate().map(|(i, drift)| drift.derivative(Symbol::Species(i)));
        Ok(Self {
            propensities: Code::new(model.reactions().iter().map(|reaction| reaction.propensity())),
            relaxations: Code::new(&diagonal.collect::<Vec<Expr>>()),
            design: Design::new(model, process, Vec::new())?,
            step,
            runs: 10_000,
        })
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
        EulerMaruyama::new(self, parameters, request).simulate(&schedule, index, |time, state| {
            path.times.push(time);
            path.states.push(state.to_vec());
        })?;
        Ok(path)
    }

    fn schedule(&self, parameters: &Parameters, request: &Request) -> Result<Schedule> {
        self.design.model.check_parameters(parameters)?;
        let schedule = Schedule::unobserved(&self.design.model, request)?;
        let steps = schedule.steps().map(|step| step.duration).sum::<f64>() / self.step;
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
        let times: Vec<f64> = schedule.steps().filter(|step| step.report).map(|step| step.time).collect();
        let species = self.design.model.species().len();
        if runs < 2 || runs.saturating_mul(times.len() * species) > MAX_VALUES {
            let message = format!("an ensemble needs 2 runs or more, and may hold {MAX_VALUES} values in all");
            return Err(Error::new(ErrorKind::Usage, message).with_help("change the runs, or the output times"));
        }
        let mut samples = vec![Vec::new(); times.len() * species];
        let mut scheme = EulerMaruyama::new(self, parameters, request);
        for run in 0..runs {
            let mut samples = samples.iter_mut();
            scheme.simulate(&schedule, run as u64, |_, state| {
                state.iter().zip(&mut samples).for_each(|(&count, sample)| sample.push(count));
            })?;
            request.monitor.advance(1)?;
        }
        let mut marginals = samples.iter_mut().map(|sample| summarise(sample, request.level));
        let estimates = times.iter().map(|&time| Estimate::new(time, marginals.by_ref().take(species).collect()));
        let mut inference = Inference::new("", 0.0, estimates.collect());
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

/// The workspace for the paths at one parameter value.
struct EulerMaruyama<'a> {
    simulator: &'a Langevin,
    parameters: &'a [f64],
    request: &'a Request,
    start: InitialGaussian,
    propensities: Tape,
    relaxations: Tape,
    state: Vec<f64>,
    /// The state with its negative counts at zero.
    seen: Vec<f64>,
}

impl<'a> EulerMaruyama<'a> {
    fn new(simulator: &'a Langevin, parameters: &'a [f64], request: &'a Request) -> Self {
        let [propensities, relaxations] = [&simulator.propensities, &simulator.relaxations].map(|code| {
            let mut tape = Tape::new(code);
            tape.set_parameters(parameters);
            tape
        });
        let start = InitialGaussian::new(&simulator.design, false, &request.monitor);
        Self { simulator, parameters, request, start, propensities, relaxations, state: Vec::new(), seen: Vec::new() }
    }

    fn simulate(&mut self, schedule: &Schedule, index: u64, mut report: impl FnMut(f64, &[f64])) -> Result<()> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(stream_seed(self.request.seed, "", index));
        let mut normal = || StandardNormal.sample(&mut rng);
        let gaussian = self.start.at(self.parameters, &schedule.origin);
        self.request.monitor.advance(0)?;
        let (gaussian, mut cholesky) = (gaussian?, Cholesky::default());
        self.state.clone_from(&gaussian.mean);
        cholesky.factor(&gaussian.covariance, gaussian.mean.len());
        cholesky.add_noise(&mut normal, &mut self.state);
        for step in schedule.steps() {
            self.advance(&step, &mut normal).map_err(|error| step.locate(error))?;
            if step.report {
                report(step.time, &self.state);
            }
        }
        Ok(())
    }

    fn advance(&mut self, step: &Step, mut normal: impl FnMut() -> f64) -> Result<()> {
        let design = &self.simulator.design;
        design.check_rates(self.parameters, step.held)?;
        self.propensities.set_inputs(step.held);
        self.relaxations.set_inputs(step.held);
        let count = (step.duration / self.simulator.step * (1.0 - 1e-12)).ceil();
        let h = step.duration / count;
        for taken in 0..count as u64 {
            self.seen.clear();
            self.seen.extend(self.state.iter().map(|&count| if count < 0.0 { 0.0 } else { count }));
            if taken % CHECK_EVERY == 0 {
                self.check_stability(h)?;
            }
            self.propensities.evaluate(&self.seen);
            for (j, (_, change)) in design.process.jumps.iter().enumerate() {
                let propensity = self.propensities.output(j);
                if !propensity.is_finite() {
                    return Err(invalid_propensity(&design.model, j, propensity.abs(), |i| self.seen[i]));
                }
                let expected = propensity.max(0.0) * h;
                let firings = expected + expected.sqrt() * normal();
                change.iter().for_each(|&(i, by)| self.state[i] += by * firings);
            }
        }
        Ok(())
    }

    fn check_stability(&mut self, h: f64) -> Result<()> {
        self.request.monitor.advance(0)?;
        self.relaxations.evaluate(&self.seen);
        // At zero, the slope of a root says nothing about the counts that are typical.
        match (0..self.seen.len()).find(|&i| self.seen[i] > 0.0 && self.relaxations.output(i) * h < -2.0) {
            None => Ok(()),
            Some(i) => {
                let (name, time) = (&self.simulator.design.model.species()[i], -self.relaxations.output(i).recip());
                let message = format!("the time step is too long for `{name}`, which relaxes in {time:.2e}");
                Err(Error::new(ErrorKind::Numerical, message).with_help("use a step well below that time"))
            }
        }
    }
}
