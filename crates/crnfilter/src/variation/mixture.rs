//! The weighted mixture of estimates that any method made at different parameter values.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

use crn_model::engine::normal_quantile;
use crn_model::{Estimate, JointPmf, Marginal, Pmf};

/// An sd of a count beyond which its pmf is too long to keep for every part.
pub(super) const WIDE: f64 = 300.0;

/// The position of a part, picked by its weight with 64 random bits.
pub(super) fn pick(mut weights: impl Iterator<Item = f64>, random: u64) -> usize {
    let mut left = random as f64 / u64::MAX as f64;
    let is_reached = |weight: f64| {
        left -= weight;
        left < 1e-12
    };
    weights.position(is_reached).unwrap_or(0)
}

/// Things with weights that add up to 1.
pub(super) type Weighted<T> = [(f64, T)];

pub(super) fn probabilities(level: f64) -> [f64; 3] {
    [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level]
}

/// The mean and the sd of a mixture, from those of its parts.
pub(super) fn moments(parts: impl Iterator<Item = (f64, f64, f64)> + Clone) -> (f64, f64) {
    // About the first mean, so that a value which all parts share comes out exactly.
    let origin = parts.clone().next().map_or(0.0, |(_, mean, _)| mean);
    let mean = origin + parts.clone().map(|(weight, mean, _)| weight * (mean - origin)).sum::<f64>();
    (mean, parts.map(|(weight, own, sd)| weight * (sd * sd + (own - mean).powi(2))).sum::<f64>().sqrt())
}

/// The mixture of estimates for one time, without their predictions and firings.
///
/// With `counts`, their pmfs are the distributions themselves, and give exact quantiles.
pub(super) fn estimate(parts: &Weighted<&Estimate>, level: f64, counts: bool) -> Estimate {
    let first = parts[0].1;
    let of = |part: &dyn Fn(&Estimate) -> Marginal, pmf: Option<&Pmf>| {
        marginal(&parts.iter().map(|(weight, estimate)| (*weight, part(estimate))).collect::<Vec<_>>(), pmf, level)
    };
    let mut mixed = Estimate::new(first.time, Vec::new());
    let listed = parts.iter().map(|(_, estimate)| estimate.pmfs.len()).min().unwrap_or(0);
    mixed.pmfs = (0..listed).map(|i| pmf(parts, i)).collect();
    let species = |i: usize| of(&|estimate| estimate.species[i], mixed.pmfs.get(i).filter(|_| counts));
    mixed.species = (0..first.species.len()).map(species).collect();
    mixed.outputs = (0..first.outputs.len()).map(|i| of(&|estimate| estimate.outputs[i], None)).collect();
    mixed.spreads = (0..first.spreads.len()).map(|i| of(&|estimate| estimate.spreads[i], None)).collect();
    mixed.joint = joint(parts).map(Box::new);
    let size = mixed.species.len();
    let covariance = |entry: usize| {
        let gap = |estimate: &Estimate, i: usize| estimate.species[i].mean - mixed.species[i].mean;
        parts.iter().map(|(w, e)| w * (e.covariance[entry] + gap(e, entry / size) * gap(e, entry % size))).sum()
    };
    mixed.covariance = (0..first.covariance.len()).map(covariance).collect();
    let concentration: Option<f64> = parts.iter().map(|(weight, estimate)| Some(weight * weight / estimate.ess?)).sum();
    mixed.ess = concentration.map(f64::recip);
    mixed
}

/// The mean firings.
pub(super) fn firings(parts: &Weighted<&Estimate>) -> Vec<f64> {
    let reactions = parts.iter().map(|(_, part)| part.firings.len()).min().unwrap_or(0);
    (0..reactions).map(|j| parts.iter().map(|(weight, part)| weight * part.firings[j]).sum()).collect()
}

fn pmf(parts: &Weighted<&Estimate>, species: usize) -> Pmf {
    let pmfs = || parts.iter().map(|(weight, estimate)| (*weight, &estimate.pmfs[species]));
    let first = pmfs().map(|(_, pmf)| pmf.first).min().unwrap_or(0);
    let end = pmfs().map(|(_, pmf)| (pmf.first - first) as usize + pmf.probabilities.len()).max().unwrap_or(0);
    let mut sums = vec![0.0; end];
    for (weight, pmf) in pmfs() {
        sums[(pmf.first - first) as usize..].iter_mut().zip(&pmf.probabilities).for_each(|(sum, p)| *sum += weight * p);
    }
    Pmf::new(first, &sums)
}

fn joint(parts: &Weighted<&Estimate>) -> Option<JointPmf> {
    let mut sums = BTreeMap::<&[i64], f64>::new();
    for (weight, estimate) in parts {
        estimate.joint.as_ref()?.iter().for_each(|(state, p)| *sums.entry(state).or_default() += weight * p);
    }
    let mut joint = JointPmf::default();
    sums.into_iter().for_each(|(state, probability)| joint.push(state, probability));
    Some(joint)
}

fn marginal(parts: &Weighted<Marginal>, pmf: Option<&Pmf>, level: f64) -> Marginal {
    let (mean, sd) = moments(parts.iter().map(|(weight, part)| (*weight, part.mean, part.sd)));
    if let Some(pmf) = pmf {
        return Marginal::new(mean, sd, probabilities(level).map(|p| pmf.quantile(p) as f64));
    }
    let ends = || parts.iter().flat_map(|(_, part)| [part.lower, part.median, part.upper]);
    let is_indicator = ends().all(|end| end == 0.0 || end == 1.0) && (sd * sd - mean * (1.0 - mean)).abs() < 1e-9;
    if is_indicator {
        return Marginal::new(mean, sd, probabilities(level).map(|p| f64::from(p > 1.0 - mean)));
    }
    // Each part counts as two half normals through its own quantiles, which is exact for a Gaussian method.
    let reach = normal_quantile(0.5 + 0.5 * level);
    let distribution = |x: f64| {
        let below = |(weight, part): &(f64, Marginal)| {
            let sd = if x < part.median { part.median - part.lower } else { part.upper - part.median } / reach;
            weight
                * if sd > 0.0 {
                    0.5 * libm::erfc((part.median - x) / (sd * SQRT_2))
                } else {
                    f64::from(x >= part.median)
                }
        };
        parts.iter().map(below).sum::<f64>()
    };
    let is_whole = ends().all(|end| end.fract() == 0.0);
    let quantile = |k: usize| {
        // It lies between the least and the greatest of the parts' own.
        let own = || ends().skip(k).step_by(3);
        let (mut low, mut high) = (own().fold(f64::INFINITY, f64::min), own().fold(f64::NEG_INFINITY, f64::max));
        for _ in 0..if low < high { 36 } else { 0 } {
            let middle = 0.5 * (low + high);
            *(if distribution(middle) < probabilities(level)[k] { &mut low } else { &mut high }) = middle;
        }
        if is_whole { high.round() } else { high }
    };
    Marginal::new(mean, sd, [0, 1, 2].map(quantile))
}
