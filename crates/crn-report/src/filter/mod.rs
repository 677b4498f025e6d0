//! The report on filtering or smoothing the records of cells.

mod calibration;
mod cell;
mod histograms;
mod population;
mod totals;

use crn_model::{Error, ErrorKind, Inference, Model, ObservationKind, Record, Request, Result};

use crate::engine::text::{counted, grouped};
use crate::page::{Entry, Html, Page, Picker};
use crate::view::View;
use crate::{Run, TrueCounts};
use calibration::Calibration;
use cell::Cell;
use histograms::Histograms;
use population::Population;
use totals::Totals;

/// So many failed cells are in the list even when the page is full.
const FAILURES_ALWAYS_LISTED: usize = 200;

/// The report on a filter or smoother, for any number of cells.
///
/// Cells are added one at a time, and only their figures are kept. Those take about 16 MB at most: past that the
/// detail gets coarser, and then an evenly spread part of the cells is drawn. The totals and the calibration always
/// count every cell.
///
/// The fitted signal and the calibration need [`Request::predictions`], and the heat maps need [`Request::pmf`].
#[derive(Clone, Debug)]
pub struct FilterReport {
    view: View,
    expected: usize,
    plot_cell: Option<String>,
    plot: Option<String>,
    picker: Picker,
    totals: Totals,
    calibrations: Vec<Calibration>,
    population: Population,
    histograms: Option<Histograms>,
}

impl FilterReport {
    /// An empty report on results that were made with this model and request, for so many cells.
    pub fn new(model: &Model, request: &Request, cells: usize) -> Self {
        let view = View::new(model, request);
        Self {
            expected: cells,
            plot_cell: None,
            plot: None,
            picker: Picker::new(cells),
            totals: Totals::default(),
            calibrations: vec![Calibration::default(); model.observations().len()],
            population: Population::new(&view, cells),
            histograms: None,
            view,
        }
    }

    /// Names the unit on the time axes.
    #[must_use]
    pub fn time_unit(mut self, unit: impl AsRef<str>) -> Self {
        self.view.set_time_unit(unit.as_ref());
        self
    }

    /// Picks the cell that [`svg`](Self::svg) draws and that the page opens on. The default is the first with a result.
    #[must_use]
    pub fn plot_cell(mut self, cell: impl Into<String>) -> Self {
        self.plot_cell = Some(cell.into());
        self
    }

    /// Says that each cell is measured once. The page then has a histogram for each time and condition, and no traces.
    #[must_use]
    pub fn fixed_cells(mut self, are_fixed: bool) -> Self {
        self.histograms = are_fixed.then(Histograms::default);
        self
    }

    /// Adds a cell. Fails, and leaves the report as it was, if a part does not fit the model.
    pub fn add(&mut self, record: &Record, inference: &Inference, truth: Option<&TrueCounts>) -> Result<()> {
        self.view.check(Some(record), inference)?;
        truth.map_or(Ok(()), |truth| truth.check(&self.view.model)).map_err(|error| error.in_cell(record.cell()))?;
        let cell = Cell { view: &self.view, record, inference, truth, among_others: self.expected > 1 };
        let plotted = self.plot.is_none() && self.plot_cell.as_deref().is_none_or(|name| name == record.cell());
        if plotted {
            self.plot = Some(cell.plot().svg());
        }
        if let Some(histograms) = &mut self.histograms {
            histograms.add(&self.view.model, record, inference);
        } else if plotted || self.picker.has_room(self.totals.seen()) {
            let entry = Entry {
                name: record.cell().into(),
                score: Some(inference.log_likelihood / record.len().max(1) as f64),
                warned: !inference.diagnostics.warnings.is_empty(),
            };
            self.picker.add(entry, cell.html(self.picker.grain()), plotted);
        }
        for (observation, calibration) in self.calibrations.iter_mut().enumerate() {
            let predictions = inference.estimates.iter().flat_map(|estimate| &estimate.predictions);
            calibration.add(predictions.filter(|prediction| prediction.observation == observation));
        }
        if self.histograms.is_none() {
            self.population.add(&inference.estimates);
        }
        self.totals.add(&cell);
        Ok(())
    }

    /// Adds a cell that has no result, with the reason.
    pub fn add_failure(&mut self, cell: &str, error: &Error) {
        if self.totals.failed < FAILURES_ALWAYS_LISTED || self.picker.has_room(self.totals.seen()) {
            let mut html = Html::default();
            html.facts([("Cell", cell)]);
            let help = error.help().map(|help| format!("\n{help}")).unwrap_or_default();
            html.warnings(&[format!("{}{help}", totals::reason(error))]);
            self.picker.add(Entry { name: cell.into(), score: None, warned: true }, html, false);
        }
        self.totals.add_failure(cell, error);
    }

    /// The page.
    pub fn html(&self, run: &Run) -> String {
        let mut page = Page::new(if self.view.smooth { "smoother" } else { "filter" }, &self.view.model, run);
        page.facts.extend(self.totals.facts(&self.view));
        self.add_sections(&mut page, "Estimates");
        page.finish()
    }

    /// The main figure: the data of one cell with the fitted signal, and each hidden species, or the histograms of
    /// fixed cells. Fails if that cell has no result.
    pub fn svg(&self) -> Result<String> {
        let histograms =
            self.histograms.as_ref().filter(|histograms| self.plot_cell.is_none() && !histograms.is_empty());
        let histograms = histograms.map(|histograms| histograms.figure(&self.view.model, 720.0).svg());
        histograms.or_else(|| self.plot.clone()).ok_or_else(|| match &self.plot_cell {
            Some(cell) => Error::new(ErrorKind::Usage, format!("there is no result for a cell `{cell}` to plot"))
                .with_help("name a cell as the data name it"),
            None => Error::new(ErrorKind::Data, "no cell has a result to plot"),
        })
    }

    pub(crate) fn add_sections(&self, page: &mut Page<'_>, title: &'static str) {
        page.warnings.extend(self.totals.warnings());
        page.notes.extend(self.totals.notes());
        if self.view.model.observes(ObservationKind::Events) {
            page.notes.push("Events are not part of the calibration, which needs a prediction for each row.".into());
        }
        let mut cells = Html::default();
        if let Some(histograms) = &self.histograms {
            page.section("Histograms", histograms.html(&self.view.model));
        } else if self.picker.len() < self.totals.seen() {
            cells.paragraph(&format!(
                "To keep the page small, {} of the {} are drawn, spread evenly. The totals and the calibration count all.",
                grouped(self.picker.len()),
                counted(self.totals.seen(), "cell"),
            ));
        }
        if self.histograms.is_none() || self.picker.len() > 0 {
            cells.picker(&self.picker);
        }
        page.section(title, cells);
        page.section("All cells", self.population.html(&self.view));
        page.section("Calibration", calibration::html(&self.view.model, &self.calibrations));
    }
}
