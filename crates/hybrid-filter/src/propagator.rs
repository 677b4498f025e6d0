//! Carries a mixture from one time to the next: by a matrix exponential where that pays, or else by an ODE solver.

use std::sync::Arc;

use crn_kalman::gaussian::{Gaussian, Repair};
use crn_linalg::{add_scaled, packed_len};
use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Monitor, Result};
use crn_numerics::ode::{Cause, Solver, Tolerance};

use crate::equations::{Equations, RESOLVED};
use crate::layout::Layout;
use crate::mixture::Component;
use crate::space::Space;
use crate::transfer::{Transfer, explosion};

/// The order of a linear system up to which an exponential is quicker than the solver for one step, and for many.
const EXPONENTIAL_ORDER: [usize; 2] = [40, 400];
/// The exponentials that are kept for later steps and cells.
const KEPT: usize = 24;
/// The moments that the solver may carry.
const MAX_MOMENTS: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Propagator {
    layout: Arc<Layout>,
    pub parameters: Vec<f64>,
    solver: Solver,
    monitor: Monitor,
    /// The last that was used comes first.
    transfers: Vec<Arc<Transfer>>,
    /// Whether a reaction leads out of the listed states from each, as of the last step.
    pub is_border: Vec<bool>,
    /// What took the last step, unless the solver did.
    pub taken: Option<Arc<Transfer>>,
    moments: [Vec<f64>; 3],
    repair: Repair,
}

impl Propagator {
    pub(crate) fn new(layout: &Arc<Layout>, tolerance: f64, monitor: &Monitor) -> Self {
        Self {
            layout: layout.clone(),
            parameters: Vec::new(),
            solver: Solver::new(Tolerance { absolute: 1e-300, ..Tolerance::relative(tolerance) }, monitor),
            monitor: monitor.clone(),
            transfers: Vec::new(),
            is_border: Vec::new(),
            taken: None,
            moments: Default::default(),
            repair: Repair::default(),
        }
    }

    pub(crate) fn set_parameters(&mut self, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.transfers.clear();
    }

    /// The components at the end of a step, in the order of their origins. Mass that leaves the listed states is lost.
    ///
    /// `repeats` says that a step of this length is likely to come again. The result does not depend on earlier calls.
    pub(crate) fn advance(
        &mut self,
        space: &mut Arc<Space>,
        components: &[Component],
        step: &Step,
        repeats: bool,
    ) -> Result<Vec<Component>> {
        let (layout, states, variables) = (self.layout.clone(), space.states.len(), components[0].gaussian.mean.len());
        if states * (variables + 1).pow(2) > MAX_MOMENTS {
            let message = format!("method `hybrid` would carry more than {MAX_MOMENTS} moments, for {states} states");
            return Err(Error::new(ErrorKind::Limit, message)
                .with_help("name fewer species with --exact, or use method `particle`"));
        }
        let order = states * packed_len(layout.moving + 1);
        let mut after = Vec::with_capacity(2 * components.len());
        let groups = components.chunk_by(|a, b| a.origin == b.origin);
        if layout.is_linear && !step.smooth && order <= EXPONENTIAL_ORDER[usize::from(repeats)] {
            let transfer = self.transfer(space, step)?;
            groups.for_each(|group| transfer.apply(group, &mut self.moments, &mut after));
            transfer.is_border.clone_into(&mut self.is_border);
            self.taken = Some(transfer);
            return Ok(after);
        }
        let parameters = self.parameters.clone();
        let mut equations = Equations::new((&layout, space, &parameters), step.held, step.open, variables, true)?;
        (self.is_border, self.taken) = (equations.borders(), None);
        for group in groups {
            let mut centre = crate::mixture::merged(group).gaussian.mean;
            self.load(group, &centre, states);
            self.integrate(&mut equations, step)?;
            centre[..layout.moving].copy_from_slice(&self.moments[0][..layout.moving]);
            self.unload(group, &centre, &mut after);
        }
        for component in after.iter_mut().filter(|_| !layout.is_linear) {
            self.repair.apply(&mut component.gaussian.covariance, variables);
        }
        Ok(after)
    }

    fn integrate(&mut self, equations: &mut Equations, step: &Step) -> Result<()> {
        let clock = self.layout.model.clock();
        let mut reached = 0.0;
        self.solver.reset();
        for stop in clock.peaks(&self.parameters, step).into_iter().chain([step.duration]) {
            equations.clock = clock.input().filter(|_| step.smooth).map(|k| (k, step.held[k] + reached));
            let outcome = self.solver.advance(equations, &mut self.moments[0], stop - reached);
            self.monitor.advance(0)?;
            equations.fault.take().map_or(Ok(()), Err)?;
            outcome.map_err(|failure| match failure.cause {
                Cause::BlowUp => explosion(),
                _ => Error::new(ErrorKind::Limit, "the moments of `hybrid` change too fast to follow")
                    .with_help("check that the rates and the times are in the same unit"),
            })?;
            reached = stop;
        }
        Ok(())
    }

    /// Writes the moments of a group about `centre`, as the equations have them, with a total probability of 1.
    fn load(&mut self, group: &[Component], centre: &[f64], states: usize) {
        let (w, [moments, gap, _]) = (centre.len() + 1, &mut self.moments);
        let total: f64 = group.iter().map(|component| component.weight).sum();
        centre[..self.layout.moving].clone_into(moments);
        moments.resize(self.layout.moving + states * w * w, 0.0);
        for Component { state, weight, gaussian, .. } in group {
            gap.clear();
            gap.extend([1.0].into_iter().chain(gaussian.mean.iter().zip(centre).map(|(mean, centre)| mean - centre)));
            let block = &mut moments[self.layout.moving + state * w * w..][..w * w];
            for (i, row) in block.chunks_exact_mut(w).enumerate() {
                if gap[i] != 0.0 {
                    add_scaled(weight / total * gap[i], gap, row);
                }
                if i > 0 {
                    add_scaled(weight / total, &gaussian.covariance[(i - 1) * (w - 1)..][..w - 1], &mut row[1..]);
                }
            }
        }
    }

    /// The inverse of `load`.
    fn unload(&self, group: &[Component], centre: &[f64], components: &mut Vec<Component>) {
        let (n, total) = (centre.len(), group.iter().map(|component| component.weight).sum::<f64>());
        let blocks = self.moments[0][self.layout.moving..].chunks_exact((n + 1) * (n + 1)).enumerate();
        for (state, block) in blocks.filter(|(_, block)| block[0] > RESOLVED) {
            let inverse = block[0].recip();
            let mut mean: Vec<f64> = block[1..=n].iter().map(|moment| moment * inverse).collect();
            let mut covariance = Vec::with_capacity(n * n);
            for (i, row) in block.chunks_exact(n + 1).skip(1).enumerate() {
                covariance.extend(row[1..].iter().zip(&mean).map(|(moment, other)| moment * inverse - mean[i] * other));
                covariance[i * (n + 1)] = covariance[i * (n + 1)].max(0.0);
            }
            add_scaled(1.0, centre, &mut mean);
            components.push(Component {
                state,
                origin: group[0].origin,
                weight: total * block[0],
                gaussian: Gaussian { mean, covariance },
            });
        }
    }

    fn transfer(&mut self, space: &mut Arc<Space>, step: &Step) -> Result<Arc<Transfer>> {
        // Lengths that differ by the rounding of the times are one length.
        let duration = f64::from_bits((step.duration.to_bits() + (1 << 15)) >> 16 << 16);
        let serves = |known: &Arc<Transfer>| {
            (known.duration, &known.inputs[..], &known.open[..]) == (duration, step.held, step.open)
                && (Arc::ptr_eq(&known.space, space) || known.space.states == space.states)
        };
        match self.transfers.iter().position(serves) {
            Some(at) => self.transfers[..=at].rotate_right(1),
            None => {
                self.transfers.truncate(KEPT - 1);
                let transfer = Transfer::new(&self.layout, space, &self.parameters, &Step { duration, ..*step })?;
                self.transfers.insert(0, Arc::new(transfer));
                self.monitor.advance(0)?;
            }
        }
        space.clone_from(&self.transfers[0].space);
        Ok(self.transfers[0].clone())
    }
}
