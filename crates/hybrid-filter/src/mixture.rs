//! A mixture of Gaussians, each at one state of the scarce species.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::add_scaled;

use crate::dense::blend;
use crate::layout::Layout;

#[derive(Clone, Debug)]
pub(crate) struct Component {
    /// The position of the scarce state.
    pub state: usize,
    /// Components of one origin are merged where they meet between rows. It is the state at the last row, or 0 for all.
    pub origin: usize,
    pub weight: f64,
    pub gaussian: Gaussian,
}

impl Component {
    /// Takes in another, so that it has the weight and the moments of both. The other's mean is used up.
    fn absorb(&mut self, Self { weight, gaussian: Gaussian { mean: gap, covariance }, .. }: &mut Self) {
        self.weight += *weight;
        let share = *weight / self.weight;
        add_scaled(-1.0, &self.gaussian.mean, gap);
        add_scaled(share, gap, &mut self.gaussian.mean);
        blend(share, covariance, share * (1.0 - share), gap, &mut self.gaussian.covariance);
    }
}

/// The Gaussian with the moments of some components, with their total weight.
pub(crate) fn merged(parts: &[Component]) -> Component {
    let mut whole = parts[0].clone();
    parts[1..].iter().for_each(|part| whole.absorb(&mut part.clone()));
    whole
}

/// Merges the components that have the same origin and state, and puts them in that order.
pub(crate) fn merge(components: &mut Vec<Component>) {
    let key = |component: &Component| (component.origin, component.state);
    // The heaviest takes in the others, so that no share is 1 less a rounding error.
    components.sort_by(|a, b| key(a).cmp(&key(b)).then(b.weight.total_cmp(&a.weight)));
    components.dedup_by(|part, whole| (key(part) == key(whole)).then(|| whole.absorb(part)).is_some());
}

/// Multiplies each weight by the exponential of its entry of `logs`, drops what is left with none, and makes the
/// weights sum to 1. Returns the log of their sum before that.
pub(crate) fn reweigh(components: &mut Vec<Component>, logs: &[f64]) -> f64 {
    let greatest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    components.iter_mut().zip(logs).for_each(|(component, log)| component.weight *= (log - greatest).exp());
    let total: f64 = components.iter().map(|component| component.weight).sum();
    components.iter_mut().for_each(|component| component.weight /= total);
    components.retain(|component| component.weight > 1e-200);
    if components.is_empty() { f64::NEG_INFINITY } else { greatest + total.ln() }
}

/// The Gaussian whose variables are the `sources` of another. One with no source is 0.
pub(crate) fn gathered(from: &Gaussian, sources: &[Option<usize>]) -> Gaussian {
    let (n, mut to) = (from.mean.len(), Gaussian::zero(sources.len()));
    let rows = to.mean.iter_mut().zip(to.covariance.chunks_exact_mut(sources.len().max(1))).zip(sources);
    for ((mean, row), i) in rows.filter_map(|(parts, source)| Some((parts, (*source)?))) {
        let known = &from.covariance[i * n..][..n];
        *mean = from.mean[i];
        row.iter_mut().zip(sources).for_each(|(entry, source)| *entry = source.map_or(0.0, |j| known[j]));
    }
    to
}

/// Ends the period of these observations: it becomes the latest of the earlier ones, and the sum starts again.
pub(crate) fn end_periods(layout: &Layout, observations: &[usize], components: &mut [Component]) {
    for sum in layout.sums.iter().filter(|sum| observations.contains(&sum.observation)) {
        for Gaussian { mean, covariance } in components.iter_mut().map(|component| &mut component.gaussian) {
            sum.end(mean, 1);
            sum.end(covariance, mean.len());
            covariance.chunks_exact_mut(mean.len()).for_each(|row| sum.end(row, 1));
        }
    }
}
