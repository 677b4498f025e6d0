//! The figures of one cell.

use crn_model::{Inference, Record};

use crate::TrueCounts;
use crate::engine::text::{grouped, hundredths, number, percent};
use crate::engine::{Figure, Mark, Panel};
use crate::page::Html;
use crate::view::{HEAT_MAP_CAPTION, MOST_PANELS, PAGE_WIDTH, View, accuracy_facts, accuracy_panels};

/// The width of a figure beside the list of cells, in pixels.
const PICKED_WIDTH: f64 = 816.0;

pub(super) fn log_likelihood_fact(value: f64, standard_error: Option<f64>) -> (&'static str, String) {
    let error = standard_error.map(|error| format!(" ± {}", number(error, 2))).unwrap_or_default();
    ("Log-likelihood", format!("{}{error}", hundredths(value)))
}

pub(super) fn coverage_fact([inside, known]: [usize; 2]) -> Option<(&'static str, String)> {
    (known > 0).then(|| ("Truth inside the interval", percent(inside as f64 / known as f64)))
}

pub(super) struct Cell<'a> {
    pub view: &'a View,
    pub record: &'a Record,
    pub inference: &'a Inference,
    pub truth: Option<&'a TrueCounts>,
    pub among_others: bool,
}

impl Cell<'_> {
    pub(super) fn main_panels(&self) -> Vec<Panel> {
        let estimates = &self.inference.estimates;
        let last_row = self.record.times().last().filter(|&&last| estimates.last().is_some_and(|end| end.time > last));
        let species = self.view.shown().into_iter().take(MOST_PANELS).map(|i| {
            let forecast = last_row.map(|&time| Mark::vertical(time).label("last row"));
            self.view.species_panel(i, self.inference, self.truth).marks(forecast)
        });
        let mut panels = self.view.data_panels(self.record, estimates);
        panels.extend(species.chain(self.view.derived_panels(estimates)));
        panels
    }

    /// How many true counts lie inside their intervals, and how many are known.
    pub(super) fn coverage(&self) -> [usize; 2] {
        let mut counts = [0, 0];
        for i in self.view.hidden() {
            let Some(series) = self.truth.and_then(|truth| truth.of(&self.view.model.species()[i])) else { continue };
            for estimate in &self.inference.estimates {
                let Some(count) = series.at(estimate.time) else { continue };
                counts[0] += usize::from(estimate.species[i].lower <= count && count <= estimate.species[i].upper);
                counts[1] += 1;
            }
        }
        counts
    }

    pub(super) fn html(&self, grain: f64) -> Html {
        let (view, estimates, diagnostics) = (self.view, &self.inference.estimates, &self.inference.diagnostics);
        let mut html = Html::default();
        // With one cell, the head of the page says all of this.
        if self.among_others {
            let mut facts = vec![("Cell", self.record.cell().to_owned()), ("Rows", grouped(self.record.len()))];
            facts.push(log_likelihood_fact(self.inference.log_likelihood, diagnostics.log_likelihood_se));
            facts.extend(accuracy_facts(diagnostics).into_iter().chain(coverage_fact(self.coverage())));
            html.facts(facts.iter().map(|(label, value)| (*label, value.as_str())));
            html.folded_warnings(&diagnostics.warnings);
        }
        let hidden = view.shown();
        let distributions = view.over_time(view.heat_maps(&hidden, estimates, self.truth, grain)).panel_height(150.0);
        let (width, color_bar) = (if self.among_others { PICKED_WIDTH } else { PAGE_WIDTH }, !distributions.is_empty());
        let sized = |figure: Figure| figure.grain(grain).width(width).aligned(color_bar);
        let given = if view.smooth { "all the data, before and after each time" } else { "the data up to each time" };
        let caption = format!("What was measured, and the hidden species given {given}.{}", view.left_out(&hidden));
        html.figure(&sized(view.over_time(self.main_panels())), &caption);
        html.figure(&sized(distributions), HEAT_MAP_CAPTION);

        let (mut checks, mut caption) = accuracy_panels(self.inference);
        if let Some(residuals) = view.residual_panel(estimates) {
            checks.push(residuals);
            caption += " A residual is a measurement less its prediction from the earlier rows, in standard deviations. \
                        Most should lie between the dashed lines, with no trend.";
        }
        if let [first, .., last] = &estimates[..] {
            checks = checks.into_iter().map(|panel| panel.x_range(first.time, last.time)).collect();
        }
        html.figure(&sized(view.over_time(checks).panel_height(95.0)), caption.trim());
        html
    }
}
