//! Self-contained HTML reports and SVG figures of results.

use std::sync::{Arc, OnceLock};

use crn_io::TimeUnit;
use crn_model::{ErrorKind, Inference, Model, Parameters, Record, Request, Result};
use crn_report::checks::Checks;
use crn_report::{CompareReport, ComparedMethod, FilterReport, FitReport, Run, SolveReport, TrueCounts};

pub use crn_report::{Selection, redundant_species};

use crate::solve::Job;
use crate::wording::significant;
use crate::{Comparison, FilterRun, Options, Solution, Summary, Truth};

/// What a report is told beside the results: where its inputs came from, and what to draw.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Provenance {
    /// The command or call that made it.
    pub command: Option<String>,
    /// How the files were read.
    pub notes: Vec<String>,
    /// Doubts about them.
    pub warnings: Vec<String>,
    /// The unit of time, for the axes.
    pub time_unit: Option<TimeUnit>,
    /// The species, cells, times and scale of the figures.
    pub selection: Selection,
}

impl Provenance {
    /// Refuses a selection that names what the model or the data lack, or times outside those of the data and the request.
    pub fn check(&self, model: &Model, records: &[Record], request: &Request) -> Result<()> {
        self.selection.check(model)?;
        let names = records.iter().map(Record::cell);
        if let Some(cell) = self.selection.cells.iter().find(|&cell| !names.clone().any(|name| name == cell)) {
            return Err(crn_model::engine::unknown_name(ErrorKind::Usage, "cell", cell, names));
        }
        let times = records.iter().flat_map(Record::times).chain(&request.at).chain(&request.until);
        let (first, last) = times.fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), &time| (a.min(time), b.max(time)));
        if records.is_empty() { Ok(()) } else { self.selection.check_times(first, last) }
    }

    pub(crate) fn filter_report(&self, model: &Model, request: &Request, records: &[Record]) -> Result<FilterReport> {
        self.check(model, records, request)?;
        let report = FilterReport::new(model, request, records.len()).select(&self.selection)?;
        Ok(self.time_unit.iter().fold(report, |report, unit| report.time_unit(unit.to_string())))
    }

    pub(crate) fn run(&self, parameters: &Parameters) -> Run {
        let run = self.command.iter().fold(Run::new().parameters(parameters), |run, command| run.command(command));
        let run = self.notes.iter().fold(run, |run, note| run.note(note));
        self.warnings.iter().fold(run, |run, warning| run.warning(warning))
    }
}

fn with_summary(run: Run, summary: &Summary) -> Run {
    let run = summary
        .outputs
        .iter()
        .fold(run.method(&summary.method), |run, (name, value)| run.fact(name, significant(*value)));
    let run =
        summary.reason.iter().fold(run, |run, why| run.note(format!("`{}` was picked, since {why}", summary.method)));
    summary.warnings.iter().fold(run, |run, warning| run.warning(warning))
}

fn drawn(truth: &Truth, model: &Model, record: &Record) -> TrueCounts {
    model.species().iter().enumerate().fold(TrueCounts::new(), |drawn, (species, name)| {
        let (times, counts): (Vec<f64>, Vec<f64>) = truth.series(record.cell(), species).into_iter().unzip();
        if times.is_empty() { drawn } else { drawn.species(name, &times, &counts) }
    })
}

/// A finished report.
pub struct Page {
    html: String,
    svg: Result<String>,
}

impl Page {
    pub(crate) fn of_fit(report: FitReport, run: Run) -> Self {
        Self { html: report.html(&run), svg: Ok(report.svg()) }
    }

    /// The whole report, as one page that works offline.
    pub fn html(&self) -> String {
        self.html.clone()
    }

    /// The main figure.
    pub fn svg(&self) -> Result<String> {
        self.svg.clone()
    }
}

/// The report of a [`FilterRun`], which takes one cell at a time and keeps only its figures.
pub struct FilterPage {
    report: FilterReport,
    run: Run,
    model: Model,
    checks: Arc<OnceLock<Checks>>,
}

impl FilterPage {
    /// Starts the report, and makes the run compute what it draws. The main figure shows `cell`, or else the
    /// selected cells, or else the first.
    pub fn new(run: &mut FilterRun, cell: Option<&str>, provenance: &Provenance) -> Result<Self> {
        run.for_report();
        let checks = run.drawn.get_or_insert_default().clone();
        let model = run.filter.model().clone();
        let mut provenance = provenance.clone();
        cell.into_iter().for_each(|cell| provenance.selection.cells = vec![cell.into()]);
        let report = provenance.filter_report(&model, &run.request, run.records)?.fixed_cells(run.has_fixed_cells());
        if run.options.with_draws.is_some() {
            let note = "the results are mixed over draws of the parameters; the checks of fit and the values shown are \
                        those of the most central draw";
            provenance.notes.push(note.into());
        }
        Ok(Self { report, run: provenance.run(&run.central_parameters()?), model, checks })
    }

    /// Draws a cell.
    pub fn add(&mut self, record: &Record, inference: &Inference, truth: Option<&Truth>) -> Result<()> {
        self.report.add(record, inference, truth.map(|truth| drawn(truth, &self.model, record)).as_ref())
    }

    /// Adds the method, the cells that failed, and the checks of fit.
    pub fn finish(mut self, summary: &Summary) -> Page {
        for error in &summary.failed {
            self.report.add_failure(error.cell().unwrap_or_default(), error);
        }
        if let Some(checks) = self.checks.get() {
            self.report.set_checks(checks.clone());
        }
        Page { html: self.report.html(&with_summary(self.run, summary)), svg: self.report.svg() }
    }
}

/// Does [`solve`](crate::solve), or [`stationary`](crate::stationary), and reports on it.
pub fn solve(
    model: &Model,
    parameters: &Parameters,
    options: &Options,
    request: &Request,
    stationary: bool,
    provenance: &Provenance,
) -> Result<(Solution, Page)> {
    provenance.check(model, &[], request)?;
    let solution = Job { model, parameters, options, request, stationary, for_report: true }.finish()?;
    let report =
        SolveReport::new(model, request, &solution.inference)?.stationary(stationary).select(&provenance.selection)?;
    let run = with_summary(provenance.run(parameters), &solution.summary);
    let page = Page { html: report.html(&run), svg: Ok(report.svg()) };
    Ok((solution, page))
}

/// The report of a comparison. Its figures show the first selected cell, or else the first cell. A selection that
/// [`Provenance::check`] refuses leaves an error in place of the main figure.
pub fn comparison(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    truth: Option<&Truth>,
    request: &Request,
    comparison: &Comparison,
    provenance: &Provenance,
) -> Page {
    let (empty, selected) = (CompareReport::new(model, request), provenance.selection.cells.first());
    let record = records.iter().find(|record| selected.is_none_or(|cell| cell == record.cell()));
    let report = empty.clone().select(&provenance.selection).unwrap_or(empty);
    let mut report = record.into_iter().fold(report, CompareReport::record);
    if let Some(unit) = provenance.time_unit {
        report = report.time_unit(unit.to_string());
    }
    if let Some((truth, record)) = truth.zip(record) {
        report = report.truth(&drawn(truth, model, record));
    }
    for row in &comparison.rows {
        let mut method = ComparedMethod::new(row.method.name())
            .log_likelihood(row.log_likelihood)
            .seconds(row.seconds)
            .distance("Distance, in sds", row.distance)
            .distance("Error against the truth", row.error)
            .distance("Coverage", row.coverage);
        let mut cells = row.result.iter().flat_map(|result| &result.cells);
        let cell = cells.find(|cell| record.is_some_and(|record| record.cell() == cell.cell));
        method = cell.into_iter().fold(method, ComparedMethod::inference);
        report = report.method(row.note.iter().fold(method, |method, note| method.remark(note)));
    }
    let svg = provenance.check(model, records, request).map(|()| report.svg());
    Page { html: report.html(&provenance.run(parameters).note(&comparison.reference_note)), svg }
}
