//! Carries a mixture from one time to the next: by a matrix exponential where that pays, or else by an ODE solver.

use std::sync::Arc;

use crn_kalman::gaussian::{Gaussian, Repair};
use crn_linalg::{Exponential, add_scaled, packed, packed_len};
use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Monitor, Result};
use crn_numerics::ode::{Cause, Solver, Tolerance};

use crate::equations::{Equations, RESOLVED};
use crate::layout::Layout;
use crate::mixture::Component;
use crate::space::Space;

/// The order of a linear system up to which an exponential is quicker than the solver for one step, and for many.
const EXPONENTIAL_ORDER: [usize; 2] = [40, 400];
/// The exponentials that are kept for later steps and cells.
const KEPT: usize = 24;
/// The moments that the solver may carry.
const MAX_MOMENTS: usize = 1 << 20;

/// The linear map of the moments of the moving variables over one kind of step.
#[derive(Debug)]
struct Transfer {
    space: Arc<Space>,
    duration: f64,
    inputs: Vec<f64>,
    open: Vec<usize>,
    /// A row for each packed moment of each state before, with a column for each after.
    matrix: Vec<f64>,
    is_border: Vec<bool>,
}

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
            for group in groups {
                let mut centre = group[0].gaussian.mean.clone();
                centre[..layout.moving].fill(0.0);
                self.load(group, &centre, states);
                self.apply(&transfer.matrix, group, variables + 1);
                self.unload(group, &centre, &mut after);
            }
            transfer.is_border.clone_into(&mut self.is_border);
            return Ok(after);
        }
        let parameters = self.parameters.clone();
        let mut equations = Equations::new((&layout, space, &parameters), step.held, step.open, variables, true)?;
        self.is_border = borders(&equations);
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
                Cause::BlowUp => Error::new(ErrorKind::Numerical, "the moments of `hybrid` explode")
                    .with_help("look for growth that nothing limits, or a propensity that is not finite"),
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

    /// Maps the loaded moments. A variable that stands still is carried along as the constant 1 is, so the lags cost no
    /// larger exponential.
    fn apply(&mut self, matrix: &[f64], group: &[Component], w: usize) {
        let (moving, [before, mapped, after]) = (self.layout.moving, &mut self.moments);
        let (m, q) = (moving + 1, packed_len(moving + 1));
        let order = (before.len() - moving) / (w * w) * q;
        mapped.clear();
        mapped.resize(order, 0.0);
        after.clear();
        after.resize(before.len(), 0.0);
        for from in group.iter().map(|component| component.state) {
            let (block, rows) = (&before[moving + from * w * w..][..w * w], &matrix[from * q * order..][..q * order]);
            let pairs = (0..m).flat_map(|a| (0..=a).map(move |b| (a, b)));
            pairs.zip(rows.chunks_exact(order)).for_each(|((a, b), row)| add_scaled(block[a * w + b], row, mapped));
            for (to, target) in after[moving..].chunks_exact_mut(w * w).enumerate().filter(|_| w > m) {
                let entry = |a: usize, b: usize| rows[packed(a, 0) * order + to * q + packed(b, 0)];
                add_scaled(entry(0, 0), &block[m * w..], &mut target[m * w..]);
                for (a, b) in (0..m).flat_map(|a| (0..m).map(move |b| (a, b))) {
                    add_scaled(entry(a, b), &block[a * w + m..(a + 1) * w], &mut target[b * w + m..(b + 1) * w]);
                }
            }
        }
        for (target, moments) in after[moving..].chunks_exact_mut(w * w).zip(mapped.chunks_exact(q)) {
            for a in 0..m {
                (0..m).for_each(|b| target[a * w + b] = moments[packed(a, b)]);
                (m..w).for_each(|still| target[still * w + a] = target[a * w + still]);
            }
        }
        std::mem::swap(before, after);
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
                self.transfers.insert(0, Arc::new(self.exponentiate(space, step, duration)?));
            }
        }
        space.clone_from(&self.transfers[0].space);
        Ok(self.transfers[0].clone())
    }

    fn exponentiate(&self, space: &Arc<Space>, step: &Step, duration: f64) -> Result<Transfer> {
        let (layout, m, states) = (&*self.layout, self.layout.moving + 1, space.states.len());
        let mut equations =
            Equations::new((layout, space, &self.parameters), step.held, step.open, layout.moving, false)?;
        let pairs = || (0..m).flat_map(|a| (0..=a).map(move |b| (a, b)));
        let (mut generator, origin) = (Vec::new(), vec![0.0; layout.moving]);
        for (from, (a, b)) in (0..states).flat_map(|from| pairs().map(move |pair| (from, pair))) {
            let (mut unit, mut slopes) = (vec![0.0; m * m], vec![0.0; states * m * m]);
            (unit[a * m + b], unit[b * m + a]) = (1.0, 1.0);
            equations.add_state(from, &origin, &unit, &mut slopes);
            generator.extend(slopes.chunks_exact(m * m).flat_map(|slope| pairs().map(|(a, b)| slope[a * m + b])));
        }
        equations.fault.take().map_or(Ok(()), Err)?;
        let mut matrix = vec![0.0; generator.len()];
        Exponential::default().compute(&generator, states * packed_len(m), duration, &mut matrix);
        self.monitor.advance(0)?;
        if matrix.iter().any(|entry| !entry.is_finite()) {
            return Err(Error::new(ErrorKind::Numerical, "the moments of `hybrid` explode")
                .with_help("look for growth that nothing limits, or a propensity that is not finite"));
        }
        let (inputs, open) = (step.held.to_vec(), step.open.to_vec());
        Ok(Transfer { space: space.clone(), duration, inputs, open, matrix, is_border: borders(&equations) })
    }
}

/// Whether a reaction leads out of the listed states from each, other than by the far tail of a burst.
fn borders(equations: &Equations) -> Vec<bool> {
    equations.transitions.iter().map(|each| each.iter().any(|way| way.target.is_err() && way.share > 1e-4)).collect()
}
