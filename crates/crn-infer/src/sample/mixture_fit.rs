//! Fits a mixture to warm-up draws, by splitting its components and by expectation-maximisation.

use super::mixture::{Component, Mixture, power};
use super::points::Points;
use crate::ellipsoid::Ellipsoid;
use crate::matrix::Matrix;

/// The draws that a fit looks at, for each parameter and one more. A long run gives it up to an eighth of its own.
const DRAWS_A_PARAMETER: usize = 100;

impl Mixture {
    /// Splits components for as long as that predicts held-out draws better. `draws` are in the order of their chains.
    /// Returns `None` if too few of them differ.
    pub(super) fn fit(draws: &[&[f64]]) -> Option<Self> {
        let size = draws.first()?.len();
        draws.windows(2).filter(|pair| pair[0] != pair[1]).nth(8 * (size + 1) - 1)?;
        let points = Points::new(size, draws);
        let (centre, covariance) = points.moments();
        let overall = Component::new(1.0, centre, Ellipsoid::from_covariance(&covariance));
        let stride = draws.len().div_ceil(DRAWS_A_PARAMETER * (size + 1)).min(8).max(draws.len() / 4000);
        let white = points.select(|place| place % stride == 0).whitened(&overall.centre, &overall.shape);
        // Runs of draws are held out, not single ones, because neighbours in a chain are nearly copies.
        let run = white.len().div_ceil(12);
        let [training, held_out] = [false, true].map(|held| white.select(|place| (place / run % 3 == 1) == held));
        let score = |components: &[Component]| Shares::new(components, &held_out).mean_log_density(size);

        let mut best = vec![Component::new(1.0, vec![0.0; size], Ellipsoid::sphere(size, 1.0))];
        let mut best_score = score(&best);
        for _ in 0..4 {
            let candidate = refine(split(&best, &training), &training, 6);
            let candidate_score = score(&candidate);
            if candidate.is_empty() || candidate_score < best_score + 0.03 {
                break;
            }
            (best, best_score) = (candidate, candidate_score);
        }
        if best.len() > 1 {
            best = refine(best, &white, 2);
        }
        let restore = |white: Component| {
            let mut centre = overall.centre.clone();
            overall.shape.displace(&mut centre, white.centre.into_iter());
            Component::new(white.weight, centre, overall.shape.unwhiten(&white.shape.covariance()))
        };
        let components: Vec<_> = best.into_iter().map(restore).collect();
        (!components.is_empty()).then_some(Self { components, overall })
    }
}

/// What [`Mixture::log_density`] works out, for many points at once.
struct Shares {
    /// For each component, its part in the density at each point.
    parts: Vec<Vec<f64>>,
    /// At each point, the least kernel, and the density relative to that.
    least: Vec<f64>,
    totals: Vec<f64>,
}

impl Shares {
    fn new(components: &[Component], points: &Points) -> Self {
        let (mut least, mut totals) = (vec![f64::INFINITY; points.len()], vec![0.0; points.len()]);
        let kernel = |component: &Component| {
            let mut values = points.distances_squared(&component.centre, &component.shape);
            for (value, least) in values.iter_mut().zip(&mut least) {
                *value = component.kernel(*value);
                *least = if *value < *least { *value } else { *least };
            }
            values
        };
        let mut parts: Vec<Vec<f64>> = components.iter().map(kernel).collect();
        let (power, mut ratios) = (power(points.size()), vec![0.0; points.len()]);
        for (parts, component) in parts.iter_mut().zip(components) {
            for ((part, ratio), least) in parts.iter_mut().zip(&mut ratios).zip(&least) {
                *ratio = least / *part;
                *part = component.weight * if power % 2 == 1 { ratio.sqrt() } else { 1.0 };
            }
            (0..power / 2).for_each(|_| parts.iter_mut().zip(&ratios).for_each(|(part, ratio)| *part *= ratio));
            totals.iter_mut().zip(&*parts).for_each(|(total, part)| *total += part);
        }
        parts.iter_mut().for_each(|parts| parts.iter_mut().zip(&totals).for_each(|(part, total)| *part /= total));
        Self { parts, least, totals }
    }

    fn mean_log_density(&self, size: usize) -> f64 {
        let log = |(total, least): (&f64, &f64)| total.ln() - 0.5 * f64::from(power(size)) * least.ln();
        self.totals.iter().zip(&self.least).map(log).sum::<f64>() / self.totals.len() as f64
    }
}

/// Cuts each component in two, across the direction in which its draws are least like a normal distribution's.
fn split(components: &[Component], draws: &Points) -> Vec<Component> {
    let (size, Shares { parts, .. }) = (draws.size(), Shares::new(components, draws));
    let owner =
        |place: usize| (0..parts.len()).fold(0, |best, k| if parts[k][place] > parts[best][place] { k } else { best });
    let owners: Vec<usize> = (0..draws.len()).map(owner).collect();
    let divide = |(index, component): (usize, &Component)| {
        let members = draws.select(|place| owners[place] == index);
        // The leading eigenvector of the third moments' Gram matrix runs along a bend, or along a skew.
        let (white, mut gram) = (members.whitened(&component.centre, &component.shape), Matrix::zeros(size));
        for third in white.columns.iter().map(|column| white.products(column, 1.0)) {
            (0..size).for_each(|j| gram.add_outer(1.0, third.row(j), third.row(j)));
        }
        let mut offsets = vec![0.0; white.len()];
        white.project(&vec![0.0; size], &gram.eigen()[0].1, 1.0, &mut offsets);
        let half = |side: bool| {
            let weights: Vec<f64> = offsets.iter().map(|&offset| f64::from((offset > 0.0) == side)).collect();
            estimate(&members, &weights, draws.len())
        };
        half(true).zip(half(false)).map_or_else(|| vec![component.clone()], |(one, other)| vec![one, other])
    };
    components.iter().enumerate().flat_map(divide).collect()
}

/// Rounds of expectation-maximisation. Each scale matrix is a plain covariance, which errs on the wide side.
fn refine(mut components: Vec<Component>, draws: &Points, rounds: usize) -> Vec<Component> {
    for _ in 0..rounds {
        let Shares { parts, .. } = Shares::new(&components, draws);
        components = parts.iter().filter_map(|weights| estimate(draws, weights, draws.len())).collect();
    }
    let total: f64 = components.iter().map(|component| component.weight).sum();
    components.iter_mut().for_each(|component| component.weight /= total);
    components
}

/// The component of weighted, whitened draws, if there are enough of them to give one.
fn estimate(draws: &Points, weights: &[f64], total: usize) -> Option<Component> {
    let (size, count) = (draws.size(), weights.iter().sum::<f64>());
    (count >= 5.0 * (size + 1) as f64).then(|| {
        let (centre, mut covariance) = draws.weighted_moments(weights, count);
        (0..size).for_each(|i| covariance[(i, i)] += (covariance[(i, i)] + 0.01) / count);
        Component::new(count / total as f64, centre, Ellipsoid::from_covariance(&covariance))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_densities_are_that_of_the_student_mixture() {
        for size in [1, 2] {
            let parts = [(0.3, -1.0, 0.5), (0.7, 2.0, 3.0)];
            let component =
                |(weight, centre, sd)| Component::new(weight, vec![centre; size], Ellipsoid::sphere(size, sd));
            let mixture = Mixture { components: parts.map(component).into(), overall: component(parts[0]) };
            let (point, n, mut shares) = (vec![0.4; size], size as f64, Vec::new());
            let terms = parts.map(|(weight, centre, sd): (f64, f64, f64)| {
                weight * sd.powf(-n) * (1.0 + n * ((0.4 - centre) / sd).powi(2) / 6.0).powf(-0.5 * (6.0 + n))
            });
            let (total, many) = (terms[0] + terms[1], Shares::new(&mixture.components, &Points::new(size, &[&point])));
            for log in [mixture.log_density(&point, &mut shares), many.mean_log_density(size)] {
                assert!((log - total.ln()).abs() < 1e-12, "{log} in {size} dimensions");
            }
            assert!([shares[0], many.parts[0][0]].iter().all(|share| (share - terms[0] / total).abs() < 1e-12));
        }
    }
}
