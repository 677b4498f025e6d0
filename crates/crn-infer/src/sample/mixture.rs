//! A mixture of Student laws that approximates the posterior, fitted to warm-up draws by expectation-maximisation.

use crate::ellipsoid::Ellipsoid;
use crate::matrix::{Matrix, moments};
use crate::random::Stream;

/// Degrees of freedom. The tails must be heavier than the posterior's, or a chain that gets there stays for long.
const FREEDOM: usize = 6;
/// The draws that a fit looks at, for each parameter and one more. A long run gives it up to an eighth of its own.
const DRAWS_A_PARAMETER: usize = 100;

#[derive(Clone)]
pub(super) struct Component {
    pub(super) centre: Vec<f64>,
    pub(super) shape: Ellipsoid,
    weight: f64,
    log_volume: f64,
}

impl Component {
    pub(super) fn new(weight: f64, centre: Vec<f64>, shape: Ellipsoid) -> Self {
        Self { log_volume: shape.log_volume(), weight, centre, shape }
    }
}

#[derive(Clone)]
pub(super) struct Mixture {
    pub(super) components: Vec<Component>,
    /// The single normal law with the moments of the whole.
    pub(super) overall: Component,
}

impl Mixture {
    /// Equal parts around the given modes, of which there is at least one.
    pub(super) fn around(modes: &[(Vec<f64>, Ellipsoid)]) -> Self {
        let part = |(centre, shape): &(Vec<f64>, Ellipsoid)| {
            Component::new(1.0 / modes.len() as f64, centre.clone(), shape.clone())
        };
        Self { components: modes.iter().map(part).collect(), overall: part(&modes[0]) }
    }

    /// Splits components for as long as that predicts held-out draws better. `draws` are in the order of their chains.
    /// Returns `None` if too few of them differ.
    pub(super) fn fit(draws: &[&[f64]]) -> Option<Self> {
        let size = draws.first()?.len();
        if draws.windows(2).filter(|pair| pair[0] != pair[1]).count() < 8 * (size + 1) {
            return None;
        }
        let (centre, covariance) = moments(size, draws.iter().map(|&draw| (draw, 1.0)));
        let overall = Component::new(1.0, centre, Ellipsoid::from_covariance(&covariance));
        let stride = draws.len().div_ceil(DRAWS_A_PARAMETER * (size + 1)).min(8).max(draws.len() / 4000);
        let white: Vec<Vec<f64>> =
            draws.iter().step_by(stride).map(|draw| overall.shape.whiten(&overall.centre, draw).collect()).collect();
        // Runs of draws are held out, not single ones, because neighbours in a chain are nearly copies.
        let part = |held_out: bool| -> Vec<&[f64]> {
            let runs = white.chunks(white.len().div_ceil(12)).enumerate();
            runs.filter(|(run, _)| (run % 3 == 1) == held_out).flat_map(|(_, run)| run).map(Vec::as_slice).collect()
        };
        let (training, held_out) = (part(false), part(true));
        let score = |components: &[Component]| {
            let mut shares = Vec::new();
            held_out.iter().map(|draw| log_density(components, draw, &mut shares)).sum::<f64>() / held_out.len() as f64
        };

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
            best = refine(best, &[training, held_out].concat(), 2);
        }
        let restore = |white: Component| {
            let mut centre = overall.centre.clone();
            overall.shape.displace(&mut centre, white.centre.into_iter());
            Component::new(white.weight, centre, overall.shape.colour(&white.shape.covariance()))
        };
        let components: Vec<_> = best.into_iter().map(restore).collect();
        (!components.is_empty()).then_some(Self { components, overall })
    }

    /// Adds a wide component that lets chains into, and back from, places that the fit has not seen.
    pub(super) fn with_safety_net(mut self) -> Self {
        const SHARE: f64 = 0.06;
        let widening = 1.0 + 2.5 / (self.overall.centre.len() as f64).sqrt();
        // Evening the weights out favours the outlying components, where too little proposal costs most.
        let total: f64 = self.components.iter().map(|component| component.weight.sqrt()).sum();
        self.components
            .iter_mut()
            .for_each(|component| component.weight = (1.0 - SHARE) * component.weight.sqrt() / total);
        let shape = self.overall.shape.resized(|length| widening * length);
        self.components.push(Component::new(SHARE, self.overall.centre.clone(), shape));
        self
    }

    /// The log-density up to a constant. `shares` gets each component's part in it.
    pub(super) fn log_density(&self, point: &[f64], shares: &mut Vec<f64>) -> f64 {
        log_density(&self.components, point, shares)
    }

    pub(super) fn draw(&self, point: &mut [f64], stream: &mut Stream) {
        let component = &self.components[pick(self.components.iter().map(|component| component.weight), stream)];
        let chi_squared: f64 = stream.normals(1.0).take(FREEDOM).map(|z| z * z).sum();
        point.copy_from_slice(&component.centre);
        component.shape.displace(point, stream.normals((FREEDOM as f64 / chi_squared).sqrt()));
    }
}

/// An index drawn with the given probabilities, which sum to 1.
pub(super) fn pick(probabilities: impl ExactSizeIterator<Item = f64>, stream: &mut Stream) -> usize {
    let (last, mut left) = (probabilities.len() - 1, stream.uniform());
    let mut probabilities = probabilities;
    let reached = probabilities.position(|probability| {
        left -= probability;
        left < 0.0
    });
    reached.unwrap_or(last)
}

fn log_density(components: &[Component], point: &[f64], shares: &mut Vec<f64>) -> f64 {
    let exponent = -0.5 * (FREEDOM + point.len()) as f64;
    shares.clear();
    shares.extend(components.iter().map(|component| {
        let distance = component.shape.distance_squared(&component.centre, point);
        exponent * (1.0 + distance / FREEDOM as f64).ln() - component.log_volume
    }));
    let peak = shares.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    shares.iter_mut().zip(components).for_each(|(share, component)| *share = component.weight * (*share - peak).exp());
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share /= total);
    peak + total.ln()
}

/// Cuts each component in two, across the direction in which its draws are least like a normal law's.
fn split(components: &[Component], draws: &[&[f64]]) -> Vec<Component> {
    let size = draws[0].len();
    let mut shares = Vec::new();
    let mut members = vec![Vec::new(); components.len()];
    for &draw in draws {
        log_density(components, draw, &mut shares);
        members[(0..shares.len()).fold(0, |best, k| if shares[k] > shares[best] { k } else { best })].push(draw);
    }
    let halves = |(component, members): (&Component, Vec<&[f64]>)| {
        // The leading eigenvector of the third moments' Gram matrix runs along a bend, or along a skew.
        let white: Vec<Vec<f64>> =
            members.iter().map(|draw| component.shape.whiten(&component.centre, draw).collect()).collect();
        let mut gram = Matrix::zeros(size);
        for k in 0..size {
            let mut third = Matrix::zeros(size);
            white.iter().for_each(|z| third.add_outer(z[k], z, z));
            (0..size).for_each(|j| gram.add_outer(1.0, third.row(j), third.row(j)));
        }
        let across = gram.eigen().swap_remove(0).1;
        [true, false].map(|side| {
            let weights: Vec<f64> =
                white.iter().map(|z| f64::from((crate::matrix::dot(z, &across) > 0.0) == side)).collect();
            estimate(&members, &weights, draws.len())
        })
    };
    let divide = |(component, members)| match halves((component, members)) {
        [Some(one), Some(other)] => vec![one, other],
        _ => vec![Component::clone(component)],
    };
    components.iter().zip(members).flat_map(divide).collect()
}

/// Rounds of expectation-maximisation. Each scale matrix is a plain covariance, which errs on the wide side.
fn refine(mut components: Vec<Component>, draws: &[&[f64]], rounds: usize) -> Vec<Component> {
    let mut shares = Vec::new();
    for _ in 0..rounds {
        let mut weights = vec![Vec::with_capacity(draws.len()); components.len()];
        for draw in draws {
            log_density(&components, draw, &mut shares);
            weights.iter_mut().zip(&shares).for_each(|(weights, &share)| weights.push(share));
        }
        components = weights.iter().filter_map(|weights| estimate(draws, weights, draws.len())).collect();
    }
    let total: f64 = components.iter().map(|component| component.weight).sum();
    components.iter_mut().for_each(|component| component.weight /= total);
    components
}

/// The component of weighted, whitened draws, if there are enough of them to give one.
fn estimate(draws: &[&[f64]], weights: &[f64], total: usize) -> Option<Component> {
    let (size, count) = (draws.first()?.len(), weights.iter().sum::<f64>());
    (count >= 5.0 * (size + 1) as f64).then(|| {
        let weighted = draws.iter().copied().zip(weights.iter().copied()).filter(|(_, weight)| *weight > 1e-3);
        let (centre, mut covariance) = moments(size, weighted);
        (0..size).for_each(|i| covariance[(i, i)] += (covariance[(i, i)] + 0.01) / count);
        Component::new(count / total as f64, centre, Ellipsoid::from_covariance(&covariance))
    })
}
