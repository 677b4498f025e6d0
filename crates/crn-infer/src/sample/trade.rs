//! Steps that trade one parameter against another along a line that is straight in their values.
//!
//! Where the data fix only a sum, such as decay plus dilution, the ridge turns a corner in the logarithms. Neither a walk
//! there nor a mixture gets far round it, and all chains can agree on a part of it.

use super::Cloud;
use crate::ellipsoid::Ellipsoid;
use crate::matrix::Matrix;
use crate::random::Stream;
use crate::transform::Transform;

/// The draws that are looked at, for each parameter and one more.
const DRAWS_A_PARAMETER: usize = 30;

#[derive(Clone)]
pub(super) struct Trade {
    /// Each of the two parameters, with its map and the change of its value over one standard deviation of the ridge.
    sides: [(usize, Transform, f64); 2],
}

impl Trade {
    /// The pairs whose ridge in `draws` is thin, and much thinner in their values than in their positions.
    pub(super) fn find(transforms: &[Transform], draws: &[&[f64]]) -> Vec<Self> {
        let size = transforms.len();
        let stride = (draws.len() / (DRAWS_A_PARAMETER * (size + 1))).max(1);
        let mut few: Vec<&[f64]> = draws.iter().copied().step_by(stride).collect();
        few.dedup();
        if size < 2 || few.len() < 8 * (size + 1) {
            return Vec::new();
        }
        let mut cloud = Cloud::new(size, &few);
        let mapped = Ties::new(&cloud);
        for (column, transform) in cloud.columns.iter_mut().zip(transforms) {
            column.iter_mut().for_each(|x| *x = transform.value(*x));
        }
        let plain = Ties::new(&cloud);
        let trade = |(i, j): (usize, usize)| {
            let slack = plain.slack(i, j);
            (slack > 0.0 && slack < 0.05 && slack < 0.4 * mapped.slack(i, j)).then(|| {
                let step = (plain.precision[(i, i)] * slack).sqrt().recip();
                let answer = -step * plain.precision[(i, j)] / plain.precision[(j, j)];
                Self { sides: [(i, step), (j, answer)].map(|(k, step)| (k, transforms[k], step * plain.sds[k])) }
            })
        };
        (0..size).flat_map(|j| (0..j).map(move |i| (i, j))).filter_map(trade).collect()
    }

    /// Moves `point`, and returns log q(from | to) - log q(to | from), which is -inf if the step leaves a range.
    pub(super) fn step(&self, point: &mut [f64], stream: &mut Stream) -> f64 {
        let length = 2.0 * stream.normal();
        let moved = self.sides.map(|(index, map, step)| map.position(map.value(point[index]) + length * step));
        if !moved.iter().all(|position| position.is_finite()) {
            return f64::NEG_INFINITY;
        }
        // The step is symmetric in the values, so only the maps' Jacobians are left.
        let shift = |((index, map, _), to): ((usize, Transform, f64), f64)| {
            map.log_jacobian(std::mem::replace(&mut point[index], to)) - map.log_jacobian(to)
        };
        self.sides.into_iter().zip(moved).map(shift).sum()
    }
}

/// The inverse of a cloud's correlations, and its standard deviations.
struct Ties {
    precision: Matrix,
    sds: Vec<f64>,
}

impl Ties {
    fn new(cloud: &Cloud) -> Self {
        let (_, covariance) = cloud.moments();
        let sds = (0..cloud.size()).map(|i| covariance[(i, i)].sqrt()).collect();
        Self { precision: Ellipsoid::from_covariance(&covariance.correlations()).precision(), sds }
    }

    /// One less the squared partial correlation: the share of a coordinate's variance that the other does not explain.
    fn slack(&self, i: usize, j: usize) -> f64 {
        1.0 - self.precision[(i, j)].powi(2) / (self.precision[(i, i)] * self.precision[(j, j)])
    }
}
