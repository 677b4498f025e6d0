use crn_infer::FindingKind::{self, *};
use crn_infer::{Estimator, Fit, Fitted, Free, Query, Sampler, Stop};
use crn_model::Prior;

use crate::problems::{birth_death, gaussian, rates};

const ESTIMATORS: [Estimator; 3] = [Estimator::Mle, Estimator::Map, Estimator::Posterior];

fn found(fitted: &Fitted) -> Vec<(FindingKind, String)> {
    fitted.findings.iter().map(|finding| (finding.kind, finding.parameters.join(" "))).collect()
}

fn three() -> [Free; 3] {
    [("a", 1.0), ("b", 2.0), ("c", 3.0)].map(|(name, start)| Free::new(name, start).prior(Prior::Lognormal(0.0, 1.5)))
}

#[test]
fn a_product_that_alone_is_fixed_is_named() {
    for estimator in ESTIMATORS {
        let product =
            |at: Query| Ok(gaussian(at.values[0] * at.values[1], 4.0, 0.05) + gaussian(at.values[2], 2.0, 0.1));
        let fitted = Fit::new(three()).estimator(estimator).run(product).unwrap();
        assert_eq!(found(&fitted), [(Combination, "a b".into())], "{estimator}");
        assert!(fitted.findings[0].message.contains("`a * b`"));
        assert_eq!(fitted.parameters[0].sd.is_none(), estimator == Estimator::Mle);
        assert!((fitted.parameters[2].sd.unwrap() - 0.1).abs() < 0.01);
    }
}

#[test]
fn so_is_a_sum_whose_ridge_is_curved() {
    for estimator in [Estimator::Mle, Estimator::Posterior] {
        let sum = |at: Query| Ok(gaussian(at.values[0] + at.values[2], 4.0, 0.02) + gaussian(at.values[1], 2.0, 0.1));
        let fitted = Fit::new(three()).estimator(estimator).run(sum).unwrap();
        assert!(found(&fitted).contains(&(Combination, "a c".into())), "{estimator}: {:?}", fitted.findings);
    }
}

#[test]
fn a_parameter_that_does_not_matter_is_named() {
    for estimator in ESTIMATORS {
        let fitted = Fit::new(three()).estimator(estimator).run(birth_death).unwrap();
        assert_eq!(found(&fitted), [(Uninformed, "c".into())], "{estimator}");
    }
}

#[test]
fn an_estimate_at_the_edge_of_its_prior_is_named() {
    let cases =
        [(Prior::Uniform(0.0, 2.0), 3.0), (Prior::Loguniform(0.5, 50.0), 0.1), (Prior::Exponential(0.01), -0.5)];
    for (estimator, (prior, centre)) in ESTIMATORS.into_iter().flat_map(|estimator| cases.map(|case| (estimator, case)))
    {
        let fit = Fit::new([Free::new("x", 1.0).prior(prior), Free::new("y", 1.0).prior(Prior::Exponential(0.01))]);
        let fitted = fit
            .estimator(estimator)
            .run(|at| Ok(gaussian(at.values[0], centre, 0.3) + gaussian(at.values[1], 5.0, 0.1)))
            .unwrap();
        assert_eq!(found(&fitted), [(AtEdge, "x".into())], "{estimator} {prior}");
        assert!((fitted.parameters[1].sd.unwrap() - 0.1).abs() < 0.01);
    }
}

#[test]
fn a_prior_that_fights_the_data_is_named() {
    let fit = Fit::new([Free::new("x", 1.0).prior(Prior::Normal(1.0, 0.1))]);
    assert_eq!(found(&fit.run(|at| Ok(gaussian(at.values[0], 3.0, 0.1))).unwrap()), [(AtEdge, "x".into())]);
}

#[test]
fn a_rate_that_runs_off_gets_a_one_sided_profile_interval() {
    let fit = Fit::new([Free::new("k", 1.0)]).estimator(Estimator::Mle).profile(true);
    let fitted = fit.run(|at| Ok(-3.0 / at.values[0])).unwrap();
    assert_eq!(found(&fitted), [(AtEdge, "k".into())]);
    let row = &fitted.parameters[0];
    assert!(
        row.sd.is_none() && row.upper.is_none() && (row.lower.unwrap() / (6.0 / 2.7055) - 1.0).abs() < 0.03,
        "{row:?}"
    );
}

#[test]
fn chains_in_different_modes_are_said_to_disagree() {
    let fit = Fit::new([Free::new("k", 1.0).prior(Prior::Lognormal(0.5, 3.0))]).sampler(Sampler::RandomWalk).starts(8);
    let twin = |at: Query| Ok(gaussian(at.values[0].ln(), 0.0, 0.02).max(gaussian(at.values[0].ln(), 1.0, 0.02)));
    let fitted = fit.max_evaluations(10_000).run(twin).unwrap();
    assert_eq!(fitted.stop, Stop::NotConverged);
    assert!(found(&fitted).contains(&(ChainsDisagree, "k".into())), "{:?}", fitted.findings);
    assert!(fitted.parameters[0].gelman_rubin.unwrap() > 2.0 && fitted.evaluations.total < 10_100);
}

#[test]
fn a_start_outside_the_prior_is_moved_and_reported() {
    let [birth, _] = rates();
    let fitted = Fit::new([birth, Free::new("death", 7.0).prior(Prior::Uniform(0.0, 2.0))]).run(birth_death).unwrap();
    assert_eq!(found(&fitted), [(StartMoved, "death".into())]);
}

#[test]
fn an_estimate_on_a_level_stretch_is_not_said_to_sit_at_its_end() {
    let fit = Fit::new([Free::new("time", 6.44).prior(Prior::Uniform(0.0, 7.0))]).estimator(Estimator::Mle);
    let fitted = fit.starts(1).run(|at| Ok(-(6.0 - at.values[0]).max(0.0).powi(2))).unwrap();
    assert!(fitted.parameters[0].estimate < 6.9, "{fitted:?}");
    assert!(fitted.findings[0].message.contains("almost as well"), "{:?}", fitted.findings);
}
