use crn_model::{Filter, Inference, JointPmf, Request};
use ffsp::{Ffsp, Projection};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::brute_force::{CAP, Case};

const ROUNDING: f64 = 1e-12;

fn errors<'a>(result: &'a Inference, truth: &'a [JointPmf]) -> impl Iterator<Item = (f64, Option<f64>)> + 'a {
    assert_eq!(result.estimates.len(), truth.len());
    result
        .estimates
        .iter()
        .zip(truth)
        .map(|(estimate, truth)| (estimate.joint.as_ref().unwrap().distance(truth), estimate.error_bound))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn the_filter_and_the_smoother_equal_brute_force(seed: u64) {
        let case = Case::random(seed, false);
        let (model, (log_likelihood, filters, smoothers)) = (case.model(), case.solve());
        let (filter, record) = (Ffsp::new(&model).unwrap(), case.record(&model));
        for (smooth, truth, memory) in [(false, &filters, 0), (true, &smoothers, 1 << 30), (true, &smoothers, 3000)] {
            let request = Request::new().joint(true).smooth(smooth);
            let result = filter.clone().smoother_memory(memory).run(&model.parameters(), &record, &request).unwrap();
            prop_assert!((result.log_likelihood - log_likelihood).abs() < 1e-9);
            prop_assert!(result.diagnostics.leak.unwrap() <= 1e-9);
            for (error, bound) in errors(&result, truth) {
                prop_assert!(error < 1e-9 && error <= bound.unwrap_or(2.0) + ROUNDING, "error {error}, bound {bound:?}");
            }
        }
        prop_assert!((filter.log_likelihood(&model.parameters(), &[record]).unwrap() - log_likelihood).abs() < 1e-9);
    }

    #[test]
    fn the_error_never_exceeds_the_bound_on_truncations_that_are_too_small(seed: u64, most in 3..CAP, digits in 1..5) {
        let case = Case::random(seed, false);
        let (model, (_, filters, smoothers)) = (case.model(), case.solve());
        let fixed = Ffsp::new(&model).unwrap().truncation(&[("A", 0..=most)]).unwrap();
        let loose = Ffsp::new(&model).unwrap().tolerance(0.9 / 3.0_f64.powi(digits - 1));
        for (filter, (smooth, truth)) in [&fixed, &loose].into_iter().flat_map(|filter| [(filter, (false, &filters)), (filter, (true, &smoothers))]) {
            match filter.run(&model.parameters(), &case.record(&model), &Request::new().joint(true).smooth(smooth)) {
                Err(error) => prop_assert!(error.is_zero_likelihood() && std::ptr::eq(filter, &fixed), "{error}"),
                Ok(result) => for (error, bound) in errors(&result, truth) {
                    prop_assert!(error <= bound.unwrap_or(2.0) + ROUNDING, "error {error}, bound {bound:?}");
                    prop_assert!(bound.unwrap_or(2.0) <= result.diagnostics.error_bound.unwrap_or(2.0));
                },
            }
        }
    }

    #[test]
    fn the_published_algorithms_keep_their_theorems(seed: u64, most in 4..=CAP) {
        let case = Case::random(seed, true);
        let (model, (_, filters, _)) = (case.model(), case.solve());
        let (projection, record) = (Projection::new(&model, &[("A", 0..=most)]).unwrap(), case.record(&model));
        let first = match projection.algorithm_1(&model.parameters(), &record, &Request::new()) {
            Err(error) if error.is_zero_likelihood() && most < CAP => return Ok(()),
            outcome => outcome.unwrap(),
        };
        for (step, truth) in first.iter().zip(&filters) {
            prop_assert!(step.solution.distance(truth) <= step.error.unwrap_or(2.0) + ROUNDING);
            prop_assert!(most < CAP || step.solution.distance(truth) < 1e-11);
        }
        match projection.algorithm_2(&model.parameters(), &record, &Request::new()) {
            Err(error) => prop_assert!(first.iter().any(|step| step.error.is_none()), "{error}"),
            // The distance equals the missing mass exactly when the solution lies below the truth at every state.
            Ok(second) => for (step, truth) in second.iter().zip(&filters) {
                prop_assert!((step.solution.distance(truth) - step.error.unwrap()).abs() <= ROUNDING);
                prop_assert!((step.solution.iter().map(|entry| entry.1).sum::<f64>() + step.error.unwrap() - 1.0).abs() <= ROUNDING);
            },
        }
    }
}
