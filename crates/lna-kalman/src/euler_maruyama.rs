//! One path of the chemical Langevin equation, by the Euler-Maruyama method.

use std::sync::Arc;

use crn_kalman::gaussian::Gaussian;
use crn_kalman::lna::{Design, InitialGaussian, Intervener, Process};
use crn_kalman::tape::{Code, Tape};
use crn_linalg::Cholesky;
use crn_model::engine::{Schedule, Step, invalid_propensity, stream_seed};
use crn_model::{Error, ErrorKind, Expr, Model, Request, Result, Symbol};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Steps between two checks for stability and for cancellation.
const CHECK_EVERY: u64 = 64;

/// The compiled equation, with the longest time step.
#[derive(Clone, Debug)]
pub(crate) struct Equation {
    pub(crate) design: Arc<Design>,
    /// The propensities, and then the mean and the variance of the size of each burst.
    propensities: Arc<Code>,
    /// The diagonal of the Jacobian of the drift.
    relaxations: Arc<Code>,
    pub(crate) step: f64,
}

impl Equation {
    pub(crate) fn new(model: &Model, step: f64) -> Result<Self> {
        let design = Design::new(model, Process::of(model), Vec::new())?;
        let Process { drift, jumps, .. } = &design.process;
        let diagonal: Vec<Expr> =
            drift.iter().enumerate().map(|(i, drift)| drift.derivative(Symbol::Species(i))).collect();
        let sizes =
            jumps.iter().flat_map(|jump| &jump.bursts).flat_map(|burst| <[Expr; 2]>::from(burst.size.moments()));
        let propensities: Vec<Expr> = jumps.iter().map(|jump| jump.rate.clone()).chain(sizes).collect();
        Ok(Self { propensities: Code::new(&propensities), relaxations: Code::new(&diagonal), design, step })
    }
}

/// The workspace for the paths at one parameter value.
pub(crate) struct EulerMaruyama<'a> {
    equation: &'a Equation,
    parameters: &'a [f64],
    request: &'a Request,
    start: InitialGaussian,
    propensities: Tape,
    relaxations: Tape,
    state: Vec<f64>,
    /// The state with its negative counts at zero.
    seen: Vec<f64>,
    inputs: Vec<f64>,
    /// For each reaction, the time for which it runs in a step, once its gamma noise is counted.
    durations: Vec<f64>,
    intervener: Intervener,
}

impl<'a> EulerMaruyama<'a> {
    pub(crate) fn new(equation: &'a Equation, parameters: &'a [f64], request: &'a Request) -> Self {
        let [propensities, relaxations] = [&equation.propensities, &equation.relaxations].map(|code| {
            let mut tape = Tape::new(code);
            tape.set_parameters(parameters);
            tape
        });
        let start = InitialGaussian::new(&equation.design, false, &request.monitor);
        Self {
            equation,
            parameters,
            request,
            start,
            propensities,
            relaxations,
            state: Vec::new(),
            seen: Vec::new(),
            inputs: Vec::new(),
            durations: Vec::new(),
            intervener: Intervener::new(&equation.design.model),
        }
    }

    pub(crate) fn simulate(
        &mut self,
        schedule: &Schedule,
        index: u64,
        mut report: impl FnMut(f64, &[f64]),
    ) -> Result<()> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(stream_seed(self.request.seed, "", index));
        let mut normal = || StandardNormal.sample(&mut rng);
        let gaussian = self.start.at(self.parameters, &schedule.origin);
        self.request.monitor.advance(0)?;
        draw(gaussian?, &mut normal, &mut self.state);
        for step in schedule.steps() {
            self.advance(&step, &mut normal).map_err(|error| step.locate(error))?;
            if step.report {
                report(step.time, &self.state);
            }
        }
        Ok(())
    }

    fn advance(&mut self, step: &Step, mut normal: impl FnMut() -> f64) -> Result<()> {
        let design = &self.equation.design;
        design.check_rates(self.parameters, step.held)?;
        step.held.clone_into(&mut self.inputs);
        self.propensities.set_inputs(step.held);
        self.relaxations.set_inputs(step.held);
        let count = (step.duration / self.equation.step * (1.0 - 1e-12)).ceil();
        let h = step.duration / count;
        for taken in 0..count as u64 {
            self.seen.clear();
            self.seen.extend(self.state.iter().map(|&count| if count < 0.0 { 0.0 } else { count }));
            if step.smooth {
                step.held_at(&design.model, (taken as f64 + 0.5) * h, &mut self.inputs);
                self.propensities.set_inputs(&self.inputs);
                self.relaxations.set_inputs(&self.inputs);
            }
            if taken % CHECK_EVERY == 0 {
                self.check_stability(h)?;
            }
            self.propensities.evaluate(&self.seen);
            self.durations.clear();
            self.durations.resize(design.process.jumps.len(), h);
            for (sigma, reactions) in &design.process.gamma_noises {
                design.model.reactions()[reactions[0]].check_noise(self.parameters, &self.inputs)?;
                let excess = sigma.evaluate(&self.seen, self.parameters, &self.inputs) * h.sqrt() * normal();
                reactions.iter().for_each(|&j| self.durations[j] += excess);
            }
            let mut moments = design.process.jumps.len()..;
            for (j, jump) in design.process.jumps.iter().enumerate() {
                let propensity = self.propensities.output(j);
                if !propensity.is_finite() {
                    return Err(invalid_propensity(&design.model, j, propensity.abs(), |i| self.seen[i]));
                }
                if step.smooth && propensity < -1e-9 {
                    design.check_rates(self.parameters, &self.inputs)?;
                }
                let expected = propensity.max(0.0) * h;
                let firings = propensity.max(0.0) * self.durations[j] + expected.sqrt() * normal();
                jump.change.iter().for_each(|&(i, by)| self.state[i] += by * firings);
                for burst in &jump.bursts {
                    let [mean, variance] =
                        [(); 2].map(|()| moments.next().map_or(0.0, |at| self.propensities.output(at)));
                    let total = firings * mean + (expected * variance.max(0.0)).sqrt() * normal();
                    burst.species.iter().for_each(|&(i, by)| self.state[i] += f64::from(by) * total);
                }
            }
        }
        // One at a time, since each is linearised at the state that the one before it leaves.
        for interventions in step.interventions.chunks(1) {
            let (n, mut outcome) = (self.state.len(), Gaussian::default());
            self.state.resize(n + crn_linalg::packed_len(n), 0.0);
            self.intervener.apply(self.parameters, &Step { interventions, ..*step }, &mut self.state, n)?;
            outcome.unpack(&self.state, n);
            draw(&outcome, &mut normal, &mut self.state);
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
                let (name, time) = (&self.equation.design.model.species()[i], -self.relaxations.output(i).recip());
                let message = format!("the time step is too long for `{name}`, which relaxes in {time:.2e}");
                Err(Error::new(ErrorKind::Numerical, message).with_help("use a step well below that time"))
            }
        }
    }
}

fn draw(gaussian: &Gaussian, normal: impl FnMut() -> f64, state: &mut Vec<f64>) {
    let mut cholesky = Cholesky::default();
    state.clone_from(&gaussian.mean);
    cholesky.factor(&gaussian.covariance, gaussian.mean.len());
    cholesky.add_noise(normal, state);
}
