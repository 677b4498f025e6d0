use crn_infer::{FindingKind, Fit, Free, Particles, Query, Sampler, Stop};
use crn_model::Prior;

use crate::problems::{Uniforms, assert_moments, birth_death, conjugate, gaussian, rates};

#[test]
fn every_sampler_recovers_the_conjugate_posterior() {
    for sampler in [Sampler::Mixture, Sampler::Adaptive, Sampler::RandomWalk] {
        let fitted = Fit::new(rates()).sampler(sampler).ess(4000).run(birth_death).unwrap();
        assert_moments(&fitted, &conjugate());
        assert_eq!((fitted.stop, &fitted.findings[..]), (Stop::Converged, &[][..]));
        if sampler != Sampler::Mixture {
            assert!(fitted.draws.unwrap().chains.iter().all(|chain| (0.18..0.45).contains(&chain.acceptance)));
        }
    }
}

#[test]
fn with_no_data_every_prior_comes_back_so_the_jacobians_are_right() {
    let priors = [
        Prior::Gamma(3.0, 2.0),
        Prior::Exponential(0.5),
        Prior::Lognormal(1.0, 0.4),
        Prior::Normal(-2.0, 3.0),
        Prior::Uniform(-1.0, 5.0),
        Prior::Loguniform(0.5, 8.0),
    ];
    let (span, growth) = (16_f64.ln(), 0.16_f64.exp());
    let expected = [
        (1.5, 0.75_f64.sqrt()),
        (2.0, 2.0),
        (1.08_f64.exp(), 1.08_f64.exp() * (growth - 1.0).sqrt()),
        (-2.0, 3.0),
        (2.0, 3_f64.sqrt()),
        (7.5 / span, (63.75 / (2.0 * span) - (7.5 / span).powi(2)).sqrt()),
    ];
    let fitted = Fit::new(priors.map(|prior| Free::new(prior.to_string(), 1.0).prior(prior)))
        .ess(4000)
        .run(|_| Ok(0.0))
        .unwrap();
    assert_moments(&fitted, &expected);
    let uninformed = fitted.findings.iter().filter(|finding| finding.kind == FindingKind::Uninformed);
    assert_eq!(uninformed.count(), 6, "{:?}", fitted.findings);
}

#[test]
fn a_curved_ridge_is_sampled_exactly_and_far_faster_than_by_a_random_walk() {
    // x is standard normal and y - x² is nearly fixed, so y has mean 1 and variance 2.04.
    let banana = |at: Query| Ok(gaussian(at.values[0], 0.0, 1.0) + gaussian(at.values[1], at.values[0].powi(2), 0.2));
    let fit = Fit::new(["x", "y"].map(|name| Free::new(name, 0.5).prior(Prior::Uniform(-40.0, 40.0))))
        .ess(2000)
        .max_evaluations(1_000_000);
    let mixture = fit.run(banana).unwrap();
    assert_moments(&mixture, &[(0.0, 1.0), (1.0, 2.04_f64.sqrt())]);
    let walk = fit.sampler(Sampler::Adaptive).max_evaluations(mixture.evaluations.total).run(banana).unwrap();
    assert!(4.0 * walk.parameters[0].ess_bulk.unwrap() < mixture.parameters[0].ess_bulk.unwrap());
}

#[test]
fn a_sum_that_alone_is_fixed_is_split_as_the_priors_say_whatever_the_seed() {
    // Given their sum, gamma variables of one rate share it by a beta distribution, and uniform ones evenly.
    let (beta, even) = ([(1.6, 0.8), (2.4, 0.8)], [(2.0, 4.0 / 12_f64.sqrt()); 2]);
    let cases = [([Prior::Gamma(2.0, 1.0), Prior::Gamma(3.0, 1.0)], beta), ([Prior::Uniform(0.0, 50.0); 2], even)];
    for (seed, ([a, b], expected)) in (0..8).zip(cases.into_iter().cycle()) {
        let fit = Fit::new([Free::new("a", 1.0).prior(a), Free::new("b", 3.0).prior(b)]).seed(seed).ess(2000);
        let fitted = fit.run(|at: Query| Ok(gaussian(at.values[0] + at.values[1], 4.0, 0.005))).unwrap();
        assert_eq!(fitted.stop, Stop::Converged, "seed {seed}: {:?} after {:?}", fitted.findings, fitted.evaluations);
        assert_moments(&fitted, &expected);
    }
}

#[test]
fn the_far_arm_of_a_sum_is_found_from_a_mode_where_one_part_is_negligible() {
    // With `a` uniform and the sum held at 3, `b` is log-uniform from 0.001 to 3.
    let (span, free) = (3000_f64.ln(), [("a", Prior::Uniform(0.0, 10.0)), ("b", Prior::Loguniform(1e-3, 100.0))]);
    let mean = 2.999 / span;
    let sd = (4.5 / span - mean * mean).sqrt();
    for seed in 0..8 {
        let fit = Fit::new(free.map(|(name, prior)| Free::new(name, 0.5).prior(prior))).seed(seed);
        let fitted = fit.run(|at: Query| Ok(gaussian(at.values[0] + at.values[1], 3.0, 0.02))).unwrap();
        let row = &fitted.parameters[1];
        assert!(
            (row.estimate - mean).abs() < 0.2 * sd && (row.sd.unwrap() / sd - 1.0).abs() < 0.2,
            "seed {seed}: {row:?}"
        );
    }
}

#[test]
fn the_default_needs_few_evaluations_on_a_nearly_normal_posterior() {
    let free = (0..5).map(|i| Free::new(format!("k{i}"), 2.0).prior(Prior::Exponential(1e-4)));
    let chained = |at: Query| {
        Ok(at.values.windows(2).map(|x| gaussian(x[0] * x[1], 1.0, 0.01)).sum::<f64>()
            + gaussian(at.values[0], 1.0, 0.1))
    };
    let fitted = Fit::new(free).run(chained).unwrap();
    assert!(fitted.stop == Stop::Converged && fitted.evaluations.total < 6000, "{:?}", fitted.evaluations);
    assert_eq!(fitted.findings, []);
}

#[test]
fn two_modes_are_weighed_correctly() {
    let twin = |at: Query| {
        Ok((0.75 * gaussian(at.values[0].ln(), 0.0, 0.05).exp() + 0.25 * gaussian(at.values[0].ln(), 1.0, 0.05).exp())
            .ln())
    };
    let fitted =
        Fit::new([Free::new("k", 1.0).prior(Prior::Loguniform(0.01, 100.0))]).starts(8).ess(4000).run(twin).unwrap();
    let draws = fitted.draws.as_ref().unwrap().parameter(0).concat();
    let upper = draws.iter().filter(|&&k| k > 1.6).count() as f64 / draws.len() as f64;
    assert!((upper - 0.25).abs() < 0.03, "{upper}");
    assert!(fitted.findings.iter().any(|finding| finding.kind == FindingKind::SeveralMaxima));
}

#[test]
fn an_unbiased_estimate_gives_the_exact_posterior_with_a_count_that_suits_its_noise() {
    // The noise grows with the birth rate, which would bias any sampler that was not particle-marginal.
    let estimate = |at: Query| {
        let variance = 200.0 * at.values[0] / at.particles.unwrap() as f64;
        Ok(birth_death(at)? + variance.sqrt() * Uniforms(at.seed).normal() - 0.5 * variance)
    };
    let fitted = Fit::new(rates()).particles(Particles::Auto).ess(2000).run(estimate).unwrap();
    assert_moments(&fitted, &conjugate());
    let particles = fitted.particles.unwrap();
    assert!((250..900).contains(&particles.count) && (0.6..1.7).contains(&particles.noise.unwrap()), "{particles:?}");
}

/// A Poisson rate with ten events in four units of time and the prior gamma(2, 1).
#[test]
fn the_likelihood_is_spared_the_proposals_that_the_prior_rules_out() {
    let far = std::sync::atomic::AtomicUsize::new(0);
    let fitted = Fit::new([Free::new("k", 2.0).prior(Prior::Gamma(2.0, 1.0))]).ess(4000).run(|query: Query| {
        far.fetch_add(usize::from(query.values[0] > 40.0), std::sync::atomic::Ordering::Relaxed);
        Ok(10.0 * query.values[0].ln() - 4.0 * query.values[0])
    });
    assert_moments(&fitted.unwrap(), &[(2.4, 12_f64.sqrt() / 5.0)]);
    assert!(far.into_inner() <= 4);
}
