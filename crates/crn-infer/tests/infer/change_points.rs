//! Times of switches and doses, against brute force.

use crn_infer::{Estimator, Fit, Free, Objective, Query, Stop};
use crn_model::{Interval, Prior, Result};

use crate::problems::{Uniforms, gaussian};

/// Yearly values with unit noise, whose mean is `effect` times a response to the time since the change.
struct Series {
    response: fn(f64) -> f64,
    values: Vec<(f64, f64)>,
}

/// A pulse that decays, so the likelihood jumps at each measurement, and a ramp, which gives it kinks.
const RESPONSES: [fn(f64) -> f64; 2] =
    [|since| if since < 0.0 { 0.0 } else { (-0.3 * since).exp() }, |since| (0.1 * since).clamp(0.0, 1.0)];

impl Series {
    fn new(response: fn(f64) -> f64, seed: u64) -> Self {
        let mut noise = Uniforms(seed);
        let row = |year| (f64::from(year), 8.0 * response(f64::from(year) - 2021.4) + noise.normal());
        Self { response, values: (2000..2040).map(row).collect() }
    }

    /// The best effect for a time, its sd, and the log-likelihood there.
    fn regression(&self, time: f64) -> (f64, f64, f64) {
        let (mut xx, mut xy, mut yy) = (1e-12, 0.0, 0.0);
        for (x, y) in self.values.iter().map(|(year, y)| ((self.response)(year - time), y)) {
            (xx, xy, yy) = (xx + x * x, xy + x * y, yy + y * y);
        }
        (xy / xx, xx.sqrt().recip(), -0.5 * (yy - xy * xy / xx))
    }
}

impl Objective for Series {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        let mean = |year: f64| at.values[1] * (self.response)(year - at.values[0]);
        Ok(self.values.iter().map(|&(year, y)| gaussian(y, mean(year), 1.0)).sum())
    }

    fn change_point(&self, index: usize) -> Option<Interval> {
        (index == 0).then(|| Interval::new(2000.0, 2039.0))
    }
}

fn grid() -> impl Iterator<Item = f64> {
    (0..30_000).map(|k| 2005.0 + 1e-3 * f64::from(k))
}

#[test]
fn the_maximum_and_its_interval_are_those_of_a_fine_grid_from_any_start() {
    for (seed, start) in (0..12).zip([2003.0, 2036.0, 2015.0].into_iter().cycle()) {
        let series = Series::new(RESPONSES[seed as usize % 2], seed);
        let fit = Fit::new([Free::new("time", start), Free::new("effect", 1.0)]).estimator(Estimator::Mle);
        let fitted = fit.run_on(&series).unwrap();
        let best = grid().map(|time| series.regression(time).2).fold(f64::NEG_INFINITY, f64::max);
        assert!(fitted.log_likelihood > best - 0.01 && fitted.stop == Stop::Converged, "{seed}: {best} {fitted:?}");
        let inside: Vec<f64> = grid().filter(|&time| series.regression(time).2 > best - 2.7055 / 2.0).collect();
        let (row, ends) = (&fitted.parameters[0], [inside[0], inside[inside.len() - 1]]);
        for (got, end) in [row.lower, row.upper].into_iter().zip(ends) {
            assert!(got.is_some_and(|got| (got - end).abs() < 0.05), "{seed}: {row:?} for {ends:?}");
        }
        assert!((0.2..0.5).contains(&(row.sd.unwrap() / (ends[1] - ends[0]))), "{seed}: {row:?} for {ends:?}");
        assert!(fitted.parameters[1].sd.unwrap() > 0.99 * series.regression(row.estimate).1, "{seed}: {fitted:?}");
    }
}

#[test]
fn the_posterior_is_that_of_quadrature() {
    for seed in 0..4 {
        let series = Series::new(RESPONSES[seed as usize % 2], seed);
        let free = [("time", 2008.0, Prior::Uniform(2005.0, 2035.0)), ("effect", 1.0, Prior::Uniform(0.0, 50.0))];
        let fit = Fit::new(free.map(|(name, start, prior)| Free::new(name, start).prior(prior))).ess(1000);
        let row = fit.run_on(&series).unwrap().parameters.remove(0);
        let weight = |time: f64| Some(series.regression(time)).map_or(0.0, |(_, sd, logp)| sd * logp.exp());
        let [mass, first, second] = [0, 1, 2].map(|k| grid().map(|t| weight(t) * (t - 2021.0).powi(k)).sum::<f64>());
        let (mean, sd) = (2021.0 + first / mass, (second / mass - (first / mass).powi(2)).sqrt());
        assert!((row.estimate - mean).abs() < 0.15 * sd, "{seed}: {row:?} for {mean}");
        assert!((row.sd.unwrap() / sd - 1.0).abs() < 0.12, "{seed}: {row:?} for {sd}");
    }
}
