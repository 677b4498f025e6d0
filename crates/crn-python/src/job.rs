//! What every kind of run takes, and the two runs that need nothing more.

use std::sync::Arc;

use crnfilter::arguments::{Arguments, Kind, PlotOptions, Spec, TableOptions};
use crnfilter::fit::FitOptions;
use crnfilter::{Experiment, Monitor, Options, Parameters, Record, Request, Result};
use pyo3::prelude::*;

use crate::data::Records;
use crate::error::{Outcome, exception, usage};
use crate::model::Model;
use crate::pool::Pool;
use crate::tables::Packed;
use crate::wire::arguments;

#[pyclass(frozen, skip_from_py_object, module = "crnfilter._native")]
#[derive(Clone)]
pub(crate) struct Job {
    pub model: crnfilter::Model,
    pub parameters: Parameters,
    pub records: Arc<Vec<Record>>,
    pub options: Options,
    pub request: Request,
    pub threads: usize,
}

#[pymethods]
impl Job {
    #[new]
    fn new(model: &Model, records: Option<&Records>, options: &str, request: &str, threads: usize) -> Outcome<Self> {
        let (options, request): (Options, Request) = (arguments(options)?, arguments(request)?);
        options.check()?;
        let Model { model, parameters } = model.clone();
        let records = records.map(|records| records.0.clone()).unwrap_or_default();
        Ok(Self { model, parameters, records, options, request, threads })
    }

    /// The model, with the levels that the data or the condition have.
    fn levelled(&self) -> Outcome<Model> {
        let (model, parameters) = crnfilter::with_levels(&self.model, &self.parameters, &self.records, &self.options)?;
        Ok(Model { model, parameters })
    }
}

impl Job {
    /// Does `work` on the job's threads, with a request that Ctrl-C cancels.
    pub(crate) fn run<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&Request) -> Result<T> + Send) -> Outcome<T> {
        let request = self.request.clone().monitor(Monitor::new());
        Pool::new(self.threads).run(py, &request.monitor, || work(&request))
    }
}

/// Each option, with the kind of Python value that it takes, and its help.
#[pyfunction]
pub(crate) fn options() -> Vec<(&'static str, &'static str, &'static str)> {
    let kind = |spec: &Spec| match spec.kind {
        Kind::Flag | Kind::Negatable => "flag",
        Kind::Choice(_) | Kind::Text => "text",
        Kind::Texts | Kind::Names => "texts",
        Kind::Numbers => "numbers",
        Kind::Pairs => "pairs",
        _ => "number",
    };
    let specs = [Options::SPECS, Request::SPECS, FitOptions::SPECS, TableOptions::SPECS, PlotOptions::SPECS];
    specs.into_iter().flatten().map(|spec| (spec.name, kind(spec), spec.help.trim())).collect()
}

/// The data, and the truth as rows of the cell's position, the time and the counts. Without `until` they are like the job's.
#[pyfunction]
pub(crate) fn simulate(
    py: Python<'_>,
    job: &Job,
    until: Option<f64>,
    every: Option<f64>,
    cells: usize,
) -> Outcome<(Records, Packed, Vec<String>)> {
    job.run(py, |request| {
        job.options.unused_by("ssa").into_iter().try_for_each(|unused| Err(usage(unused)))?;
        let experiment = until.map_or_else(|| Experiment::like(&job.records), Experiment::until);
        let experiment = experiment.cells(cells).seed(request.seed).monitor(request.monitor.clone());
        let experiment = every.into_iter().fold(experiment, Experiment::every);
        let cells = crnfilter::simulate(&job.model, &job.parameters, &job.options, &experiment)?;
        let mut truth = Packed::default();
        cells.iter().enumerate().for_each(|(position, cell)| truth.add_path(&[position as f64], &cell.truth));
        let warnings = cells.first().map(|cell| cell.warnings.clone()).unwrap_or_default();
        Ok((Records::of(cells.into_iter().map(|cell| cell.record).collect()), truth, warnings))
    })
}

/// The text, the warnings, and an exception for each faulty cell.
#[pyfunction]
pub(crate) fn check<'py>(py: Python<'py>, job: &Job) -> Outcome<(String, Vec<String>, Vec<Bound<'py, PyAny>>)> {
    let checked = job.run(py, |request| {
        crnfilter::check_at_once(&job.model, &job.parameters, &job.records, &job.options, request)
    })?;
    let faults = checked.faults.iter().map(|error| exception(py, error)).collect::<PyResult<_>>()?;
    Ok((checked.to_string(), checked.warnings, faults))
}
