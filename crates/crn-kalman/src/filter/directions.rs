//! The parameters that one pass of a gradient differentiates by.

use crate::dual::{DIFFERENCE_STEP, DIRECTIONS, Dual};

/// A parameter that is 0 may have no valid values below, and is differenced forward by this much.
const FORWARD_STEP: f64 = 1e-7;

/// Up to eight parameters, each in a lane of a [`Dual`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Directions {
    /// All parameters, with their derivatives.
    pub(crate) parameters: Vec<Dual>,
    /// For each direction, the position of its parameter and the size by which that is measured.
    pub(super) chosen: Vec<(usize, f64)>,
    points: Vec<Point>,
}

/// Parameter values at which a map is evaluated, for its value or for one side of a difference quotient.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub(crate) parameters: Vec<f64>,
    direction: usize,
    /// How far along the direction it lies.
    offset: f64,
    /// The weight of its result in the quotient. The point that gives the value has none.
    weight: Option<f64>,
}

impl Directions {
    /// A parameter is measured by its own size, up to its `largest`.
    pub(super) fn new(parameters: &[f64], wrt: &[usize], largest: impl Fn(usize) -> f64) -> Self {
        let size = |k: usize| if parameters[k] == 0.0 { 1.0 } else { parameters[k].abs() }.min(largest(k));
        let chosen: Vec<_> = wrt.iter().map(|&k| (k, size(k))).collect();
        let mut duals: Vec<Dual> = parameters.iter().map(|&value| Dual { value, slopes: [0.0; DIRECTIONS] }).collect();
        let mut points = vec![Point { parameters: parameters.to_vec(), direction: 0, offset: 0.0, weight: None }];
        for (direction, &(k, size)) in chosen.iter().enumerate() {
            duals[k].slopes[direction] = size;
            let [ahead, behind] =
                if parameters[k] == 0.0 { [FORWARD_STEP, 0.0] } else { [DIFFERENCE_STEP, -DIFFERENCE_STEP] };
            for (offset, sign) in [(ahead, 1.0), (behind, -1.0)] {
                let mut parameters = parameters.to_vec();
                parameters[k] += offset * size;
                points.push(Point { parameters, direction, offset, weight: Some(sign / (ahead - behind)) });
            }
        }
        Self { parameters: duals, chosen, points }
    }

    /// The parameters themselves, and then the two sides of each direction.
    pub(crate) fn points(&self) -> &[Point] {
        &self.points
    }
}

impl Point {
    /// What a number with derivatives is at this point, to first order.
    pub(super) fn value_of(&self, number: &Dual) -> f64 {
        number.value + self.offset * number.slopes[self.direction]
    }

    /// Takes the `results` of a map at this point into their `duals`. The points must come in their order.
    pub(crate) fn gather(&self, results: &[f64], duals: &mut [Dual]) {
        for (dual, &result) in duals.iter_mut().zip(results) {
            match self.weight {
                None => *dual = Dual { value: result, slopes: [0.0; DIRECTIONS] },
                Some(weight) => dual.slopes[self.direction] += weight * (result - dual.value),
            }
        }
    }
}
