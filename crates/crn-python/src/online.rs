//! A filter for one cell that takes one row at a time.

use std::sync::{Mutex, PoisonError};

use crnfilter::{Estimate, OnlineFilter, Purpose, Record, Result, Row, choose};
use pyo3::prelude::*;

use crate::error::{Outcome, usage};
use crate::job::Job;
use crate::pool::Pool;
use crate::tables::reported;
use crate::wire::to_json;

/// An estimate, as the dictionary that Python sees.
#[derive(IntoPyObject)]
pub(crate) struct OnlineEstimate {
    time: f64,
    marginals: Vec<[f64; 5]>,
    pmfs: Vec<(i64, Vec<f64>)>,
    error_bound: Option<f64>,
    ess: Option<f64>,
}

impl From<Estimate> for OnlineEstimate {
    fn from(estimate: Estimate) -> Self {
        let marginals = reported(&estimate);
        Self {
            time: estimate.time,
            marginals: marginals.map(|m| [m.mean, m.sd, m.lower, m.median, m.upper]).collect(),
            pmfs: estimate.pmfs.into_iter().map(|pmf| (pmf.first, pmf.probabilities)).collect(),
            error_bound: estimate.error_bound,
            ess: estimate.ess,
        }
    }
}

/// The name of the method and the filter. An automatic choice waits for the first row.
type Started = Option<(&'static str, Box<dyn OnlineFilter>)>;

#[pyclass(frozen, module = "crnfilter._native")]
pub(crate) struct Online {
    job: Job,
    cell: String,
    state: Mutex<(Pool, Started)>,
}

impl Online {
    fn with<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut Started) -> Result<T> + Send) -> Outcome<T> {
        Ok(py.detach(|| {
            let (pool, started) = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
            pool.get()?.install(|| work(started))
        })?)
    }

    fn start(&self, first: Option<&Row>) -> Result<Started> {
        let Job { model, parameters, options, request, .. } = &self.job;
        let method = match (options.method, first) {
            (Some(method), _) => method,
            (None, None) => return Ok(None),
            (None, Some(row)) => {
                let mut record = Record::new(model, &self.cell);
                record.push(row)?;
                choose(model, parameters, &[record], options, Purpose::Filter, request)?.method
            }
        };
        Ok(Some((method.name(), options.clone().method(method).build(model)?.online(parameters, &self.cell, request)?)))
    }
}

fn running(started: &mut Started) -> Result<&mut Box<dyn OnlineFilter>> {
    let unchosen =
        || usage("the method is not chosen until the first row").with_help("name a `method`, or observe a row first");
    started.as_mut().map(|(_, filter)| filter).ok_or_else(unchosen)
}

#[pymethods]
impl Online {
    #[new]
    fn new(py: Python<'_>, job: &Job, cell: String) -> Outcome<Self> {
        let online = Self { job: job.clone(), cell, state: Mutex::new((Pool::new(job.threads), None)) };
        online.with(py, |started| online.start(None).map(|filter| *started = filter))?;
        Ok(online)
    }

    /// The estimate, and the warnings so far.
    fn observe(&self, py: Python<'_>, time: f64, values: Vec<(String, f64)>) -> Outcome<(OnlineEstimate, Vec<String>)> {
        let values: Vec<(&str, f64)> = values.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let row = Row::named(&self.job.model, time, &values)?;
        self.with(py, |started| {
            if started.is_none() {
                *started = self.start(Some(&row))?;
            }
            let unused = started.iter().flat_map(|(method, _)| self.job.options.unused_by(method));
            let mut warnings: Vec<String> = unused.collect();
            let filter = running(started)?;
            let estimate = filter.observe(&row)?;
            warnings.extend(filter.diagnostics().warnings);
            Ok((estimate.into(), warnings))
        })
    }

    fn set_input(&self, py: Python<'_>, name: &str, time: f64, value: f64) -> Outcome<()> {
        self.with(py, |started| running(started)?.set_input(name, time, value))
    }

    fn forecast(&self, py: Python<'_>, time: f64) -> Outcome<OnlineEstimate> {
        self.with(py, |started| running(started)?.forecast(time).map(OnlineEstimate::from))
    }

    /// The method, the log-likelihood, and the diagnostics as JSON.
    fn status(&self, py: Python<'_>) -> Outcome<(Option<&'static str>, f64, String)> {
        self.with(py, |started| {
            Ok(match started {
                Some((method, filter)) => (Some(*method), filter.log_likelihood(), to_json(&filter.diagnostics())),
                None => (None, 0.0, "{}".into()),
            })
        })
    }

    fn copy(&self, py: Python<'_>) -> Outcome<Self> {
        let started = self.with(py, |started| Ok(started.clone()))?;
        Ok(Self {
            job: self.job.clone(),
            cell: self.cell.clone(),
            state: Mutex::new((Pool::new(self.job.threads), started)),
        })
    }
}
