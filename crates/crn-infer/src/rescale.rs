//! Fits the scale of each unbounded parameter to the data.
//!
//! Its first scale is a guess from its starting value, and may be far below its standard error. Probes of a few units
//! would then take a slope or a wide peak for a plateau, and the Jacobian would split a posterior in two.

use crate::ellipsoid::Ellipsoid;
use crate::matrix::along;
use crate::optimise::curvature::curvature;
use crate::options::Estimator;
use crate::search::Search;
use crate::surface::{LogDensity, Point, Surface};
use crate::target::{Target, Weight};
use crate::transform::Transform;

/// The standard errors that a scale should span, at least.
const SPAN: f64 = 5.0;

/// The most doublings of a step in search of a change of log-density.
const DOUBLINGS: i32 = 60;

/// The widths of a parameter that make one unit of a [`Linear`] coordinate. The curvature can then see a standard error
/// of some thousand widths.
const LINEAR_UNIT: f64 = 256.0;

/// Wider transforms, centred on the maximum, if any is too narrow there.
///
/// The search's own standard errors count only if `by_curvature`. They see what the other parameters can make up for, but
/// on a ridge they would widen a scale again and again.
pub(crate) fn wider_transforms(search: &Search, by_curvature: bool) -> Option<Vec<Transform>> {
    let (problem, position) = (search.target.problem, &search.optimum.mode.position);
    if !problem.transforms.iter().any(Transform::is_unbounded) {
        return None;
    }
    let mut transforms = problem.transforms.clone();
    let weight = if problem.fit.settings.estimator == Estimator::Mle { Weight::None } else { Weight::Prior };
    let (target, covariance) = (Target { weight, ..search.target }, search.optimum.curvature.shape.covariance());
    let mode = target.point(position.clone());
    let unit = |index: usize| problem.transforms[index].log_jacobian(position[index]).exp();
    let alone =
        |index: usize| transforms[index].is_unbounded().then(|| width(&target, &mode, index, 0.25 * unit(index)))?;
    let widths: Vec<Option<f64>> = (0..problem.size()).map(alone).collect();
    let linear = Linear { target: &target, mode: &mode, widths: &widths }.scales(search);
    for (index, transform) in transforms.iter_mut().enumerate().filter(|(_, transform)| transform.is_unbounded()) {
        let (unit, sd) = (unit(index), covariance[(index, index)].sqrt());
        let wanted = linear[index].unwrap_or(if by_curvature { SPAN * sd.min(1.0) * unit } else { 0.0 });
        let with_others = if wanted > 1.5 * unit { wanted } else { 0.0 };
        let scale = widths[index].map_or(0.0, |width| 4.0 * width).max(with_others);
        if scale > 1.01 * unit && scale.is_finite() {
            *transform = Transform::Sinh { centre: transform.value(position[index]), scale };
        }
    }
    (transforms != problem.transforms && !problem.halted()).then_some(transforms)
}

/// A target around `mode` that is linear in each parameter with a width. A narrow map bends the valley between correlated
/// parameters, and hides its length from the curvature.
struct Linear<'a> {
    target: &'a Target<'a>,
    mode: &'a Point,
    widths: &'a [Option<f64>],
}

impl Linear<'_> {
    /// The scale that each straightened parameter needs, if the log-density bears its standard error out.
    fn scales(&self, search: &Search) -> Vec<Option<f64>> {
        let size = self.widths.len();
        if size == 1 || self.target.particles.is_some() || self.widths.iter().all(Option::is_none) {
            return vec![None; size];
        }
        let precision = search.safe_shape().precision();
        let length = |i: usize| self.widths[i].map_or(precision[(i, i)].sqrt().recip(), |_| LINEAR_UNIT.recip());
        let guess = Ellipsoid::diagonal(&(0..size).map(length).collect::<Vec<_>>());
        let origin = Point { position: vec![0.0; size], logp: self.mode.logp };
        let shape = curvature(self, &origin, &guess).shape;
        let (covariance, precision) = (shape.covariance(), shape.precision());
        let scale = |index: usize| {
            let (width, sd) = (self.widths[index]?, covariance[(index, index)].sqrt());
            let ends = [1.0, -1.0].map(|sign| along(&origin.position, sign / sd, covariance.row(index)));
            // Large rates are costly to try.
            if !(0..size).all(|i| self.widths[i].is_some() || ends[0][i].abs() < 2.0) {
                return None;
            }
            // Over one standard error each way, a parabola falls by 1 in all.
            let fall = 2.0 * origin.logp - self.logp(&ends[0]) - self.logp(&ends[1]);
            // The thinner the valley, the less the map may bend along it.
            let span = SPAN.max(3.0 * (sd * precision[(index, index)].sqrt()).sqrt());
            (0.3..3.0).contains(&fall).then_some(span * sd * LINEAR_UNIT * width)
        };
        (0..size).map(scale).collect()
    }
}

impl Surface for Linear<'_> {
    fn sample(&self, offsets: &[f64], seed: u64) -> LogDensity {
        let coordinate = |index: usize| {
            let (map, here, offset) =
                (self.target.problem.transforms[index], self.mode.position[index], offsets[index]);
            self.widths[index]
                .map_or(here + offset, |width| map.position(map.value(here) + LINEAR_UNIT * width * offset))
        };
        self.target.sample(&(0..offsets.len()).map(coordinate).collect::<Vec<_>>(), seed)
    }

    fn halted(&self) -> bool {
        self.target.halted()
    }
}

/// One to two standard errors of a parameter with the others held, in its own units, or else `least`. It is `None` if
/// the log-density never changes on one side.
fn width(target: &Target, mode: &Point, index: usize, least: f64) -> Option<f64> {
    // A change must stand out from the noise of a particle likelihood.
    let sds: f64 = if target.particles.is_some() { 3.0 } else { 1.0 };
    let transform = target.problem.transforms[index];
    let changes = |step: f64| {
        let mut position = mode.position.clone();
        position[index] = transform.position(transform.value(position[index]) + sds * step);
        (target.logp(&position) - mode.logp).abs() > 0.5 * sds * sds
    };
    let reach = |sign: f64| (0..DOUBLINGS).map(|k| least * 2.0_f64.powi(k)).find(|&step| changes(sign * step));
    let below = reach(-1.0)?;
    if below == least { Some(least) } else { Some(below.min(reach(1.0)?)) }
}
