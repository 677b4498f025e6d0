//! The curvature at the maximum of a surface, by differences of its gradient, or else of its values.

use crate::ellipsoid::{Axis, Ellipsoid};
use crate::matrix::{Matrix, along, dot};
use crate::parallel::map_in_parallel;
use crate::surface::{Point, Surface};

/// The length given to an axis along which the surface is flat.
pub(crate) const FLAT: f64 = 30.0;

#[derive(Clone)]
pub(crate) struct Curvature {
    /// The inverse of the negative Hessian: the covariance of the normal approximation.
    pub(crate) shape: Ellipsoid,
    /// What a Newton step would still gain.
    pub(crate) shortfall: f64,
    /// False if rejected points lay so near that some differences could not be taken.
    pub(crate) complete: bool,
}

struct Section {
    /// Half of the step that was found to suit.
    step: f64,
    /// The second difference over that half step.
    drop: f64,
    slope: f64,
    curvature: f64,
}

/// Differences along the axes of `guess`, and again along better axes if those prove far from the principal ones.
pub(crate) fn curvature(surface: &dyn Surface, mode: &Point, guess: &Ellipsoid) -> Curvature {
    let (mut result, mut skewed) = differences(surface, mode, guess);
    for _ in 0..2 {
        if skewed && !surface.halted() {
            (result, skewed) = differences(surface, mode, &result.shape);
        }
    }
    result
}

/// The negative Hessian and the slopes along the axes of a guess, and whether every difference could be taken.
type Local = (Matrix, Vec<f64>, bool);

/// One gradient for each axis, or two for a long one, along which a ridge may bend.
fn from_gradients(surface: &dyn Surface, mode: &Point, guess: &Ellipsoid) -> Option<Local> {
    let slopes = |position: &[f64]| {
        let mut gradient = vec![0.0; position.len()];
        let is_finite = surface.gradient(position, &mut gradient).total.is_finite();
        is_finite.then(|| guess.axes.iter().map(|axis| dot(&axis.direction, &gradient)).collect::<Vec<f64>>())
    };
    let here = slopes(&mode.position)?;
    let column = |axis: &Axis| {
        let step = 0.003 * axis.length.min(0.2);
        let at = |step: f64| slopes(&along(&mode.position, step, &axis.direction));
        let (behind, span) = if axis.length > 0.2 { (at(-step)?, 2.0 * step) } else { (here.clone(), step) };
        Some(behind.iter().zip(at(step)?).map(|(behind, ahead)| (behind - ahead) / span).collect::<Vec<f64>>())
    };
    let columns: Vec<_> = map_in_parallel(&guess.axes, column).into_iter().collect::<Option<_>>()?;
    Some((Matrix::from_fn(guess.size(), |i, j| 0.5 * (columns[i][j] + columns[j][i])), here, true))
}

fn from_values(surface: &dyn Surface, mode: &Point, guess: &Ellipsoid) -> Local {
    let n = guess.size();
    let sections = map_in_parallel(&guess.axes, |axis| section(surface, mode, axis));
    let mut complete = sections.iter().all(Option::is_some);
    let diagonal = |i: usize| sections[i].as_ref().map_or(guess.axes[i].length.powi(-2), |section| section.curvature);
    let mut local = Matrix::from_fn(n, |i, j| if i == j { diagonal(i) } else { 0.0 });

    let usable: Vec<_> = sections.iter().enumerate().filter_map(|(i, section)| Some((i, section.as_ref()?))).collect();
    let pairs: Vec<_> =
        usable.iter().enumerate().flat_map(|(k, a)| usable[..k].iter().map(move |b| (*a, *b))).collect();
    let corners = |&((i, a), (j, b)): &((usize, &Section), (usize, &Section))| {
        let (u, v) = (&guess.axes[i].direction, &guess.axes[j].direction);
        [1.0, -1.0].map(|sign| along(&along(&mode.position, sign * a.step, u), sign * b.step, v))
    };
    let logps = surface.logps(&pairs.iter().flat_map(corners).collect::<Vec<_>>());
    for (&((i, a), (j, b)), pair) in pairs.iter().zip(logps.chunks(2)) {
        let mixed = (2.0 * mode.logp - pair[0] - pair[1] - a.drop - b.drop) / (2.0 * a.step * b.step);
        complete &= mixed.is_finite();
        if mixed.is_finite() {
            (local[(i, j)], local[(j, i)]) = (mixed, mixed);
        }
    }

    (local, sections.iter().map(|section| section.as_ref().map_or(0.0, |section| section.slope)).collect(), complete)
}

/// The curvature, and whether the axes of `guess` were far from the principal ones.
fn differences(surface: &dyn Surface, mode: &Point, guess: &Ellipsoid) -> (Curvature, bool) {
    let exact = surface.has_gradient().then(|| from_gradients(surface, mode, guess)).flatten();
    // Gradients lose far fewer digits to a poor choice of axes.
    let (n, least) = (guess.size(), if exact.is_some() { 0.05 } else { 0.3 });
    let (local, slopes, complete) = exact.unwrap_or_else(|| from_values(surface, mode, guess));
    let scale = |i: usize| local[(i, i)].abs().max(FLAT.powi(-2)).sqrt();
    let correlation = Matrix::from_fn(n, |i, j| if i == j { 1.0 } else { local[(i, j)] / (scale(i) * scale(j)) });
    let skewed = correlation.eigen().last().is_some_and(|(smallest, _)| *smallest < least);

    let (mut precision, mut slope) = (Matrix::zeros(n), vec![0.0; n]);
    for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
        precision.add_outer(local[(i, j)], &guess.axes[i].direction, &guess.axes[j].direction);
    }
    for (axis, rise) in guess.axes.iter().zip(slopes) {
        slope = along(&slope, rise, &axis.direction);
    }
    let shape = Ellipsoid::from_precision(&precision, FLAT);
    let shortfall = 0.5 * dot(&slope, &shape.covariance().times(&slope));
    (Curvature { shape, shortfall, complete }, skewed)
}

/// Finds a step over which the surface drops well above its rounding yet is still parabolic, and extrapolates from that
/// step and its half (Richardson). That removes the quartic term which a straight cut through a curved ridge has.
fn section(surface: &dyn Surface, mode: &Point, axis: &Axis) -> Option<Section> {
    const WIDEST: f64 = 0.25;
    let cut = |step: f64| {
        let [ahead, behind] = [step, -step].map(|step| surface.logp(&along(&mode.position, step, &axis.direction)));
        (2.0 * mode.logp - ahead - behind, (ahead - behind) / (2.0 * step))
    };
    let (mut step, mut widest) = ((0.25 * axis.length).min(WIDEST), WIDEST);
    for tries_left in (0..8).rev() {
        let (drop, slope) = cut(step);
        if !drop.is_finite() {
            step *= 0.25;
            widest = step;
        } else if tries_left > 0 && (drop.abs() > 0.5 || (drop.abs() < 0.008 && step < widest)) {
            step = (step * (0.06 / drop.abs()).sqrt().clamp(0.02, 10.0)).min(widest);
        } else {
            let (half_drop, half_slope) = cut(0.5 * step);
            return half_drop.is_finite().then(|| Section {
                step: 0.5 * step,
                drop: half_drop,
                slope: (4.0 * half_slope - slope) / 3.0,
                curvature: (16.0 * half_drop - drop) / (3.0 * step * step),
            });
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::surface::ROSENBROCK;

    #[test]
    fn matches_the_analytic_hessian_from_a_poor_guess() {
        let result = curvature(&ROSENBROCK, &ROSENBROCK.point(vec![1.0, 1.0]), &Ellipsoid::sphere(2, 1.0));
        // The inverse of [[802, -400], [-400, 200]].
        let covariance = result.shape.covariance();
        for (entry, expected) in [((0, 0), 0.5), ((0, 1), 1.0), ((1, 1), 2.005)] {
            assert!((covariance[entry] / expected - 1.0).abs() < 0.01, "{covariance:?}");
        }
        assert!(result.complete && result.shortfall < 1e-9);
    }
}
