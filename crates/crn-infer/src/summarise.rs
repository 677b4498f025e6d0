//! From chains to the draws and the table of estimates.

use crate::diagnostics::{ess_mean, gelman_rubin, quantile};
use crate::findings::{Finding, FindingKind};
use crate::fitted::{Chain, Fitted, ParameterEstimate};
use crate::outputs;
use crate::parallel::in_parallel;
use crate::sample::Trace;
use crate::sample::schedule::{Convergence, Sampled};
use crate::sample::tilt::Tilt;
use crate::target::Problem;

/// An sd whose Monte Carlo error is a larger share of it than this is reported as doubtful.
const LOOSE_SD: f64 = 0.15;

/// Fills in the parameters and outputs of `fitted`, and returns the chains and any doubts about single rows.
///
/// Means and sds come from the weighted draws of `sampled`, and all else from `untilted`, their resampled copy.
pub(crate) fn posterior(
    problem: &Problem,
    sampled: &Sampled,
    untilted: &[Trace],
    tilt: &Tilt,
    fitted: &mut Fitted,
) -> (Vec<Chain>, Vec<Finding>) {
    let (size, settings) = (problem.size(), &problem.fit.settings);
    let names: Vec<String> = (0..size).map(|i| problem.name(i).to_owned()).chain(problem.objective.outputs()).collect();
    let column = |traces: &[Trace], index: usize| -> Vec<Vec<f64>> {
        let value = |position: &[f64]| match problem.transforms.get(index) {
            Some(transform) => transform.value(position[index]),
            None => problem.objective.output(index - size, &problem.values(position)),
        };
        traces.iter().map(|trace| trace.positions.chunks_exact(size).map(value).collect()).collect()
    };
    let weights: Vec<Vec<f64>> = sampled.traces.iter().map(|trace| trace.weights(size, tilt)).collect();
    let summarise = |index: usize| {
        let (name, draws) = (&names[index], column(untilted, index));
        let moments = match tilt.terms.is_empty() {
            true => Moments::of(&draws, &weights),
            false => Moments::of(&column(&sampled.traces, index), &weights),
        };
        let known = sampled.diagnostics.as_ref().and_then(|diagnostics| diagnostics.get(index).copied());
        let row = row(name, &draws, &moments, known.unwrap_or_else(|| Convergence::of(&draws)), settings.level);
        (row, moments.sd_error, draws)
    };
    let rows = in_parallel(names.len(), summarise);

    let (mut chains, mut doubts) = (untilted.iter().map(chain).collect::<Vec<_>>(), Vec::new());
    for (index, (row, sd_error, draws)) in rows.into_iter().enumerate() {
        if index >= size && !row.estimate.is_finite() {
            doubts.push(outputs::undefined(&row.name, "at some draws"));
            continue;
        }
        if let Some(error) = sd_error.filter(|&error| error > LOOSE_SD && row.ess_bulk > Some(100.0)) {
            let message = format!(
                "a few draws far out in the tail of `{}` make up most of its sd, which is uncertain by {:.0}% and may be \
                 much too small; use the median and the credible interval, or raise the ESS",
                row.name,
                100.0 * error
            );
            doubts.push(Finding { kind: FindingKind::HeavyTail, parameters: vec![row.name.clone()], message });
        }
        for (chain, draws) in chains.iter_mut().zip(draws) {
            if index < size { &mut chain.values } else { &mut chain.outputs }.push(draws);
        }
        if index < size { &mut fitted.parameters } else { &mut fitted.outputs }.push(row);
    }
    (chains, doubts)
}

fn chain(trace: &Trace) -> Chain {
    Chain {
        values: Vec::new(),
        outputs: Vec::new(),
        log_likelihood: trace.logps.iter().map(|logp| logp.log_likelihood).collect(),
        log_density: trace.logps.iter().map(|logp| logp.total).collect(),
        divergences: trace.divergences,
        acceptance: trace.accepted.iter().filter(|&&accepted| accepted).count() as f64 / trace.len() as f64,
    }
}

fn row(name: &str, draws: &[Vec<f64>], moments: &Moments, convergence: Convergence, level: f64) -> ParameterEstimate {
    let (mut pooled, Convergence { rhat, ess_bulk, ess_tail }) = (draws.concat(), convergence);
    let [lower, median, upper] = [0.5 - 0.5 * level, 0.5, 0.5 + 0.5 * level].map(|p| Some(quantile(&mut pooled, p)));
    let (name, gelman_rubin, &Moments { mean: estimate, sd, mcse, .. }) = (name.into(), gelman_rubin(draws), moments);
    ParameterEstimate { name, estimate, sd, lower, upper, median, rhat, ess_bulk, ess_tail, gelman_rubin, mcse }
}

struct Moments {
    mean: f64,
    sd: Option<f64>,
    /// The Monte Carlo error of the mean.
    mcse: Option<f64>,
    /// That of the sd, as a share of it.
    sd_error: Option<f64>,
}

impl Moments {
    fn of(draws: &[Vec<f64>], weights: &[Vec<f64>]) -> Self {
        let (count, total) = (draws.iter().map(Vec::len).sum::<usize>() as f64, weights.iter().flatten().sum::<f64>());
        let terms = |term: &dyn Fn(f64) -> f64| -> Vec<Vec<f64>> {
            let weigh = |(x, weight): (&f64, &f64)| term(*x) * weight * count / total;
            draws.iter().zip(weights).map(|(draws, weights)| draws.iter().zip(weights).map(weigh).collect()).collect()
        };
        // Measured from one draw, so that a constant comes back exactly.
        let average = |term: &dyn Fn(f64) -> f64| terms(term).iter().flatten().map(|x| x / count).sum::<f64>();
        let mean = draws[0][0] + average(&|x| x - draws[0][0]);
        let variance = average(&|x| (x - mean).powi(2));
        let error = |centred: &dyn Fn(f64) -> f64| {
            let residuals = terms(centred);
            let squares = residuals.iter().flatten().map(|x| x * x).sum::<f64>();
            Some((squares / (count - 1.0) / ess_mean(&residuals)?).sqrt()).filter(|error| error.is_finite())
        };
        Self {
            mean,
            sd: Some((variance * count / (count - 1.0)).sqrt()).filter(|sd| sd.is_finite()),
            mcse: error(&|x| x - mean),
            sd_error: error(&|x| 0.5 * ((x - mean).powi(2) / variance - 1.0)),
        }
    }
}
