//! The exact map of linear moment equations over a step, as a matrix exponential.
//!
//! It acts on the moments of the constant 1 and the moving variables. A variable that stands still is carried along as
//! the constant is, so the lags cost no larger exponential.

use std::sync::Arc;

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{Exponential, add_scaled, packed, packed_len};
use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Result};

use crate::dense::{add_outer, add_rows};
use crate::equations::{Equations, RESOLVED};
use crate::layout::Layout;
use crate::mixture::Component;
use crate::space::Space;

/// The map over one kind of step.
#[derive(Debug)]
pub(crate) struct Transfer {
    pub space: Arc<Space>,
    pub duration: f64,
    pub inputs: Vec<f64>,
    pub open: Vec<usize>,
    /// The constant and the moving variables.
    pub width: usize,
    /// A row for each packed moment of each state before, with a column for each after.
    pub matrix: Vec<f64>,
    pub is_border: Vec<bool>,
}

/// The entries of a lower triangle, in their packed order.
pub(crate) fn pairs(width: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..width).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

pub(crate) fn explosion() -> Error {
    Error::new(ErrorKind::Numerical, "the moments of `hybrid` explode")
        .with_help("look for growth that nothing limits, or a propensity that is not finite")
}

impl Transfer {
    pub(crate) fn new(layout: &Layout, space: &Arc<Space>, parameters: &[f64], step: &Step) -> Result<Self> {
        let mut transfer = Self {
            space: space.clone(),
            duration: step.duration,
            inputs: step.held.to_vec(),
            open: step.open.to_vec(),
            width: layout.moving + 1,
            matrix: Vec::new(),
            is_border: Vec::new(),
        };
        let (generator, is_border) = transfer.generator(layout, parameters)?;
        let mut matrix = vec![0.0; generator.len()];
        Exponential::default().compute(&generator, transfer.order(), step.duration, &mut matrix);
        if matrix.iter().any(|entry| !entry.is_finite()) {
            return Err(explosion());
        }
        (transfer.matrix, transfer.is_border) = (matrix, is_border);
        Ok(transfer)
    }

    /// The number of rows of the matrix.
    pub(crate) fn order(&self) -> usize {
        self.space.states.len() * packed_len(self.width)
    }

    /// The matrix of the equations under some parameters, and the states on their border.
    pub(crate) fn generator(&self, layout: &Layout, parameters: &[f64]) -> Result<(Vec<f64>, Vec<bool>)> {
        let (m, states) = (self.width, self.space.states.len());
        let mut equations = Equations::new((layout, &self.space, parameters), &self.inputs, &self.open, m - 1, false)?;
        let (mut generator, origin) = (Vec::with_capacity(self.order().pow(2)), vec![0.0; m - 1]);
        for (from, (a, b)) in (0..states).flat_map(|from| pairs(m).map(move |pair| (from, pair))) {
            let (mut unit, mut slopes) = (vec![0.0; m * m], vec![0.0; states * m * m]);
            (unit[a * m + b], unit[b * m + a]) = (1.0, 1.0);
            equations.add_state(from, &origin, &unit, &mut slopes);
            for slope in slopes.chunks_exact(m * m) {
                (0..m).for_each(|a| generator.extend_from_slice(&slope[a * m..][..=a]));
            }
        }
        equations.fault.take().map_or(Ok((generator, equations.borders())), Err)
    }

    /// Where the matrix has the part that the mean of `a` at one state gives to that of `b` at another.
    pub(crate) fn first_order(&self, (from, a): (usize, usize), (to, b): (usize, usize)) -> usize {
        let q = packed_len(self.width);
        (from * q + packed(a, 0)) * self.order() + to * q + packed(b, 0)
    }

    /// Adds to `after` what the components of one origin become, merged at each state.
    ///
    /// The moments are taken about 0 in the moving variables, and about the first component's mean in the others.
    pub(crate) fn apply(&self, group: &[Component], work: &mut [Vec<f64>; 3], after: &mut Vec<Component>) {
        let (centre, states) = (&group[0].gaussian.mean, self.space.states.len());
        let (m, q, n, order) = (self.width, packed_len(self.width), centre.len(), self.order());
        let (moving, still, total) = (m - 1, n + 1 - m, group.iter().map(|each| each.weight).sum::<f64>());
        // For each state, the moments among the first variables, and those of each with the variables that stand still.
        let [mapped, crossed, row] = work;
        mapped.clear();
        mapped.resize(order, 0.0);
        crossed.clear();
        crossed.resize(states * m * still, 0.0);
        for Component { state: from, weight, gaussian: Gaussian { mean, covariance }, .. } in group {
            let (share, first) = (weight / total, |a: usize| if a == 0 { 1.0 } else { mean[a - 1] });
            let moment =
                |a: usize, b: usize| first(a) * first(b) + if b > 0 { covariance[(a - 1) * n + b - 1] } else { 0.0 };
            add_rows((from * q..).zip(pairs(m).map(|(a, b)| share * moment(a, b))), &self.matrix, mapped);
            for a in (0..m).filter(|_| still > 0) {
                row.clear();
                row.extend(mean[moving..].iter().zip(&centre[moving..]).map(|(own, centre)| first(a) * (own - centre)));
                if a > 0 {
                    add_scaled(1.0, &covariance[(a - 1) * n + moving..a * n], row);
                }
                for (at, sum) in crossed.chunks_exact_mut(still).enumerate() {
                    add_scaled(share * self.matrix[self.first_order((*from, a), (at / m, at % m))], row, sum);
                }
            }
        }
        for (to, moments) in mapped.chunks_exact(q).enumerate().filter(|(_, moments)| moments[0] > RESOLVED) {
            let (inverse, crossed) = (moments[0].recip(), &crossed[to * m * still..][..m * still]);
            let mut mean = Vec::with_capacity(n);
            mean.extend((1..m).map(|a| inverse * moments[packed(a, 0)]));
            mean.extend(crossed[..still].iter().map(|moment| inverse * moment));
            let mut covariance = match group {
                _ if still == 0 => vec![0.0; n * n],
                [only] => only.gaussian.covariance.clone(),
                _ => self.still_covariance(group, (to, total * moments[0]), &mean),
            };
            for a in 0..moving {
                let earlier = (1..m).map(|b| moments[packed(a + 1, b)]);
                for (b, moment) in earlier.chain(crossed[(a + 1) * still..][..still].iter().copied()).enumerate() {
                    let entry = inverse * moment - mean[a] * mean[b];
                    (covariance[a * n + b], covariance[b * n + a]) = (entry, entry);
                }
                covariance[a * (n + 1)] = covariance[a * (n + 1)].max(0.0);
            }
            add_scaled(1.0, &centre[moving..], &mut mean[moving..]);
            let (origin, weight) = (group[0].origin, total * moments[0]);
            after.push(Component { state: to, origin, weight, gaussian: Gaussian { mean, covariance } });
        }
    }

    /// A covariance that is right for the variables that stand still, at a state that gets so much weight from a group.
    /// `shift` is their mean there, less that of the first component.
    fn still_covariance(&self, group: &[Component], (to, weight): (usize, f64), shift: &[f64]) -> Vec<f64> {
        let (mut covariance, mut gap) = (vec![0.0; shift.len().pow(2)], Vec::new());
        for Component { state: from, weight: own, gaussian, .. } in group {
            let share = own * self.matrix[self.first_order((*from, 0), (to, 0))] / weight;
            gaussian.mean.clone_into(&mut gap);
            add_scaled(-1.0, &group[0].gaussian.mean, &mut gap);
            add_scaled(-1.0, shift, &mut gap);
            add_rows([(0, share)], &gaussian.covariance, &mut covariance);
            add_outer(share, &gap, &gap, &mut covariance);
        }
        covariance
    }
}
