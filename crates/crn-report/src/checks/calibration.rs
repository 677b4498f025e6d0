//! Whether the one-step predictions are calibrated.
//!
//! Under the true model, the predicted probability of a value below the measured one is uniform, and independent from
//! row to row. For a count it is spread evenly over the jump of the distribution function: the non-randomised
//! probability integral transform. That varies less than a uniform draw, so for counts
//! the bands and the test here err on the side of passing.

use std::collections::VecDeque;

use crn_model::engine::{LOG_ROOT_TWO_PI, normal_quantile};
use crn_model::{Inference, Model};

use crate::engine::text::{counted, number, percent};
use crate::engine::{Color, Figure, Mark, Panel};
use crate::page::Html;
use crate::view::{MOST_PANELS, PAGE_WIDTH};

const BINS: usize = 20;
const LAGS: usize = 12;
/// The fewest measurements that get a verdict.
const FEWEST: usize = 30;
/// The chi-squared distribution with 9 degrees of freedom, and the size of a standard normal, pass these once in a thousand.
const CHI_SQUARED_LIMIT: f64 = 27.88;
const NORMAL_LIMIT: f64 = 3.29;
/// A total variation distance from the uniform distribution, and a correlation, that are too small to matter.
const SMALL_DISTANCE: f64 = 0.05;
const SMALL_CORRELATION: f64 = 0.1;
/// A factor on the width of the predictions that is too small to matter.
const SMALL_FACTOR: f64 = 1.15;
/// A value counts as no rarer than this, so that one outlier does not decide the width.
const RAREST: f64 = 1e-4;

/// The predictions of one observation, pooled over the cells.
#[derive(Clone, Debug, Default)]
pub struct Calibration {
    count: usize,
    bins: [f64; BINS],
    /// The summed squares and fourth powers of the normal quantiles of the probabilities.
    powers: [f64; 2],
    /// For each lag from 0, the summed products of the residuals that are so far apart in one cell, and their number.
    products: [(f64, usize); LAGS + 1],
}

impl Calibration {
    /// Adds one cell's predictions of an observation.
    pub fn add(&mut self, observation: usize, cell: &Inference) {
        let predictions = cell.estimates.iter().flat_map(|estimate| &estimate.predictions);
        let predictions = predictions.filter(|prediction| prediction.observation == observation);
        let mut recent = VecDeque::with_capacity(LAGS + 1);
        for prediction in predictions.filter(|p| p.below.is_finite() && p.at_most.is_finite()) {
            self.count += 1;
            let [low, high] = [prediction.below, prediction.at_most].map(|p| p.clamp(0.0, 1.0) * BINS as f64);
            if high - low < 1e-9 {
                self.bins[(low as usize).min(BINS - 1)] += 1.0;
            } else {
                for (bin, k) in self.bins.iter_mut().zip(0..) {
                    *bin += (high.min(f64::from(k + 1)) - low.max(f64::from(k))).max(0.0) / (high - low);
                }
            }
            let square = mean_square(prediction.below, prediction.at_most);
            self.powers = [self.powers[0] + square, self.powers[1] + square * square];
            recent.truncate(LAGS);
            // A clipped value may have been saved as anything beyond its limit.
            let value = match (prediction.below, prediction.at_most) {
                (..=0.0, at_most) if at_most > 0.0 => prediction.value.max(prediction.lower),
                (below, 1.0..) if below < 1.0 => prediction.value.min(prediction.upper),
                _ => prediction.value,
            };
            recent.push_front((value - prediction.mean) / prediction.sd);
            for (sum, earlier) in self.products.iter_mut().zip(&recent) {
                let product: f64 = recent[0] * earlier;
                if product.is_finite() {
                    *sum = (sum.0 + product, sum.1 + 1);
                }
            }
        }
    }

    /// The share of the measurements in each of so many equal bins.
    fn shares(&self, bins: usize) -> Vec<f64> {
        self.bins.chunks(BINS / bins).map(|merged| merged.iter().sum::<f64>() / self.count as f64).collect()
    }

    /// The share inside the central interval of so many tenths of probability.
    fn coverage(&self, tenths: usize) -> f64 {
        self.bins[BINS / 2 - tenths..BINS / 2 + tenths].iter().sum::<f64>() / self.count as f64
    }

    /// The correlation about zero of residuals at a lag, and its sd under the true model.
    fn correlation(&self, lag: usize) -> (f64, f64) {
        let mean = |lag: usize| self.products[lag].0 / self.products[lag].1 as f64;
        ((mean(lag) / mean(0)).clamp(-1.0, 1.0), (self.products[lag].1 as f64).recip().sqrt().min(1.0))
    }

    /// The sd of the errors over the predicted one, and how far that is from 1 in standard errors (Wilson and Hilferty 1931).
    fn width(&self) -> (f64, f64) {
        let [square, fourth] = self.powers.map(|sum| sum / self.count as f64);
        let variance = (fourth / (square * square) - 1.0).max(2.0) / (9.0 * self.count as f64);
        (square.sqrt(), (square.cbrt() - 1.0 + variance) / variance.sqrt())
    }

    /// Whether any test rejects, and in words each departure that is also large enough to matter.
    fn findings(&self, judges_shape: bool) -> (bool, Vec<String>) {
        let gaps = || self.shares(10).into_iter().map(|share| share - 0.1);
        let uneven = gaps().map(|gap| gap * gap).sum::<f64>() * 10.0 * self.count as f64 > CHI_SQUARED_LIMIT;
        let distance = 0.5 * gaps().map(f64::abs).sum::<f64>();
        // Each is scaled to be about the whole distance when a normal prediction has that fault alone.
        let shift = 0.14 * gaps().zip(0..).map(|(gap, k)| gap * f64::from(k)).sum::<f64>();
        let spread = self.coverage(6) - 0.6;
        let ((factor, errors), (correlation, sd)) = (self.width(), self.correlation(1));
        let (misscaled, dependent) = (errors.abs() > NORMAL_LIMIT, correlation.abs() > NORMAL_LIMIT * sd);

        let far = judges_shape && uneven && distance > SMALL_DISTANCE;
        let mut faults = Vec::new();
        if far && shift.abs() > spread.abs().max(0.5 * distance) {
            faults
                .push(format!("the data tend to lie {} the predictions", if shift > 0.0 { "above" } else { "below" }));
        } else if misscaled && factor.max(factor.recip()) > SMALL_FACTOR {
            let (width, cause) = if factor > 1.0 { ("narrow", "too little") } else { ("wide", "too much") };
            faults.push(format!(
                "the predictions are too {width} (the errors are {} times what they should be), as when the model has \
                 {cause} noise",
                number(factor, 2)
            ));
        } else if far {
            faults.push("the predictions have the wrong shape, so check the noise distribution".into());
        }
        if dependent && correlation.abs() > SMALL_CORRELATION {
            let correlation = number(correlation, 2);
            faults.push(format!(
                "successive residuals are correlated ({correlation}), so the model misses some of the dynamics"
            ));
        }
        (uneven || misscaled || dependent, faults)
    }

    /// What is wrong, in clauses. An approximate filter cannot be held to the shape of its predictions.
    pub fn faults(&self, is_exact: bool) -> Vec<String> {
        if self.count < FEWEST { Vec::new() } else { self.findings(is_exact).1 }
    }

    /// Whether all is well, a label, and the findings in words.
    fn verdict(&self) -> (Option<bool>, &'static str, String) {
        let (inside, count) = (percent(self.coverage(9)), counted(self.count, "measurement"));
        let text = format!("Of {count}, {inside} fell inside their 90% prediction interval.");
        if self.count < FEWEST {
            return (None, "Too few to judge", text);
        }
        let sentence = |text: String, fault: &String| format!("{text} {}{}.", fault[..1].to_uppercase(), &fault[1..]);
        match self.findings(true) {
            (_, faults) if !faults.is_empty() => (Some(false), "Not calibrated", faults.iter().fold(text, sentence)),
            (true, _) => (Some(true), "Nearly calibrated", text + " The departure is more than chance, but small."),
            _ => (Some(true), "Calibrated", text),
        }
    }

    fn figure(&self) -> Figure {
        let bins = [5, 10, 20][usize::from(self.count >= 50) + usize::from(self.count >= 500)];
        let edges: Vec<f64> = (0..bins).map(|k| (k as f64 + 0.5) / bins as f64).collect();
        let heights: Vec<f64> = self.shares(bins).iter().map(|share| share * bins as f64).collect();
        let chance = |x: &[f64], lower: &[f64], upper: &[f64]| {
            Mark::band(x, lower, upper).color(Color::GREY).label("range of chance (95%)")
        };
        let reach = 1.96 * ((bins - 1) as f64 / self.count as f64).sqrt();
        let ranks = Panel::new()
            .title("Where the data fell")
            .x_label("Predicted probability of a lower value")
            .y_label("Density")
            .x_range(0.0, 1.0)
            .mark(Mark::bars(&edges, &heights).opacity(0.6))
            .mark(chance(&[0.0, 1.0], &[(1.0 - reach).max(0.0); 2], &[1.0 + reach; 2]))
            .mark(Mark::horizontal(1.0).color(Color::BLACK).label("ideal"));

        let nominal: Vec<f64> = (0..=10).map(|tenths| 10.0 * f64::from(tenths)).collect();
        let found: Vec<f64> = (0..=10).map(|tenths| 100.0 * self.coverage(tenths)).collect();
        let side = |sign: f64| {
            nominal.iter().map(|p| p + sign * 1.96 * (p * (100.0 - p) / self.count as f64).sqrt()).collect::<Vec<_>>()
        };
        let coverage = Panel::new()
            .title("Coverage")
            .x_label("Prediction interval (%)")
            .y_label("Data inside (%)")
            .x_range(0.0, 100.0)
            .y_range(0.0, 100.0)
            .mark(chance(&nominal, &side(-1.0), &side(1.0)))
            .mark(Mark::line(&[0.0, 100.0], &[0.0, 100.0]).color(Color::BLACK).width(1.0).dashed())
            .mark(Mark::points(&nominal[1..10], &found[1..10]));

        let lags: Vec<f64> = (1..=LAGS).map(|lag| lag as f64).collect();
        let (correlations, sds): (Vec<f64>, Vec<f64>) = (1..=LAGS).map(|lag| self.correlation(lag)).unzip();
        let side =
            |sign: f64| sds.iter().chain(sds.last()).map(|sd| (sign * 1.96 * sd).clamp(-1.0, 1.0)).collect::<Vec<_>>();
        let top = correlations.iter().chain(&side(1.0)).fold(0.25, |top: f64, value| top.max(1.1 * value.abs()));
        let memory = Panel::new()
            .title("Correlation of residuals")
            .x_label("Measurements apart")
            .x_whole()
            .y_range(-top, top)
            .mark(Mark::bars(&lags, &correlations).opacity(0.6))
            .mark(Mark::step_band(&crate::view::edges(&lags), &side(-1.0), &side(1.0)).color(Color::GREY))
            .mark(Mark::horizontal(0.0).color(Color::BLACK));
        Figure::new().columns(3).width(PAGE_WIDTH).panel_height(150.0).share_legend().panels([ranks, coverage, memory])
    }
}

/// The mean square of a standard normal number between two of its quantiles.
fn mean_square(below: f64, at_most: f64) -> f64 {
    let quantile = |p: f64| normal_quantile(p.clamp(RAREST, 1.0 - RAREST));
    if at_most - below < 10.0 * RAREST {
        return quantile(0.5 * (below + at_most)).powi(2);
    }
    let edge = |p: f64| {
        let z = normal_quantile(p.clamp(1e-12, 1.0 - 1e-12));
        z * (-0.5 * z * z - LOG_ROOT_TWO_PI).exp()
    };
    1.0 + (edge(below) - edge(at_most)) / (at_most - below)
}

pub(crate) fn html(model: &Model, calibrations: &[Calibration]) -> Html {
    let mut html = Html::default();
    let predicted = model.observations().iter().zip(calibrations).filter(|entry| entry.1.count > 0);
    for (k, (observation, calibration)) in predicted.enumerate() {
        if k == 0 {
            html.paragraph("Each measurement is compared with what the model predicted from the rows before it. A filter follows the \
                 data, so a wrong model can pass this.");
        }
        html.heading(observation.name());
        let (good, label, text) = calibration.verdict();
        html.verdict(good, label, &text);
        if k < MOST_PANELS {
            let caption = "If the model and the method are right, the histogram is flat, the dots follow the diagonal \
                           and the correlations are near zero. A U shape means predictions that are too narrow, a hump \
                           too wide, and a slope biased.";
            html.figure(&calibration.figure(), caption);
        }
    }
    html
}
