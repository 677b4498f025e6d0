//! The integrated Ornstein-Uhlenbeck process, with α = 4 and σ = 2.

use aggregated_kf::{LinearSde, SdeFilter, Sensor};
use anyhow::{Context as _, Result};
use crn_infer::{Fit, Free, Sampler};
use crn_model::Prior;
use crn_report::engine::{Color, Mark, Panel};
use rayon::prelude::*;

use super::kind::Kind;
use crate::check::{claim, number};
use crate::dataset::{Track, panel};
use crate::experiment::{Context, DATA_SEED, METHOD_SEED, Outcome};
use crate::statistics::{Sampled, quartiles};

const NAMES: [&str; 2] = ["alpha", "sigma"];
const TRUTH: [f64; 2] = [4.0, 2.0];
const WIDTHS: [f64; 4] = [0.1, 0.5, 1.0, 2.0];

/// For KF1 and KF2 and each width, the posterior mean and sd of α and of σ.
type Published = [[[[f64; 2]; 2]; 4]; 2];

#[rustfmt::skip]
const TABLE_1: Published = [
    [[[3.023, 0.235], [1.891, 0.135]], [[1.905, 0.141], [1.256, 0.095]],
     [[1.420, 0.102], [0.868, 0.068]], [[1.022, 0.075], [0.540, 0.044]]],
    [[[4.022, 0.295], [2.113, 0.159]], [[4.092, 0.335], [2.311, 0.206]],
     [[3.865, 0.368], [2.234, 0.240]], [[3.704, 0.513], [2.082, 0.307]]],
];

#[rustfmt::skip]
const TABLE_5: Published = [
    [[[3.081, 0.258], [1.670, 0.209]], [[1.956, 0.153], [1.199, 0.125]],
     [[1.493, 0.112], [0.799, 0.088]], [[1.064, 0.090], [0.485, 0.046]]],
    [[[4.171, 0.417], [1.974, 0.208]], [[4.121, 0.377], [2.068, 0.257]],
     [[4.123, 0.445], [2.083, 0.283]], [[4.208, 0.783], [2.091, 0.371]]],
];

fn process(values: &[f64]) -> LinearSde {
    LinearSde::ornstein_uhlenbeck(values[0], values[1]).initial(&[20.0], &[[0.0]])
}

/// The sensor that a filter assumes for the average over a window.
fn sensor(kind: Kind, width: f64) -> Sensor {
    match kind {
        Kind::Averages => Sensor::snapshot(&[1.0]),
        Kind::Windows => Sensor::window(&[1.0 / width]),
    }
}

/// The posterior means and sds of α and σ from one data set.
fn posterior(kind: Kind, width: f64, set: u64) -> Result<Vec<Sampled>> {
    let times: Vec<f64> = (1..=100).map(|row| width * f64::from(row)).collect();
    let readings = process(&TRUTH).simulate(&sensor(Kind::Windows, width), &times, DATA_SEED + set)?.readings;
    let (free, sensor) =
        (NAMES.map(|name| Free::new(name, 1.0).prior(Prior::Loguniform(1e-3, 1e3))), sensor(kind, width));
    let fit = Fit::new(free).sampler(Sampler::RandomWalk).starts(1).seed(METHOD_SEED + set);
    let fitted = fit.run(|at| SdeFilter::new(&process(at.values), &sensor)?.log_likelihood(&times, &readings))?;
    fitted.parameters.iter().map(|row| Ok(Sampled::new(row.estimate, row.sd.context("no posterior sd")?))).collect()
}

pub(super) fn fits(context: &Context) -> Result<Outcome> {
    let sets = context.size(10, 5);
    let mut outcome = Outcome::new(
        "100 windows with no noise, and random-walk chains that run until they converge. The process starts at 20, as \
         in the authors' code; the paper does not say. The priors are flat in the logarithm, from 0.001 to 1,000. In \
         Table 1 ± is the posterior sd, which serves as the sampling error of one data set. In Table 5 it is the \
         standard error of the average, for which the paper's ± is divided by √10.",
    );
    outcome.count("Data sets", sets, 10);
    let (mut averages, mut panels) = (Vec::new(), Vec::new());
    for kind in Kind::BOTH {
        let mut boxes = Panel::new().title(kind.name()).x_label("window").y_label("stationary variance");
        for (place, width) in WIDTHS.into_iter().enumerate() {
            let all =
                (0..sets as u64).into_par_iter().map(|set| posterior(kind, width, set)).collect::<Result<Vec<_>>>()?;
            for (index, name) in NAMES.into_iter().enumerate() {
                let what = format!("{}, Δ = {width}, {name}", kind.name());
                let [value, sd] = TABLE_1[kind as usize][place][index];
                outcome.check(number(format!("Table 1, {what}"), &format!("{value:.3}"), sd, all[0][index]));
                let [value, sd] = TABLE_5[kind as usize][place][index];
                let ours = Sampled::mean(all.iter().map(|set| set[index].value));
                averages.push(number(format!("Table 5, {what}"), &format!("{value:.3}"), sd / 10.0_f64.sqrt(), ours));
            }
            let variances: Vec<f64> = all.iter().map(|set| set[1].value.powi(2) / (2.0 * set[0].value)).collect();
            let [low, median, high] = quartiles(&variances);
            let spread = Mark::points(&vec![place as f64 + 0.15; sets], &variances).color(Color::GREY).width(3.0);
            let middle = Mark::points(&[place as f64], &[median]).errors(&[low], &[high]).color(Color::BLUE);
            boxes = boxes.marks([spread.label("one data set"), middle.label("median and quartiles")]);
            if width == 2.0 {
                let what = format!("Fig 1, {}, Δ = 2: true less inferred stationary variance", kind.name());
                let shortfall = Sampled::exact(0.5).minus(Sampled::mean(variances));
                averages.push(match kind {
                    Kind::Averages => claim(what, "> 0").positive(shortfall),
                    Kind::Windows => claim(what, "0").zero(shortfall),
                });
            }
        }
        let truth = Mark::horizontal(0.5).label("truth");
        panels.push(boxes.mark(truth).x_categories(WIDTHS.map(|width| width.to_string())).y_range(0.0, 0.9));
    }
    outcome.checks.extend(averages);
    outcome.draw("Fig 1", 2, panels).feature();
    Ok(outcome)
}

pub(super) fn filters(_: &Context) -> Result<Outcome> {
    /// The truth is drawn this many times in each window.
    const FINE: usize = 20;
    const SHOWN: usize = 10 * FINE;
    let mut outcome =
        Outcome::new("100 windows of width 1, of which 10 are drawn. Each filter has its values of Table 5.");
    let times: Vec<f64> = (1..=100 * FINE).map(|step| step as f64 / FINE as f64).collect();
    let path = process(&TRUTH).simulate(&Sensor::window(&[1.0]), &times, DATA_SEED)?;
    let truth: Vec<f64> = path.states.iter().map(|state| state[0]).collect();
    let mut readings = vec![f64::NAN; times.len()];
    for (slots, parts) in readings.chunks_mut(FINE).zip(path.readings.chunks(FINE)) {
        slots[FINE - 1] = parts.iter().sum();
    }

    let (mut tracks, mut panels) = (Vec::new(), Vec::new());
    for kind in Kind::BOTH {
        let values = TABLE_5[kind as usize][2].map(|[value, _]| value);
        let filter = SdeFilter::new(&process(&values), &sensor(kind, 1.0))?;
        // Inside a window, the estimate is a forecast from the windows before it.
        let at = |step: usize| {
            let rows = (FINE - 1..step).step_by(FINE).chain([step]);
            let (times, readings): (Vec<f64>, Vec<f64>) = rows.map(|row| (times[row], readings[row])).unzip();
            filter.filter(&times, &readings)?.estimates.pop().context("the filter gave no estimate")
        };
        let estimates = (0..times.len()).map(at).collect::<Result<Vec<_>>>()?;
        let points = || estimates.iter().map(|estimate| [estimate.time, estimate.mean[0], estimate.sd(0)]);
        let (shown, line) = (Track::from_points("filter", points().take(SHOWN)), Mark::line(&times[..SHOWN], &truth));
        let measured = Mark::points(&times[..SHOWN], &readings).color(Color::BLACK).width(5.0).label("window average");
        panels.push(panel("X", Some(line), &[shown]).mark(measured).title(kind.name()).y_range(-3.0, 8.0));
        tracks.push(Track::from_points(kind.name(), points()));
    }
    // The process forgets its past within a window, so stretches of five are all but independent.
    let gain = |(times, truth)| tracks[1].coverage(times, truth) - tracks[0].coverage(times, truth);
    let gains = Sampled::mean(times.chunks(5 * FINE).zip(truth.chunks(5 * FINE)).map(gain));
    outcome.check(claim("Fig 8: share of the time within one sd, KF2 less KF1", "> 0").positive(gains));
    outcome.draw("Fig 8", 2, panels);
    Ok(outcome)
}
