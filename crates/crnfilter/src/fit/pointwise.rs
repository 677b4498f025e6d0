//! The log-likelihood of each cell at the draws of a posterior.

use crn_infer::Stop;
use crn_infer::diagnostics::psis_loo;
use crn_infer::map_in_parallel;
use crn_model::{Error, ErrorKind, Filter, Method, Parameters, Record, Request, Result};

use super::evidence::CrossValidation;
use super::run::FitRun;
use super::summary::FitSummary;

/// The draws that cross-validation uses: the default effective sample size.
const DRAWS: usize = 400;
/// The most values of the pointwise log-likelihood: 800 MB.
const MOST_VALUES: usize = 100_000_000;

impl FitRun<'_> {
    /// For every `thin`th draw of each chain in turn, the log-likelihood of each cell.
    pub fn pointwise_log_likelihood(&self, summary: &FitSummary, thin: usize) -> Result<Vec<Vec<f64>>> {
        let refusal = |message: &str, help: &str| Err(Error::new(ErrorKind::Usage, message).with_help(help));
        let Some(draws) = &summary.fitted.draws else {
            return refusal("this fit has no draws", "they come from the estimate `posterior`");
        };
        if summary.method == Method::Particle {
            return refusal("a particle likelihood is too noisy to be given for each cell", "fit with another method");
        }
        let steps = || (0..draws.length()).step_by(thin.max(1));
        let places: Vec<_> = draws.chains.iter().flat_map(|chain| steps().map(move |step| (chain, step))).collect();
        if places.len().saturating_mul(self.records.len()) > MOST_VALUES {
            let message = format!("the log-likelihood of each cell at each draw would be over {MOST_VALUES} numbers");
            return Err(Error::new(ErrorKind::Limit, message).with_help("thin the draws"));
        }
        let (filter, fitted) = (self.options().build(self.model)?, summary.parameters(self.model)?);
        let request = Request::new().monitor(self.fit.watching().clone());
        let some = |places: &[(&crn_infer::Chain, usize)]| {
            let at = |&(chain, step): &(&crn_infer::Chain, usize)| {
                let mut values = summary.fitted.parameters.iter().zip(&chain.values);
                values.try_fold(fitted.clone(), |all, (row, column)| all.with(&row.name, column[step]))
            };
            by_cell(filter.as_ref(), self.records, &places.iter().map(at).collect::<Result<Vec<_>>>()?, &request)
        };
        let parts = map_in_parallel(&Vec::from_iter(places.chunks(50)), |chunk| some(chunk));
        Ok(parts.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// Adds leave-one-cell-out cross-validation to the summary of a posterior, for [`rank`](super::rank()).
    ///
    /// It does nothing for one cell, for a particle likelihood, or for more than 250,000 cells.
    pub fn cross_validate(&self, summary: &mut FitSummary) -> Result<()> {
        let total = summary.fitted.draws.as_ref().map_or(0, |draws| draws.length() * draws.chains.len());
        let suits = (2..=MOST_VALUES / DRAWS).contains(&self.records.len()) && summary.method != Method::Particle;
        if total == 0 || !suits || summary.fitted.stop == Stop::Cancelled {
            return Ok(());
        }
        let table = match self.pointwise_log_likelihood(summary, total.div_ceil(DRAWS)) {
            Ok(table) => table,
            Err(error) => {
                summary.warnings.push(format!("the summary has no cross-validation, since {error}"));
                return Ok(());
            }
        };
        let mut order: Vec<usize> = (0..self.records.len()).collect();
        order.sort_by_key(|&cell| self.records[cell].cell());
        let left_out = |&cell: &usize| psis_loo(&table.iter().map(|draw| draw[cell]).collect::<Vec<_>>());
        summary.cross_validation =
            order.iter().map(left_out).collect::<Option<Vec<_>>>().map(|cells| CrossValidation {
                draws: table.len(),
                p_loo: cells.iter().map(|cell| cell.penalty).sum(),
                cells: order.iter().map(|&cell| self.records[cell].cell().to_owned()).collect(),
                elpd: cells.iter().map(|cell| cell.elpd).collect(),
                pareto_k: cells.iter().map(|cell| cell.pareto_k).collect(),
            });
        Ok(())
    }
}

/// The log-likelihood of each record under each of `draws`.
fn by_cell(filter: &dyn Filter, records: &[Record], draws: &[Parameters], request: &Request) -> Result<Vec<Vec<f64>>> {
    let mut table = vec![Vec::with_capacity(records.len()); draws.len()];
    for block in records.chunks(filter.block_size().max(1)) {
        let (mut likelihood, cells) = (filter.likelihood(block, request)?, Vec::from_iter(0..block.len()));
        for (row, parameters) in table.iter_mut().zip(draws) {
            let filtered =
                || filter.run_block(parameters, block, request).into_iter().map(|cell| Ok(cell?.log_likelihood));
            let terms = match block {
                [_] => vec![likelihood.evaluate(parameters)],
                _ => likelihood.terms(parameters, &cells).unwrap_or_else(|| filtered().collect()),
            };
            row.extend(terms.into_iter().collect::<Result<Vec<_>>>()?);
        }
    }
    Ok(table)
}
