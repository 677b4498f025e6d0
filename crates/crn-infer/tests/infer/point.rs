use crn_infer::{Estimator, Fit, Free, Particles, Stop};
use crn_model::Prior;

use crate::problems::{EVENTS, Uniforms, birth_death, gaussian, rates};

#[test]
fn maximum_likelihood_has_the_closed_form_with_its_standard_errors_and_aic() {
    let fitted = Fit::new([Free::new("birth", 90.0), Free::new("death", 0.001)])
        .estimator(Estimator::Mle)
        .run(birth_death)
        .unwrap();
    let mut greatest = 0.0;
    for (row, (count, exposure)) in fitted.parameters.iter().zip(EVENTS) {
        assert!((row.estimate * exposure / count - 1.0).abs() < 1e-3, "{row:?}");
        assert!((row.sd.unwrap() * exposure / count.sqrt() - 1.0).abs() < 1e-3, "{row:?}");
        assert!((row.upper.unwrap() / row.estimate - (1.644854 / count.sqrt()).exp()).abs() < 1e-3, "{row:?}");
        greatest += count * (count / exposure).ln() - count;
    }
    assert!((fitted.log_likelihood - greatest).abs() < 1e-5);
    assert_eq!(fitted.aic, 4.0 - 2.0 * fitted.log_likelihood);
    assert_eq!((fitted.stop, &fitted.findings[..]), (Stop::Converged, &[][..]));
}

#[test]
fn the_posterior_mode_has_no_jacobian_and_the_likelihood_is_still_maximised() {
    let fitted = Fit::new(rates()).estimator(Estimator::Map).run(birth_death).unwrap();
    for ((row, best), (count, exposure)) in fitted.parameters.iter().zip(&fitted.best).zip(EVENTS) {
        assert!((row.estimate * (exposure + 1.0) / (count + 1.0) - 1.0).abs() < 1e-3, "{row:?}");
        assert!((best * exposure / count - 1.0).abs() < 5e-3, "{best}");
    }
}

#[test]
fn profiles_of_a_normal_sample_have_the_closed_form() {
    // Ten values with mean -3 and mean squared deviation 4.
    let fitted = Fit::new([Free::new("mean", 0.0), Free::new("sd", 1.0)])
        .estimator(Estimator::Mle)
        .profile(true)
        .level(0.95)
        .run(|at| Ok(-10.0 * at.values[1].ln() - 5.0 * (4.0 + (at.values[0] + 3.0).powi(2)) / at.values[1].powi(2)))
        .unwrap();
    let half_width = 2.0 * (3.841459_f64 / 10.0).exp_m1().sqrt();
    let row = &fitted.parameters[0];
    assert!(
        (row.lower.unwrap() + 3.0 + half_width).abs() < 0.02 && (row.upper.unwrap() + 3.0 - half_width).abs() < 0.02,
        "{row:?}"
    );
    let profile = &fitted.profiles[0];
    assert!(profile.values.len() > 8 && profile.values.is_sorted());
    for (mean, height) in profile.values.iter().zip(&profile.objective) {
        assert!((height + 5.0 * (4.0 + (mean + 3.0).powi(2)).ln() + 5.0).abs() < 1e-3);
    }
}

#[test]
fn a_thin_ridge_in_five_parameters_is_climbed_frugally_from_every_corner() {
    for corner in 0..32 {
        let free = (0..5).map(|i| Free::new(format!("k{i}"), if corner >> i & 1 == 1 { 3.0 } else { 1.0 / 3.0 }));
        let fitted = Fit::new(free).estimator(Estimator::Mle).run(|at| {
            let &[a, b, c, d, e] = at.values else { unreachable!() };
            let mean = 2.0 * a / (a + b) * c / d;
            let sides = gaussian((a + b).ln(), 2_f64.ln(), 0.04)
                + gaussian((c / d).ln(), 0.0, 0.02)
                + gaussian(d.ln(), 0.0, 0.05);
            Ok(-1e5 + gaussian(mean.ln(), 0.0, 0.005) + sides + gaussian(e, 1.0, 0.02))
        });
        let fitted = fitted.unwrap();
        assert!(fitted.log_likelihood > -1e5 - 1e-4, "corner {corner}: {fitted:?}");
        assert!(fitted.evaluations.total < 1200 && fitted.findings.is_empty(), "corner {corner}: {fitted:?}");
    }
}

#[test]
fn a_plateau_near_zero_does_not_pass_for_the_maximum() {
    let fit = Fit::new([Free::new("leak", 1e-12)]).estimator(Estimator::Mle);
    let fitted = fit.run(|at| Ok(gaussian(at.values[0], 2.0, 0.5))).unwrap();
    assert!((fitted.parameters[0].estimate - 2.0).abs() < 0.01 && fitted.findings.is_empty(), "{fitted:?}");
}

#[test]
fn a_noisy_likelihood_is_maximised_to_within_half_a_standard_error() {
    let fit =
        Fit::new([Free::new("a", 3.0), Free::new("b", 0.3)]).estimator(Estimator::Mle).particles(Particles::Fixed(1));
    let exact = |x: &[f64]| gaussian((x[0] * x[1]).ln(), 0.0, 0.02) + gaussian(x[0].ln(), 0.0, 0.1);
    let fitted =
        fit.run(|at| Ok(exact(at.values) + Uniforms(at.seed ^ at.values[0].to_bits()).normal() - 0.5)).unwrap();
    assert!(exact(&fitted.best) > -0.125, "{fitted:?}");
    assert!(
        (fitted.parameters[0].sd.unwrap() / 0.1 - 1.0).abs() < 0.25 && fitted.log_likelihood.abs() < 0.7,
        "{fitted:?}"
    );
}

#[test]
fn a_prior_bounds_the_maximum_likelihood_estimate_but_does_not_weigh_on_it() {
    let fit = Fit::new([Free::new("x", 1.0).prior(Prior::Normal(1.0, 0.01))]).estimator(Estimator::Mle);
    let fitted = fit.run(|at| Ok(gaussian(at.values[0], -40.0, 2.0))).unwrap();
    assert!(
        (fitted.parameters[0].estimate + 40.0).abs() < 0.01 && (fitted.parameters[0].sd.unwrap() - 2.0).abs() < 0.01
    );
}

#[test]
fn a_mode_on_the_spike_of_a_prior_blames_the_prior() {
    let fit = Fit::new([Free::new("k", 1.0).prior(Prior::Gamma(0.5, 1.0))]).estimator(Estimator::Map);
    let fitted = fit.run(|at| Ok(gaussian(at.values[0], 1.0, 3.0))).unwrap();
    assert!(fitted.findings.iter().any(|finding| finding.message.contains("prior of `k` is infinite")), "{fitted:?}");
}
