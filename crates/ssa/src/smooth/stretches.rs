//! Cuts a step into stretches on which every part is a polynomial, and not far under its bound.
//!
//! The cuts depend on the parts alone, so a trajectory does not depend on the others.

use crn_model::{Interval, Symbol};

use super::parts::{Part, Role};
use super::polynomial::{self, Terms};

/// The error that one stretch may add to the integral of a part, as a share of that over the whole step.
const TOLERANCE: f64 = 1e-10;

/// How far a bound may lie above the mean. That share of the proposed events is rejected.
const SLACK: f64 = 0.25;

/// No stretch is cut below this share of the step.
const SHORTEST: f64 = 1e-12;

/// A part over one stretch, as a function of x, which runs from -1 at its start to 1 at its end.
#[derive(Clone, Debug)]
pub(crate) struct Curve {
    /// A bound on a factor, with its sign. For an inner part it is 1.
    pub(crate) scale: f64,
    /// The coefficients of the part over its scale, and of the integral of that over time.
    pub(crate) shape: Vec<f64>,
    pub(crate) integral: Vec<f64>,
    pub(crate) range: Interval,
}

#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    /// The time from the start of the step to its end.
    pub(crate) end: f64,
    pub(crate) duration: f64,
    pub(crate) curves: Vec<Curve>,
}

/// The stretches of one step, in order.
pub(crate) struct Stretches<'a> {
    parts: &'a [Part],
    parameters: Vec<f64>,
    /// The inputs at the start of the step, and which of them is the time.
    inputs: Vec<f64>,
    clock: usize,
    duration: f64,
    /// The mean size of each part over the step, roughly.
    sizes: Vec<f64>,
    reached: f64,
    /// The ends that are still to come, the last first.
    ends: Vec<f64>,
}

impl<'a> Stretches<'a> {
    /// `ends` are the times from the start at which there must be a cut, in order. The last is the step's duration.
    pub(crate) fn new(parts: &'a [Part], parameters: &[f64], inputs: &[f64], clock: usize, mut ends: Vec<f64>) -> Self {
        let (parameters, inputs, duration) = (parameters.to_vec(), inputs.to_vec(), ends[ends.len() - 1]);
        let mut stretches =
            Self { parts, parameters, inputs, clock, duration, sizes: Vec::new(), reached: 0.0, ends: Vec::new() };
        for part in parts {
            let pieces = [0.0].iter().chain(&ends).zip(&ends);
            let samples =
                pieces.flat_map(|(from, to)| [0.11, 0.38, 0.6, 0.87].map(|at| (from + at * (to - from), to - from)));
            let areas = samples.map(|(offset, length)| stretches.value(part, offset).abs() * length / 4.0);
            let size = areas.filter(|area| area.is_finite()).sum::<f64>() / duration;
            stretches.sizes.push(size);
        }
        ends.reverse();
        Self { ends, ..stretches }
    }

    fn value(&self, part: &Part, offset: f64) -> f64 {
        part.expression.evaluate_with(|symbol| self.symbol(symbol, offset))
    }

    fn symbol(&self, symbol: Symbol, offset: f64) -> f64 {
        match symbol {
            Symbol::Input(k) if k == self.clock => self.inputs[k] + offset,
            Symbol::Input(k) => self.inputs[k],
            Symbol::Parameter(k) => self.parameters[k],
            _ => f64::NAN,
        }
    }

    /// The part from where the last stretch ended to `end`, or nothing if that is too long.
    fn fit(&self, part: &Part, size: f64, end: f64) -> Option<Curve> {
        let (start, length) = (self.reached, end - self.reached);
        let values: Terms = polynomial::nodes().map(|x| self.value(part, start + 0.5 * (1.0 + x) * length));
        // Rounding of the time itself puts a floor under the length, and under the error.
        let grain = f64::EPSILON * (self.inputs[self.clock].abs() + self.duration);
        if length <= (SHORTEST * self.duration).max(64.0 * grain) || !values.iter().any(|value| value.is_finite()) {
            let value = values[values.len() / 2];
            let (scale, shape) = if part.role == Role::Inner { (1.0, value) } else { (value, 1.0) };
            return Some(Curve {
                scale,
                shape: vec![shape],
                integral: vec![0.0, 0.5 * shape * length],
                range: Interval::point(value),
            });
        }
        let (least, most) = values.iter().fold((0.0f64, 0.0f64), |ends, &x| (ends.0.min(x), ends.1.max(x)));
        let series = polynomial::series(&values);
        let allowed = TOLERANCE * (size * self.duration / length).max(most - least) + (most - least) * grain / length;
        let tail = |degree: usize| series[degree + 1..].iter().map(|term| term.abs()).sum::<f64>();
        let degree = (0..series.len() - 2).find(|&degree| tail(degree) <= allowed && allowed.is_finite())?;
        let (mean, swing) = (polynomial::mean(&series), tail(0));
        let bound = (series[0].abs() + swing).copysign(most + least);
        let waste = match part.role {
            Role::Rate if most.min(-least) > 1e-12 * (most - least) => return None,
            Role::Rate => (bound - mean).abs(),
            Role::Integrand => 0.0,
            Role::Inner => 0.5 * swing,
        };
        if waste > SLACK * size.max(mean.abs()) && waste * length > 0.002 * size.max(mean.abs()) * self.duration {
            return None;
        }
        let (mut range, mut scale) = (Interval::new(series[0] - swing, series[0] + swing), bound);
        if part.role == Role::Inner {
            let proven = part
                .expression
                .range_with(|symbol| Interval::new(self.symbol(symbol, start), self.symbol(symbol, end)));
            let low = range.low.max(proven.low);
            (range, scale) = (Interval::new(low, range.high.min(proven.high).max(low)), 1.0);
        }
        let mut shape = polynomial::powers(&series[..=degree]);
        shape.iter_mut().for_each(|term| *term = if scale == 0.0 { 0.0 } else { *term / scale });
        let integral = shape.iter().zip(1..).map(|(term, power)| 0.5 * length * term / f64::from(power));
        Some(Curve { scale, integral: [0.0].into_iter().chain(integral).collect(), shape, range })
    }
}

impl Iterator for Stretches<'_> {
    type Item = Stretch;

    fn next(&mut self) -> Option<Stretch> {
        loop {
            let end = *self.ends.last()?;
            let curves = self.parts.iter().zip(&self.sizes).map(|(part, &size)| self.fit(part, size, end));
            match curves.collect() {
                Some(curves) => {
                    self.ends.pop();
                    return Some(Stretch { end, duration: end - std::mem::replace(&mut self.reached, end), curves });
                }
                None => self.ends.push(0.5 * (self.reached + end)),
            }
        }
    }
}
