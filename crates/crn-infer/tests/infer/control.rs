//! Seeds, threads, failures, budgets and interruptions.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crn_infer::{Estimator, FindingKind, Fit, Fitted, Free, Particles, Query, Sampler, Stop};
use crn_model::{Error, ErrorKind, Monitor, Prior, Result};

use crate::problems::{Uniforms, assert_moments, birth_death, gaussian, rates};

fn limited(at: Query) -> Result<f64> {
    if at.values[0] > 3.5 { Err(Error::new(ErrorKind::Limit, "too many states")) } else { birth_death(at) }
}

#[test]
fn a_seed_gives_the_same_result_on_any_number_of_threads_and_it_survives_json() {
    let fits = [
        Fit::new(rates()),
        Fit::new(rates()).sampler(Sampler::Adaptive).chains(3),
        Fit::new(rates()).particles(Particles::Auto),
        Fit::new(rates()).estimator(Estimator::Mle).profile(true),
    ];
    let likelihood = |at: Query| {
        Ok(limited(at)? + at.particles.map_or(0.0, |n| 9.0 * Uniforms(at.seed).normal() / (n as f64).sqrt()))
    };
    for fit in fits {
        let on = |threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| fit.run(likelihood))
                .unwrap()
        };
        let fitted = on(1);
        assert!(fitted == on(5));
        assert!(fitted != fit.clone().seed(1).run(likelihood).unwrap());
        assert!(fitted == serde_json::from_str::<Fitted>(&serde_json::to_string(&fitted).unwrap()).unwrap());
    }
}

#[test]
fn failed_proposals_are_rejected_counted_and_reported() {
    // Failures cut a standard normal in half.
    let half = |at: Query| match at.values[0] {
        x @ 0.0.. => Ok(gaussian(x, 0.0, 1.0)),
        ..-1.0 => Ok(f64::NAN),
        _ => Err(Error::new(ErrorKind::Numerical, "the solver gave up")),
    };
    let fitted = Fit::new([Free::new("x", 1.0).prior(Prior::Uniform(-9.0, 9.0))]).ess(3000).run(half).unwrap();
    let mean = std::f64::consts::FRAC_2_PI.sqrt();
    assert_moments(&fitted, &[(mean, (1.0 - mean * mean).sqrt())]);
    assert!(fitted.evaluations.failed_in_chains > 100 && fitted.evaluations.impossible == 0);
    let report = fitted.findings.iter().find(|finding| finding.kind == FindingKind::Failures).unwrap();
    assert!(report.message.contains("the solver gave up"), "{report}");
}

#[test]
fn a_start_at_which_the_likelihood_fails_is_left_behind() {
    let fitted =
        Fit::new([Free::new("birth", 9.0), Free::new("death", 1.0)]).estimator(Estimator::Mle).run(limited).unwrap();
    assert!((fitted.parameters[0].estimate - 3.0).abs() < 0.01);
}

#[test]
fn a_likelihood_that_is_nowhere_to_be_had_gives_its_own_error() {
    let error = Fit::new(rates()).run(|_| Err(Error::new(ErrorKind::Impossible, "no reaction makes X"))).unwrap_err();
    assert!(error.message() == "no reaction makes X" && error.help().unwrap().contains("birth = 1"), "{error:?}");
    let whole =
        |at: Query| if at.values[1] == 1.0 { birth_death(at) } else { Err(Error::new(ErrorKind::Model, "not whole")) };
    assert!(Fit::new(rates()).run(whole).unwrap_err().message().contains("`death` cannot be estimated"));
}

#[test]
fn a_broken_connection_ends_the_fit() {
    let calls = AtomicUsize::new(0);
    let flaky = |at: Query| {
        if calls.fetch_add(1, Relaxed) == 900 { Err(Error::new(ErrorKind::Io, "lost")) } else { birth_death(at) }
    };
    assert_eq!(Fit::new(rates()).run(flaky).unwrap_err().message(), "lost");
}

fn cancelled_after(fit: &Fit, evaluations: usize) -> Result<Fitted> {
    let (monitor, calls) = (Monitor::new(), AtomicUsize::new(0));
    fit.clone().monitor(monitor.clone()).run(|at| {
        if calls.fetch_add(1, Relaxed) == evaluations {
            monitor.cancel();
        }
        birth_death(at)
    })
}

#[test]
fn cancelling_keeps_the_first_draws_of_the_full_run() {
    let fit = Fit::new(rates()).draws(3000);
    let (full, cut) = (fit.run(birth_death).unwrap().draws.unwrap(), cancelled_after(&fit, 5000).unwrap());
    assert_eq!((cut.stop, cut.findings[0].kind), (Stop::Cancelled, FindingKind::Interrupted));
    let cut = cut.draws.unwrap();
    assert!((500..1250).contains(&cut.length()), "{}", cut.length());
    for (full, part) in full.parameter(1).into_iter().zip(cut.parameter(1)) {
        assert_eq!(&full[..cut.length()], part);
    }
}

#[test]
fn cancelling_before_the_first_draw_keeps_the_best_point() {
    let fitted = cancelled_after(&Fit::new(rates()), 25).unwrap();
    assert_eq!((fitted.stop, fitted.estimator, &fitted.draws), (Stop::Cancelled, Estimator::Map, &None));
    assert!(fitted.findings[0].message.contains("best point so far"), "{fitted:?}");
    assert!((fitted.parameters[0].estimate - 2.8).abs() < 0.5 && fitted.parameters[0].sd.is_none(), "{fitted:?}");
}

#[test]
fn cancelling_at_any_moment_gives_finite_numbers_or_says_so() {
    let base = Fit::new(rates());
    for fit in [base.clone(), base.clone().estimator(Estimator::Map).profile(true), base.particles(Particles::Auto)] {
        for evaluations in (0..36).map(|k| k * k) {
            match cancelled_after(&fit, evaluations) {
                Ok(fitted) => {
                    assert!(fitted == serde_json::from_str::<Fitted>(&serde_json::to_string(&fitted).unwrap()).unwrap())
                }
                Err(error) => assert_eq!(error.kind(), ErrorKind::Cancelled, "{evaluations}: {error}"),
            }
        }
    }
}

#[test]
fn a_small_budget_is_kept_and_owned_up_to() {
    for (estimator, budget) in
        [(Estimator::Mle, 1), (Estimator::Mle, 12), (Estimator::Posterior, 1), (Estimator::Posterior, 600)]
    {
        let fitted = Fit::new(rates()).estimator(estimator).max_evaluations(budget).run(birth_death).unwrap();
        assert!(fitted.stop == Stop::NotConverged && !fitted.findings.is_empty(), "{fitted:?}");
        assert!(fitted.evaluations.total < budget + 100, "{:?}", fitted.evaluations);
    }
}

#[test]
fn bad_options_are_refused() {
    let fit = || Fit::new(rates());
    let bad = [
        Fit::new([]),
        Fit::new([Free::new("k", 1.0)]),
        Fit::new([Free::new("k", 1.0).prior(Prior::Uniform(2.0, 1.0))]),
        Fit::new([Free::new("k", 1.0), Free::new("k", 2.0)]).estimator(Estimator::Mle),
        Fit::new([Free::new("k", f64::NAN)]).estimator(Estimator::Mle),
        fit().chains(0),
        fit().starts(0),
        fit().draws(0),
        fit().level(1.0),
        fit().profile(true),
        fit().particles(Particles::Fixed(0)),
    ];
    for fit in bad {
        assert_eq!(fit.run(birth_death).unwrap_err().kind(), ErrorKind::Usage, "{fit:?}");
    }
}

/// The data fix `a * b`, and the fit improves for ever as `a` grows, ever less. Returns the largest `a` that was tried.
fn creep(free: [Free; 2], estimator: Estimator) -> (Fitted, f64) {
    let largest = Mutex::new(0.0_f64);
    let likelihood = |at: Query| {
        let (a, b) = (at.values[0], at.values[1]);
        let mut largest = largest.lock().unwrap();
        *largest = largest.max(a);
        Ok(gaussian((a * b).ln(), 0.0, 0.05) - 2.0 / a.sqrt())
    };
    let fitted = Fit::new(free).estimator(estimator).run(likelihood).unwrap();
    (fitted, largest.into_inner().unwrap())
}

#[test]
fn a_search_does_not_chase_a_likelihood_that_creeps_up_for_ever() {
    let (fitted, largest) = creep(["a", "b"].map(|name| Free::new(name, 1.0)), Estimator::Mle);
    assert!(largest < 1e6 && fitted.log_likelihood > -0.1, "{largest:e} {fitted:?}");
    assert!(fitted.findings.iter().any(|finding| finding.kind == FindingKind::Combination), "{fitted:?}");
    let [a, b] = [0, 1].map(|index| fitted.parameters[index].estimate);
    assert!((fitted.log_likelihood - (gaussian((a * b).ln(), 0.0, 0.05) - 2.0 / a.sqrt())).abs() < 1e-9);

    let free = ["a", "b"].map(|name| Free::new(name, 1.0).prior(Prior::Lognormal(0.0, 0.5)));
    let (fitted, largest) = creep(free, Estimator::Posterior);
    assert!(largest < 1e6 && fitted.stop == Stop::Converged, "{largest:e} {fitted:?}");
}

#[test]
fn a_clear_maximum_far_above_the_start_is_found_without_bias() {
    let likelihood = |at: Query| Ok(gaussian(at.values[0].ln(), 9.0, 1.0));
    let fitted = Fit::new([Free::new("k", 1.0)]).estimator(Estimator::Mle).run(likelihood).unwrap();
    assert!((fitted.parameters[0].estimate.ln() - 9.0).abs() < 5e-3, "{fitted:?}");
}

/// One reading of `a` with an sd of 100. On a logarithmic scale the likelihood is nearly level until `a` comes near.
fn reading(value: f64) -> impl Fn(Query) -> Result<f64> + Sync {
    move |at| Ok(gaussian(at.values[0], value, 100.0))
}

#[test]
fn the_foot_of_a_low_hill_is_not_taken_for_a_creep() {
    for (value, start) in [(45.0, 1e-3), (60.0, 1e-2), (1000.0, 1e-3), (100.0, 1.0)] {
        let with_idle = [Free::new("a", start), Free::new("idle", 1.0)];
        let fitted = Fit::new(with_idle).estimator(Estimator::Mle).run(reading(value)).unwrap();
        assert!((fitted.parameters[0].estimate - value).abs() < 1.0, "{value} from {start}: {fitted:?}");
    }
    let fitted = Fit::new([Free::new("a", 10.0)]).estimator(Estimator::Mle).run(reading(19.0)).unwrap();
    assert!(fitted.findings[0].message.contains("almost as well"), "{fitted:?}");
}

#[test]
fn the_best_likelihood_of_a_fit_with_priors_is_found_from_a_mode_on_a_plateau() {
    for (estimator, start) in [(Estimator::Map, 1e-3), (Estimator::Map, 10.0), (Estimator::Posterior, 1e-3)] {
        for (value, spread) in [(1000.0, 1.5), (200.0, 3.0)] {
            let free = Free::new("a", start).prior(Prior::Lognormal(0.0, spread));
            let fitted = Fit::new([free]).estimator(estimator).run(reading(value)).unwrap();
            assert!(fitted.log_likelihood > -1e-3, "{estimator} of {value} from {start}: {}", fitted.log_likelihood);
        }
    }
}
