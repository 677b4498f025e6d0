//! From a mixture to an estimate.

use std::f64::consts::SQRT_2;

use crn_kalman::filter::{GaussianOutputs, rounded};
use crn_kalman::gaussian::Gaussian;
use crn_model::{Error, ErrorKind, Estimate, Marginal, Pmf, Request, Result};

use crate::layout::Layout;
use crate::measure::mixed_moments;
use crate::mixture::{Component, gathered, merged};
use crate::space::Space;

/// Components with less weight than this move no quantile.
const SLIGHT: f64 = 1e-9;

/// The estimate under a mixture. `values` are the parameters and the inputs.
pub(crate) fn estimate(
    (layout, space): (&Layout, &Space),
    outputs: &GaussianOutputs,
    components: &[Component],
    time: f64,
    values: [&[f64]; 2],
    request: &Request,
) -> Result<Estimate> {
    if components.iter().any(|component| !component.gaussian.is_finite()) {
        return Err(Error::new(ErrorKind::Numerical, "the mean or the variance overflows")
            .with_help("check the units of the data, and the parameter values"));
    }
    let sources: Vec<Option<usize>> =
        (0..layout.is_exact.len()).map(|i| layout.abundant.binary_search(&i).ok()).collect();
    let over_species = |component: &Component| {
        let mut gaussian: Gaussian = gathered(&component.gaussian, &sources);
        // One of the two is 0. A smoothed mean can dip below that.
        gaussian
            .mean
            .iter_mut()
            .zip(&space.states[component.state])
            .for_each(|(mean, count)| *mean = mean.max(0.0) + count);
        Component { gaussian, ..*component }
    };
    let parts: Vec<Component> = components.iter().map(over_species).collect();
    let weights: Vec<f64> = parts.iter().map(|part| part.weight).collect();
    let mut estimate = Estimate::new(time, Vec::new());
    for (i, &is_exact) in layout.is_exact.iter().enumerate() {
        let normal = |part: &Component| {
            Marginal::new(part.gaussian.mean[i], part.gaussian.variance(i).max(0.0).sqrt(), [0.0, 0.0, f64::INFINITY])
        };
        let each: Vec<Marginal> = parts.iter().map(normal).collect();
        let pmf = (is_exact || request.pmf).then(|| mixed_pmf(&weights, &each)).transpose()?;
        estimate.species.push(match &pmf {
            Some(pmf) if is_exact => pmf.marginal(request.level),
            _ => mixed_marginal(&weights, &each, request.level),
        });
        estimate.pmfs.extend(pmf.filter(|_| request.pmf));
    }
    if request.joint {
        estimate.covariance = merged(&parts).gaussian.covariance;
    }
    if layout.model.outputs().iter().any(|output| !output.is_constant()) {
        let likely = || parts.iter().filter(|part| part.weight > SLIGHT);
        // So wide an interval gives the range that an output keeps to.
        let summarise = |part: &Component| outputs.summarise(&part.gaussian, values[0], values[1], 1.0 - 1e-9);
        let (each, weights): (Vec<Vec<Marginal>>, Vec<f64>) =
            (likely().map(summarise).collect::<Result<_>>()?, likely().map(|part| part.weight).collect());
        let of = |k: usize| mixed_marginal(&weights, &each.iter().map(|all| all[k]).collect::<Vec<_>>(), request.level);
        estimate.outputs = (0..each[0].len()).map(of).collect();
    }
    Ok(estimate)
}

fn mixed_pmf(weights: &[f64], parts: &[Marginal]) -> Result<Pmf> {
    let exact = |part: &Marginal| Pmf::new(part.mean.round() as i64, &[1.0]);
    let pmfs: Vec<Pmf> =
        parts.iter().map(|part| if part.sd == 0.0 { Ok(exact(part)) } else { rounded(part) }).collect::<Result<_>>()?;
    let first = pmfs.iter().map(|pmf| pmf.first).min().unwrap_or(0);
    let len = pmfs.iter().map(|pmf| (pmf.first - first) as usize + pmf.probabilities.len()).max().unwrap_or(0);
    if len > 10_000_000 {
        return Err(Error::new(ErrorKind::Limit, format!("a distribution over {len} counts is too wide to list"))
            .with_help("do without --pmf"));
    }
    let mut sums = vec![0.0; len];
    for (pmf, &weight) in pmfs.iter().zip(weights) {
        crn_linalg::add_scaled(weight, &pmf.probabilities, &mut sums[(pmf.first - first) as usize..]);
    }
    Ok(Pmf::new(first, &sums))
}

/// The summary of a mixture of normals. Its quantiles stay between the least `lower` and the greatest `upper`.
fn mixed_marginal(weights: &[f64], parts: &[Marginal], level: f64) -> Marginal {
    let (means, sds): (Vec<f64>, Vec<f64>) = parts.iter().map(|part| (part.mean, part.sd)).unzip();
    let (mean, sd) = mixed_moments(weights, &means, &sds);
    let likely: Vec<(f64, &Marginal)> = weights.iter().copied().zip(parts).filter(|part| part.0 > SLIGHT).collect();
    let [least, most] = likely
        .iter()
        .fold([f64::INFINITY, f64::NEG_INFINITY], |[a, b], part| [a.min(part.1.lower), b.max(part.1.upper)]);
    let at_most = |x: f64| {
        let share = |part: &Marginal| {
            if part.sd > 0.0 {
                0.5 * libm::erfc((part.mean - x) / (part.sd * SQRT_2))
            } else {
                f64::from(part.mean <= x)
            }
        };
        likely.iter().map(|(weight, part)| weight * share(part)).sum::<f64>()
    };
    let quantile = |p: f64| {
        // Cantelli's inequality brackets it.
        let (mut low, mut high) =
            (mean - 1.001 * sd * ((1.0 - p) / p).sqrt(), mean + 1.001 * sd * (p / (1.0 - p)).sqrt());
        while high - low > 1e-7 * sd + 4.0 * f64::EPSILON * high.abs() {
            let middle = 0.5 * (low + high);
            *(if at_most(middle) < p { &mut low } else { &mut high }) = middle;
        }
        let atom = likely.iter().find(|part| part.1.sd == 0.0 && (low..=high).contains(&part.1.mean));
        atom.map_or(0.5 * (low + high), |part| part.1.mean).min(most).max(least)
    };
    Marginal::new(mean, sd, [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(quantile))
}
