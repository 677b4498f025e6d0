//! The hidden species in all cells at a glance.

use crn_model::Estimate;

use crate::engine::text::grouped;
use crate::engine::{Color, Mark, Panel};
use crate::page::Html;
use crate::view::{PAGE_WIDTH, View, edges, quantile};

const MOST_CELLS: usize = 2000;
const MOST_SPECIES: usize = 4;
const MOST_TIMES: usize = 240;
const FEWEST_CELLS: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Population {
    species: Vec<usize>,
    stride: usize,
    seen: usize,
    cells: Vec<Course>,
}

/// The means of one cell, at a limited number of times.
#[derive(Clone, Debug)]
struct Course {
    times: Vec<f64>,
    means: Vec<Vec<f64>>,
}

impl Course {
    /// The mean by linear interpolation, or NaN outside the cell's times.
    fn at(&self, species: usize, time: f64) -> f64 {
        let (times, means) = (&self.times, &self.means[species]);
        match times.partition_point(|&listed| listed < time) {
            k if times.get(k) == Some(&time) => means[k],
            k if k == 0 || k == times.len() => f64::NAN,
            k => means[k - 1] + (means[k] - means[k - 1]) * (time - times[k - 1]) / (times[k] - times[k - 1]),
        }
    }
}

impl Population {
    pub(super) fn new(view: &View, cells: usize) -> Self {
        let species = view.shown().into_iter().take(MOST_SPECIES).collect();
        Self { species, stride: cells.div_ceil(MOST_CELLS).max(1), seen: 0, cells: Vec::new() }
    }

    pub(super) fn add(&mut self, estimates: &[Estimate]) {
        if self.seen.is_multiple_of(self.stride) && self.cells.len() < MOST_CELLS {
            let count = estimates.len().min(MOST_TIMES);
            let kept = || (0..count).map(|k| &estimates[k * (estimates.len() - 1) / (count - 1).max(1)]);
            let means = self.species.iter().map(|&i| kept().map(|estimate| estimate.species[i].mean).collect());
            self.cells.push(Course { times: kept().map(|estimate| estimate.time).collect(), means: means.collect() });
        }
        self.seen += 1;
    }

    /// Equally spaced times that cover every cell.
    fn grid(&self) -> Option<Vec<f64>> {
        let times = || self.cells.iter().flat_map(|cell| cell.times.iter().copied());
        let (start, end) = (times().reduce(f64::min)?, times().reduce(f64::max)?);
        let longest = self.cells.iter().map(|cell| &cell.times).max_by_key(|times| times.len())?;
        let spacing = (longest.last()? - longest[0]) / (longest.len() - 1) as f64;
        let steps = ((end - start) / spacing).round().min(MOST_TIMES as f64) as usize;
        let time = |k: usize| if k == steps { end } else { start + (end - start) * k as f64 / steps as f64 };
        (start < end && longest.len() > 1).then(|| (0..=steps).map(time).collect())
    }

    pub(super) fn html(&self, view: &View) -> Html {
        let mut html = Html::default();
        let Some(times) = self.grid().filter(|_| self.cells.len() >= FEWEST_CELLS) else { return html };
        let rows: Vec<f64> = (0..self.cells.len()).map(|k| (k * self.stride + 1) as f64).collect();
        let mut panels = Vec::new();
        for (k, &i) in self.species.iter().enumerate() {
            let name = &view.model.species()[i];
            let means: Vec<f64> =
                times.iter().flat_map(|&time| self.cells.iter().map(move |cell| cell.at(k, time))).collect();
            let mut spread = [const { Vec::new() }; 3];
            for at_one_time in means.chunks(self.cells.len()) {
                let mut known: Vec<f64> = at_one_time.iter().copied().filter(|mean| mean.is_finite()).collect();
                known.sort_by(f64::total_cmp);
                spread[0].push(quantile(&known, 0.1));
                spread[1].push(known.iter().sum::<f64>() / known.len() as f64);
                spread[2].push(quantile(&known, 0.9));
            }
            let is_share = means.iter().all(|mean| mean.is_nan() || *mean <= 1.0 + 1e-9) && view.is_one_of_a_pair(i);
            let unit = if is_share { "Probability" } else { "Mean count" };
            let heat = Mark::heat(&edges(&times), &edges(&rows), &means).label(unit);
            let band = Mark::band(&times, &spread[0], &spread[2]).label("middle 80% of cells");
            let line = Mark::line(&times, &spread[1]).label("average");
            let average =
                Panel::new().title(name).y_label(unit).marks([band, line].map(|mark| mark.color(Color::BLUE)));
            panels.push(
                Panel::new().title(format!("{name} in each cell")).y_label("Cell, in data order").y_whole().mark(heat),
            );
            panels.push(if is_share { average } else { view.scaled(average) });
        }
        let figure = view
            .over_time(panels)
            .columns(2)
            .width(PAGE_WIDTH)
            .panel_height((2.0 * self.cells.len() as f64).clamp(140.0, 260.0));
        let mut caption = "The estimated mean in each cell, one row a cell, and its spread between the cells. Grey is \
                           outside a cell's record."
            .to_owned();
        if self.cells.len() < self.seen {
            caption += &format!(" Drawn from {} of the {} cells.", grouped(self.cells.len()), grouped(self.seen));
        }
        if view.shown().len() > self.species.len() {
            caption += &format!(" Only the first {MOST_SPECIES} hidden species are drawn.");
        }
        html.figure(&figure, &caption);
        html
    }
}
