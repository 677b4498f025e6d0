//! Parameters that are rounded, against brute force.

use crn_infer::{Estimator, Fit, Fitted, Free, Objective, Query, Stop};
use crn_model::{ErrorKind, Result};

use crate::problems::{Uniforms, gaussian};

/// Values at the times 1 to 12 of round(count)·exp(−rate·t) + round(floor), with normal noise.
struct Decay {
    values: Vec<f64>,
    sd: f64,
}

impl Decay {
    fn new([count, floor, sd]: [f64; 3], seed: u64) -> Self {
        let mut noise = Uniforms(seed);
        Self {
            values: (1..=12).map(|t| count * (-0.2 * f64::from(t)).exp() + floor + sd * noise.normal()).collect(),
            sd,
        }
    }

    fn at(&self, rate: f64, count: f64, floor: f64) -> f64 {
        self.values
            .iter()
            .zip(1..)
            .map(|(&y, t)| gaussian(y, count * (-rate * f64::from(t)).exp() + floor, self.sd))
            .sum()
    }

    fn fit(&self, starts: &[f64], profile: bool) -> Result<Fitted> {
        let free =
            ["rate", "count", "floor", "more"].into_iter().zip(starts).map(|(name, &start)| Free::new(name, start));
        Fit::new(free).estimator(Estimator::Mle).profile(profile).run_on(self)
    }
}

impl Objective for Decay {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        Ok(self.at(at.values[0], at.values[1].round(), at.values.get(2).map_or(0.0, |floor| floor.round())))
    }

    fn has_steps(&self, index: usize) -> bool {
        index > 0
    }
}

fn rates() -> impl Iterator<Item = f64> + Clone {
    (100..2500).map(|k| 2e-4 * f64::from(k))
}

/// The least and the greatest place at which a profile is within the threshold of a 90% interval.
fn interval(profile: impl Iterator<Item = (f64, f64)>, best: f64) -> [f64; 2] {
    let inside: Vec<f64> = profile.filter(|point| point.1 > best - 2.7055 / 2.0).map(|point| point.0).collect();
    [inside[0], inside[inside.len() - 1]]
}

#[test]
fn the_maximum_and_the_intervals_are_those_of_a_grid_for_wide_steps_and_narrow_ones() {
    let cases = [(3.0, 0.1, 1.0), (8.0, 1.0, 30.0), (40.0, 2.0, 10.0), (40.0, 0.2, 90.0), (300.0, 15.0, 50.0)];
    for (seed, (count, sd, start)) in (0..).zip(cases) {
        let decay = Decay::new([count, 0.0, sd], seed);
        let counts = || ((0.7 * count) as u32 - 2..(1.4 * count) as u32 + 4).map(f64::from);
        let over_rates = |count| (count, rates().map(|rate| decay.at(rate, count, 0.0)).fold(f64::MIN, f64::max));
        let over_counts = |rate| (rate, counts().map(|count| decay.at(rate, count, 0.0)).fold(f64::MIN, f64::max));
        let best = counts().map(|count| over_rates(count).1).fold(f64::MIN, f64::max);
        let ([low, high], ends) = (interval(counts().map(over_rates), best), interval(rates().map(over_counts), best));
        for profile in [false, true] {
            let fitted = decay.fit(&[0.5, start], profile).unwrap();
            assert!(fitted.log_likelihood > best - 1e-3 && fitted.stop == Stop::Converged, "{seed}: {best} {fitted:?}");
            let [rate, count] =
                [0, 1].map(|k| &fitted.parameters[k]).map(|row| [row.lower.unwrap(), row.upper.unwrap()]);
            let slack = 0.02 + 0.05 * (high - low);
            assert!(
                (count[0] - low + 0.5).abs().max((count[1] - high - 0.5).abs()) < slack,
                "{seed}: {count:?} {low} {high}"
            );
            let miss = (rate[0] - ends[0]).abs().max((rate[1] - ends[1]).abs()) / (ends[1] - ends[0]);
            assert!(miss < if profile { 0.08 } else { 0.25 }, "{seed}: {rate:?} for {ends:?}");
        }
    }
}

#[test]
fn two_rounded_parameters_are_searched_together_and_three_are_refused() {
    for seed in 0..3 {
        let decay = Decay::new([40.0, 10.0, 1.0], seed);
        let pairs = (30..50).flat_map(|count| (3..18).map(move |floor| [count, floor].map(f64::from)));
        let all = pairs.flat_map(|[count, floor]| rates().map(move |rate| (rate, count, floor)));
        let best = all.map(|(rate, count, floor)| decay.at(rate, count, floor)).fold(f64::MIN, f64::max);
        let fitted = decay.fit(&[0.5, 15.0, 3.0], false).unwrap();
        assert!(fitted.log_likelihood > best - 1e-3 && fitted.stop == Stop::Converged, "{seed}: {best} {fitted:?}");
        println!("{:?}", fitted.evaluations);
    }
    let error = Decay::new([40.0, 10.0, 1.0], 0).fit(&[0.5, 15.0, 3.0, 1.0], false).unwrap_err();
    assert!(error.kind() == ErrorKind::Usage && error.message().contains("`more`"), "{error}");
}
