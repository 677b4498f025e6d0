//! Fits that have an exact gradient, against closed forms and against those that have none.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crn_infer::{Estimator, FindingKind, Fit, Fitted, Free, Objective, Particles, Query, Sampler, Stop};
use crn_model::{Error, ErrorKind, Prior, Result};

use crate::problems::{assert_moments, birth_death, conjugate, gaussian, rates};

/// A function with its gradient, by extrapolated differences that are as good as exact.
struct Smooth<F>(F);

impl<F: Fn(&[f64]) -> f64 + Sync> Objective for Smooth<F> {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        Some(self.0(at.values)).filter(|value| !value.is_nan()).ok_or(Error::new(ErrorKind::Limit, "out of range"))
    }

    fn gradient(&self, at: Query, gradient: &mut [f64]) -> Result<Option<f64>> {
        let mut near = at.values.to_vec();
        for (index, slope) in gradient.iter_mut().enumerate() {
            let step = 1e-4 * at.values[index].abs().max(1e-9);
            *slope = 0.0;
            for (offset, weight) in [(1.0, 8.0), (-1.0, -8.0), (2.0, -1.0), (-2.0, 1.0)] {
                near[index] = at.values[index] + offset * step;
                *slope += weight * self.0(&near) / (12.0 * step);
            }
            near[index] = at.values[index];
        }
        self.log_likelihood(at).map(Some)
    }
}

/// Poisson counts of 8, 9, … in a unit of time, under gamma(2, 1) priors.
struct Counts;

impl Objective for Counts {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        Ok(at.values.iter().zip(8..).map(|(rate, count)| f64::from(count) * rate.ln() - rate).sum())
    }

    fn gradient(&self, at: Query, gradient: &mut [f64]) -> Result<Option<f64>> {
        gradient.iter_mut().zip(at.values).zip(8..).for_each(|((slope, rate), n)| *slope = f64::from(n) / rate - 1.0);
        self.log_likelihood(at).map(Some)
    }
}

fn many(size: usize) -> Fit {
    Fit::new((0..size).map(|i| Free::new(format!("k{i}"), 3.0).prior(Prior::Gamma(2.0, 1.0))))
}

fn least_ess(fitted: &Fitted) -> f64 {
    fitted.parameters.iter().flat_map(|row| [row.ess_bulk, row.ess_tail]).flatten().fold(f64::INFINITY, f64::min)
}

#[test]
fn forty_rates_are_sampled_by_nuts_at_under_thirty_gradients_for_an_effective_draw() {
    let fitted = many(40).run_on(&Counts).unwrap();
    assert_eq!((fitted.draws.as_ref().unwrap().sampler, &fitted.stop), (Sampler::Nuts, &Stop::Converged));
    for (row, count) in fitted.parameters.iter().zip(10..) {
        let (mean, sd) = (f64::from(count) / 2.0, f64::from(count).sqrt() / 2.0);
        assert!((row.estimate - mean).abs() < 4.0 * row.mcse.unwrap(), "{row:?} should have mean {mean}");
        assert!((row.sd.unwrap() / sd - 1.0).abs() < 0.12, "{row:?} should have sd {sd}");
    }
    assert!((fitted.evaluations.total as f64) < 30.0 * least_ess(&fitted), "{:?}", fitted.evaluations);
}

#[test]
fn nuts_asks_for_no_point_far_outside_the_posterior() {
    let counts = |rates: &[f64]| {
        assert!(rates.iter().all(|&rate| rate < 1e3), "a filter would take minutes at {rates:?}");
        rates.iter().map(|rate| 40.0 * rate.ln() - 4.0 * rate).sum()
    };
    for seed in 0..4 {
        many(20).seed(seed).sampler(Sampler::Nuts).draws(10).run_on(&Smooth(counts)).unwrap();
    }
}

#[test]
fn nuts_works_on_differences_too_and_on_any_number_of_threads_but_not_on_particles() {
    let fit = Fit::new(rates()).sampler(Sampler::Nuts).ess(2000);
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| fit.run(birth_death))
    };
    let fitted = on(1).unwrap();
    assert_moments(&fitted, &conjugate());
    assert!(fitted.evaluations.gradients == 0 && fitted.findings.is_empty() && fitted == on(3).unwrap());
    assert_eq!(fit.particles(Particles::Auto).run(birth_death).unwrap_err().kind(), ErrorKind::Usage);
}

#[test]
fn nuts_follows_a_bend_and_reports_its_divergences_at_a_wall() {
    let fit =
        Fit::new(["x", "y"].map(|name| Free::new(name, 0.5).prior(Prior::Normal(0.0, 1e3)))).sampler(Sampler::Nuts);
    let banana = Smooth(|x: &[f64]| gaussian(x[0], 0.0, 1.0) + gaussian(x[1], 0.2 * x[0].powi(2), 0.5));
    assert_moments(&fit.clone().ess(1500).run_on(&banana).unwrap(), &[(0.0, 1.0), (0.2, 0.33_f64.sqrt())]);
    let cut = Smooth(|x: &[f64]| if x[0] > 1.0 { f64::NAN } else { gaussian(x[0].hypot(x[1]), 0.0, 1.0) });
    let fitted = fit.run_on(&cut).unwrap();
    assert!(fitted.findings.iter().any(|finding| finding.kind == FindingKind::Divergences), "{:?}", fitted.findings);
    assert!(fitted.draws.unwrap().chains.iter().all(|chain| chain.divergences > 0));
}

#[test]
fn nuts_keeps_to_its_budget_and_to_fixed_lengths() {
    let fitted = many(20).ess(100_000).max_evaluations(5_000).run_on(&Counts).unwrap();
    assert!(fitted.stop == Stop::NotConverged && fitted.evaluations.total < 6_500, "{:?}", fitted.evaluations);
    for warmup in [0, 1, 70] {
        let draws = many(20).warmup(warmup).draws(50).run_on(&Counts).unwrap().draws.unwrap();
        assert_eq!((draws.warmup, draws.length()), (warmup, 50));
    }
}

fn ridge(x: &[f64]) -> f64 {
    let sides = gaussian((x[0] + x[1]).ln(), 2_f64.ln(), 0.04) + gaussian((x[2] / x[3]).ln(), 0.0, 0.02);
    let mean = 2.0 * x[0] / (x[0] + x[1]) * x[2] / x[3];
    gaussian(mean.ln(), 0.0, 0.005) + sides + gaussian(x[3].ln(), 0.0, 0.05) + gaussian(x[4], 1.0, 0.02)
}

#[test]
fn gradients_give_the_same_maximum_errors_and_profiles_for_less_work() {
    for corner in (0..32).step_by(3) {
        let free = (0..5).map(|i| Free::new(format!("k{i}"), if corner >> i & 1 == 1 { 3.0 } else { 1.0 / 3.0 }));
        let fit = Fit::new(free).estimator(Estimator::Mle).profile(corner == 0);
        let (exact, plain) = (fit.run_on(&Smooth(ridge)).unwrap(), fit.run(|at| Ok(ridge(at.values))).unwrap());
        assert!(exact.log_likelihood > -1e-4 && exact.findings.is_empty(), "{exact:?}");
        for (exact, plain) in exact.parameters.iter().zip(&plain.parameters) {
            let sd = plain.sd.unwrap();
            assert!((exact.sd.unwrap() / sd - 1.0).abs() < 0.01, "{exact:?} {plain:?}");
            assert!((exact.upper.unwrap() - plain.upper.unwrap()).abs() < 0.03 * sd, "{exact:?} {plain:?}");
        }
        assert!(2 * exact.evaluations.total < plain.evaluations.total, "{:?}", exact.evaluations);
    }
}

/// A likelihood with a pilot whose maximum lies elsewhere, which counts the calls on all the data.
struct Piloted(AtomicUsize, Smooth<fn(&[f64]) -> f64>);

impl Objective for Piloted {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        self.0.fetch_add(1, Relaxed);
        Ok(ridge(at.values))
    }

    fn gradient(&self, at: Query, gradient: &mut [f64]) -> Result<Option<f64>> {
        self.0.fetch_add(1, Relaxed);
        Smooth(ridge).gradient(at, gradient)
    }

    fn pilot(&self) -> Option<&dyn Objective> {
        Some(&self.1)
    }
}

#[test]
fn a_pilot_spares_most_evaluations_on_all_the_data_and_leaves_the_answer() {
    let fit = Fit::new((0..5).map(|i| Free::new(format!("k{i}"), 0.3))).estimator(Estimator::Mle);
    let piloted = Piloted(0.into(), Smooth(|x| ridge(&x.iter().map(|x| 1.05 * x).collect::<Vec<_>>())));
    let (found, plain) = (fit.run_on(&piloted).unwrap(), fit.run_on(&Smooth(ridge)).unwrap());
    assert!(found.log_likelihood > -1e-4 && found.findings.is_empty() && found.maxima.len() == 4, "{found:?}");
    assert!((found.parameters[0].sd.unwrap() / plain.parameters[0].sd.unwrap() - 1.0).abs() < 0.01);
    assert!(2 * piloted.0.load(Relaxed) < plain.evaluations.total, "{:?} {:?}", piloted.0, plain.evaluations);

    let useless = Piloted(0.into(), Smooth(|_| f64::NAN));
    assert_eq!(fit.run_on(&useless).unwrap().parameters, plain.parameters);
}

#[test]
fn what_is_not_identifiable_is_named_with_gradients_and_without() {
    type Formula = fn(&[f64]) -> f64;
    let cases: [(Formula, &str); 5] = [
        (|x| gaussian(x[0] * x[1], 4.0, 0.05) + gaussian(x[2], 2.0, 0.1), "`a * b`"),
        (|x| gaussian(x[0] / x[1].powi(2), 4.0, 0.05) + gaussian(x[2], 2.0, 0.1), "`a / b^2`"),
        (|x| gaussian(x[0] + x[2], 9.0, 0.05) + gaussian(x[1], 2.0, 0.1), "`a + c`"),
        (
            |x| gaussian(x[0] * x[2], 4.0, 0.05) + gaussian(x[1] * x[2], 2.0, 0.1),
            "`a` and `b` by any factor, and dividing `c`",
        ),
        (|x| gaussian(x[0], 4.0, 0.05) + gaussian(x[2], 2.0, 0.1), "little about `b`"),
    ];
    let fit = Fit::new([("a", 1.0), ("b", 2.0), ("c", 3.0)].map(|(name, start)| Free::new(name, start)));
    let fit = fit.estimator(Estimator::Mle);
    for (likelihood, words) in cases {
        for fitted in [fit.run_on(&Smooth(likelihood)), fit.run(|at| Ok(likelihood(at.values)))] {
            let findings = fitted.unwrap().findings;
            assert!(findings.len() == 1 && findings[0].message.contains(words), "{words}: {findings:?}");
        }
    }
}

#[test]
fn the_aic_of_a_posterior_does_not_follow_a_ridge_far_out() {
    // Only the product is known, and the fit creeps up for ever as the first factor grows.
    let farthest = AtomicUsize::new(0);
    let creeping = Smooth(|x: &[f64]| {
        farthest.fetch_max(x[0] as usize, Relaxed);
        -50.0 * (x[0] * x[1]).ln().powi(2) - 2.0 / x[0].sqrt() - 8.0 * x[2].ln().powi(2)
    });
    let free = (0..3).map(|i| Free::new(format!("k{i}"), 1.0).prior(Prior::Gamma(20.0, 20.0)));
    let fitted = Fit::new(free).run_on(&creeping).unwrap();
    assert!(fitted.findings.iter().any(|finding| finding.kind == FindingKind::Unfinished), "{:?}", fitted.findings);
    // The penalty balances the rise at about 1,100.
    assert!(farthest.load(Relaxed) < 1000, "{farthest:?}");
}
