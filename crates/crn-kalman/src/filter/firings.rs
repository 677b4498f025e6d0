//! The expected firings of each reaction between rows, given the whole record.
//!
//! Over one step, the linear noise approximation gives the joint Gaussian of the state at its end with the firings N.
//! The later rows bear on N only through that state, so E[N | all] = E[N] + Cov(N, x) Cov(x)⁻¹ (E[x | all] − E[x]).

use std::sync::Arc;

use crn_linalg::{Cholesky, add_scaled, dot};
use crn_model::engine::{Schedule, Step};
use crn_model::{Monitor, Result};
use crn_numerics::ode::Tolerance;

use super::{Findings, Integrator, Link};
use crate::gaussian::{Gaussian, Rts};
use crate::lna::{Design, Intervener, Moments};

/// The firings for each step that reports, which are empty unless it is a row. `last` is the belief at the last step.
pub(super) fn firings(
    design: &Design,
    parameters: &[f64],
    schedule: &Schedule,
    links: &[Link],
    last: &Gaussian,
    monitor: &Monitor,
) -> Result<Vec<Vec<f64>>> {
    let mut counter = Counter::new(design.counting()?, parameters, monitor);
    let (mut rts, mut smoothed, mut by_step) = (Rts::default(), last.clone(), Vec::new());
    for (index, link) in links.iter().enumerate().rev() {
        let (step, ended) = (schedule.step(index), index.checked_sub(1).map_or(&[][..], |at| schedule.step(at).resets));
        let counts = step.duration > 0.0 && index < schedule.observed_len();
        let fired = counts.then(|| counter.during(&step, ended, &link.earlier, &smoothed.mean)).transpose();
        monitor.advance(0)?;
        by_step.push(fired.map_err(|error| step.locate(error))?.unwrap_or_default());
        let mut earlier = link.earlier.clone();
        rts.step(&mut earlier, &link.cross, &link.predicted, &smoothed);
        smoothed = earlier;
    }
    let (mut sums, mut reported, mut since) = (vec![0.0; design.model.declared().reactions().len()], Vec::new(), None);
    for (step, fired) in schedule.steps().zip(by_step.into_iter().rev()) {
        // Replicates share the firings of the first.
        if since.take_if(|time| *time < step.time).is_some() {
            sums.fill(0.0);
        }
        add_scaled(1.0, &fired, &mut sums[..fired.len()]);
        let row = || sums.iter().filter(|_| step.is_row).map(|sum| sum.max(0.0)).collect();
        reported.extend(step.report.then(row));
        since = since.or(step.restarts_firings().then_some(step.time));
    }
    Ok(reported)
}

/// The moment equations with a count of each reaction.
struct Counter {
    design: Arc<Design>,
    moments: Moments,
    integrator: Integrator,
    intervener: Intervener,
    cholesky: Cholesky,
    joint: Gaussian,
}

impl Counter {
    fn new(design: Arc<Design>, parameters: &[f64], monitor: &Monitor) -> Self {
        let mut integrator = Integrator::new(&design, Tolerance::relative(1e-8), monitor);
        integrator.set_parameters(parameters);
        let (moments, intervener) = (Moments::new(&design.equations), Intervener::new(&design.model));
        Self { design, moments, integrator, intervener, cholesky: Cholesky::default(), joint: Gaussian::default() }
    }

    /// The firings in a step, from the filter before it and the smoothed mean after it. The sums of `ended` start again.
    fn during(&mut self, step: &Step, ended: &[usize], filtered: &Gaussian, smoothed: &[f64]) -> Result<Vec<f64>> {
        let Self { design, moments, integrator, intervener, cholesky, joint } = self;
        let (own, n) = (filtered.mean.len(), design.variables());
        // The variable of the filter that each starts from, if not from zero.
        let mut sources: Vec<Option<usize>> = (0..n).map(|v| (v < own).then_some(v)).collect();
        for (sum, k) in ended.iter().filter_map(|&k| Some((design.sums[k]?, k))) {
            sources.copy_within(sum..sum + design.model.observations()[k].earlier_periods(), sum + 1);
            sources[sum] = None;
        }
        let mut state: Vec<f64> = sources.iter().map(|source| source.map_or(0.0, |v| filtered.mean[v])).collect();
        for (i, row) in sources.iter().enumerate() {
            let entry =
                |column: &Option<usize>| row.zip(*column).map_or(0.0, |(i, j)| filtered.covariance[i * own + j]);
            state.extend(sources[..=i].iter().map(entry));
        }

        integrator.bind(step.held, |parameters, inputs| moments.bind(parameters, inputs))?;
        integrator.advance(moments, &mut state, step, &mut Findings::default())?;
        if !step.interventions.is_empty() {
            intervener.apply(integrator.parameters(), step, &mut state, n)?;
        }
        joint.unpack(&state, n);
        let mut gap: Vec<f64> = smoothed.iter().zip(&joint.mean).map(|(smoothed, mean)| smoothed - mean).collect();
        cholesky.factor(&joint.leading(own).covariance, own);
        cholesky.solve(&mut gap);
        Ok((own..n).map(|count| joint.mean[count] + dot(&joint.covariance[count * n..][..own], &gap)).collect())
    }
}
