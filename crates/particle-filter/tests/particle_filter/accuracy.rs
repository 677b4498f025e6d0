//! The filter against `ffsp`.

use cme_fsp::Fsp;
use crn_model::{Request, Solver};
use particle_filter::{Resampling, Trigger};
use ssa::Experiment;

use crate::cases::*;

#[track_caller]
fn assert_agrees(case: &Case, filter: &particle_filter::ParticleFilter, request: &Request) {
    let (got, exact) = (case.run(filter, request), case.exact(request));
    assert!(error(&got, &exact) < 0.025, "the error is {}", error(&got, &exact));
    let standard_error = got.diagnostics.log_likelihood_se.unwrap();
    assert!(standard_error < 0.1);
    assert_near(got.log_likelihood, exact.log_likelihood, 4.5 * standard_error);
}

#[test]
fn the_error_falls_as_one_over_the_root_of_the_particles() {
    for case in [events(), snapshots()] {
        let exact = case.exact(&Request::new());
        let scaled = [200, 1600, 12_800].map(|particles| {
            let errors =
                (0..24).map(|seed| error(&case.run(&case.filter(particles), &Request::new().seed(seed)), &exact));
            (errors.map(|error| error * error).sum::<f64>() / 24.0 * particles as f64).sqrt()
        });
        // Over this range an exponent of 0.4 or 0.6 would move the ratio by half.
        assert!(scaled.iter().all(|error| (0.75..1.33).contains(&(error / scaled[1]))), "{scaled:?}");
        assert!(scaled[2] < 3.0, "{scaled:?}");
    }
}

#[test]
fn every_scheme_and_trigger_gives_the_exact_filter() {
    let case = events();
    for scheme in [Resampling::Systematic, Resampling::Branching] {
        for trigger in [Trigger::Always, Trigger::Adaptive, Trigger::EffectiveSize(0.8)] {
            assert_agrees(&case, &case.filter(40_000).resampling(scheme).resample_when(trigger), &Request::new());
        }
    }
    let short = Case::simulated(SWITCH, Experiment::until(1.0));
    assert_agrees(&short, &short.filter(100_000).resample_when(Trigger::Never), &Request::new());
}

#[test]
fn the_share_of_resampled_updates_follows_the_trigger() {
    let case = events();
    let share =
        |trigger| case.run(&case.filter(1000).resample_when(trigger), &Request::new()).diagnostics.resampled.unwrap();
    assert_eq!([share(Trigger::Always), share(Trigger::Never)], [1.0, 0.0]);
    let [seldom, often, adaptive] =
        [Trigger::EffectiveSize(0.3), Trigger::EffectiveSize(0.9), Trigger::Adaptive].map(share);
    assert!(0.0 < seldom && seldom < often && often < 1.0 && 0.0 < adaptive && adaptive < 1.0);
}

#[test]
fn every_kind_of_measurement_gives_the_exact_filter() {
    for observations in [
        r#"y = { kind = "stream", signal = "M * light", noise = "normal(1.5)" }"#,
        r#"y = { kind = "count", reactions = ["make"], noise = "negbinomial(8)" }"#,
        r#"y = { kind = "snapshot", signal = "M", noise = "none" }"#,
        r#"y = { kind = "snapshot", signal = "M", noise = "lognormal(0.4)" }"#,
        r#"y = { kind = "snapshot", signal = "M", noise = "normal(0.4 * M)" }"#,
        r#"a = { kind = "snapshot", signal = "M", noise = "normal(2)" }
           b = { kind = "snapshot", signal = "3 * On", noise = "normal(2)", correlation = { a = 0.6 } }
           c = { kind = "snapshot", signal = "1 + M", noise = "poisson" }"#,
    ] {
        let case = telegraph(observations);
        assert_agrees(&case, &case.filter(50_001), &Request::new());
    }
}

#[test]
fn mixed_data_with_output_times_and_forecasts_give_the_exact_filter() {
    let case = mixed();
    assert_agrees(&case, &case.filter(50_000), &Request::new().every(0.3).until(5.0));
}

#[test]
fn a_network_too_large_for_the_lanes_gives_the_exact_filter() {
    let mut text = SWITCH.to_owned();
    text.extend((0..200).map(|j| format!("reactions.leak{j} = {{ equation = \"-> M\", rate = 0.005 }}\n")));
    let case = Case::simulated(&text, Experiment::until(1.0));
    assert_agrees(&case, &case.filter(20_000), &Request::new());
}

#[test]
fn laws_and_predictions_are_those_of_the_exact_filter() {
    let (case, request) = (snapshots(), Request::new().pmf(true).joint(true).predictions(true));
    let (got, exact) = (case.run(&case.filter(100_000), &request), case.exact(&request));
    for (got, exact) in got.estimates.iter().zip(&exact.estimates) {
        assert!(got.pmfs[2].distance(&exact.pmfs[2]) < 0.03);
        assert!(got.joint.as_ref().unwrap().distance(exact.joint.as_ref().unwrap()) < 0.04);
        let [got, exact] =
            [got, exact].map(|e| e.predictions[0]).map(|p| [p.mean, p.sd, 5.0 * p.below, p.fitted, p.fitted_sd]);
        got.into_iter().zip(exact).for_each(|(got, exact)| assert_near(got, exact, 0.06));
    }
}

#[test]
fn a_stationary_start_gives_the_exact_filter() {
    let text = format!("initial = \"stationary\"\n{}", SWITCH.replace("\"poisson(2)\"", "0"));
    let case = Case::simulated(&text, Experiment::until(2.0));
    assert_agrees(&case, &case.filter(30_000), &Request::new());

    let solver = Fsp::new(&case.model).unwrap();
    let supplied = case.filter(30_000).initial_law(move |parameters, _| {
        Ok(*solver.stationary(parameters, &Request::new().joint(true))?.estimates.remove(0).joint.unwrap())
    });
    assert_agrees(&case, &supplied, &Request::new());
    assert!(case.run(&supplied, &Request::new()).diagnostics.notes.is_empty());
}
