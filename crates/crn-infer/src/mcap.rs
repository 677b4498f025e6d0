//! Monte Carlo adjusted profile intervals (Ionides, Bretó, Park, Smith and King, 2017).
//!
//! The points of a noisy profile are smoothed by local quadratic regression, and the cut-off is lowered by as much as their
//! noise leaves the place of the maximum in doubt. The paper fixes the span of the regression; here cross-validation picks it.

use crate::matrix::{Matrix, along, dot};

/// The shares of the points that a local regression may use. Small ones follow a skewed profile.
const SPANS: [f64; 3] = [0.75, 0.55, 0.4];

/// On a flat profile the Monte Carlo variance of the peak has no limit. It counts as at most four times the statistical one.
const MOST_WIDENING: f64 = 2.0;

/// The ends that the smoothed profile reaches, and its cut-off. The points are in increasing order.
pub(crate) fn adjusted_interval(points: &[(f64, f64)], z: f64) -> Option<([Option<f64>; 2], f64)> {
    const GRID: usize = 400;
    let (first, last) = (points.first()?.0, points.last()?.0);
    let place = |k: usize| first + (last - first) * k as f64 / GRID as f64;
    let surprise = |span: f64| -> f64 {
        let left_out = |k: usize| local_quadratic(&[&points[..k], &points[k + 1..]].concat(), points[k].0, span);
        (1..points.len() - 1).map(|k| left_out(k).map_or(1e9, |fit| (fit.0[0] - points[k].1).powi(2))).sum()
    };
    // A narrower span must be clearly better.
    let span =
        SPANS.into_iter().reduce(|wide, narrow| if surprise(narrow) < 0.7 * surprise(wide) { narrow } else { wide })?;
    let fits: Vec<_> = (0..=GRID).map(|k| local_quadratic(points, place(k), span)).collect::<Option<_>>()?;
    let peak = (0..=GRID).max_by(|&a, &b| fits[a].0[0].total_cmp(&fits[b].0[0]))?;
    let ([height, slope, bend], covariance) = &fits[peak];
    // The delta method for the vertex, -slope / (2 bend), times the curvature.
    let sensitivity = [0.0, -0.5 / bend, 0.5 * slope / (bend * bend)];
    let widening = if *bend < 0.0 { -bend * dot(&sensitivity, &covariance.times(&sensitivity)) } else { 0.0 };
    let threshold = height - z * z * (0.5 + widening.min(MOST_WIDENING));
    let inside = |k: &usize| fits[*k].0[0] >= threshold;
    let ends = [(0..=GRID).find(inside).filter(|&k| k > 0), (0..=GRID).rfind(inside).filter(|&k| k < GRID)];
    Some((ends.map(|end| end.map(place)), threshold))
}

/// The height, slope and half curvature at `x` under tricube weights, with their covariance. Distances are in bandwidths.
fn local_quadratic(points: &[(f64, f64)], x: f64, span: f64) -> Option<([f64; 3], Matrix)> {
    let mut distances: Vec<f64> = points.iter().map(|point| (point.0 - x).abs()).collect();
    distances.sort_by(f64::total_cmp);
    let width = 1.01 * distances.get(((span * points.len() as f64) as usize).max(5))?;
    let rows = || {
        points
            .iter()
            .map(|&(at, y)| ((at - x) / width, y))
            .map(|(u, y)| ((1.0 - u.abs().powi(3)).max(0.0).powi(3), [1.0, u, u * u], y))
    };
    let (mut normal, mut right) = (Matrix::zeros(3), vec![0.0; 3]);
    for (weight, terms, y) in rows() {
        normal.add_outer(weight, &terms, &terms);
        right = along(&right, weight * y, &terms);
    }
    let coefficients = normal.clone().solve(right)?;
    let squares: f64 = rows().map(|(weight, terms, y)| weight * (y - dot(&terms, &coefficients)).powi(2)).sum();
    let variance = squares / (rows().filter(|row| row.0 > 0.0).count() as f64 - 3.0);
    let inverse: Vec<_> =
        (0..3).map(|i| normal.clone().solve((0..3).map(|j| f64::from(i == j)).collect())).collect::<Option<_>>()?;
    Some((coefficients.try_into().ok()?, Matrix::from_fn(3, |i, j| variance * inverse[i][j])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, Stream};

    #[test]
    fn noise_widens_the_interval_so_that_it_keeps_its_coverage() {
        let mut stream = Stream::new(1, Purpose::Starts, 0);
        let mut interval = |noise: f64| {
            let centre = stream.normal();
            let point = |k: i32| (centre + 0.5 * f64::from(k), -0.125 * f64::from(k * k) + noise * stream.normal());
            adjusted_interval(&(-8..=8).map(point).collect::<Vec<_>>(), 1.645).unwrap().0
        };
        let [lower, upper] = interval(0.0).map(Option::unwrap);
        assert!((upper - lower - 3.29).abs() < 0.05);
        let covers =
            |ends: &[Option<f64>; 2]| ends[0].is_none_or(|end| end < 0.0) && ends[1].is_none_or(|end| end > 0.0);
        let covered = (0..400).map(|_| interval(1.0)).filter(covers).count();
        assert!((342..385).contains(&covered), "{covered}");
    }
}
