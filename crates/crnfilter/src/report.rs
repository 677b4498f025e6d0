//! Self-contained HTML reports and SVG figures of results.

use crn_io::TimeUnit;
use crn_model::{ErrorKind, Inference, Model, Parameters, Record, Request, Result};
use crn_report::{CompareReport, ComparedMethod, FilterReport, FitReport, Run, SolveReport, TrueCounts};

use crate::solve::Job;
use crate::wording::significant;
use crate::{Comparison, FilterRun, Options, Solution, Summary, Truth};

/// What a report says of where its inputs came from.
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
}

impl Provenance {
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
}

impl FilterPage {
    /// Starts the report, and makes the run compute what it draws. The main figure shows `cell`, or else the first.
    pub fn new(run: &mut FilterRun, cell: Option<&str>, provenance: &Provenance) -> Result<Self> {
        run.for_report();
        let model = run.filter.model().clone();
        let mut report = FilterReport::new(&model, &run.request, run.records.len()).fixed_cells(run.has_fixed_cells());
        if let Some(cell) = cell {
            let names = run.records.iter().map(Record::cell);
            if !names.clone().any(|name| name == cell) {
                return Err(crn_model::engine::unknown_name(ErrorKind::Usage, "cell", cell, names));
            }
            report = report.plot_cell(cell);
        }
        if let Some(unit) = provenance.time_unit {
            report = report.time_unit(unit.to_string());
        }
        Ok(Self { report, run: provenance.run(run.parameters), model })
    }

    /// Draws a cell.
    pub fn add(&mut self, record: &Record, inference: &Inference, truth: Option<&Truth>) -> Result<()> {
        self.report.add(record, inference, truth.map(|truth| drawn(truth, &self.model, record)).as_ref())
    }

    /// Adds the method and the cells that failed.
    pub fn finish(mut self, summary: &Summary) -> Page {
        for error in &summary.failed {
            self.report.add_failure(error.cell().unwrap_or_default(), error);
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
    let solution = Job { model, parameters, options, request, stationary, for_report: true }.finish()?;
    let report = SolveReport::new(model, request, &solution.inference)?.stationary(stationary);
    let run = with_summary(provenance.run(parameters), &solution.summary);
    let page = Page { html: report.html(&run), svg: Ok(report.svg()) };
    Ok((solution, page))
}

/// The report of a comparison. Its figures show the first cell.
pub fn comparison(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    truth: Option<&Truth>,
    request: &Request,
    comparison: &Comparison,
    provenance: &Provenance,
) -> Page {
    let mut report = records.first().into_iter().fold(CompareReport::new(model, request), CompareReport::record);
    if let Some(unit) = provenance.time_unit {
        report = report.time_unit(unit.to_string());
    }
    if let Some((truth, record)) = truth.zip(records.first()) {
        report = report.truth(&drawn(truth, model, record));
    }
    for row in &comparison.rows {
        let mut method = ComparedMethod::new(row.method.name())
            .log_likelihood(row.log_likelihood)
            .seconds(row.seconds)
            .distance("Distance, in sds", row.distance)
            .distance("Error against the truth", row.error)
            .distance("Coverage", row.coverage);
        method = row.result.iter().fold(method, |method, result| method.inference(&result.cells[0]));
        report = report.method(row.note.iter().fold(method, |method, note| method.remark(note)));
    }
    Page { html: report.html(&provenance.run(parameters).note(&comparison.reference_note)), svg: Ok(report.svg()) }
}
