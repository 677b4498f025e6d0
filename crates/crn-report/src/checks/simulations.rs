//! The data beside simulations of the model with the same design.

use super::Binned;
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::{Field, Html, Table};
use crate::view::{MOST_PANELS, PAGE_WIDTH, View};

#[derive(Clone, Debug, Default)]
pub struct Checks {
    /// What was simulated, as a sentence.
    pub basis: String,
    pub observations: Vec<Observed>,
}

/// The checks of one observation.
#[derive(Clone, Debug)]
pub struct Observed {
    pub name: String,
    /// What the data do that the simulations do not.
    pub failures: Option<String>,
    pub rows: Vec<StatisticRow>,
    pub one_record: Option<OneRecord>,
    pub courses: Vec<Course>,
    pub autocorrelation: Envelope,
    pub values: Option<Binned>,
    pub cell_means: Option<Binned>,
}

#[derive(Clone, Debug)]
pub struct StatisticRow {
    pub name: String,
    /// The value in the data, the simulated one, and the two ends of its range.
    pub shown: [String; 4],
    pub fails: bool,
    /// Whether it lies outside the range, but by too little to matter.
    pub is_small: bool,
}

/// Some runs beside a single record.
#[derive(Clone, Debug)]
pub struct OneRecord {
    pub times: Vec<f64>,
    pub runs: Vec<Vec<f64>>,
    /// The share of all runs in which next to nothing is measured.
    pub quiet_share: f64,
}

/// The mean over time in one condition.
#[derive(Clone, Debug)]
pub struct Course {
    pub condition: String,
    pub means: Envelope,
}

/// A curve of the data, with the lower end, the median and the upper end of the simulated ones.
#[derive(Clone, Debug, Default)]
pub struct Envelope {
    x: Vec<f64>,
    data: Vec<f64>,
    simulated: [Vec<f64>; 3],
}

impl Envelope {
    pub fn push(&mut self, x: f64, data: f64, simulated: [f64; 3]) {
        self.x.push(x);
        self.data.push(data);
        self.simulated.iter_mut().zip(simulated).for_each(|(curve, value)| curve.push(value));
    }

    fn panel(&self, runs: impl IntoIterator<Item = Mark>) -> Option<Panel> {
        let (x, [lower, median, upper]) = (&self.x, &self.simulated);
        let marks = [
            Mark::band(x, lower, upper).color(Color::BLUE).label("95% of simulations"),
            Mark::line(x, median).color(Color::BLUE).label("median"),
            Mark::points(x, &self.data).color(Color::BLACK).opacity(0.8).label("data"),
        ];
        (x.len() > 1).then(|| Panel::new().marks(runs).marks(marks))
    }
}

impl Checks {
    pub(crate) fn html(&self, view: &View) -> Html {
        let mut html = Html::default();
        html.paragraph(&self.basis);
        for (k, observed) in self.observations.iter().enumerate() {
            html.heading(&observed.name);
            match &observed.failures {
                Some(failures) => html.verdict(Some(false), "Does not fit", &format!("The data {failures}.")),
                None => html.verdict(
                    Some(true),
                    "Like the simulations",
                    "No statistic differs by more than chance and by enough to matter. That does not prove the model.",
                ),
            }
            if let Some(one) = observed.one_record.as_ref().filter(|one| one.quiet_share >= 0.1) {
                html.paragraph(&format!(
                    "In {:.0}% of the simulations next to nothing is measured, as when an outbreak dies out at once. That \
                     widens the ranges, so the checks have little power.",
                    100.0 * one.quiet_share
                ));
            }
            if k < MOST_PANELS {
                observed.figures(view, &mut html);
            }
            html.table(&observed.table());
        }
        html
    }
}

impl Observed {
    fn figures(&self, view: &View, html: &mut Html) {
        let what = if self.one_record.is_some() { "Measured values" } else { "Mean of the cells" };
        let runs = self.one_record.iter().flat_map(|one| {
            one.runs.iter().map(|run| Mark::line(&one.times, run).color(Color::GREY).width(0.75).label("some runs"))
        });
        let course = |Course { condition, means }: &Course| {
            let title = if condition.is_empty() { what.into() } else { format!("{what}, {condition}") };
            Some(view.scaled(means.panel(runs.clone())?.title(title).y_label(&self.name)))
        };
        let courses: Vec<Panel> = self.courses.iter().filter_map(course).collect();
        let columns = if courses.len() == 4 { 2 } else { courses.len().min(3) };
        let figure = view.over_time(courses).columns(columns).panel_height(170.0).width(PAGE_WIDTH).share_legend();
        let caption = "The simulations start from the model's initial state and see none of the measurements. The band \
                       holds at each time alone, so some dots fall outside it by chance.";
        html.figure(&figure, &format!("{caption}{}", view.log_caption()));

        let histogram = |binned: &Option<Binned>, title: &str| {
            Some(view.scaled(binned.as_ref()?.panel().title(title).x_label(&self.name)))
        };
        let memory = self
            .autocorrelation
            .panel([])
            .map(|panel| panel.title("Autocorrelation").x_label("Rows apart").x_whole().mark(Mark::horizontal(0.0)));
        let panels = [histogram(&self.values, "All values"), histogram(&self.cell_means, "Mean of each cell"), memory];
        let panels: Vec<Panel> = panels.into_iter().flatten().collect();
        let figure = Figure::new().columns(3).width(PAGE_WIDTH.min(500.0 * panels.len() as f64)).panel_height(150.0);
        let caption =
            "The sd, the skewness, the changes and the autocorrelation are taken about the mean course over time.";
        html.figure(&figure.panels(panels), caption);
    }

    fn table(&self) -> Table {
        let mut table = Table::new(["Statistic", "Data", "Simulated", "95% of simulations", "Check"]);
        for StatisticRow { name, shown, fails, is_small } in &self.rows {
            let [data, simulated, lower, upper] = shown.clone().map(|text| text.replace('-', "−"));
            let (data, verdict) = match (fails, is_small) {
                (true, _) => (Field::Doubtful(data), Field::Text("fails".into())),
                (_, true) => (Field::Number(data), Field::Text("too close to matter".into())),
                _ => (Field::Number(data), Field::Blank),
            };
            let range = Field::Number(format!("{lower} to {upper}"));
            table.row([Field::Text(name.clone()), data, Field::Number(simulated), range, verdict]);
        }
        table
    }
}
