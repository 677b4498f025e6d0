//! The No-U-Turn sampler (Hoffman and Gelman, 2014), by the crate `nuts-rs`.
//!
//! It runs in coordinates that make the posterior nearly standard normal: at first by the curvature at the mode, and
//! then by the draws and gradients of all chains' warm-up. The library's chains cannot pass between threads, so one is made
//! for each stretch of steps, with a transformation that leaves these coordinates as they are.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;

use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, FlowNutsSettings, HasDims, LogpError, Settings};
use nuts_rs::{KineticEnergyKind, StepSizeAdaptMethod};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::chain::{Chain, Kernel};
use super::points::Points;
use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, along, dot, max_norm};
use crate::surface::{LONGEST_STEP, LogDensity, Surface};

/// The acceptance statistic that the step size is tuned to, at first and once the warm-up has met divergences.
const ACCEPTANCE: [f64; 2] = [0.85, 0.95];
/// A trajectory has at most two to this many steps.
const DEPTH: u64 = 8;
/// A step of this size turns a normal posterior by a quarter, which already makes the next point independent.
const LONGEST_STEP_SIZE: f64 = std::f64::consts::FRAC_PI_2;

/// A point in the whitened coordinates.
#[derive(Clone)]
struct State {
    position: Vec<f64>,
    gradient: Vec<f64>,
    logp: LogDensity,
}

pub(super) struct Nuts {
    /// The centre and the shape that whiten the posterior.
    metric: (Vec<f64>, Ellipsoid),
    /// Those for the next window of the warm-up. The kept draws stay with the metric that their step size was tuned for.
    refitted: Option<(Vec<f64>, Ellipsoid)>,
    step_size: f64,
    acceptance: f64,
    here: Option<State>,
    window: Window,
}

/// What the last window of the warm-up showed.
#[derive(Default)]
struct Window {
    draws: Vec<State>,
    gradients: u64,
    /// Those of its second half, by when the step size has nearly settled.
    divergences: usize,
}

impl Nuts {
    pub(super) fn new(metric: (Vec<f64>, Ellipsoid)) -> Self {
        Self {
            metric,
            refitted: None,
            step_size: 0.5,
            acceptance: ACCEPTANCE[0],
            here: None,
            window: Window::default(),
        }
    }

    /// Fits the normal distribution whose gradients are nearest to those at the draws. Its covariance is the geometric mean
    /// of the draws' covariance and the inverse of the gradients', which is exact for a normal posterior from few draws.
    pub(super) fn refit(chains: &mut [Chain<Self>]) {
        let states: Vec<&State> = chains.iter().flat_map(|chain| chain.kernel.window.draws.iter().skip(5)).collect();
        let (mut centre, shape) = chains[0].kernel.metric.clone();
        let size = centre.len();
        if states.len() < 20 {
            return;
        }
        let trust = states.len() as f64 / (states.len() + size) as f64;
        let moments = |part: fn(&State) -> &[f64]| {
            let (mean, spread) =
                Points::new(size, &states.iter().map(|state| part(state)).collect::<Vec<_>>()).moments();
            (mean, Matrix::from_fn(size, |i, j| trust * spread[(i, j)] + (1.0 - trust) * f64::from(i == j)))
        };
        let ((mean, draws), (mean_slope, slopes)) =
            (moments(|state| &state.position), moments(|state| &state.gradient));
        let slopes = Ellipsoid::from_covariance(&slopes);
        let images: Vec<_> = slopes.axes.iter().map(|axis| slopes.slopes(&draws.times(&axis.direction))).collect();
        let product = Matrix::from_fn(size, |i, j| slopes.axes[i].length * images[i][j]);
        let root = Ellipsoid::from_covariance(&product).resized(f64::sqrt).covariance();
        let covariance = slopes.resized(f64::recip).unwhiten(&root).covariance();
        shape.displace(&mut centre, along(&mean, 1.0, &covariance.times(&mean_slope)).into_iter());
        let refitted = (centre, shape.unwhiten(&covariance));
        let acceptance = chains[0].kernel.acceptance.max(ACCEPTANCE[usize::from(Self::diverge(chains))]);
        for Chain { kernel, .. } in chains {
            (kernel.refitted, kernel.acceptance) = (Some(refitted.clone()), acceptance);
        }
    }

    /// The search for a step size overshoots now and then, so a divergence or two in a window say nothing.
    fn diverge(chains: &[Chain<Self>]) -> bool {
        chains.iter().map(|chain| chain.kernel.window.divergences).sum::<usize>() > 2
    }

    fn settings(&self, steps: usize, warming_up: bool) -> FlowNutsSettings {
        let mut settings = FlowNutsSettings { maxdepth: DEPTH, num_tune: 0, ..FlowNutsSettings::default() };
        // The standard normal part of the motion is exact, which halves the gradients of a draw.
        settings.trajectory_kind = KineticEnergyKind::ExactNormal;
        let step = &mut settings.adapt_options.step_size_settings;
        if warming_up {
            // The last step leaves the averaged step size.
            (step.target_accept, step.initial_step, step.jitter) = (self.acceptance, self.step_size, None);
            step.adapt_options.dual_average.max_step_size = LONGEST_STEP_SIZE;
            settings.num_tune = steps.saturating_sub(1) as u64;
        } else {
            (step.adapt_options.method, step.jitter) = (StepSizeAdaptMethod::Fixed(self.step_size), Some(0.2));
        }
        settings
    }
}

impl Kernel for Nuts {
    fn advance(chain: &mut Chain<Self>, surface: &dyn Surface, steps: usize, warming_up: bool) {
        if let Some(metric) = chain.kernel.refitted.take().filter(|_| warming_up) {
            (chain.kernel.metric, chain.kernel.here) = (metric, None);
        }
        let (metric, here) = (chain.kernel.metric.clone(), chain.kernel.here.take());
        let whitened = || metric.1.whiten(&along(&chain.position, -1.0, &metric.0));
        let start = here.as_ref().map_or_else(whitened, |here| here.position.clone());
        let visited = RefCell::new(Vec::from_iter(here));
        let density = Density { surface, metric: &metric, visited: &visited, warming_up };
        let mut random = Xoshiro256PlusPlus::seed_from_u64(chain.stream.seed());
        let sampler = chain.kernel.settings(steps, warming_up).new_chain(0, CpuMath::new(density), &mut random);
        // A chain that cannot start stays where it is, which the diagnostics then report.
        let mut sampler = sampler.and_then(|mut sampler| sampler.set_position(&start).map(|()| sampler)).ok();
        let mut window = Window::default();
        for step in 0..steps {
            let drawn = sampler.as_mut().and_then(|sampler| sampler.draw().ok());
            if surface.halted() {
                return;
            }
            let mut has_moved = false;
            if let Some((position, progress)) = drawn {
                visited.borrow_mut().retain(|state| *state.position == *position);
                if let Some(state) = visited.borrow().first() {
                    let position = density.position(&state.position);
                    has_moved = position != chain.position;
                    (chain.position, chain.logp, chain.kernel.here) = (position, state.logp, Some(state.clone()));
                    window.draws.extend(warming_up.then(|| state.clone()));
                }
                chain.trace.divergences += usize::from(progress.diverging);
                window.gradients += progress.num_steps;
                window.divergences += usize::from(progress.diverging && 2 * step > steps);
                if warming_up {
                    chain.kernel.step_size = progress.step_size;
                }
            }
            chain.record(has_moved);
        }
        chain.kernel.window = window;
    }

    fn first_window(_size: usize, chains: usize) -> usize {
        (120 / chains).max(30)
    }

    /// Short trajectories leave a better metric nothing to gain.
    fn is_tuned(chains: &[Chain<Self>]) -> bool {
        let is_short = |window: &Window| window.gradients < 8 * window.draws.len() as u64;
        chains.iter().all(|chain| is_short(&chain.kernel.window)) && !Self::diverge(chains)
    }
}

/// The posterior in the whitened coordinates.
#[derive(Clone, Copy)]
struct Density<'a> {
    surface: &'a dyn Surface,
    metric: &'a (Vec<f64>, Ellipsoid),
    /// The points of the present trajectory. The library returns a draw without its log-likelihood.
    visited: &'a RefCell<Vec<State>>,
    warming_up: bool,
}

impl Density<'_> {
    fn position(&self, whitened: &[f64]) -> Vec<f64> {
        let mut position = self.metric.0.clone();
        self.metric.1.displace(&mut position, whitened.iter().copied());
        position
    }

    /// Whether only a trajectory that has diverged gets to a point. A filter can be very slow there.
    ///
    /// The search for a step size overshoots on purpose, so the warm-up also rules out a leap from the trajectory of
    /// several standard deviations and a large factor.
    fn is_wild(&self, at: &[f64]) -> bool {
        let is_leap = |from: &State| {
            max_norm(&along(at, -1.0, &from.position)) > 5.0
                && max_norm(&along(&self.position(at), -1.0, &self.position(&from.position))) > 1.5 * LONGEST_STEP
        };
        let visited = self.visited.borrow();
        dot(at, at) > 1e4 * at.len() as f64 || (self.warming_up && !visited.is_empty() && visited.iter().all(is_leap))
    }
}

/// A point without a density, which ends a trajectory as a divergence.
#[derive(Debug)]
struct Rejected;

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the point has no density")
    }
}

impl std::error::Error for Rejected {}

impl LogpError for Rejected {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Density<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".into(), self.dim() as u64)])
    }
}

type Outcome<T> = Result<T, Rejected>;

impl CpuLogpFunc for Density<'_> {
    type LogpError = Rejected;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.metric.0.len()
    }

    fn logp(&mut self, at: &[f64], gradient: &mut [f64]) -> Outcome<f64> {
        let known = self.visited.borrow().first().filter(|state| state.position == at).cloned();
        let state = known.unwrap_or_else(|| {
            let logp = if self.is_wild(at) {
                LogDensity::REJECTED
            } else {
                self.surface.gradient(&self.position(at), gradient)
            };
            State { position: at.to_vec(), gradient: self.metric.1.slopes(gradient), logp }
        });
        gradient.copy_from_slice(&state.gradient);
        let logp = Some(state.logp.total).filter(|logp| logp.is_finite()).ok_or(Rejected)?;
        self.visited.borrow_mut().push(state);
        Ok(logp)
    }

    fn expand_vector<R: Rng + ?Sized>(&mut self, _: &mut R, at: &[f64]) -> Result<Vec<f64>, CpuMathError> {
        Ok(self.position(at))
    }

    fn inv_transform_normalize(
        &mut self,
        (): &(),
        at: &[f64],
        slope: &[f64],
        copy: &mut [f64],
        slope_copy: &mut [f64],
    ) -> Outcome<f64> {
        copy.copy_from_slice(at);
        slope_copy.copy_from_slice(slope);
        Ok(0.0)
    }

    fn init_from_untransformed_position(
        &mut self,
        (): &(),
        at: &[f64],
        slope: &mut [f64],
        copy: &mut [f64],
        slope_copy: &mut [f64],
        _: Option<f64>,
    ) -> Outcome<(f64, f64)> {
        Ok((self.logp(at, slope)?, self.inv_transform_normalize(&(), at, slope, copy, slope_copy)?))
    }

    fn init_from_transformed_position(
        &mut self,
        (): &(),
        copy: &mut [f64],
        slope_copy: &mut [f64],
        at: &[f64],
        slope: &mut [f64],
        _: Option<f64>,
    ) -> Outcome<(f64, f64)> {
        self.init_from_untransformed_position(&(), at, slope, copy, slope_copy, None)
    }

    fn update_transformation<'a, R: Rng + ?Sized>(
        &'a mut self,
        _: &mut R,
        _: impl ExactSizeIterator<Item = &'a [f64]>,
        _: impl ExactSizeIterator<Item = &'a [f64]>,
        _: impl ExactSizeIterator<Item = &'a f64>,
        (): &'a mut (),
    ) -> Outcome<()> {
        Ok(())
    }

    fn init_transformation<R: Rng + ?Sized>(&mut self, _: &mut R, _: &[f64], _: &[f64], _: u64) -> Outcome<()> {
        Ok(())
    }

    fn new_transformation<R: Rng + ?Sized>(&mut self, _: &mut R, _: usize, _: u64) -> Outcome<()> {
        Ok(())
    }

    fn transformation_id(&self, (): &()) -> Outcome<i64> {
        Ok(0)
    }
}
