//! The report on several methods that were run on the same data.

use crn_model::{Inference, Marginal, Model, Record, Request, Result};

use crate::engine::text::{hundredths, number};
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::{Field, Html, Page, Table};
use crate::view::{MOST_PANELS, PAGE_WIDTH, View, cell_title, column, is_switch};
use crate::{Run, Selection, TrueCounts};

/// One method in a comparison. A method that was not run has only a [`remark`](Self::remark).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ComparedMethod {
    name: String,
    log_likelihood: Option<f64>,
    seconds: Option<f64>,
    distances: Vec<(String, f64)>,
    inference: Option<Inference>,
    remarks: Vec<String>,
}

impl ComparedMethod {
    /// A method by its name.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Gives the log-likelihood of all the data.
    pub fn log_likelihood(mut self, value: impl Into<Option<f64>>) -> Self {
        self.log_likelihood = value.into();
        self
    }

    /// Gives the time that it took.
    pub fn seconds(mut self, seconds: impl Into<Option<f64>>) -> Self {
        self.seconds = seconds.into();
        self
    }

    /// Adds a distance from the reference method, under the title of its column. The first column is also drawn.
    pub fn distance(mut self, title: impl Into<String>, distance: impl Into<Option<f64>>) -> Self {
        self.distances.extend(distance.into().map(|distance| (title.into(), distance)));
        self
    }

    /// Gives its result for the one cell that is drawn.
    pub fn inference(mut self, inference: &Inference) -> Self {
        self.inference = Some(inference.clone());
        self
    }

    /// Adds a remark, such as why it was not run.
    pub fn remark(mut self, remark: impl Into<String>) -> Self {
        self.remarks.push(remark.into());
        self
    }

    fn distance_under(&self, title: &str) -> Option<f64> {
        self.distances.iter().find(|distance| distance.0 == title).map(|distance| distance.1)
    }
}

/// The report on a comparison of methods. The first method with estimates is the reference in the figures.
#[derive(Clone, Debug)]
#[must_use]
pub struct CompareReport {
    view: View,
    record: Option<Record>,
    truth: Option<TrueCounts>,
    methods: Vec<ComparedMethod>,
}

impl CompareReport {
    /// An empty comparison of results that were made with this model and request.
    pub fn new(model: &Model, request: &Request) -> Self {
        Self { view: View::new(model, request), record: None, truth: None, methods: Vec::new() }
    }

    /// Gives the data of the cell that is drawn. Data of another model are not drawn.
    pub fn record(mut self, record: &Record) -> Self {
        self.record = self.view.fits(record).then(|| record.clone());
        self
    }

    /// Gives the true counts in the cell that is drawn. A truth that does not fit the model is not drawn.
    pub fn truth(mut self, truth: &TrueCounts) -> Self {
        self.truth = truth.check(&self.view.model).is_ok().then(|| truth.clone());
        self
    }

    /// Names the unit on the time axes.
    pub fn time_unit(mut self, unit: impl AsRef<str>) -> Self {
        self.view.set_time_unit(unit.as_ref());
        self
    }

    /// Picks the species, the times and the scale. The cell is the one whose results are given.
    pub fn select(mut self, selection: &Selection) -> Result<Self> {
        self.view.select(selection).map(|()| self)
    }

    /// Adds a method. Estimates of another model are not drawn, and a remark says so.
    pub fn method(mut self, mut method: ComparedMethod) -> Self {
        if let Some(Err(error)) = method.inference.as_ref().map(|inference| self.view.check(None, inference)) {
            method.inference = None;
            method.remarks.push(format!("not drawn: {}", error.message()));
        }
        self.methods.push(method);
        self
    }

    /// The page.
    pub fn html(&self, run: &Run) -> String {
        let mut page = Page::new("comparison", &self.view.model, run);
        let ran = self.methods.iter().filter(|method| method.log_likelihood.is_some()).count();
        page.facts.push(("Methods run", format!("{ran} of {}", self.methods.len())));
        let mut html = Html::default();
        html.table(&self.table());
        html.figure(
            &self.costs().width(PAGE_WIDTH),
            "Lower is better. The axes are logarithmic, so a zero has no dot.",
        );
        page.section("Methods", html);

        if let Some((_, name, reference)) = self.drawn().next() {
            let mut html = Html::default();
            let (cell, others) = (cell_title(&reference.cell), self.view.left_out(&self.view.shown()));
            let caption = format!("{cell}: the mean by each method, over the interval by {name}.{others}");
            html.figure(&self.estimates().width(PAGE_WIDTH).aligned(false), &caption);
            let caption = format!("Each method's mean less that of {name}, in standard deviations of {name}.");
            html.figure(&self.differences(name, reference).width(PAGE_WIDTH).aligned(false), &caption);
            page.section("Estimates", html);
        }
        for method in &self.methods {
            let warnings = method.inference.iter().flat_map(|inference| &inference.diagnostics.warnings);
            let unsaid = warnings.filter(|&warning| !method.remarks.iter().any(|remark| remark.contains(warning)));
            page.warnings.extend(unsaid.map(|warning| format!("{}: {warning}", method.name)));
        }
        page.finish()
    }

    /// The main figure: the hidden species by each method or, with no estimates, their distances and times.
    pub fn svg(&self) -> String {
        if self.drawn().next().is_some() { self.estimates() } else { self.costs() }.width(720.0).grain(0.5).svg()
    }

    /// Each method that has estimates, with its colour.
    fn drawn(&self) -> impl Iterator<Item = (Color, &str, &Inference)> {
        let methods = self.methods.iter().enumerate();
        methods.filter_map(|(k, method)| Some((Color::nth(k), method.name.as_str(), method.inference.as_ref()?)))
    }

    fn distance_titles(&self) -> Vec<&str> {
        let mut titles = Vec::new();
        for (title, _) in self.methods.iter().flat_map(|method| &method.distances) {
            if !titles.contains(&title.as_str()) {
                titles.push(title.as_str());
            }
        }
        titles
    }

    fn table(&self) -> Table {
        let titles = self.distance_titles();
        let mut table = Table::new([&["Method", "Log-likelihood"], &titles[..], &["Time (s)", "Remarks"]].concat());
        let short = |value: Option<f64>| value.map_or(Field::Blank, |value| Field::Number(number(value, 2)));
        for method in &self.methods {
            let mut row = vec![Field::Text(method.name.clone())];
            row.push(method.log_likelihood.map_or(Field::Blank, |value| Field::Number(hundredths(value))));
            row.extend(titles.iter().map(|title| short(method.distance_under(title))).chain([short(method.seconds)]));
            row.push(if method.remarks.is_empty() { Field::Blank } else { Field::Text(method.remarks.join("; ")) });
            table.row(row);
        }
        table
    }

    fn costs(&self) -> Figure {
        let ran =
            || self.methods.iter().enumerate().filter(|(_, method)| method.seconds.or(method.log_likelihood).is_some());
        let panel = |title: &str, value: &dyn Fn(&ComparedMethod) -> Option<f64>| {
            let dots = ran().zip(0..).filter_map(|((k, method), place)| {
                let value = value(method).filter(|&value| value > 0.0)?;
                Some((value, Mark::points(&[f64::from(place)], &[value]).color(Color::nth(k)).width(11.0)))
            });
            let (values, dots): (Vec<f64>, Vec<Mark>) = dots.unzip();
            let (low, high) = (values.iter().copied().reduce(f64::min)?, values.iter().copied().reduce(f64::max)?);
            let (names, room) = (ran().map(|(_, method)| &method.name), (high / low).powf(0.1).max(2.0));
            Some(Panel::new().title(title).y_log().y_range(low / room, high * room).x_categories(names).marks(dots))
        };
        let distance =
            self.distance_titles().first().and_then(|title| panel(title, &|method| method.distance_under(title)));
        Figure::new()
            .columns(2)
            .panel_height(130.0)
            .panels(distance)
            .panels(panel("Time (s)", &|method| method.seconds))
    }

    fn estimates(&self) -> Figure {
        let mut panels = self.record.as_ref().map(|record| self.view.data_panels(record, &[])).unwrap_or_default();
        for i in self.view.shown().into_iter().take(MOST_PANELS) {
            let truth = self.view.truth_mark(i, self.truth.as_ref()).map(|mark| mark.color(Color::GREY));
            let mut panel = Panel::new().title(&self.view.model.species()[i]).y_label("Count").marks(truth);
            for (k, (color, name, inference)) in self.drawn().enumerate() {
                let times = column(&inference.estimates, |estimate| estimate.time);
                let part =
                    |part: fn(&Marginal) -> f64| column(&inference.estimates, |estimate| part(&estimate.species[i]));
                let line = Mark::line(&times, &part(|m| m.mean)).color(color).label(name);
                panel = if k == 0 {
                    let band = Mark::band(&times, &part(|m| m.lower), &part(|m| m.upper)).color(color).opacity(0.14);
                    let band = band.label(format!("{} by {name}", self.view.interval_label()));
                    let panel = if is_switch(&inference.estimates, i) {
                        panel.y_label("Probability")
                    } else {
                        self.view.scaled(panel).mark(band)
                    };
                    panel.mark(line.width(3.0))
                } else {
                    // Dashes let a method show through another that agrees with it.
                    panel.mark(if k % 2 == 0 { line.dashed() } else { line })
                };
            }
            panels.push(panel);
        }
        self.view.over_time(panels).share_legend()
    }

    fn differences(&self, name: &str, reference: &Inference) -> Figure {
        let panel = |i: usize| {
            let lines = self.drawn().enumerate().skip(1).map(|(k, (color, name, inference))| {
                let gaps = column(&inference.estimates, |estimate| {
                    // Where the reference is all but certain, any gap is a vast number of its standard deviations.
                    let exact =
                        reference.at(estimate.time).map(|exact| exact.species[i]).filter(|exact| exact.sd > 0.05);
                    exact.map_or(f64::NAN, |exact| (estimate.species[i].mean - exact.mean) / exact.sd)
                });
                let times = column(&inference.estimates, |estimate| estimate.time);
                let line = Mark::line(&times, &gaps).color(color).width(1.25).label(name);
                if k % 2 == 0 { line.dashed() } else { line }
            });
            let title = format!("{}: difference from {name}", self.view.model.species()[i]);
            Panel::new().title(title).y_label("sd").mark(Mark::horizontal(0.0)).marks(lines)
        };
        let species = self.view.shown().into_iter().take(if self.drawn().count() > 1 { MOST_PANELS } else { 0 });
        self.view.over_time(species.map(panel).collect()).panel_height(95.0).share_legend()
    }
}
