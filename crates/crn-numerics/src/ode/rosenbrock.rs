//! RODAS, the L-stable Rosenbrock 4(3) method of Hairer and Wanner (1996).
//!
//! A multistep method would have to build up its order again after every data row, and a library's would factorise the
//! Jacobian of the n²/2 covariances as a dense matrix. This one needs only solves with shift·I − J, which a
//! [`System`] can do in its own way.

use crn_linalg::{Lu, add_scaled};

use crn_model::Monitor;

use super::system::dense_jacobian;
use super::{Cause, Failure, System, Tolerance};

const GAMMA: f64 = 0.25;
const A5: [f64; 4] = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895];
/// The weights of the earlier stages in the point of each stage after the first.
const A: [&[f64]; 5] = [
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &A5,
    &[A5[0], A5[1], A5[2], A5[3], 1.0],
];
/// Their weights, times h, in its right-hand side.
const C: [&[f64]; 5] = [
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];

/// The time of each stage as a share of the step, and the weight of h·∂f/∂t in its right-hand side.
const TIMES: [(f64, f64); 6] =
    [(0.0, GAMMA), (0.386, -0.1043), (0.21, 0.1035), (0.63, -0.0362), (1.0, 0.0), (1.0, 0.0)];

/// The workspace of the method.
#[derive(Clone, Debug, Default)]
pub struct Rosenbrock {
    stages: Vec<f64>,
    slope: Vec<f64>,
    /// h·∂f/∂t, for a system that depends on time.
    trend: Vec<f64>,
    point: Vec<f64>,
    jacobian: Vec<f64>,
    scratch: Vec<f64>,
    lu: Lu,
    steps: u64,
    monitor: Monitor,
}

impl Rosenbrock {
    /// A workspace that gives up within a step once `monitor` is cancelled.
    pub fn new(monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..Self::default() }
    }

    /// The steps tried so far.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Moves `y` forward by `span`, from the time `start`.
    pub fn advance(
        &mut self,
        system: &mut dyn System,
        y: &mut [f64],
        start: f64,
        span: f64,
        tolerance: Tolerance,
    ) -> Result<(), Failure> {
        let n = y.len();
        self.stages.resize(6 * n, 0.0);
        self.slope.resize(n, 0.0);
        self.point.resize(n, 0.0);
        let (mut elapsed, mut proposal, mut moved) = (0.0, span / 64.0, true);
        for _ in 0..tolerance.max_steps / 10 {
            if self.monitor.is_cancelled() {
                return Err(Failure { cause: Cause::Cancelled, elapsed });
            }
            if (moved && !self.linearise(system, y, start + elapsed))
                || proposal < 1e-14 * elapsed
                || proposal < 1e-60 * span
            {
                return Err(Failure { cause: Cause::BlowUp, elapsed });
            }
            let left = span - elapsed;
            let h = proposal.min(left);
            let error = self.try_step(system, y, start + elapsed, h, tolerance);
            let factor = if error.is_nan() { 0.1 } else { (0.85 / error.sqrt().sqrt()).clamp(0.1, 6.0) };
            proposal = h * if moved { factor } else { factor.min(1.0) };
            moved = error <= 1.0;
            if moved {
                y.copy_from_slice(&self.point);
                if h == left {
                    return Ok(());
                }
                elapsed += h;
            }
        }
        Err(Failure { cause: Cause::TooManySteps, elapsed })
    }

    fn linearise(&mut self, system: &mut dyn System, y: &[f64], time: f64) -> bool {
        if system.is_timed() {
            system.set_time(time);
        }
        system.derivative(y, &mut self.slope);
        if system.is_structured() {
            return system.linearise(y, &self.slope);
        }
        self.jacobian.resize(y.len() * y.len(), 0.0);
        dense_jacobian(system, y, &self.slope, &mut self.jacobian, &mut self.scratch);
        self.jacobian.iter().all(|entry| entry.is_finite())
    }

    /// A one-sided difference of the second order, which stays inside the step.
    fn find_trend(&mut self, system: &mut dyn System, y: &[f64], time: f64, h: f64) {
        self.trend.clear();
        self.trend.resize(y.len(), 0.0);
        for (share, weight) in [(0.01, 200.0), (0.02, -50.0)] {
            system.set_time(time + share * h);
            system.derivative(y, &mut self.point);
            add_scaled(-1.0, &self.slope, &mut self.point);
            add_scaled(weight, &self.point, &mut self.trend);
        }
    }

    /// Leaves the end of the step in `self.point`, and returns its error in units of the tolerance.
    fn try_step(&mut self, system: &mut dyn System, y: &[f64], time: f64, h: f64, tolerance: Tolerance) -> f64 {
        self.steps += 1;
        let n = y.len();
        let shift = 1.0 / (GAMMA * h);
        let structured = system.is_structured();
        if !structured && !self.lu.factor(n, |i, j| if i == j { shift } else { 0.0 } - self.jacobian[i * n + j]) {
            return f64::NAN;
        }
        let timed = system.is_timed();
        if timed {
            self.find_trend(system, y, time, h);
        }
        for (stage, &(share, weight)) in TIMES.iter().enumerate() {
            let (known, unknown) = self.stages.split_at_mut(stage * n);
            let rhs = &mut unknown[..n];
            if stage == 0 {
                rhs.copy_from_slice(&self.slope);
            } else {
                self.point.copy_from_slice(y);
                add_stages(A[stage - 1], 1.0, known, &mut self.point);
                if timed {
                    system.set_time(time + share * h);
                }
                system.derivative(&self.point, rhs);
                add_stages(C[stage - 1], 1.0 / h, known, rhs);
            }
            if timed {
                add_scaled(weight, &self.trend, rhs);
                system.set_time(time);
            }
            if structured { system.solve_shifted(shift, rhs) } else { self.lu.solve(rhs) }
        }
        // The last stage's point is the third-order solution, and the stage itself the correction to fourth order.
        let (sizes, correction) = self.stages[4 * n..].split_at_mut(n);
        add_scaled(1.0, correction, &mut self.point);
        if !self.point.iter().all(|entry| entry.is_finite()) {
            return f64::NAN;
        }
        sizes.iter_mut().zip(y.iter().zip(&self.point)).for_each(|(size, (y, next))| *size = y.abs().max(next.abs()));
        system.widen(sizes, 1.0);
        let allowed = sizes.iter().map(|size| tolerance.absolute + tolerance.relative * size);
        correction.iter().zip(allowed).map(|(error, allowed)| error.abs() / allowed).fold(0.0, f64::max)
    }
}

fn add_stages(weights: &[f64], scale: f64, stages: &[f64], sum: &mut [f64]) {
    for (weight, stage) in weights.iter().zip(stages.chunks_exact(sum.len())) {
        add_scaled(weight * scale, stage, sum);
    }
}
