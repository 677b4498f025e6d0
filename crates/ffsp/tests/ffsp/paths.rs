use crn_model::{Filter, Model, Observe, Request};
use ffsp::Ffsp;

use crate::brute_force::Case;
use crate::{record, run};

const PATHS: usize = 1500;

#[test]
fn paths_have_the_moments_of_the_smoother_between_rows_too() {
    for seed in 0..12 {
        let case = Case::random(seed, false);
        let model = case.model();
        let result = run(
            &model,
            &case.record(&model),
            &Request::new().smooth(true).at(&[0.77, 1.6, 2.4]).paths(PATHS).seed(seed),
        );
        for estimate in &result.estimates {
            for (i, marginal) in estimate.species.iter().enumerate() {
                let mean = result.paths.iter().map(|path| path.at(estimate.time).unwrap()[i] as f64).sum::<f64>()
                    / PATHS as f64;
                let allowed = 4.5 * marginal.sd / (PATHS as f64).sqrt() + 2.0 / PATHS as f64;
                assert!(
                    (mean - marginal.mean).abs() <= allowed,
                    "seed {seed}, time {}: {mean} against {marginal:?}",
                    estimate.time
                );
            }
        }
    }
}

/// Given their number, the arrivals of a Poisson process are uniform. The rate is high enough to split the flow.
#[test]
fn arrivals_between_two_exact_counts_are_uniform_and_depend_only_on_the_seed() {
    let model = Model::builder()
        .species("X", 0)
        .reaction("arrive", "-> X", 250)
        .observe("y", Observe::snapshot("X", "none"))
        .build()
        .unwrap();
    let (data, request) = (record(&model, &[1.0], &[("y", &[200.0])]), Request::new().paths(50).seed(5));
    let paths = run(&model, &data, &request).paths;
    assert!(paths.iter().all(|path| path.iter().map(|(_, state)| state[0]).eq(0..=200)));
    let mut times: Vec<f64> = paths.iter().flat_map(|path| &path.times()[1..]).copied().collect();
    times.sort_by(f64::total_cmp);
    let kolmogorov = times.iter().enumerate().map(|(k, time)| (time - k as f64 / 1e4).abs()).fold(0.0, f64::max);
    assert!(kolmogorov < 1.95 / 100.0, "{kolmogorov}");
    assert_eq!(
        Ffsp::new(&model).unwrap().smoother_memory(1).run(&model.parameters(), &data, &request).unwrap().paths,
        paths
    );
}
