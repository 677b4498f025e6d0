//! The gradient of the log-likelihood of any Gaussian filter, by forward sensitivities.
//!
//! The filter's state z is carried with S = ∂z/∂θ. Between rows, z and S solve the moment equations and their sensitivity
//! equations together, as [`Dual`]s. What happens at a row is an algebraic map, whatever the method and the model make of
//! it, and S goes through it by central differences: a copy of the filter takes the row from z ± εS under θ ± ε. A step
//! that is stiff, or whose equations have no form in duals, is taken in that way as a whole.

use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Error, ErrorKind, Model, Monitor, Result};
use crn_numerics::lanes::Real;
use crn_numerics::ode::{DormandPrince, Field, Tolerance};

use super::{Directions, Findings, Pass, Recursion};
use crate::dual::{DIRECTIONS, Dual};
use crate::lna::SensitivityEquations;

/// A stiff step with more explicit steps than this to go is left to the copies, which have an implicit solver.
const STIFF_STEPS_TO_GO: f64 = 500.0;

/// The workspace of the gradient.
#[derive(Debug)]
pub(crate) struct Sensitivities {
    model: Model,
    monitor: Monitor,
    /// The parameters that move a time. They are measured by the mean length of a step, and not by the clock's zero.
    timing: Vec<usize>,
    gap: f64,
    pub(crate) directions: Directions,
    /// A copy of the filter for each point of `directions`.
    copies: Vec<Box<dyn Recursion>>,
    findings: Findings,
    equations: Option<Box<dyn SensitivityEquations>>,
    method: DormandPrince<Dual>,
    tolerance: Tolerance,
    state: Vec<Dual>,
    before: Vec<Dual>,
    /// The inputs during the step and at its end.
    inputs: [Vec<Dual>; 2],
}

impl Sensitivities {
    /// `precise` is the filter with a tolerance that difference quotients can bear, and `tolerance` that of the duals.
    pub(crate) fn new(
        model: &Model,
        cells: &[Schedule],
        precise: Box<dyn Recursion>,
        tolerance: Tolerance,
        monitor: &Monitor,
    ) -> Self {
        let durations = cells.iter().flat_map(Schedule::steps).map(|step| step.duration).filter(|&length| length > 0.0);
        let (count, sum) = durations.fold((0.0, 0.0), |(count, sum), length| (count + 1.0, sum + length));
        Self {
            timing: model.timing_parameters(),
            gap: if count > 0.0 { sum / count } else { 1.0 },
            model: model.clone(),
            monitor: monitor.clone(),
            directions: Directions::default(),
            equations: precise.sensitivity_equations(),
            copies: vec![precise],
            findings: Findings::default(),
            method: DormandPrince::new(monitor),
            tolerance,
            state: Vec::new(),
            before: Vec::new(),
            inputs: Default::default(),
        }
    }

    /// Writes the gradient of the log-likelihood `value`, which `sum` gives anew for each set of eight directions.
    ///
    /// There is none if that fails or gives another value, as it does where the likelihood jumps or ends close by.
    pub(crate) fn gradient(
        &mut self,
        parameters: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
        value: f64,
        sum: &mut dyn FnMut(&mut Self) -> Result<Dual>,
    ) -> Result<Option<f64>> {
        let agreement = 100.0 * self.tolerance.relative.max(1e-7) * (1.0 + value.abs());
        if gradient.len() != wrt.len() || wrt.iter().any(|&k| k >= parameters.len()) {
            let message = "a gradient needs one place for each position in `wrt`, and each must be that of a parameter";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        for (wrt, gradient) in wrt.chunks(DIRECTIONS).zip(gradient.chunks_mut(DIRECTIONS)) {
            self.directions =
                Directions::new(parameters, wrt, |k| if self.timing.contains(&k) { self.gap } else { f64::INFINITY });
            let points = self.directions.points();
            while self.copies.len() < points.len() {
                self.copies.push(self.copies[0].clone());
            }
            self.copies.iter_mut().zip(points).for_each(|(copy, point)| copy.set_parameters(&point.parameters));
            let total = sum(self);
            self.monitor.advance(0)?;
            let Some(total) = total.ok().filter(|total| total.is_finite() && (total.value - value).abs() <= agreement)
            else {
                return Ok(None);
            };
            for ((entry, slope), (_, size)) in gradient.iter_mut().zip(total.slopes).zip(&self.directions.chosen) {
                *entry = slope / size;
            }
        }
        Ok(Some(value))
    }

    /// Whether one of the directions moves the time of a jump or of an intervention.
    pub(crate) fn moves_times(&self) -> bool {
        self.timing.iter().any(|k| self.directions.chosen.iter().any(|chosen| chosen.0 == *k))
    }

    /// The filter's state at the start of a cell.
    pub(crate) fn start(&mut self, origin: &Origin) -> Result<&[Dual]> {
        for (copy, point) in self.copies.iter_mut().zip(self.directions.points()) {
            Pass::resume(&mut **copy, Some(origin), None, &mut self.findings, &mut |_, _, _| Ok(()))?;
            self.state.resize(copy.state().len(), Dual::ZERO);
            point.gather(copy.state(), &mut self.state);
            self.before.resize(copy.constants().len(), Dual::ZERO);
            point.gather(copy.constants(), &mut self.before);
        }
        self.equations.iter_mut().for_each(|equations| equations.set_constants(&self.before));
        Ok(&self.state)
    }

    /// The log-likelihood of a cell, or NaN if it has no derivative.
    pub(crate) fn log_likelihood(&mut self, cell: &Schedule) -> Result<Dual> {
        self.start(&cell.origin)?;
        self.method.reset();
        let (moves_times, mut total, mut delay) = (self.moves_times(), Dual::ZERO, Dual::ZERO);
        for step in cell.steps() {
            self.monitor.advance(0)?;
            // How the two ends of the step move with the parameters.
            let earlier = std::mem::take(&mut delay);
            for (slope, &(k, size)) in delay.slopes.iter_mut().zip(&self.directions.chosen).filter(|_| moves_times) {
                *slope = size * step.time_slope(&self.model, &self.directions.points()[0].parameters, k);
            }
            // Where a time that moves meets one that does not, the likelihood has a kink or a jump.
            let declared = ..self.model.clock().input().unwrap_or(step.held.len());
            let is_fixed = step.is_row || !step.resets.is_empty() || step.held[declared] != step.inputs[declared];
            if delay != Dual::ZERO && is_fixed {
                return Ok(Dual::splat(f64::NAN));
            }
            self.load_inputs(&step, earlier, delay);
            let mut duration = Dual::splat(step.duration) + delay - earlier;
            if step.duration > 0.0 && self.integrate(&step, duration) {
                let clock = self.model.clock().input().filter(|_| step.smooth);
                clock.into_iter().for_each(|k| self.inputs[0][k] += duration);
                duration = Dual::ZERO;
            }
            let acts = !(step.measurements.is_empty() && step.interventions.is_empty() && step.resets.is_empty());
            if acts || step.watched || duration.value > 0.0 || self.equations.is_none() {
                total += self.difference(&step, duration, delay)?;
            }
        }
        Ok(total)
    }

    fn load_inputs(&mut self, step: &Step, earlier: Dual, delay: Dual) {
        for (inputs, values) in self.inputs.iter_mut().zip([step.held, step.inputs]) {
            inputs.clear();
            inputs.extend(values.iter().map(|&value| Dual::splat(value)));
        }
        // The clock is the time, and the two ends that it keeps between.
        let Some(clock) = self.model.clock().input() else { return };
        for (inputs, moves) in self.inputs.iter_mut().zip([[earlier, earlier, delay], [delay; 3]]) {
            inputs[clock..].iter_mut().zip(moves).for_each(|(time, by)| *time += by);
        }
    }

    /// Solves the sensitivity equations over a step, or leaves the state as it was and returns false.
    fn integrate(&mut self, step: &Step, duration: Dual) -> bool {
        let Some(equations) = self.equations.as_deref_mut() else { return false };
        self.before.clone_from(&self.state);
        equations.bind(&self.directions.parameters, &self.inputs[0]);
        let clock = self.model.clock().input().filter(|_| step.smooth).map(|k| (k, self.inputs[0][k]));
        let mut flow = Flow { equations, inputs: &mut self.inputs[0], clock, reached: Dual::ZERO };
        let peaks = self.model.clock().peaks(&self.directions.points()[0].parameters, step);
        let arrived = peaks.into_iter().map(Dual::splat).chain([duration]).all(|stop| {
            let span = stop - flow.reached;
            let arrived = self.method.advance(&mut flow, &mut self.state, span, self.tolerance, STIFF_STEPS_TO_GO);
            flow.reached = stop;
            arrived
        });
        clock.into_iter().for_each(|(k, start)| self.inputs[0][k] = start);
        if !arrived {
            self.state.clone_from(&self.before);
        }
        arrived
    }

    /// Lets the copies take a step, or what is left of it. Returns the log density of its data.
    fn difference(&mut self, step: &Step, duration: Dual, delay: Dual) -> Result<Dual> {
        self.before.clone_from(&self.state);
        let (mut density, mut plain) = ([Dual::ZERO], [Vec::new(), Vec::new()]);
        for (copy, point) in self.copies.iter_mut().zip(self.directions.points()) {
            copy.state().iter_mut().zip(&self.before).for_each(|(entry, dual)| *entry = point.value_of(dual));
            for (plain, inputs) in plain.iter_mut().zip(&self.inputs) {
                plain.clear();
                plain.extend(inputs.iter().map(|input| point.value_of(input)));
            }
            let (time, duration) = (step.time + point.value_of(&delay), point.value_of(&duration));
            let smooth = step.smooth && duration > 0.0;
            let moved = Step { time, duration, smooth, held: &plain[0], inputs: &plain[1], ..*step };
            self.findings.log_likelihood = 0.0;
            Pass::resume(&mut **copy, None, Some(moved), &mut self.findings, &mut |_, _, _| Ok(()))?;
            point.gather(copy.state(), &mut self.state);
            point.gather(&[self.findings.log_likelihood], &mut density);
        }
        Ok(density[0])
    }
}

/// The sensitivity equations over one step.
struct Flow<'a> {
    equations: &'a mut dyn SensitivityEquations,
    inputs: &'a mut [Dual],
    /// In a smooth step: the input that holds the time, and its value at the beginning.
    clock: Option<(usize, Dual)>,
    /// How far into the step the solver's interval begins.
    reached: Dual,
}

impl Field<Dual> for Flow<'_> {
    fn derivative(&mut self, y: &[Dual], slope: &mut [Dual]) {
        self.equations.derivative(y, slope);
    }

    fn is_timed(&self) -> bool {
        self.clock.is_some()
    }

    fn set_time(&mut self, elapsed: Dual) {
        self.clock.into_iter().for_each(|(k, start)| self.inputs[k] = start + self.reached + elapsed);
        self.equations.set_inputs(self.inputs);
    }

    fn widen(&self, sizes: &mut [Dual], stretch: Dual) {
        self.equations.widen(sizes, stretch);
    }
}
