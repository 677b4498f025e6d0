//! The report on a fit of the parameters.

mod density;
mod draws;
mod fitted;
mod searches;

use crn_model::Model;

use crate::engine::text::{number, percent};
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::{Field, Html, Page, Table};
use crate::view::PAGE_WIDTH;
use crate::{FilterReport, Run};
use draws::{Draws, MOST_PAIRED};
pub use fitted::FittedParameter;

/// Past these, the draws are not to be trusted.
const LARGEST_RHAT: f64 = 1.01;
const SMALLEST_ESS: f64 = 400.0;

/// The report on a fit: a table of the estimates, and figures of whatever the parameters come with.
#[derive(Clone, Debug)]
#[must_use]
pub struct FitReport {
    model: Model,
    level: f64,
    parameters: Vec<FittedParameter>,
    searches: Vec<searches::Search>,
    filtered: Option<FilterReport>,
}

impl FitReport {
    /// An empty report on a fit of this model, whose priors are drawn beside the posteriors.
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), level: 0.9, parameters: Vec::new(), searches: Vec::new(), filtered: None }
    }

    /// Gives the level of the intervals. The default is 0.9.
    pub fn level(mut self, level: f64) -> Self {
        self.level = level;
        self
    }

    /// Adds a parameter.
    pub fn parameter(mut self, parameter: FittedParameter) -> Self {
        self.parameters.push(parameter);
        self
    }

    /// Adds the cells as filtered under the estimates, which shows how well the fitted model explains the data.
    pub fn filtered(mut self, cells: FilterReport) -> Self {
        self.filtered = Some(cells);
        self
    }

    /// Adds a search by iterated filtering: the log-likelihood of each pass, and the parameters after it.
    pub fn search(mut self, log_likelihood: &[f64], values: &[Vec<f64>]) -> Self {
        self.searches.push(searches::Search { log_likelihood: log_likelihood.to_vec(), values: values.to_vec() });
        self
    }

    /// The page.
    pub fn html(&self, run: &Run) -> String {
        let mut page = Page::new("fit", &self.model, run);
        let draws = self.draws();
        let mut html = Html::default();
        html.table(&self.table());
        let caption = "The posterior density of each parameter. Where it looks like the prior, the data say little.";
        html.figure(&self.densities(&draws, PAGE_WIDTH), caption);
        let caption = "The best fit that remains when one parameter is held at each value. The interval is where the \
                       curve is above the threshold. A flat curve means that the data do not fix the parameter.";
        html.figure(&self.profiles(PAGE_WIDTH), caption);
        page.section("Parameters", html);

        let mut html = Html::default();
        let caption = format!(
            "One colour for each chain. Chains that have mixed overlap and show no drift. The table marks an R-hat above \
             {LARGEST_RHAT} and an effective sample size below {SMALLEST_ESS}."
        );
        let traces = Figure::new().width(PAGE_WIDTH).columns(2).panel_height(90.0).share_x();
        html.figure(&traces.panels(draws.iter().map(Draws::trace)), &caption);
        html.figure(&searches::traces(&self.searches, &self.parameters), searches::CAPTION);
        page.section("Traces", html);

        let mut html = Html::default();
        let mut caption =
            "The joint posterior of each pair, with its rank correlation r. A narrow ridge means that the \
                           data fix a combination of the two better than either."
                .to_owned();
        if draws.len() > MOST_PAIRED {
            caption += &format!(" Only the {MOST_PAIRED} most correlated parameters are drawn.");
        }
        html.figure(&draws::pairs(&draws), &caption);
        page.section("Pairs", html);
        self.filtered.iter().for_each(|cells| cells.add_sections(&mut page, "Fit to the data"));
        page.finish()
    }

    /// The main figure: the posterior densities, or else the profiles, or else the estimates with their intervals.
    pub fn svg(&self) -> String {
        let figures = [self.densities(&self.draws(), 720.0), self.profiles(720.0)];
        figures.into_iter().find(|figure| !figure.is_empty()).unwrap_or_else(|| self.intervals(720.0)).svg()
    }

    fn draws(&self) -> Vec<Draws<'_>> {
        self.parameters.iter().filter_map(|parameter| Draws::new(parameter, &self.model)).collect()
    }

    fn interval_label(&self) -> String {
        format!("{} interval", percent(self.level))
    }

    fn table(&self) -> Table {
        let interval = self.interval_label();
        let mut table = Table::new(["Parameter", "Estimate", "sd", &interval, "R-hat", "Effective sample size"]);
        let judged = |text: String, good: bool| if good { Field::Number(text) } else { Field::Doubtful(text) };
        for parameter in &self.parameters {
            // Enough digits to tell the ends of a narrow interval apart.
            let narrowness =
                parameter.interval.map_or(0.0, |[low, high]| (parameter.estimate / (high - low)).abs().log10());
            let shown = |value: f64| {
                number(value, 3 + if narrowness.is_finite() { narrowness.ceil().clamp(0.0, 9.0) as usize } else { 0 })
            };
            let fields = [
                Some(Field::Text(parameter.name.clone())),
                Some(Field::Number(shown(parameter.estimate))),
                parameter.sd.map(|sd| Field::Number(number(sd, 2))),
                parameter.interval.map(|[low, high]| Field::Number(format!("{} to {}", shown(low), shown(high)))),
                parameter.rhat.map(|rhat| judged(format!("{rhat:.3}"), rhat <= LARGEST_RHAT)),
                parameter.ess.map(|ess| judged(number(ess, 2), ess >= SMALLEST_ESS)),
            ];
            table.row(fields.map(|field| field.unwrap_or(Field::Blank)));
        }
        table
    }

    fn densities(&self, draws: &[Draws<'_>], width: f64) -> Figure {
        grid(draws.iter().map(|draws| draws.density(&self.interval_label())).collect(), width)
    }

    fn profiles(&self, width: f64) -> Figure {
        let panel = |parameter: &FittedParameter| {
            let profile = parameter.profile.as_ref()?;
            let best = profile.heights.iter().copied().filter(|height| height.is_finite()).reduce(f64::max)?;
            let drops: Vec<f64> = profile.heights.iter().map(|height| height - best).collect();
            let threshold = profile.threshold - best;
            let panel = Panel::new()
                .title(&parameter.name)
                .y_label("Drop from the best")
                .y_range(3.0 * threshold, -0.2 * threshold);
            let (&low, &high) = (profile.values.first()?, profile.values.last()?);
            let panel = if draws::suits_log_axis(low, high) { panel.x_log() } else { panel };
            Some(panel.marks([
                Mark::horizontal(threshold).color(Color::RED).label("threshold"),
                Mark::vertical(parameter.estimate).color(Color::BLACK).solid().label("estimate"),
                Mark::line(&profile.values, &drops).color(Color::BLUE).label("profile"),
                Mark::points(&profile.values, &drops).color(Color::BLUE).width(4.0),
            ]))
        };
        grid(self.parameters.iter().filter_map(panel).collect(), width)
    }

    fn intervals(&self, width: f64) -> Figure {
        let panel = |parameter: &FittedParameter| {
            let point = Mark::points(&[0.0], &[parameter.estimate]);
            let point = match parameter.interval {
                Some([low, high]) => {
                    point.errors(&[low], &[high]).label(format!("estimate and {}", self.interval_label()))
                }
                None => point,
            };
            Panel::new().title(&parameter.name).x_categories([""]).mark(point)
        };
        grid(self.parameters.iter().map(panel).collect(), width)
    }
}

fn grid(panels: Vec<Panel>, width: f64) -> Figure {
    let (columns, height) = match panels.len() {
        1 => (1, 220.0),
        2 | 4 => (2, 150.0),
        _ => (3, 130.0),
    };
    Figure::new().width(width).columns(columns).panel_height(height).share_legend().panels(panels)
}
