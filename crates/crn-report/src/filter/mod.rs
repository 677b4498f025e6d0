//! The report on filtering or smoothing the records of cells.

mod cell;
mod histograms;
mod population;
mod totals;

use crn_model::{Error, ErrorKind, Inference, Model, ObservationKind, Record, Request, Result};

use crate::checks::{Calibration, Checks, calibration};
use crate::engine::text::{counted, grouped};
use crate::engine::{Figure, Panel};
use crate::page::{Entry, Html, Page, Picker};
use crate::view::{View, cell_title};
use crate::{Run, Selection, TrueCounts};
use cell::Cell;
use histograms::Histograms;
use population::Population;
use totals::Totals;

/// The width of a cell in a figure of several, in pixels.
const PLOT_COLUMN: f64 = 400.0;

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
    /// The cells of the main figure, with their panels.
    plotted: Vec<(String, Vec<Panel>)>,
    picker: Picker,
    totals: Totals,
    calibrations: Vec<Calibration>,
    population: Population,
    histograms: Option<Histograms>,
    checks: Option<Checks>,
}

impl FilterReport {
    /// An empty report on results that were made with this model and request, for so many cells.
    pub fn new(model: &Model, request: &Request, cells: usize) -> Self {
        let view = View::new(model, request);
        Self {
            expected: cells,
            plotted: Vec::new(),
            checks: None,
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
        self.view.selection.cells = vec![cell.into()];
        self
    }

    /// Picks what is drawn, before any cell is added. The page keeps all cells, and opens on one of those selected.
    pub fn select(mut self, selection: &Selection) -> Result<Self> {
        self.view.select(selection)?;
        self.population = Population::new(&self.view, self.expected);
        Ok(self)
    }

    #[doc(hidden)]
    pub fn set_checks(&mut self, checks: Checks) {
        self.checks = Some(checks);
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
        let (wanted, is_first) = (&self.view.selection.cells, self.plotted.is_empty());
        let plotted = if wanted.is_empty() { is_first } else { wanted.iter().any(|name| name == record.cell()) };
        if plotted {
            self.plotted.push((record.cell().into(), cell.main_panels()));
        }
        if let Some(histograms) = &mut self.histograms {
            histograms.add(&self.view.model, record, inference);
        } else if plotted || self.picker.has_room(self.totals.seen()) {
            let entry = Entry {
                name: record.cell().into(),
                score: Some(inference.log_likelihood / record.len().max(1) as f64),
                warned: !inference.diagnostics.warnings.is_empty(),
            };
            self.picker.add(entry, cell.html(self.picker.grain()), plotted && is_first);
        }
        self.calibrations.iter_mut().enumerate().for_each(|(k, calibration)| calibration.add(k, inference));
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

    /// The main figure: the data of each selected cell with the fitted signal, and its hidden species, or the histograms
    /// of fixed cells. Fails if such a cell has no result.
    pub fn svg(&self) -> Result<String> {
        let wanted = &self.view.selection.cells;
        if let Some(histograms) = self.histograms.as_ref().filter(|all| wanted.is_empty() && !all.is_empty()) {
            return Ok(histograms.figure(&self.view, 720.0).svg());
        }
        let find = |cell: &String| {
            self.plotted.iter().find(|plotted| plotted.0 == *cell).ok_or_else(|| {
                Error::new(ErrorKind::Usage, format!("there is no result for a cell `{cell}` to plot"))
                    .with_help("name a cell as the data name it")
            })
        };
        let cells: Vec<_> = if wanted.is_empty() {
            self.plotted.iter().collect()
        } else {
            wanted.iter().map(find).collect::<Result<_>>()?
        };
        let figure = match cells[..] {
            [] => return Err(Error::new(ErrorKind::Data, "no cell has a result to plot")),
            [(cell, panels)] => {
                let title = if self.expected > 1 { cell_title(cell) } else { String::new() };
                self.view.over_time(panels.clone()).width(720.0).title(title)
            }
            _ => self.side_by_side(&cells),
        };
        Ok(figure.grain(0.5).svg())
    }

    /// A column for each cell, three to a row.
    fn side_by_side(&self, cells: &[&(String, Vec<Panel>)]) -> Figure {
        let columns = if cells.len() == 4 { 2 } else { cells.len().min(3) };
        let mut panels = Vec::new();
        for row in cells.chunks(columns) {
            for k in 0..row.iter().map(|cell| cell.1.len()).max().unwrap_or(0) {
                let named = |(cell, panels): &(String, Vec<Panel>)| Some(panels.get(k)?.clone().of(&cell_title(cell)));
                panels.extend((0..columns).map(|c| row.get(c).copied().and_then(named).unwrap_or_default()));
            }
        }
        self.view.over_time(panels).columns(columns).width(PLOT_COLUMN * columns as f64).share_legend()
    }

    pub(crate) fn add_sections(&self, page: &mut Page<'_>, title: &'static str) {
        page.warnings.extend(self.totals.warnings());
        page.notes.extend(self.totals.notes());
        if self.view.model.observes(ObservationKind::Events) {
            page.notes.push("Events are not part of the calibration, which needs a prediction for each row.".into());
        }
        let mut cells = Html::default();
        if let Some(histograms) = &self.histograms {
            page.section("Histograms", histograms.html(&self.view));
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
        self.checks.iter().for_each(|checks| page.section("Checks of fit", checks.html(&self.view)));
        page.section("Calibration", calibration::html(&self.view.model, &self.calibrations));
    }
}
