//! The likelihood of a few cells that take their steps together, one in each lane.
//!
//! The cells need not share times, inputs or length. A lane that meets anything unusual, such as stiffness or an error,
//! only drops out here: the caller then filters that cell alone.

use std::f64::consts::TAU;

use crn_linalg::packed;
use crn_model::Monitor;
use crn_model::engine::Schedule;
use crn_numerics::ode::{DormandPrince, Tolerance};

use super::constraints::Constraints;
use super::propagator::{Propagate, Propagators};
use crate::dual::Number;
use crate::filter::WIDE_VARIANCE;
use crate::lna::{Design, Readout, Slopes};
use crate::tape::Tape;

/// A stiff lane with more steps than this to go drops out. It is high because a step in lanes is so cheap.
const STIFF_STEPS_TO_GO: f64 = 200.0;
/// A lane that needs more steps than this for one interval drops out, and stops holding up the others.
const MAX_STEPS: u32 = 10_000;

/// What the lanes do in one step.
#[derive(Clone, Copy, Debug)]
struct LaneStep<T> {
    duration: T,
    /// Positive where negative means are then set to zero.
    clamps: T,
    rebinds: bool,
    moves: bool,
    measures: bool,
}

/// The steps of some cells, with each quantity gathered across the lanes. A cell that has ended stands still.
#[derive(Debug)]
pub(super) struct Group<T> {
    steps: Vec<LaneStep<T>>,
    /// For each step: the inputs held, those at its end, the values, their weights, and a flag for each sum that ends.
    data: Vec<T>,
    /// For each step and lane, the propagator. Empty if the equations are solved instead.
    propagators: Vec<u32>,
}

impl<T: Number> Group<T> {
    /// Gathers at most `T::LANES` cells, none of them without steps. Spare lanes repeat the first.
    pub(super) fn new(design: &Design, cells: &[&Schedule], mut propagators: Option<&mut Propagators>) -> Self {
        let mut group = Self { steps: Vec::new(), data: Vec::new(), propagators: Vec::new() };
        let cell = |lane: usize| *cells.get(lane).unwrap_or(&cells[0]);
        let mut bound = Vec::new();
        for index in 0..cells.iter().map(|cell| cell.len()).max().unwrap_or(0) {
            let steps: Vec<_> = (0..T::LANES)
                .map(|lane| match cell(lane) {
                    cell if index < cell.len() => cell.step(index),
                    cell => crn_model::engine::Step { duration: 0.0, measurements: &[], ..cell.step(cell.len() - 1) },
                })
                .collect();
            let measured =
                |lane: usize, k| steps[lane].measurements.iter().find(|measurement| measurement.observation == k);
            let (inputs, columns) = (0..design.model.inputs().len(), 0..design.sums.len());
            let data = &mut group.data;
            data.extend(inputs.clone().map(|k| T::from_fn(|lane| steps[lane].held[k])));
            data.extend(inputs.map(|k| T::from_fn(|lane| steps[lane].inputs[k])));
            data.extend(columns.clone().map(|k| T::from_fn(|lane| measured(lane, k).map_or(f64::NAN, |m| m.value))));
            let weight = |lane, k| measured(lane, k).map_or(0.0, |m| if design.is_stream(k) { m.span } else { 1.0 });
            data.extend(columns.clone().map(|k| T::from_fn(|lane| weight(lane, k))));
            let sums = columns.filter(|&k| design.sums[k].is_some());
            data.extend(sums.map(|k| T::from_fn(|lane| f64::from(steps[lane].resets.contains(&k)))));
            if let Some(propagators) = &mut propagators {
                group
                    .propagators
                    .extend(steps.iter().map(|step| propagators.register(design, step.duration, step.held)));
            }
            let held: Vec<f64> =
                steps.iter().flat_map(|step| design.equations.slopes.inputs().map(|k| step.held[k])).collect();
            let clamps = |lane: usize| steps[lane].measurements.iter().any(|m| !design.is_stream(m.observation));
            group.steps.push(LaneStep {
                duration: T::from_fn(|lane| steps[lane].duration),
                clamps: T::from_fn(|lane| f64::from(clamps(lane))),
                rebinds: index == 0 || held != bound,
                moves: steps.iter().any(|step| step.duration > 0.0),
                measures: steps.iter().any(|step| !step.measurements.is_empty()),
            });
            bound = held;
        }
        group
    }
}

/// The workspace for groups of one width.
#[derive(Debug)]
pub(super) struct Lockstep<T> {
    slopes: Slopes<T>,
    least_rate: Tape<T>,
    method: DormandPrince<T>,
    tolerance: Tolerance,
    monitor: Monitor,
    readout: Readout<T>,
    pub(super) constraints: Constraints<T>,
    pub(super) state: Vec<T>,
    next: Vec<T>,
    /// The variables that are sums.
    sums: Vec<usize>,
}

impl<T: Number> Lockstep<T> {
    pub(super) fn new(design: &Design, tolerance: Tolerance, monitor: &Monitor) -> Self {
        let state = vec![T::ZERO; design.equations.state_len()];
        Self {
            slopes: Slopes::new(&design.equations),
            least_rate: Tape::new(&design.least_rate),
            method: DormandPrince::new(monitor),
            monitor: monitor.clone(),
            tolerance: Tolerance { max_steps: MAX_STEPS, ..tolerance },
            readout: Readout::new(&design.readout),
            constraints: Constraints::new(design),
            next: state.clone(),
            state,
            sums: design.sums.iter().flatten().copied().collect(),
        }
    }

    pub(super) fn set_parameters(&mut self, parameters: &[T::Parameter]) {
        self.slopes.tape.set_parameters(parameters);
        self.least_rate.set_parameters(parameters);
        self.readout.set_parameters(parameters);
    }

    /// The log-likelihood in each lane. It is not finite in a lane that dropped out.
    pub(super) fn run(&mut self, design: &Design, group: &Group<T>, propagators: &impl Propagate<T>) -> T {
        T::vectorize(
            #[inline(always)]
            || self.take_steps(design, group, propagators),
        )
    }

    #[inline(always)]
    fn take_steps(&mut self, design: &Design, group: &Group<T>, propagators: &impl Propagate<T>) -> T {
        let (n, inputs, columns) = (design.variables(), design.model.inputs().len(), design.sums.len());
        let stride = 2 * inputs + 2 * columns + self.sums.len();
        let (mut density, mut active) = (Density::new(), T::splat(1.0));
        // Keeps the lanes in which `margin` is not negative, nor NaN.
        let keep_if =
            |active: T, margin: T| margin.zip(active, |margin, active| if margin >= 0.0 { active } else { 0.0 });
        self.method.reset();
        for (index, step) in group.steps.iter().enumerate() {
            let (held, data) = group.data[index * stride..][..stride].split_at(inputs);
            let (current, data) = data.split_at(inputs);
            let (values, data) = data.split_at(columns);
            let (weights, ended) = data.split_at(columns);
            if step.rebinds {
                self.slopes.tape.set_inputs(held);
                self.least_rate.set_inputs(held);
                active = keep_if(active, self.least_rate.output(0));
            }
            if step.moves {
                if group.propagators.is_empty() {
                    let span = step.duration * active;
                    if !self.method.advance(&mut self.slopes, &mut self.state, span, self.tolerance, STIFF_STEPS_TO_GO)
                    {
                        active = active * T::from_fn(|lane| f64::from(self.method.halt(lane).is_none()));
                    }
                } else {
                    propagators.apply(&group.propagators[index * T::LANES..], &self.state, &mut self.next);
                    std::mem::swap(&mut self.state, &mut self.next);
                }
                self.constraints.repair(&mut self.state);
            }
            if step.measures {
                for k in 0..columns {
                    self.readout.open(k, values[k]);
                    let inputs = if self.readout.is_stream(k) { held } else { current };
                    let margin = self.readout.add(k, &self.state, inputs, weights[k]);
                    active = keep_if(active, weights[k].if_positive(margin, T::ZERO));
                }
                self.readout.couple(&self.state);
                let (mean, triangle) = self.state.split_at_mut(n);
                for i in 0..design.model.species().len() {
                    active = keep_if(active, T::splat(WIDE_VARIANCE) - triangle[packed(i, i)]);
                }
                self.readout.update.condition(mean, triangle);
                for (residual, precision) in self.readout.update.residuals() {
                    density.add(residual, precision);
                }
                active = keep_if(active, -self.readout.update.impossible_marker());
                self.constraints.clamp(step.clamps, &mut self.state);
            }
            for (&sum, &ended) in self.sums.iter().zip(ended) {
                self.constraints.reset(sum, ended, &mut self.state);
            }
            if !active.any(|active| active > 0.0) || self.monitor.is_cancelled() {
                return T::splat(f64::NAN);
            }
        }
        let nan_unless_finite = self.state.iter().fold(T::ZERO, |sum, &entry| sum + entry * T::ZERO);
        active.if_positive(density.log() + nan_unless_finite, T::splat(f64::NAN))
    }
}

/// A product of normal densities, which takes a logarithm only when it is about to leave the range of a double.
struct Density<T> {
    exponent: T,
    factor: T,
}

impl<T: Number> Density<T> {
    #[inline(always)]
    fn new() -> Self {
        Self { exponent: T::ZERO, factor: T::splat(1.0) }
    }

    #[inline(always)]
    fn add(&mut self, residual: T, precision: T) {
        self.exponent -= precision.if_positive(residual * residual * precision, T::ZERO);
        self.factor = self.factor * precision.if_positive(precision * T::splat(1.0 / TAU), T::splat(1.0));
        if self.factor.any(|factor| !(1e-100..=1e100).contains(&factor)) {
            *self = Self { exponent: self.exponent + self.factor.logarithm(), factor: T::splat(1.0) };
        }
    }

    #[inline(always)]
    fn log(&self) -> T {
        T::splat(0.5) * (self.exponent + self.factor.logarithm())
    }
}
