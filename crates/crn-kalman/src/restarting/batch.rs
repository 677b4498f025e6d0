//! The likelihood of many cells under the restarting filter.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use crn_model::engine::{Schedule, Step};
use crn_model::{Likelihood, Monitor, Parameters, Result};
use crn_numerics::lanes::{Real, Wide};
use crn_numerics::ode::Tolerance;

use super::lockstep::{Group, Lockstep};
use super::propagator::{self, DualPropagators, Propagators};
use super::{Algorithm, Restarting};
use crate::dual::{Dual, Number};
use crate::filter::{Findings, Recursion, Sensitivities, log_likelihood, precise, weighted_sum};
use crate::lna::Design;

/// Fewer cells than this are faster one by one than in lanes.
const WORTH_LANES: usize = 3;

/// Groups of one width, with the cells in their lanes.
#[derive(Debug)]
struct Groups<T> {
    workspace: Option<Lockstep<T>>,
    groups: Vec<(Vec<usize>, Group<T>)>,
}

impl<T: Number<Parameter = f64>> Groups<T> {
    fn evaluate(&mut self, shared: &mut Shared, parameters: &[f64], is_wanted: &dyn Fn(&usize) -> bool) -> Result<()> {
        if self.groups.is_empty() {
            return Ok(());
        }
        let workspace =
            self.workspace.get_or_insert_with(|| Lockstep::new(&shared.design, shared.tolerance, &shared.monitor));
        workspace.set_parameters(parameters);
        'groups: for (cells, group) in self.groups.iter().filter(|(cells, _)| cells.iter().any(is_wanted)) {
            shared.monitor.advance(0)?;
            for lane in 0..T::LANES {
                let origin = &shared.cells[*cells.get(lane).unwrap_or(&cells[0])].origin;
                let Ok(prior) = shared.alone.prior(origin) else { continue 'groups };
                workspace.constraints.load(prior, lane, &mut workspace.state);
            }
            let values = workspace.run(&shared.design, group, &shared.propagators);
            cells.iter().enumerate().for_each(|(lane, &cell)| shared.values[cell] = values.get(lane));
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Shared {
    design: Arc<Design>,
    tolerance: Tolerance,
    monitor: Monitor,
    cells: Vec<Schedule>,
    propagators: Propagators,
    /// The general filter, for the cells that have no finite entry in `values`.
    alone: Restarting,
    values: Vec<f64>,
}

/// The likelihood of fixed cells. After its first evaluation it allocates nothing for a row.
#[derive(Debug)]
pub(super) struct Batch {
    shared: Shared,
    wide: Groups<Wide>,
    single: Groups<f64>,
    findings: Findings,
    /// The cells that fit the lanes, each with whether it has propagators.
    plain: Vec<(usize, bool)>,
    algorithm: Algorithm,
    gradient: Option<Box<Gradient>>,
}

/// What only a gradient needs.
#[derive(Debug)]
struct Gradient {
    sensitivities: Sensitivities,
    workspace: Lockstep<Dual>,
    propagators: DualPropagators,
    /// For each cell that fits the lanes, its steps. The lanes are then the parameters.
    groups: Vec<Option<Group<Dual>>>,
}

impl Gradient {
    fn new(shared: &mut Shared, plain: &[(usize, bool)], algorithm: Algorithm) -> Self {
        let Shared { design, tolerance, monitor, cells, propagators, .. } = shared;
        let mut groups: Vec<_> = cells.iter().map(|_| None).collect();
        for &(cell, exact) in plain {
            groups[cell] = Some(Group::new(design, &[&cells[cell]], exact.then_some(&mut *propagators)));
        }
        let filter = Box::new(Restarting::new(design, algorithm, precise(*tolerance), false, false, monitor));
        let sensitivities = Sensitivities::new(&design.model, cells, filter, *tolerance, monitor);
        Self {
            sensitivities,
            workspace: Lockstep::new(design, *tolerance, monitor),
            propagators: Default::default(),
            groups,
        }
    }
}

impl Batch {
    /// Prepares the likelihood of `cells`.
    pub(super) fn new(
        design: &Arc<Design>,
        algorithm: Algorithm,
        tolerance: Tolerance,
        cells: Vec<Schedule>,
        monitor: &Monitor,
    ) -> Self {
        let count = cells.len();
        let shared = Shared {
            design: design.clone(),
            tolerance,
            monitor: monitor.clone(),
            cells,
            propagators: Propagators::new(design),
            alone: Restarting::new(design, algorithm, tolerance, false, false, monitor),
            values: vec![0.0; count],
        };
        let (wide, single) = (Groups { workspace: None, groups: vec![] }, Groups { workspace: None, groups: vec![] });
        let mut batch =
            Self { shared, wide, single, findings: Findings::default(), plain: Vec::new(), algorithm, gradient: None };
        for first in (0..count).step_by(design.block_size()) {
            batch.plan(first..count.min(first + design.block_size()));
        }
        batch
    }

    /// Fills in the values of the groups that have a wanted cell.
    fn run_lanes(&mut self, parameters: &Parameters, is_wanted: &dyn Fn(&usize) -> bool) -> Result<()> {
        let shared = &mut self.shared;
        shared.design.model.check_parameters(parameters)?;
        shared.values.fill(f64::NAN);
        shared.alone.set_parameters(parameters);
        shared.propagators.compute(parameters);
        self.wide.evaluate(shared, parameters, is_wanted)?;
        self.single.evaluate(shared, parameters, is_wanted)
    }

    /// Groups the cells of one block, looking at no other.
    fn plan(&mut self, block: Range<usize>) {
        let Shared { design, cells, propagators, .. } = &mut self.shared;
        let is_recorded = |k: usize| design.model.observations()[k].noise().recording.is_some();
        let fits_lanes = |step: Step| {
            let is_simple = step.measurements.iter().all(|m| m.stretches.is_empty() && !is_recorded(m.observation));
            is_simple && !step.smooth && step.interventions.is_empty()
        };
        let is_plain = |cell: &Schedule| cell.steps().all(fits_lanes);
        let mut order: Vec<usize> = block.filter(|&cell| !cells[cell].is_empty() && is_plain(&cells[cell])).collect();
        order.sort_by_key(|&cell| std::cmp::Reverse(cells[cell].len()));
        let moves = || order.iter().flat_map(|&cell| cells[cell].steps()).filter(|step| step.duration > 0.0);
        let distinct: HashSet<_> = moves().map(|step| propagator::key(design, step.duration, step.held)).collect();
        let exact = propagator::pays(design, distinct.len(), moves().count());
        self.plain.extend(order.iter().map(|&cell| (cell, exact)));
        for members in order.chunks(Wide::LANES) {
            let schedules: Vec<&Schedule> = members.iter().map(|&cell| &cells[cell]).collect();
            if members.len() >= WORTH_LANES {
                let group = Group::new(design, &schedules, exact.then_some(&mut *propagators));
                self.wide.groups.push((members.to_vec(), group));
                continue;
            }
            for (&cell, schedule) in members.iter().zip(schedules) {
                let group = Group::new(design, &[schedule], exact.then_some(&mut *propagators));
                self.single.groups.push((vec![cell], group));
            }
        }
    }

    /// The gradient of a weighted sum of the cells, whose value has just been worked out.
    fn differentiate(
        &mut self,
        parameters: &Parameters,
        (weights, value): (&[f64], f64),
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        let shared = &mut self.shared;
        let Gradient { sensitivities, workspace, propagators, groups } =
            &mut **self.gradient.get_or_insert_with(|| Box::new(Gradient::new(shared, &self.plain, self.algorithm)));
        sensitivities.gradient(parameters, wrt, gradient, value, &mut |sensitivities| {
            workspace.set_parameters(&sensitivities.directions.parameters);
            propagators.compute(&mut shared.propagators, &sensitivities.directions);
            let (fixed_times, mut total) = (!sensitivities.moves_times(), Dual::ZERO);
            for ((cell, group), &weight) in shared.cells.iter().zip(&*groups).zip(weights).filter(|all| *all.1 > 0.0) {
                let mut term = Dual::splat(f64::NAN);
                if let Some(group) = group.as_ref().filter(|_| fixed_times) {
                    workspace.state.copy_from_slice(sensitivities.start(&cell.origin)?);
                    term = workspace.run(&shared.design, group, propagators);
                }
                total +=
                    Dual::splat(weight) * if term.is_finite() { term } else { sensitivities.log_likelihood(cell)? };
            }
            Ok(total)
        })
    }
}

impl Likelihood for Batch {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        self.run_lanes(parameters, &|_| true)?;
        let shared = &mut self.shared;
        for (cell, value) in shared.cells.iter().zip(&mut shared.values).filter(|(_, value)| !value.is_finite()) {
            *value = log_likelihood(&mut shared.alone, cell, &mut self.findings, &shared.monitor)?;
        }
        let blocks = shared.values.chunks(shared.design.block_size());
        Ok(blocks.fold(0.0, |sum, block| sum + block.iter().sum::<f64>()))
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        let value = self.evaluate(parameters)?;
        self.differentiate(parameters, (&vec![1.0; self.shared.cells.len()], value), wrt, gradient)
    }

    fn weighted_gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        let Some(value) = weighted_sum(self, parameters, weights)? else { return Ok(None) };
        self.differentiate(parameters, (weights, value), wrt, gradient)
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        let (lanes, shared) = (self.run_lanes(parameters, &|cell| cells.binary_search(cell).is_ok()), &mut self.shared);
        let term = |&cell: &usize| match lanes.clone().map(|()| shared.values[cell])? {
            value if value.is_finite() => Ok(value),
            _ => log_likelihood(&mut shared.alone, &shared.cells[cell], &mut self.findings, &shared.monitor),
        };
        Some(cells.iter().map(term).collect())
    }
}
