//! A mixture of Gaussians, each at one state of the scarce species.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::add_scaled;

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

/// The Gaussian with the moments of some components, with their total weight.
pub(crate) fn merged(parts: &[Component]) -> Component {
    let (n, weight) = (parts[0].gaussian.mean.len(), parts.iter().map(|part| part.weight).sum::<f64>());
    let (mut whole, mut gap) = (Gaussian::zero(n), vec![0.0; n]);
    // Taken from the first, so that what is certain in all of them stays so.
    let centre = &parts[0].gaussian.mean;
    for (i, mean) in whole.mean.iter_mut().enumerate() {
        *mean = centre[i]
            + parts.iter().map(|part| part.weight * (part.gaussian.mean[i] - centre[i])).sum::<f64>() / weight;
    }
    for Component { weight: own, gaussian, .. } in parts {
        gap.iter_mut().zip(gaussian.mean.iter().zip(&whole.mean)).for_each(|(gap, (own, all))| *gap = own - all);
        add_scaled(own / weight, &gaussian.covariance, &mut whole.covariance);
        whole
            .covariance
            .chunks_exact_mut(n.max(1))
            .zip(&gap)
            .for_each(|(row, apart)| add_scaled(own / weight * apart, &gap, row));
    }
    Component { state: parts[0].state, origin: parts[0].origin, weight, gaussian: whole }
}

/// Merges the components that have the same origin and state, and puts them in that order.
pub(crate) fn merge(components: &mut Vec<Component>) {
    let key = |component: &Component| (component.origin, component.state);
    components.sort_by_key(key);
    if components.windows(2).any(|pair| key(&pair[0]) == key(&pair[1])) {
        *components = components.chunk_by(|a, b| key(a) == key(b)).map(merged).collect();
    }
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
    let Some(first) = components.first().filter(|_| !observations.is_empty()) else { return };
    let mut sources: Vec<Option<usize>> = (0..first.gaussian.mean.len()).map(Some).collect();
    for sum in layout.sums.iter().filter(|sum| observations.contains(&sum.observation)) {
        sources[sum.variable] = None;
        sum.earlier.clone().for_each(|v| sources[v] = Some(if v == sum.earlier.start { sum.variable } else { v - 1 }));
    }
    components.iter_mut().for_each(|component| component.gaussian = gathered(&component.gaussian, &sources));
}
