//! Parameter estimation, on this machine's threads or on a likelihood that Python fetches from elsewhere.

use std::sync::OnceLock;

use crnfilter::fit::{Evaluation, FitOptions, FitRun, FitSummary};
use crnfilter::{Error, ErrorKind, Monitor, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::error::Outcome;
use crate::job::Job;
use crate::pool::Pool;
use crate::tables::Packed;
use crate::wire::{arguments, pack, to_json, unpack};

pub(crate) fn prepare<'a>(job: &'a Job, options: &FitOptions, monitor: &Monitor) -> Result<FitRun<'a>> {
    let fit = options.fit(&job.model, &job.parameters, &job.request)?.monitor(monitor.clone());
    FitRun::new(&job.model, &job.parameters, &job.records, &job.options, fit)
}

/// Lets Python code that waits for workers see that the fit is called off.
#[pyclass(frozen, module = "crnfilter._native")]
pub(crate) struct Stop(Monitor);

#[pymethods]
impl Stop {
    fn is_set(&self) -> bool {
        self.0.is_cancelled()
    }
}

/// A fit, as the dictionary that Python sees.
#[derive(IntoPyObject)]
pub(crate) struct Fitted {
    packed: Vec<u8>,
    json: String,
    text: String,
    warnings: Vec<String>,
    /// For each chain, the draws of each parameter and output, then the log-densities, then the log-likelihoods.
    draws: Packed,
}

impl Fitted {
    fn of(summary: &FitSummary) -> Self {
        let mut draws = Packed::default();
        for chain in summary.fitted.draws.iter().flat_map(|draws| &draws.chains) {
            chain
                .values
                .iter()
                .chain(&chain.outputs)
                .chain([&chain.log_density, &chain.log_likelihood])
                .for_each(|row| _ = draws.add(row));
        }
        let (packed, json, text) = (pack(summary), summary.to_json(), summary.to_string());
        Self { packed, json, text, warnings: summary.all_warnings(), draws }
    }
}

/// Returns the fit, and the exception of the signal that cut it short, if any.
///
/// `distribute(options, block_size, stop)` gives a function from a packed evaluation to what `Likelihood.blocks` returns
/// on each shard, or to `None` once `stop` is set.
#[pyfunction]
pub(crate) fn fit(
    py: Python<'_>,
    job: &Job,
    options: &str,
    distribute: Option<Py<PyAny>>,
) -> Outcome<(Fitted, Option<Py<PyAny>>)> {
    let options: FitOptions = arguments(options)?;
    let (monitor, raised) = (Monitor::new(), OnceLock::new());
    let (result, signal) = Pool::new(job.threads).run_until_signal(py, &monitor, || {
        let run = prepare(job, &options, &monitor)?;
        let mut summary = match &distribute {
            Some(distribute) => run_elsewhere(&run, distribute, &monitor, &raised)?,
            None => run.run()?,
        };
        run.review(&mut summary)?;
        Ok(Fitted::of(&summary))
    });
    match (result, signal) {
        (Ok(fitted), signal) => Ok((fitted, signal.map(|signal| signal.into_value(py).into_any()))),
        (Err(error), signal) => Err(signal.or(raised.into_inner()).map_or_else(|| error.into(), Into::into)),
    }
}

/// The first exception from Python ends the fit, and is kept in `raised`.
fn run_elsewhere(
    run: &FitRun,
    distribute: &Py<PyAny>,
    monitor: &Monitor,
    raised: &OnceLock<PyErr>,
) -> Result<FitSummary> {
    let keep = |error: PyErr| {
        drop(raised.set(error));
        Error::new(ErrorKind::Io, "the executor failed")
    };
    let arguments = (to_json(run.options()), run.block_size(), Stop(monitor.clone()));
    let evaluate = Python::attach(|py| distribute.call1(py, arguments)).map_err(keep)?;
    run.run_with(&|at: &Evaluation| -> Result<Vec<f64>> {
        let ask = |py: Python<'_>| evaluate.call1(py, (pack(at),))?.extract::<Option<Vec<PyBackedBytes>>>(py);
        let shards = Python::attach(ask).map_err(keep)?;
        monitor.advance(0)?;
        let mut terms = Vec::new();
        for shard in shards.iter().flatten() {
            terms.extend(unpack::<Result<Vec<f64>>>(shard)??);
        }
        Ok(terms)
    })
}
