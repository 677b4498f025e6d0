//! The report on the distribution of a network with no data.

use crn_model::{Estimate, Inference, Model, Request, Result};

use crate::engine::text::{number, percent};
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::{Field, Html, Page, Table};
use crate::view::{HEAT_MAP_CAPTION, MOST_PANELS, PAGE_WIDTH, View, accuracy_facts, accuracy_panels, pmf_bars};
use crate::{Run, Selection};

/// The report on a solution with no data, over time or stationary. The distributions need [`Request::pmf`].
#[derive(Clone, Debug)]
#[must_use]
pub struct SolveReport<'a> {
    view: View,
    inference: &'a Inference,
    stationary: bool,
}

impl<'a> SolveReport<'a> {
    /// The report on a solution that was made with this model and request. Fails if it does not fit the model.
    pub fn new(model: &Model, request: &Request, inference: &'a Inference) -> Result<Self> {
        let view = View::new(model, request);
        view.check(None, inference)?;
        Ok(Self { view, inference, stationary: false })
    }

    /// Says that the one estimate is the stationary distribution.
    pub fn stationary(mut self, stationary: bool) -> Self {
        self.stationary = stationary;
        self
    }

    /// Names the unit on the time axes.
    pub fn time_unit(mut self, unit: impl AsRef<str>) -> Self {
        self.view.set_time_unit(unit.as_ref());
        self
    }

    /// Picks what is drawn. A solution has no cells to pick.
    pub fn select(mut self, selection: &Selection) -> Result<Self> {
        if let [first, .., last] = &self.inference.estimates[..] {
            selection.check_times(first.time, last.time)?;
        }
        self.view.select(selection).map(|()| self)
    }

    /// The page.
    pub fn html(&self, run: &Run) -> String {
        let (view, estimates) = (&self.view, &self.inference.estimates);
        let species = self.species();
        let mut page =
            Page::new(if self.stationary { "stationary distribution" } else { "solution" }, &view.model, run);
        if let (false, [first, .., last]) = (self.stationary, &estimates[..]) {
            page.facts.push(("Time", format!("{} to {}", number(first.time, 6), number(last.time, 6))));
            let mut html = Html::default();
            let caption = format!("What the model predicts with no data.{}", view.left_out(&species));
            let distributions = view.over_time(view.heat_maps(&species, estimates, None, 1.0)).panel_height(150.0);
            let color_bar = !distributions.is_empty();
            let sized = |figure: Figure| figure.width(PAGE_WIDTH).aligned(color_bar);
            html.figure(&sized(self.course()), &caption);
            html.figure(&sized(distributions), HEAT_MAP_CAPTION);
            let (checks, caption) = accuracy_panels(self.inference);
            html.figure(&sized(view.over_time(checks).panel_height(95.0)), caption.trim());
            page.section("Over time", html);
        }
        if let Some(last) = estimates.last() {
            let when =
                if self.stationary { "in the long run".into() } else { format!("at time {}", number(last.time, 6)) };
            let mut html = Html::default();
            html.figure(
                &self.distributions(last, PAGE_WIDTH),
                &format!("Each species {when}.{}", view.left_out(&species)),
            );
            html.table(&self.table(last));
            page.section(if self.stationary { "Stationary distribution" } else { "At the end" }, html);
        }
        page.facts.extend(accuracy_facts(&self.inference.diagnostics));
        page.warnings.extend_from_slice(&self.inference.diagnostics.warnings);
        page.notes.extend_from_slice(&self.inference.diagnostics.notes);
        page.finish()
    }

    /// The main figure: each species over time, or its distribution if there is only one time.
    pub fn svg(&self) -> String {
        match &self.inference.estimates[..] {
            [only] => self.distributions(only, 720.0).svg(),
            _ => self.course().width(720.0).grain(0.5).svg(),
        }
    }

    fn species(&self) -> Vec<usize> {
        self.view.among((0..self.view.model.species().len()).collect())
    }

    fn course(&self) -> Figure {
        let mut panels = self.view.input_panels(None, self.inference.estimates.iter().map(|estimate| estimate.time));
        let species = self.species().into_iter().take(MOST_PANELS);
        panels.extend(species.map(|i| self.view.species_panel(i, self.inference, None)));
        panels.extend(self.view.derived_panels(&self.inference.estimates));
        self.view.over_time(panels)
    }

    fn distributions(&self, estimate: &Estimate, width: f64) -> Figure {
        let species = self.species();
        let panel = |&i: &usize| {
            let marginal = estimate.species[i];
            let panel = self.view.scaled(Panel::new().title(&self.view.model.species()[i]));
            match estimate.pmfs.get(i) {
                Some(pmf) => {
                    let mean = Mark::vertical(marginal.mean).color(Color::BLACK).label("mean");
                    panel.x_label("Count").x_whole().y_label("Probability").mark(pmf_bars(pmf)).mark(mean)
                }
                None => {
                    let point = Mark::points(&[0.0], &[marginal.mean]).errors(&[marginal.lower], &[marginal.upper]);
                    panel
                        .y_label("Count")
                        .x_categories([""])
                        .mark(point.label(format!("mean and {}", self.view.interval_label())))
                }
            }
        };
        let figure = Figure::new().width(width).columns(if species.len() == 4 { 2 } else { 3 }).share_legend();
        figure.panels(species.iter().take(MOST_PANELS).map(panel))
    }

    fn table(&self, estimate: &Estimate) -> Table {
        let [lower, upper] = [-0.5, 0.5].map(|side| format!("{} quantile", percent(0.5 + side * self.view.level)));
        let mut table = Table::new(["Species", "Mean", "sd", &lower, "Median", &upper]);
        for (name, m) in
            self.view.model.species().iter().cloned().zip(&estimate.species).chain(self.view.derived(estimate))
        {
            let numbers = [m.mean, m.sd, m.lower, m.median, m.upper].map(|value| Field::Number(number(value, 4)));
            table.row([Field::Text(name)].into_iter().chain(numbers));
        }
        table
    }
}
