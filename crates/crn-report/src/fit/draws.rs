//! Figures of posterior draws: densities, traces and pairs.

use crn_model::{Model, Prior};

use super::FittedParameter;
use super::density;
use crate::engine::{Color, Figure, Mark, Panel};
use crate::view::{PAGE_WIDTH, quantile};

/// The most parameters in the plot of pairs.
pub(super) const MOST_PAIRED: usize = 7;
const MOST_DOTS: usize = 1000;
const MOST_RANKED: usize = 10_000;
const MOST_TRACED: usize = 8;

pub(super) fn suits_log_axis(low: f64, high: f64) -> bool {
    low > 0.0 && high > 20.0 * low
}

/// The draws of one parameter.
pub(super) struct Draws<'a> {
    parameter: &'a FittedParameter,
    prior: Option<Prior>,
    log: bool,
    /// The finite draws in order, as logarithms if `log`.
    sorted: Vec<f64>,
}

impl<'a> Draws<'a> {
    pub(super) fn new(parameter: &'a FittedParameter, model: &Model) -> Option<Self> {
        let mut sorted: Vec<f64> = parameter.chains.iter().flatten().copied().filter(|draw| draw.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let index = model.parameters().index_of(&parameter.name).ok();
        let prior = model.priors().iter().find(|prior| Some(prior.0) == index).map(|prior| prior.1);
        // Under these priors a posterior may lean on 0, which a log axis would stretch into a long tail.
        let linear = matches!(prior, Some(Prior::Uniform(..) | Prior::Normal(..)));
        let log = *sorted.first()? > 0.0 && !linear && suits_log_axis(quantile(&sorted, 0.01), quantile(&sorted, 0.99));
        if log {
            sorted.iter_mut().for_each(|draw| *draw = draw.ln());
        }
        Some(Self { parameter, prior, log, sorted })
    }

    /// The draws of all chains, thinned evenly to at most so many.
    fn thinned(&self, most: usize) -> Vec<f64> {
        let count: usize = self.parameter.chains.iter().map(Vec::len).sum();
        self.parameter.chains.iter().flatten().copied().step_by(count.div_ceil(most)).collect()
    }

    pub(super) fn density(&self, interval_label: &str) -> Panel {
        let panel = Panel::new().title(&self.parameter.name).y_bare().y_label("Density");
        let panel = if self.log { panel.x_log() } else { panel };
        let estimate = Mark::vertical(self.parameter.estimate).color(Color::BLACK).solid().label("estimate");
        let support =
            self.prior.map_or([f64::NEG_INFINITY, f64::INFINITY], |prior| [prior.support().low, prior.support().high]);
        let support = if self.log { support.map(|end| end.max(0.0).ln()) } else { support };
        let effective = self.parameter.ess.unwrap_or(f64::INFINITY).min(self.sorted.len() as f64);
        let Some((places, densities)) = density::estimate(&self.sorted, effective, support) else {
            return panel.mark(estimate);
        };
        let values: Vec<f64> = places.iter().map(|&place| if self.log { place.exp() } else { place }).collect();
        let prior = self.prior.map(|prior| {
            // On a log axis both curves are densities of the logarithm.
            let heights: Vec<f64> =
                values.iter().map(|&x| prior.log_density(x).exp() * if self.log { x } else { 1.0 }).collect();
            Mark::line(&values, &heights).color(Color::GREY).dashed().label("prior")
        });
        let interval = self.parameter.interval.map(|[low, high]| {
            let inside = |(x, &density): (&f64, &f64)| if (low..=high).contains(x) { density } else { f64::NAN };
            let heights: Vec<f64> = values.iter().zip(&densities).map(inside).collect();
            Mark::band(&values, &vec![0.0; values.len()], &heights).color(Color::BLUE).label(interval_label)
        });
        let panel = panel.y_range(0.0, 1.12 * densities.iter().copied().fold(0.0, f64::max));
        panel
            .mark(Mark::line(&values, &densities).color(Color::BLUE).label("posterior"))
            .marks(interval)
            .marks(prior)
            .mark(estimate)
    }

    pub(super) fn trace(&self) -> Panel {
        let chains = self.parameter.chains.iter().take(MOST_TRACED).map(|chain| {
            let steps: Vec<f64> = (1..=chain.len()).map(|step| step as f64).collect();
            Mark::line(&steps, chain).width(0.75).opacity(0.55)
        });
        let panel = Panel::new().title(&self.parameter.name).x_label("Draw").x_whole().marks(chains);
        if self.log { panel.y_log() } else { panel }
    }
}

/// The rank of each value, less the mean rank, scaled to a sum of squares of 1. Ties share their rank.
fn scores(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = |value: &f64| {
        let ends = sorted.partition_point(|other| other < value) + sorted.partition_point(|other| other <= value);
        ends as f64 - values.len() as f64
    };
    let length = values.iter().map(|value| rank(value).powi(2)).sum::<f64>().sqrt();
    values.iter().map(|value| rank(value) / length).collect()
}

/// A triangle of scatter plots, one for each pair of parameters.
pub(super) fn pairs(draws: &[Draws<'_>]) -> Figure {
    let scores: Vec<Vec<f64>> = draws.iter().map(|draws| scores(&draws.thinned(MOST_RANKED))).collect();
    let correlation = |i: usize, j: usize| scores[i].iter().zip(&scores[j]).map(|(a, b)| a * b).sum::<f64>();
    let strongest =
        |i: usize| (0..draws.len()).filter(|&j| j != i).map(|j| correlation(i, j).abs()).fold(0.0, f64::max);
    let mut chosen: Vec<(usize, f64)> = (0..draws.len()).map(|i| (i, strongest(i))).collect();
    chosen.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut chosen: Vec<usize> = chosen.into_iter().take(MOST_PAIRED).map(|entry| entry.0).collect();
    chosen.sort_unstable();

    let side = chosen.len().saturating_sub(1);
    let panel = |row: usize, column: usize| {
        if column > row {
            return Panel::new();
        }
        let (x, y) = (&draws[chosen[column]], &draws[chosen[row + 1]]);
        let r = correlation(chosen[column], chosen[row + 1]);
        let dots = Mark::points(&x.thinned(MOST_DOTS), &y.thinned(MOST_DOTS)).width(2.25).opacity(0.55);
        let title = if r.is_finite() { format!("r = {r:.2}").replace('-', "−") } else { String::new() };
        let mut panel = Panel::new().title(title).mark(dots);
        panel = if row + 1 == side { panel.x_label(&x.parameter.name) } else { panel.x_bare() };
        panel = if column == 0 { panel.y_label(&y.parameter.name) } else { panel.y_bare() };
        panel = if x.log { panel.x_log() } else { panel };
        if y.log { panel.y_log() } else { panel }
    };
    let width = PAGE_WIDTH.min(200.0 + 220.0 * side as f64);
    let figure = Figure::new().columns(side).width(width).panel_height((0.68 * width / side.max(1) as f64).min(240.0));
    figure.panels((0..side * side).map(|k| panel(k / side, k % side)))
}
