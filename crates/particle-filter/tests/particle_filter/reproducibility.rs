//! One seed gives one result, however the work is done.

use crn_model::{Filter, Request, Row};
use particle_filter::ParticleFilter;

use crate::cases::*;

fn output(case: &Case, filter: &ParticleFilter) -> String {
    format!("{:?}", case.run(filter, &Request::new().smooth(true).paths(2).pmf(true).until(5.5).seed(1)))
}

#[test]
fn the_simd_level_does_not_matter() {
    // CI runs this on an emulated Arm processor, which is a hundred times slower.
    let particles = if cfg!(target_arch = "aarch64") { 100 } else { 1500 };
    for case in [events(), snapshots(), mixed()] {
        let expected = output(&case, &case.filter(particles));
        for level in crn_numerics::simd::available() {
            assert!(output(&case, &case.filter(particles).simd_level(level)) == expected, "{level:?} differs");
        }
    }
}

#[test]
fn the_thread_count_does_not_matter() {
    for case in [snapshots(), mixed()] {
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| output(&case, &case.filter(33_333)))
        });
        assert!(one == three);
    }
}

#[test]
fn one_row_at_a_time_gives_the_same_bytes() {
    for case in [events(), snapshots(), mixed()] {
        let (filter, request) = (case.filter(700), Request::new().predictions(true).seed(5));
        let batch = case.run(&filter, &request);
        let mut online = filter.online(&case.model.parameters(), case.record.cell(), &request).unwrap();
        let estimates: Vec<_> = case.record.rows().map(|row| online.observe(&row).unwrap()).collect();
        assert_eq!(estimates, batch.estimates);
        assert_eq!((online.log_likelihood(), online.diagnostics()), (batch.log_likelihood, batch.diagnostics));
        assert_eq!(Some(&online.forecast(6.0).unwrap()), case.run(&filter, &request.until(6.0)).estimates.last());
    }
}

#[test]
fn a_row_that_kills_every_particle_leaves_the_filter_as_it_was() {
    let case = telegraph(r#"y = { kind = "snapshot", signal = "M", noise = "none" }"#);
    let mut online = case.filter(1000).online(&case.model.parameters(), "c", &Request::new()).unwrap();
    online.observe(&Row::new(1.0, &[2.0])).unwrap();
    let mut untouched = online.clone();
    assert!(online.observe(&Row::new(2.0, &[500.0])).unwrap_err().is_zero_likelihood());
    assert_eq!(online.observe(&Row::new(2.0, &[3.0])), untouched.observe(&Row::new(2.0, &[3.0])));
}
