//! Fits the scale of each unbounded parameter to the data.
//!
//! Its first scale is a guess from its starting value, and may be far below its standard error. Probes of a few units
//! would then take a slope or a wide peak for a plateau, and the Jacobian would split a posterior in two.

use crate::options::Estimator;
use crate::search::Search;
use crate::surface::{Point, Surface};
use crate::target::{Target, Weight};
use crate::transform::Transform;

/// The standard error on the mapped scale above which that scale is widened.
const WIDE: f64 = 0.3;

/// The most doublings of a step in search of a change of height.
const DOUBLINGS: i32 = 60;

/// Wider transforms, centred on the summit, if any is too narrow there.
///
/// The standard errors count only if `by_curvature`. They see what the other parameters can make up for, but on a ridge
/// they would widen a scale again and again.
pub(crate) fn wider_transforms(search: &Search, by_curvature: bool) -> Option<Vec<Transform>> {
    let (problem, position) = (search.target.problem, &search.summit.top.position);
    let weight = if problem.fit.settings.estimator == Estimator::Mle { Weight::None } else { Weight::Prior };
    let (target, covariance) = (Target { weight, ..search.target }, search.summit.curvature.shape.covariance());
    let (mut transforms, mut top) = (problem.transforms.clone(), None);
    for (index, transform) in transforms.iter_mut().enumerate().filter(|(_, transform)| transform.is_unbounded()) {
        let (unit, sd) = (transform.log_jacobian(position[index]).exp(), covariance[(index, index)].sqrt());
        let top = top.get_or_insert_with(|| target.point(position.clone()));
        let with_others = if by_curvature && sd > WIDE { 5.0 * sd.min(1.0) * unit } else { 0.0 };
        let scale = width(&target, top, index, 0.25 * unit).map_or(0.0, |width| 4.0 * width).max(with_others);
        if scale > 1.01 * unit && scale.is_finite() {
            *transform = Transform::Sinh { centre: transform.value(position[index]), scale };
        }
    }
    (transforms != problem.transforms && !problem.halted()).then_some(transforms)
}

/// One to two standard errors of a parameter with the others held, in its own units, or else `least`. It is `None` if
/// the height never changes on one side.
fn width(target: &Target, top: &Point, index: usize, least: f64) -> Option<f64> {
    // A change must stand out from the noise of a particle likelihood.
    let sds: f64 = if target.particles.is_some() { 3.0 } else { 1.0 };
    let transform = target.problem.transforms[index];
    let changes = |step: f64| {
        let mut position = top.position.clone();
        position[index] = transform.position(transform.value(position[index]) + sds * step);
        (target.height(&position) - top.height).abs() > 0.5 * sds * sds
    };
    let reach = |sign: f64| (0..DOUBLINGS).map(|k| least * 2.0_f64.powi(k)).find(|&step| changes(sign * step));
    let below = reach(-1.0)?;
    if below == least { Some(least) } else { Some(below.min(reach(1.0)?)) }
}
