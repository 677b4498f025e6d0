//! Steps that trade one parameter against another along a line that is straight in their values.
//!
//! Where the data identify only a sum, such as decay plus dilution, the ridge turns a corner in the logarithms. Neither a walk
//! there nor a mixture gets far round it, and all chains can agree on one arm of it. Their draws then show no sign of the
//! other arm, so these moves are found by probing the likelihood.

use crate::ellipsoid::Ellipsoid;
use crate::matrix::moved;
use crate::parallel::map_in_parallel;
use crate::random::Stream;
use crate::surface::{NEGLIGIBLE, Surface};
use crate::transform::Transform;

/// A fall of the log-likelihood by more than this has left the ridge.
const OFF_RIDGE: f64 = 2.0;

#[derive(Clone, Copy)]
pub(crate) struct LinearMove {
    /// The parameter that steps, and the one that makes up for it.
    sides: [(usize, Transform); 2],
    /// The change in the value of the second for each unit of the first.
    slope: f64,
}

impl LinearMove {
    /// The moves that keep the likelihood level around `mode`, where the posterior has about this `shape`.
    pub(crate) fn find(surface: &dyn Surface, transforms: &[Transform], mode: &[f64], shape: &Ellipsoid) -> Vec<Self> {
        let (covariance, precision) = (shape.covariance(), shape.precision());
        let is_loose = |&i: &usize| covariance[(i, i)] > 0.1_f64.min(100.0 / precision[(i, i)]);
        let leaders: Vec<usize> = (0..mode.len()).filter(is_loose).collect();
        if leaders.is_empty() || mode.len() < 2 {
            return Vec::new();
        }
        let widths = (0..mode.len()).map(|i| precision[(i, i)].sqrt().recip().min(1.0)).collect();
        let probe = Probe { surface, transforms, mode, widths, level: surface.sample(mode, 0).log_likelihood };
        let mut moves: Vec<Self> = Vec::new();
        for linear in map_in_parallel(&leaders, |&leader| probe.moves(leader)).into_iter().flatten() {
            if !moves.iter().any(|known| known.reversed().sides == linear.sides) {
                moves.push(linear);
            }
        }
        moves
    }

    fn reversed(self) -> Self {
        Self { sides: [self.sides[1], self.sides[0]], slope: self.slope.recip() }
    }

    /// Steps either parameter at random, and returns log q(from | to) - log q(to | from).
    pub(super) fn step(self, point: &mut [f64], stream: &mut Stream) -> f64 {
        let linear = if stream.uniform() < 0.5 { self } else { self.reversed() };
        let length = if stream.uniform() < 0.3 { 0.4 } else { 2.0 };
        linear.shift(point, length * stream.normal()).unwrap_or(f64::NEG_INFINITY)
    }

    /// Moves the position of the first parameter by `step`, unless the second would leave its range. That shears the one's
    /// position and the other's value, so the logarithm of the Jacobian, which is returned, has only the second map in it.
    fn shift(self, point: &mut [f64], step: f64) -> Option<f64> {
        let [(leader, leading), (follower, following)] = self.sides;
        let change = leading.value(point[leader] + step) - leading.value(point[leader]);
        let (from, to) = (point[follower], following.position(following.value(point[follower]) + self.slope * change));
        to.is_finite().then(|| {
            (point[leader], point[follower]) = (point[leader] + step, to);
            following.log_jacobian(from) - following.log_jacobian(to)
        })
    }
}

struct Probe<'a> {
    surface: &'a dyn Surface,
    transforms: &'a [Transform],
    mode: &'a [f64],
    /// The standard deviation of each coordinate with the others held.
    widths: Vec<f64>,
    /// The log-likelihood at the mode.
    level: f64,
}

impl Probe<'_> {
    /// Steps one parameter off the ridge, where the slopes of the likelihood say how each other one could make up for it.
    fn moves(&self, leader: usize) -> Vec<LinearMove> {
        let Some(step) = [1.0, -1.0].into_iter().find_map(|sign| self.way_off(leader, sign)) else { return Vec::new() };
        let off = moved(self.mode, leader, step);
        let gradient = |index: usize| {
            let nudge = 0.05 * self.widths[index];
            let [above, below] = [nudge, -nudge].map(|nudge| moved(&off, index, nudge));
            let map = self.transforms[index];
            (self.fall(&above) - self.fall(&below)) / (map.value(above[index]) - map.value(below[index]))
        };
        let own = gradient(leader);
        let linear = |follower: usize| LinearMove {
            sides: [leader, follower].map(|index| (index, self.transforms[index])),
            slope: -own / gradient(follower),
        };
        // The line must hold well beyond that step, as the tangent to a product's ridge does not.
        let holds = |linear: &LinearMove| {
            let mut point = self.mode.to_vec();
            let mut further = [1.0, 0.5, 0.25, 0.12].into_iter().map(|more: f64| step + more.copysign(step));
            further.any(|step| linear.shift(&mut point, step).is_some()) && self.fall(&point) < OFF_RIDGE
        };
        (0..self.mode.len()).filter(|&follower| follower != leader).map(linear).filter(holds).collect()
    }

    /// A step of one coordinate that leaves the ridge, if the prior allows one.
    fn way_off(&self, index: usize, sign: f64) -> Option<f64> {
        let floor = self.surface.weight(self.mode) - NEGLIGIBLE;
        std::iter::successors(Some((3.0 * self.widths[index]).min(1.0)), |step| Some(step + step.min(1.0)))
            .take(16)
            .map(|step| (sign * step, moved(self.mode, index, sign * step)))
            .take_while(|(_, point)| self.surface.weight(point) > floor)
            .find_map(|(step, point)| (self.fall(&point) > OFF_RIDGE).then_some(step))
    }

    fn fall(&self, point: &[f64]) -> f64 {
        self.level - self.surface.sample(point, 0).log_likelihood
    }
}
