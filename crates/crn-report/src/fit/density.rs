//! A smooth density from draws: a Gaussian kernel on binned draws, reflected at the ends of the support.

use crate::view::quantile;

const POINTS: usize = 160;

/// Equally spaced points and the density at each, or nothing if the draws do not vary. The bandwidth is Silverman's
/// rule of thumb, for `effective` independent draws.
pub(super) fn estimate(sorted: &[f64], effective: f64, support: [f64; 2]) -> Option<(Vec<f64>, Vec<f64>)> {
    let count = sorted.len() as f64;
    let mean = sorted.iter().sum::<f64>() / count;
    let sd = (sorted.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / count).sqrt();
    let quartiles = (quantile(sorted, 0.75) - quantile(sorted, 0.25)) / 1.34;
    let bandwidth = 0.9 * if quartiles > 0.0 { sd.min(quartiles) } else { sd } * effective.max(20.0).powf(-0.2);
    let low = (quantile(sorted, 0.001) - 2.5 * bandwidth).max(support[0]);
    let high = (quantile(sorted, 0.999) + 2.5 * bandwidth).min(support[1]);
    let step = (high - low) / (POINTS - 1) as f64;
    if !(step.is_finite() && step > 1e-14 * mean.abs()) {
        return None;
    }
    let points: Vec<f64> = (0..POINTS).map(|k| low + k as f64 * step).collect();
    let mut weights = [0.0; POINTS];
    for place in sorted.iter().filter(|draw| (low..=high).contains(draw)).map(|draw| (draw - low) / step) {
        let below = (place as usize).min(POINTS - 2);
        weights[below] += 1.0 - (place - below as f64);
        weights[below + 1] += place - below as f64;
    }
    let bandwidth = bandwidth.max(step);
    let kernel = |gap: f64| (-0.5 * (gap / bandwidth).powi(2)).exp() / (bandwidth * std::f64::consts::TAU.sqrt());
    let images = |centre: f64| [centre, 2.0 * support[0] - centre, 2.0 * support[1] - centre];
    let density = |&x: &f64| {
        let terms = points
            .iter()
            .zip(weights)
            .map(|(&centre, weight)| weight * images(centre).map(|at| kernel(x - at)).iter().sum::<f64>());
        terms.sum::<f64>() / count
    };
    let densities = points.iter().map(density).collect();
    Some((points, densities))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evenly(quantile: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..20_000).map(|k| quantile((f64::from(k) + 0.5) / 20_000.0)).collect()
    }

    #[test]
    fn finds_the_normal_density() {
        let draws = evenly(crn_model::engine::normal_quantile);
        let (points, densities) = estimate(&draws, 20_000.0, [f64::NEG_INFINITY, f64::INFINITY]).unwrap();
        for (x, density) in points.iter().zip(densities) {
            assert!((density - (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt()).abs() < 0.005, "at {x}");
        }
    }

    #[test]
    fn does_not_sag_at_the_ends_of_the_support() {
        let (_, densities) = estimate(&evenly(|p| 2.0 * p), 20_000.0, [0.0, 2.0]).unwrap();
        assert!(densities.iter().all(|density| (density - 0.5).abs() < 0.005));
    }
}
