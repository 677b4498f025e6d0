//! Posteriors whose variance lies in a thin tail, against quadrature.

use crn_infer::{FindingKind, Fit, Fitted, Free, Particles, Query, Sampler, Stop};
use crn_model::Prior;

use crate::problems::{Uniforms, gaussian};

/// The mean, the sd and the 95% quantile of a positive parameter, by the midpoint rule in its logarithm.
fn quadrature(prior: Prior, log_likelihood: impl Fn(f64) -> f64) -> [f64; 3] {
    let values = (-30_000..40_000).map(|k| (f64::from(k) * 1e-3).exp());
    let nodes: Vec<_> = values.map(|k| (k, k * (prior.log_density(k) + log_likelihood(k)).exp())).collect();
    let [mass, first, second] = [0, 1, 2].map(|power| nodes.iter().map(|(k, w)| w * k.powi(power)).sum::<f64>());
    let mut left = 0.95 * mass;
    let upper = nodes.iter().find(|(_, weight)| {
        left -= weight;
        left < 0.0
    });
    [first / mass, (second / mass - (first / mass).powi(2)).sqrt(), upper.unwrap().0]
}

/// The data measure a mean wait 1 / k, so the likelihood levels off at `drop` below its maximum as k grows.
fn shelf(drop: f64) -> impl Fn(f64) -> f64 + Copy {
    move |k| -drop * (1.0 / k - 1.0).powi(2)
}

#[track_caller]
fn assert_matches(fitted: &Fitted, [mean, sd, upper]: [f64; 3]) {
    let row = &fitted.parameters[0];
    assert!((row.sd.unwrap() / sd - 1.0).abs() < 0.2, "{row:?} should have sd {sd}");
    assert!((row.estimate - mean).abs() < 4.0 * row.mcse.unwrap(), "{row:?} should have mean {mean}");
    assert!((row.upper.unwrap() / upper).ln().abs() < 0.4, "{row:?} should end at {upper}");
    assert_eq!(fitted.stop, Stop::Converged, "{:?}", fitted.findings);
    assert!(fitted.findings.iter().all(|finding| finding.kind != FindingKind::HeavyTail), "{:?}", fitted.findings);
}

#[test]
fn a_shelf_of_the_likelihood_is_in_the_mean_and_the_sd_whatever_the_seed() {
    let cases = [
        (Prior::Lognormal(0.0, 1.5), 7.0),
        (Prior::Lognormal(0.0, 2.0), 11.0),
        (Prior::Exponential(0.01), 14.0),
        (Prior::Loguniform(0.01, 1000.0), 12.0),
        (Prior::Uniform(0.0, 300.0), 16.0),
    ];
    for (seed, (prior, drop)) in (0..15).zip(cases.into_iter().cycle()) {
        // The second parameter follows the first, and its flat prior in the logarithm leaves that marginal as it is.
        let free = [Free::new("k", 2.0).prior(prior), Free::new("b", 1.0).prior(Prior::Loguniform(1e-9, 1e9))];
        let both = |at: Query| Ok(shelf(drop)(at.values[0]) + gaussian(at.values[1].ln(), 1.0 / at.values[0], 0.1));
        assert_matches(&Fit::new(free).seed(seed).run(both).unwrap(), quadrature(prior, shelf(drop)));
    }
}

#[test]
fn so_it_is_for_every_sampler_and_for_a_noisy_likelihood() {
    let prior = Prior::Lognormal(0.0, 1.5);
    let (fit, expected) = (Fit::new([Free::new("k", 1.0).prior(prior)]), quadrature(prior, shelf(7.0)));
    for &sampler in Sampler::ALL {
        assert_matches(&fit.clone().sampler(sampler).run(|at| Ok(shelf(7.0)(at.values[0]))).unwrap(), expected);
    }
    let noisy = |at: Query| Ok(shelf(7.0)(at.values[0]) + Uniforms(at.seed ^ at.values[0].to_bits()).normal() - 0.5);
    assert_matches(&fit.particles(Particles::Fixed(1)).run(noisy).unwrap(), expected);
}

#[test]
fn so_is_a_shelf_towards_zero_and_the_skew_of_a_wide_prior() {
    let (prior, towards_zero) = (Prior::Loguniform(1e-9, 100.0), |k: f64| -9.0 * (k.powi(8) - 1.0).powi(2));
    for seed in 0..4 {
        let fit = |prior| Fit::new([Free::new("k", 1.0).prior(prior)]).seed(seed);
        assert_matches(&fit(prior).run(|at| Ok(towards_zero(at.values[0]))).unwrap(), quadrature(prior, towards_zero));
        let wide = Prior::Lognormal(0.0, 1.7);
        assert_matches(&fit(wide).run(|_| Ok(0.0)).unwrap(), quadrature(wide, |_| 0.0));
    }
}

#[test]
fn a_tail_without_a_reachable_end_is_owned_up_to() {
    let fit = Fit::new([Free::new("k", 1.0).prior(Prior::Lognormal(0.0, 3.0))]);
    let kinds = |drop| fit.run(|at| Ok(shelf(drop)(at.values[0]))).unwrap().findings.into_iter().map(|one| one.kind);
    assert!(kinds(12.0).eq([FindingKind::HeavyTail]) && kinds(60.0).eq([]));
}
