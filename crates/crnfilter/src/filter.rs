//! The whole job of filtering a table: pick the method, run every cell, and sum up.

use std::sync::{Arc, OnceLock};

use crn_model::{Error, ErrorKind, Filter, Inference, Method, Model, Parameters, Record, Request, Result};
use crn_report::checks::Checks;

use crate::auto::{self, Choice, Purpose};
use crate::cells::stream_cells;
use crate::goodness::Checker;
use crate::{Options, Summary};

/// The results for a table of cells.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Filtered {
    /// One for each cell that could be filtered, in the order of the data.
    pub cells: Vec<Inference>,
    /// The method, the log-likelihood, the accuracy, and the cells that failed.
    pub summary: Summary,
}

/// Filters or smooths every cell, in parallel.
///
/// A cell that fails is listed in [`Summary::failed`], and does not stop the others. If every cell fails, the first
/// error is returned. [`FilterRun`] does the same without holding all results at once.
pub fn filter(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    request: &Request,
) -> Result<Filtered> {
    let mut cells = Vec::new();
    let summary = FilterRun::new(model, parameters, records, options, request)?.for_each(|_, cell| {
        cells.push(cell);
        Ok::<(), Error>(())
    })?;
    Ok(Filtered { cells, summary })
}

/// The firings that a filter may simulate for its checks of fit: about a seventh of a second.
const CHECK_FIRINGS: f64 = 3e7;

/// A run whose method is chosen, and which hands its results over one cell at a time.
pub struct FilterRun<'a> {
    pub(crate) filter: Box<dyn Filter>,
    pub(crate) parameters: &'a Parameters,
    pub(crate) records: &'a [Record],
    pub(crate) request: Request,
    /// With the method filled in.
    pub(crate) options: Options,
    choice: Choice,
    summary: Summary,
    /// The result for a lone cell, where choosing the method has already computed it.
    finished: Option<Inference>,
    /// Where to leave the figures of the checks of fit, for a report.
    pub(crate) drawn: Option<Arc<OnceLock<Checks>>>,
}

impl<'a> FilterRun<'a> {
    /// Picks the method, once for all cells, and sets it up.
    pub fn new(
        model: &Model,
        parameters: &'a Parameters,
        records: &'a [Record],
        options: &Options,
        request: &Request,
    ) -> Result<Self> {
        if records.is_empty() {
            return Err(Error::new(ErrorKind::Data, "the data have no rows"));
        }
        let (choice, finished) = auto::decide(model, parameters, records, options, Purpose::Filter, request, false)?;
        let configured = choice.configure(options);
        let filter = configured.build(model)?;
        let mut warnings = options.unused_by(choice.method.name());
        if model.starts_stationary() && !matches!(choice.method, Method::Ffsp | Method::Particle) {
            warnings.extend(crate::multistability::warning(model, parameters, records, options, request));
        }
        let summary = Summary::of_choice(&choice, warnings).with_outputs(model, parameters, options);
        Ok(Self {
            filter,
            parameters,
            records,
            request: request.clone(),
            options: configured,
            choice,
            summary,
            finished,
            drawn: None,
        })
    }

    /// The method, and why.
    pub fn choice(&self) -> &Choice {
        &self.choice
    }

    /// Also asks for what a report draws: predictions, and the distributions if they are exact.
    pub(crate) fn for_report(&mut self) {
        self.request.predictions = true;
        self.request.pmf |= self.choice.method == Method::Ffsp && !self.has_fixed_cells();
        self.finished = None;
    }

    /// The values at which the fit is checked: the most central of any draws.
    pub(crate) fn central_parameters(&self) -> Result<Parameters> {
        let draws = self.options.with_draws.as_ref();
        draws.map_or_else(|| Ok(self.parameters.clone()), |draws| draws.central(self.filter.model(), self.parameters))
    }

    /// The checks of fit, if a report or `check_runs` asks for them.
    fn checker(&self) -> Result<Option<Checker>> {
        if self.drawn.is_none() && self.options.check_runs.is_none() {
            return Ok(None);
        }
        Ok(Checker::new(self.filter.model(), &self.central_parameters()?, self.records, &self.options, &self.request))
    }

    fn rough_predictions(&self) -> Option<String> {
        let model = self.filter.model();
        let has_replicates = || self.records.iter().any(|record| record.times().array_windows().any(|[a, b]| a == b));
        let has_spread = model.variations().iter().any(|variation| variation.spread.is_some());
        (self.request.predictions && has_spread && model.observations().len() > 1 && has_replicates()).then(|| {
            "with a `spread` and several observations, the predictions of a replicate take the rows before it at that \
             time into account only roughly; the estimates and the log-likelihood are not affected"
                .into()
        })
    }

    /// Whether the cells are measured once each, and are so many that histograms say more than their traces.
    pub(crate) fn has_fixed_cells(&self) -> bool {
        self.records.len() >= 10 && self.records.iter().all(|record| record.len() == 1)
    }

    /// Runs the cells in parallel, and gives the record and result of each that succeeds to `take`, in the order of the data.
    ///
    /// For a report, or with [`Options::check_runs`], it then checks the fit, and any misfit is among the summary's warnings.
    ///
    /// It fails if `take` does, if the run is cancelled, or if every cell fails.
    pub fn for_each<E: From<Error>>(
        mut self,
        mut take: impl FnMut(&Record, Inference) -> Result<(), E>,
    ) -> Result<Summary, E> {
        let mut checker = self.checker()?;
        if checker.is_some() {
            (self.request.predictions, self.finished) = (true, None);
        }
        self.summary.warnings.extend(self.rough_predictions());
        let mut summary = self.summary;
        summary.cells.reserve_exact(self.records.len());
        let mut account = |record: &Record, result: Result<Inference>| match result {
            Ok(cell) => {
                summary.add(&cell);
                checker.iter_mut().for_each(|checker| checker.add(record, &cell));
                take(record, cell)
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => Err(Error::new(error.kind(), error.message()).into()),
            Err(error) => {
                summary.add_failure(error);
                Ok(())
            }
        };
        match self.finished {
            Some(cell) => account(&self.records[0], Ok(cell))?,
            None => stream_cells(self.filter.as_ref(), self.parameters, self.records, &self.request, account)?,
        }
        if let Some(error) = summary.failed.first().filter(|_| summary.cells.is_empty()) {
            return Err(error.clone().into());
        }
        if let Some(outcome) = checker.map(|checker| checker.finish(CHECK_FIRINGS, self.drawn.is_some())).transpose()? {
            summary.warnings.extend(outcome.warnings);
            match self.drawn {
                Some(drawn) => _ = drawn.set(outcome.drawn),
                None => summary.warnings.extend(outcome.checks.skipped.is_some().then(|| outcome.checks.to_string())),
            }
        }
        Ok(summary)
    }
}
