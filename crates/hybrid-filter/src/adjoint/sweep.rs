//! The backward pass over the cells of a block.

use std::collections::HashSet;
use std::sync::Arc;

use crn_kalman::gaussian::Gaussian;
use crn_linalg::dot;
use crn_model::engine::{Origin, Schedule, Step};
use crn_model::{Monitor, Result};

use super::quadratic::Quadratic;
use super::rows::Rows;
use super::shift::{Shift, shifts};
use super::steps::TransferSlopes;
use crate::layout::{Layout, read_by};
use crate::mixture::Component;
use crate::recursion::{Frame, MAX_STORED, Recursion};

/// The transfers whose sums are held at once.
const HELD: usize = 24;

struct Sweep<'a> {
    recursion: &'a mut Recursion,
    rows: Rows,
    /// The parameters of the equations between rows, and those of the start.
    dynamic: Vec<Shift>,
    initial: Vec<Shift>,
    transfers: Vec<TransferSlopes>,
    gradient: &'a mut [f64],
}

/// The weighted log-likelihood of some cells at the recursion's parameters, with its gradient, unless a step is not covered.
pub(crate) fn gradient(
    recursion: &mut Recursion,
    cells: &[(&Schedule, f64)],
    wrt: &[usize],
    gradient: &mut [f64],
    monitor: &Monitor,
) -> Result<Option<f64>> {
    let (layout, parameters) = (recursion.layout.clone(), recursion.propagator.parameters.clone());
    let (model, is_covered) = (&layout.model, |step: Step| !step.smooth && step.interventions.is_empty());
    let moves_times = model.timing_parameters().iter().any(|k| wrt.contains(k));
    if !layout.is_linear || moves_times || !cells.iter().flat_map(|cell| cell.0.steps()).all(is_covered) {
        return Ok(None);
    }
    let lags = shifts(&parameters, wrt, model.observations().iter().flat_map(|observation| observation.lags()));
    let measured = shifts(&parameters, wrt, model.observations().iter().flat_map(read_by));
    let declared = model.initial().entries().iter().flat_map(|entry| entry.arguments());
    gradient.fill(0.0);
    let mut sweep = Sweep {
        rows: Rows::new(&layout, &recursion.measurer, measured, !lags.is_empty()),
        dynamic: shifts(&parameters, wrt, layout.dynamics()),
        initial: shifts(&parameters, wrt, declared.chain(layout.dynamics().filter(|_| model.starts_stationary()))),
        transfers: Vec::new(),
        recursion,
        gradient,
    };
    let (mut total, wants_transfer) = (0.0, has_few_kinds_of_step(cells));
    for alike in cells.chunk_by(|a, b| a.0.origin.inputs == b.0.origin.inputs) {
        let mut at_start = Vec::<(usize, Quadratic)>::new();
        for &(cell, weight) in alike {
            let Some(frames) = record(sweep.recursion, cell, wants_transfer, monitor)? else { return Ok(None) };
            total += weight * sweep.recursion.log_likelihood;
            let Some(functions) = unless_refused(sweep.cell((cell, weight), frames, monitor), monitor)? else {
                return Ok(None);
            };
            at_start.iter_mut().zip(&functions).for_each(|(sum, own)| sum.1.add(&own.1));
            at_start.extend(functions.into_iter().skip(at_start.len()));
        }
        let Some(()) = unless_refused(sweep.start(&alike[0].0.origin, &at_start), monitor)? else { return Ok(None) };
    }
    sweep.rows.read_out(&layout, &parameters, wrt, sweep.gradient);
    let is_done = unless_refused(sweep.read_out(), monitor)?.is_some();
    Ok((is_done && gradient.iter().all(|slope| slope.is_finite())).then_some(total))
}

/// Whether an exponential for each length of step and each value of the inputs is affordable.
fn has_few_kinds_of_step(cells: &[(&Schedule, f64)]) -> bool {
    let kind = |step: Step| Vec::from_iter([step.duration].iter().chain(step.held).map(|&x| (x as f32).to_bits()));
    let kinds: HashSet<Vec<u32>> = cells.iter().flat_map(|cell| cell.0.steps()).map(kind).collect();
    kinds.len() <= 8 + cells.iter().map(|cell| cell.0.len()).sum::<usize>() / 32
}

/// A difference is refused where a parameter is at an end of its range, and there is then no gradient.
fn unless_refused<T>(outcome: Result<T>, monitor: &Monitor) -> Result<Option<T>> {
    monitor.advance(0).map(|()| outcome.ok())
}

/// The forward pass of a cell, unless it needs the ODE solver or too much memory.
fn record(
    recursion: &mut Recursion,
    cell: &Schedule,
    wants_transfer: bool,
    monitor: &Monitor,
) -> Result<Option<Vec<Frame>>> {
    let (stationary, size) = (recursion.layout.model.starts_stationary(), (recursion.layout.variables + 4).pow(2));
    recursion.start(&cell.origin, stationary).map_err(|error| cell.origin.locate(error))?;
    let (mut frames, mut stored) = (Vec::with_capacity(cell.len()), 0);
    for step in cell.steps() {
        let mut frame = Frame { wants_transfer, ..Frame::default() };
        recursion.take(&step, false, Some(&mut frame)).map_err(|error| step.locate(error))?;
        monitor.advance(0)?;
        stored += size * (frame.before.len() + frame.predicted.len() + frame.unclamped.len());
        if stored > MAX_STORED || (step.duration > 0.0 && frame.transfer.is_none()) {
            return Ok(None);
        }
        frames.push(frame);
    }
    Ok(Some(frames))
}

impl Sweep<'_> {
    /// The function of each component at the start of a cell, with its state.
    fn cell(
        &mut self,
        (cell, weight): (&Schedule, f64),
        frames: Vec<Frame>,
        monitor: &Monitor,
    ) -> Result<Vec<(usize, Quadratic)>> {
        let (layout, space) = (self.recursion.layout.clone(), self.recursion.space.clone());
        let mut after = std::mem::take(&mut self.recursion.components);
        let mut later = vec![Quadratic::constant(weight, layout.variables); after.len()];
        for (index, frame) in frames.into_iter().enumerate().rev() {
            let (step, Frame { before, transfer, predicted, log_density, unclamped, .. }) = (cell.step(index), frame);
            unclamped.iter().zip(&mut later).for_each(|(component, function)| self.unclamp(component, function));
            let is_merged = step.is_row || !step.measurements.is_empty();
            let inherited = |part: &Component| {
                let whole =
                    after.iter().position(|each| each.state == part.state && (is_merged || each.origin == part.origin));
                (part.state, whole.map_or_else(|| Quadratic::constant(0.0, layout.variables), |at| later[at].clone()))
            };
            let mut functions: Vec<(usize, Quadratic)> = predicted.iter().map(inherited).collect();
            if !step.measurements.is_empty() {
                self.rows.retrace((&space, &predicted), (&step, log_density), &mut functions, self.gradient)?;
            }
            later.clear();
            match &transfer {
                None => later.extend(functions.into_iter().map(|both| both.1)),
                Some(transfer) => {
                    if self.transfers.len() > HELD {
                        self.read_out()?;
                    }
                    let known = self.transfers.iter().position(|known| Arc::ptr_eq(&known.transfer, transfer));
                    let at = known.unwrap_or(self.transfers.len());
                    self.transfers.extend(known.is_none().then(|| TransferSlopes::new(transfer)));
                    for group in before.chunk_by(|a, b| a.origin == b.origin) {
                        let first = predicted.partition_point(|each| each.origin < group[0].origin);
                        let end = predicted.partition_point(|each| each.origin <= group[0].origin);
                        self.transfers[at].retrace(group, &functions[first..end], &mut later);
                    }
                }
            }
            if index > 0 {
                later.iter_mut().for_each(|function| function.reopen_periods(&layout, cell.step(index - 1).resets));
            }
            after = before;
            monitor.advance(0)?;
        }
        Ok(after.iter().map(|component| component.state).zip(later).collect())
    }

    /// Backward through the repair of a negative mean, which is linear piece by piece.
    fn unclamp(&mut self, component: &Component, function: &mut Quadratic) {
        let (Gaussian { mean, covariance }, species) = (&component.gaussian, self.recursion.layout.abundant.len());
        let mut clamped = |v: usize, step: f64| {
            let mut moved = mean.clone();
            moved[v] += step;
            self.recursion.clamp(component.state, &mut moved);
            moved
        };
        let here = clamped(0, 0.0);
        let (value, later) = function.mean(&here, covariance);
        let mut slope = later.clone();
        for (v, slope) in slope.iter_mut().enumerate().take(species) {
            // Away from zero, so that the difference stays on its own side.
            let step = (1e-6 * mean[v].abs().max(1.0)).copysign(mean[v]);
            let moved: Vec<f64> = clamped(v, step).iter().zip(&here).map(|(moved, here)| moved - here).collect();
            *slope = dot(&later, &moved) / step;
        }
        *function = Quadratic::with_mean(value, &slope, std::mem::take(&mut function.square), &component.gaussian);
    }

    /// Adds the start of some cells, given the sum of their functions at each state.
    fn start(&mut self, origin: &Origin, functions: &[(usize, Quadratic)]) -> Result<()> {
        for Shift { entry, sides, span } in &self.initial {
            for (parameters, sign) in sides.iter().zip([1.0, -1.0]) {
                let mut moved = self.recursion.clone();
                moved.set_parameters(parameters);
                moved.start(origin, moved.layout.model.starts_stationary())?;
                for Component { state, weight, gaussian, .. } in &moved.components {
                    let state = self.recursion.space.find(&moved.space.states[*state]);
                    let value = match functions.iter().find(|both| Some(both.0) == state) {
                        Some((_, function)) => function.mean(&gaussian.mean, &gaussian.covariance).0,
                        // A probability of exactly 0 has left the forward pass without this state.
                        None if *weight > 1e-9 => f64::NAN,
                        None => 0.0,
                    };
                    self.gradient[*entry] += sign * weight * value / span;
                }
            }
        }
        Ok(())
    }

    fn read_out(&mut self) -> Result<()> {
        let (layout, parameters): (&Layout, _) = (&self.recursion.layout, &self.recursion.propagator.parameters);
        self.transfers.drain(..).try_for_each(|sums| sums.read_out(layout, parameters, &self.dynamic, self.gradient))
    }
}
