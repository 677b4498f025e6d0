//! Any method, averaged over draws of the parameters, such as those from a posterior.

use std::collections::BTreeMap;
use std::sync::Arc;

use crn_model::engine::{log_mean, stream_seed};
use crn_model::{Diagnostics, Error, ErrorKind, Estimate, Filter, Inference, Likelihood, Method, Model, OnlineFilter};
use crn_model::{Parameters, Record, Request, Result, Row};
use rayon::prelude::*;

use super::draws::ParameterDraws;
use super::mixture;
use super::predictions::{self, Weighing};
use crate::wording::significant;

/// The estimates that are held at once, for all the draws of a group. Those with predictions are several times as large.
fn held_estimates(request: &Request) -> usize {
    if request.predictions || request.forecasts { 1 << 14 } else { 1 << 16 }
}

/// The mixture of results whose weights add up to anything, with that sum.
fn merge(parts: &[(f64, Inference)], request: &Request, counts: bool) -> (f64, Inference) {
    let total: f64 = parts.iter().map(|part| part.0).sum();
    let log_likelihood = log_mean(parts.iter().map(|(weight, part)| (weight / total, part.log_likelihood)));
    let estimate = |k: usize| {
        let parts: Vec<_> = parts.iter().map(|(weight, part)| (weight / total, &part.estimates[k])).collect();
        let mut estimate = mixture::estimate(&parts, request.level, counts);
        predictions::mix(&parts, &parts, Weighing::Fixed, request).put_in(&mut estimate);
        estimate.firings = mixture::firings(&parts);
        estimate
    };
    let first = &parts[0].1;
    let mut merged = Inference::new(&first.cell, log_likelihood, (0..first.estimates.len()).map(estimate).collect());
    let all = || parts.iter().map(|part| &part.1.diagnostics);
    let worst =
        |figure: fn(&Diagnostics) -> Option<f64>| all().try_fold(0.0, |worst: f64, one| Some(worst.max(figure(one)?)));
    let mut diagnostics = all().max_by_key(|one| one.warnings.len()).cloned().unwrap_or_default();
    (diagnostics.error_bound, diagnostics.leak) = (worst(|one| one.error_bound), worst(|one| one.leak));
    (diagnostics.states, diagnostics.log_likelihood_se) = (all().filter_map(|one| one.states).max(), None);
    merged.diagnostics = diagnostics;
    (total, merged)
}

/// Adds to an error the draw that caused it, by the values in which the draws differ.
fn blame(error: Error, values: &Parameters, draws: &[(f64, Parameters)]) -> Error {
    let drawn = (0..values.len()).filter(|&k| draws.iter().any(|draw| draw.1[k] != values[k]));
    let named: Vec<String> =
        drawn.take(8).map(|k| format!("{} = {}", values.names()[k], significant(values[k]))).collect();
    if named.is_empty() || error.kind() == ErrorKind::Cancelled {
        return error;
    }
    let place = format!("this is under the draw with {}", named.join(", "));
    let help = error.help().map_or(place.clone(), |help| format!("{place}; {help}"));
    error.with_help(help)
}

/// Runs a method on some cells, at some parameters.
type Runner<'a> = &'a (dyn Fn(&Parameters, &Request) -> Vec<Result<Inference>> + Sync);

/// The mixture over the draws, for each of the cells that `run` takes. `counts` says that the method works on whole counts.
pub(crate) fn average(
    draws: &[(f64, Parameters)],
    request: &Request,
    counts: bool,
    run: Runner,
) -> Vec<Result<Inference>> {
    let mut unfinished = request.clone();
    unfinished.is_mixed = true;
    let seeded = |index: usize| unfinished.clone().seed(stream_seed(request.seed, "draw", index as u64));
    let probe = run(&draws[0].1, &seeded(0).paths(0));
    let estimates = || probe.iter().flatten().flat_map(|cell| &cell.estimates);
    let counts =
        counts && estimates().flat_map(|estimate| &estimate.species).all(|marginal| marginal.sd < mixture::WIDE);
    // Every group takes its draws from all over the table, so that it stands for the whole.
    let groups = draws.len().div_ceil((held_estimates(request) / estimates().count().max(1)).max(draws.len().isqrt()));
    let mut cells: Vec<Result<Vec<(f64, Inference)>>> = probe.iter().map(|_| Ok(Vec::new())).collect();
    for group in 0..groups {
        let members: Vec<usize> = (group..draws.len()).step_by(groups).collect();
        let run = |&index: &usize| run(&draws[index].1, &seeded(index).paths(0).pmf(request.pmf || counts)).into_iter();
        let mut results: Vec<_> = members.par_iter().map(run).collect();
        for cell in &mut cells {
            let own =
                members.iter().zip(&mut results).filter_map(|(&index, results)| Some((&draws[index], results.next()?)));
            let own: Vec<Result<_>> = own
                .map(|((weight, values), result)| Ok((*weight, result.map_err(|error| blame(error, values, draws))?)))
                .collect();
            match (own.into_iter().collect::<Result<Vec<_>>>(), &mut *cell) {
                (Ok(own), Ok(merged)) => merged.push(merge(&own, &unfinished, counts)),
                (Err(error), Ok(_)) => *cell = Err(error),
                (_, Err(_)) => {}
            }
        }
        if cells.iter().all(Result::is_err) {
            break;
        }
    }
    let conclude = |groups: Vec<(f64, Inference)>| {
        let mut cell = merge(&groups, request, counts).1;
        cell.estimates.iter_mut().filter(|_| !request.pmf).for_each(|estimate| estimate.pmfs.clear());
        cell
    };
    let mut cells: Vec<Result<Inference>> = cells.into_iter().map(|groups| groups.map(conclude)).collect();
    // Path k of every cell has the same draw, as the cells share their parameters.
    let mut drawn = BTreeMap::<usize, usize>::new();
    for path in 0..request.paths {
        *drawn
            .entry(mixture::pick(draws.iter().map(|draw| draw.0), stream_seed(request.seed, "path", path as u64)))
            .or_default() += 1;
    }
    for (index, paths) in drawn {
        for (cell, result) in cells.iter_mut().zip(run(&draws[index].1, &seeded(index).paths(paths))) {
            match (result, &mut *cell) {
                (Ok(result), Ok(cell)) => cell.paths.extend(result.paths),
                (Err(error), Ok(_)) => *cell = Err(error),
                (_, Err(_)) => {}
            }
        }
    }
    cells
}

pub(crate) struct WithDraws {
    pub draws: ParameterDraws,
    pub inner: Arc<dyn Filter>,
    pub counts: bool,
}

impl Filter for WithDraws {
    fn method(&self) -> Method {
        self.inner.method()
    }

    fn model(&self) -> &Model {
        self.inner.model()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.run_block(parameters, std::slice::from_ref(record), request).remove(0)
    }

    fn likelihood(&self, _: &[Record], _: &Request) -> Result<Box<dyn Likelihood>> {
        Err(Error::new(ErrorKind::Usage, "a likelihood takes one set of parameters, and no draws"))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        let start = |(index, (weight, parameters)): (usize, (f64, Parameters))| {
            let mut own = request.clone().pmf(request.pmf || self.counts);
            (own.seed, own.is_mixed) = (stream_seed(request.seed, "draw", index as u64), true);
            Ok((weight, self.inner.online(&parameters, cell, &own)?))
        };
        let filters =
            self.draws.distinct(self.model(), parameters)?.into_iter().enumerate().map(start).collect::<Result<_>>()?;
        Ok(Box::new(OnlineDraws { filters, request: request.clone(), counts: self.counts }))
    }

    fn block_size(&self) -> usize {
        self.inner.block_size()
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let draws = match self.draws.distinct(self.model(), parameters) {
            Ok(draws) => draws,
            Err(error) => return vec![Err(error); records.len()],
        };
        let longest = records.iter().map(Record::len).max().unwrap_or(0);
        let some = |records: &[Record]| {
            average(&draws, request, self.counts, &|own, request| self.inner.run_block(own, records, request))
        };
        // Mixing pmfs in small groups loses nothing, and the exact filter gains from taking many cells at once.
        let group = if self.counts { draws.len().isqrt() } else { 32 };
        records.chunks((held_estimates(request) / group / longest.max(1)).max(1)).flat_map(some).collect()
    }
}

#[derive(Clone)]
struct OnlineDraws {
    filters: Vec<(f64, Box<dyn OnlineFilter>)>,
    request: Request,
    counts: bool,
}

impl OnlineDraws {
    /// The mixture so far, with these estimates of the filters or with none.
    fn merged(&self, estimates: Vec<Estimate>) -> Inference {
        let mut estimates = estimates.into_iter();
        let part = |(weight, filter): &(f64, Box<dyn OnlineFilter>)| {
            let mut part = Inference::new("", filter.log_likelihood(), Vec::from_iter(estimates.next()));
            part.diagnostics = filter.diagnostics();
            (*weight, part)
        };
        let mut merged = merge(&self.filters.iter().map(part).collect::<Vec<_>>(), &self.request, self.counts).1;
        merged.estimates.iter_mut().filter(|_| !self.request.pmf).for_each(|estimate| estimate.pmfs.clear());
        merged
    }

    /// Changes all the filters, or none of them.
    fn change<T>(&mut self, change: impl Fn(&mut dyn OnlineFilter) -> Result<T>) -> Result<Vec<T>> {
        let mut filters = self.filters.clone();
        let answers = filters.iter_mut().map(|(_, filter)| change(filter.as_mut())).collect::<Result<_>>()?;
        self.filters = filters;
        Ok(answers)
    }
}

impl OnlineFilter for OnlineDraws {
    fn observe(&mut self, row: &Row) -> Result<Estimate> {
        let estimates = self.change(|filter| filter.observe(row))?;
        Ok(self.merged(estimates).estimates.remove(0))
    }

    fn set_input(&mut self, name: &str, time: f64, value: f64) -> Result<()> {
        self.change(|filter| filter.set_input(name, time, value)).map(drop)
    }

    fn forecast(&self, time: f64) -> Result<Estimate> {
        let estimates = self.filters.iter().map(|(_, filter)| filter.forecast(time)).collect::<Result<_>>()?;
        Ok(self.merged(estimates).estimates.remove(0))
    }

    fn log_likelihood(&self) -> f64 {
        self.merged(Vec::new()).log_likelihood
    }

    fn diagnostics(&self) -> Diagnostics {
        self.merged(Vec::new()).diagnostics
    }

    fn clone_box(&self) -> Box<dyn OnlineFilter> {
        Box::new(self.clone())
    }
}
