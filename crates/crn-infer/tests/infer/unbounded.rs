//! Parameters that may change sign. No answer may depend on the scale that the start suggests.

use crn_infer::{Estimator, FindingKind, Fit, Free, Query};
use crn_model::{Prior, Result};

use crate::problems::{assert_moments, gaussian};

const STARTS: [f64; 6] = [0.0, 1e-3, -0.1, 1.0, 147.0, -1e5];

/// Twelve values with this mean and spread, under a free mean and sd.
fn sample(mean: f64, spread: f64) -> impl Fn(Query) -> Result<f64> + Sync {
    move |at| {
        let (mu, sd) = (at.values[0], at.values[1]);
        Ok(-12.0 * sd.ln() - 6.0 * (spread * spread + (mu - mean).powi(2)) / (sd * sd))
    }
}

#[test]
fn a_normal_likelihood_has_its_exact_interval_from_any_start() {
    for (estimator, shrinking) in [(Estimator::Mle, 1.0), (Estimator::Map, 1.0 / (1.0 + 0.144_f64.powi(2)))] {
        for start in STARTS {
            let fit = Fit::new([Free::new("mu", start).prior(Prior::Normal(0.0, 1000.0))]).estimator(estimator);
            let fitted = fit.run(|at| Ok(gaussian(at.values[0], 147.0, 144.0))).unwrap();
            let (row, mean, sd) = (&fitted.parameters[0], 147.0 * shrinking, 144.0 * shrinking.sqrt());
            for (got, expected) in [(row.sd, sd), (row.lower, mean - 1.644854 * sd), (row.upper, mean + 1.644854 * sd)]
            {
                assert!(got.is_some_and(|got| (got - expected).abs() < 0.01 * sd), "from {start}: {fitted:?}");
            }
            assert_eq!(fitted.findings, [], "from {start}");
        }
    }
}

#[test]
fn an_offset_near_zero_shares_its_uncertainty_with_the_slope() {
    // The slope alone has an sd of 0.025, and the offset adds 0.06 for each of its own units.
    let line =
        |at: Query| Ok(gaussian(at.values[1], -0.1, 1.4) + gaussian(at.values[0] + 0.06 * at.values[1], 2.0, 0.025));
    let sds = [0.025_f64.hypot(0.06 * 1.4), 1.4];
    for start in STARTS {
        let free =
            [Free::new("a", 1.0).prior(Prior::Exponential(1e-6)), Free::new("b", start).prior(Prior::Normal(0.0, 1e6))];
        let fitted = Fit::new(free.clone()).estimator(Estimator::Mle).run(line).unwrap();
        for (row, sd) in fitted.parameters.iter().zip(sds) {
            assert!(row.sd.is_some_and(|got| (got / sd - 1.0).abs() < 0.02), "from {start}: {fitted:?}");
        }
        assert_eq!(fitted.findings, [], "from {start}");
        assert_moments(&Fit::new(free).ess(1000).run(line).unwrap(), &[(2.006, sds[0]), (-0.1, sds[1])]);
    }
}

#[test]
fn a_line_through_distant_points_has_its_closed_form_from_any_start() {
    // The height of the line is known at `u`, and so is its slope, so its offset and slope lie in a thin valley.
    for (unit, u) in [(1e4, 3.0), (1.0, 30.0), (1e-3, 300.0)] {
        let line = |at: Query| {
            let (offset, slope) = (at.values[0] / unit, at.values[1] / unit);
            Ok(gaussian(offset + u * slope, 1.0 + u, 0.35) + gaussian(slope, 1.0, 0.35))
        };
        let expected = [(unit, 0.35 * unit * u.hypot(1.0)), (unit, 0.35 * unit)];
        for starts in [[1.0, 0.01], [0.0, 1e-3], [1.0, 1e-9], [0.0, 1.0]] {
            let fit =
                Fit::new([0, 1].map(|i| Free::new(["a", "b"][i], starts[i]).prior(Prior::Normal(0.0, 1e5 * unit))));
            let fitted = fit.clone().estimator(Estimator::Mle).run(line).unwrap();
            for (row, (mean, sd)) in fitted.parameters.iter().zip(expected) {
                let is_right = |got: f64| (got / sd - 1.0).abs() < 0.01 && (row.estimate - mean).abs() < 0.01 * sd;
                assert!(row.sd.is_some_and(is_right), "at {u} from {starts:?}: {row:?}");
            }
            assert_eq!(fitted.findings, [], "at {u} from {starts:?}");
            assert_moments(&fit.ess(1000).run(line).unwrap(), &expected);
        }
    }
}

#[test]
fn a_slope_far_from_the_data_is_not_taken_for_a_maximum() {
    for (mean, spread) in [(3e4, 400.0), (1e6, 2.7), (-1e9, 1e3), (1e-3, 1e-5)] {
        for start in [0.0, 1.0, -1.0] {
            let free = [Free::new("mu", start).prior(Prior::Normal(0.0, 1e10)), Free::new("sd", 1.0)];
            let fitted = Fit::new(free).estimator(Estimator::Mle).run(sample(mean, spread)).unwrap();
            let row = &fitted.parameters[0];
            assert!((row.estimate - mean).abs() < 0.01 * spread, "{mean} from {start}: {fitted:?}");
            assert!((row.sd.unwrap() * 12.0_f64.sqrt() / spread - 1.0).abs() < 0.02, "{mean} from {start}: {row:?}");
            assert_eq!(fitted.findings, [], "{mean} from {start}");
        }
    }
}

#[test]
fn ridges_and_plateaus_are_still_named() {
    let kinds = |likelihood: fn(f64, f64) -> f64| {
        let free = [Free::new("a", 1.0), Free::new("b", 1.0).prior(Prior::Normal(0.0, 10.0))];
        let fitted = Fit::new(free).estimator(Estimator::Mle).run(|at| Ok(likelihood(at.values[0], at.values[1])));
        fitted.unwrap().findings.into_iter().map(|finding| finding.kind).collect::<Vec<_>>()
    };
    assert_eq!(kinds(|a, b| gaussian(a + b, 3.0, 0.1)), [FindingKind::Combination]);
    assert_eq!(kinds(|a, b| gaussian(a * b, 3.0, 0.1)), [FindingKind::Combination]);
    assert_eq!(kinds(|a, _| gaussian(a, 3.0, 0.1)), [FindingKind::Uninformed]);
    assert_eq!(kinds(|a, b| gaussian(a, 3.0, 0.1) - b.exp()), [FindingKind::AtEdge]);
}
