//! Past states and paths.

use crn_model::Request;
use particle_filter::{Resampling, Trigger};
use ssa::Experiment;

use crate::cases::*;

#[test]
fn the_smoother_is_the_exact_one() {
    // The snapshots hold a surprise, which takes more particles for the same error.
    for (case, particles) in [(events(), 30_000), (snapshots(), 200_000), (mixed(), 30_000)] {
        let request = Request::new().smooth(true).every(0.4).until(6.0);
        let exact = case.exact(&request);
        assert!(error(&case.exact(&request.clone().smooth(false)), &exact) > 0.1);
        for filter in [
            case.filter(particles),
            case.filter(particles).resampling(Resampling::Branching).resample_when(Trigger::Always),
        ] {
            let got = case.run(&filter, &request);
            assert!(error(&got, &exact) < 0.03, "the error is {}", error(&got, &exact));
            assert!(got.diagnostics.warnings.is_empty());
        }
    }
}

#[test]
fn smoothing_ends_where_filtering_does() {
    let (case, monitor) = (events(), crn_model::Monitor::new());
    let filtered = case.run(&case.filter(2000), &Request::new());
    let smoothed = case.run(&case.filter(2000), &Request::new().smooth(true).monitor(monitor.clone()));
    assert_eq!(smoothed.log_likelihood, filtered.log_likelihood);
    assert_eq!(smoothed.estimates.last().unwrap().species, filtered.estimates.last().unwrap().species);
    assert_eq!(monitor.done() as usize, case.record.len());
    assert_eq!(case.run(&case.filter(2000), &Request::new().paths(2)).estimates, filtered.estimates);
}

#[test]
fn paths_are_paths_of_the_network_through_the_data() {
    let case = events();
    let changes = |reaction: &crn_model::Reaction| (0..4).map(|i| reaction.change_of(i)).collect::<Vec<_>>();
    let allowed: Vec<Vec<i64>> = case.model.reactions().iter().map(changes).collect();
    for path in case.run(&case.filter(3000), &Request::new().paths(30).until(4.0)).paths {
        let states: Vec<(f64, &[i64])> = path.iter().collect();
        assert_eq!((states[0].0, states[states.len() - 1].0), (0.0, 4.0));
        for pair in states[..states.len() - 1].windows(2) {
            let change = pair[1].1.iter().zip(pair[0].1).map(|(after, before)| after - before).collect();
            assert!(allowed.contains(&change), "{pair:?}");
        }
        for (row, &time) in case.record.times().iter().enumerate() {
            assert_eq!(path.at(time).unwrap()[3] as f64, case.record.values(row)[0]);
        }
    }
}

#[test]
fn paths_follow_the_smoothed_law_between_rows() {
    let (case, times) = (snapshots(), [0.2, 1.3, 2.9, 4.6]);
    let paths = case.run(&case.filter(30_000), &Request::new().paths(1500)).paths;
    let exact = case.exact(&Request::new().smooth(true).at(&times));
    for time in times {
        let (mean, sd) = moments(&paths.iter().map(|path| path.at(time).unwrap()[2] as f64).collect::<Vec<_>>());
        let want = exact.at(time).unwrap().species[2];
        assert_near(mean, want.mean, 0.12 * want.sd);
        assert_near(sd, want.sd, 0.15 * want.sd);
    }
}

#[test]
fn a_collapsed_ancestry_gets_a_warning() {
    let case = Case::simulated(SWITCH, Experiment::until(60.0));
    for request in [Request::new().smooth(true), Request::new().paths(1)] {
        let warnings = case.run(&case.filter(1000), &request).diagnostics.warnings;
        assert!(warnings.iter().any(|warning| warning.contains("ancestry has collapsed")), "{warnings:?}");
    }
}
