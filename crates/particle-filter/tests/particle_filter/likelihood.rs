//! The estimate of the likelihood, and its standard error.

use crn_model::{Filter, Request};
use particle_filter::{ParticleFilter, Resampling, Trigger};
use ssa::Experiment;

use crate::cases::*;

#[test]
fn the_estimate_is_unbiased() {
    // With so few particles the logarithm is clearly biased, and some runs lose every particle.
    let options = [(Resampling::Branching, Trigger::Always), (Resampling::Systematic, Trigger::default())];
    for (case, particles) in [(events(), 30), (snapshots(), 5), (mixed(), 20)] {
        let exact = case.exact(&Request::new()).log_likelihood;
        for (scheme, trigger) in options {
            let filter = case.filter(particles).resampling(scheme).resample_when(trigger);
            let mut likelihood = filter.likelihood(std::slice::from_ref(&case.record), &Request::new()).unwrap();
            let ratio = |seed| {
                likelihood.reseed(seed);
                match likelihood.evaluate(&case.model.parameters()) {
                    Err(error) if error.is_zero_likelihood() => 0.0,
                    estimate => (estimate.unwrap() - exact).exp(),
                }
            };
            let (mean, sd) = moments(&(0..4000).map(ratio).collect::<Vec<_>>());
            assert!((0.3..3.0).contains(&sd), "the sd is {sd}");
            assert_near(mean, 1.0, 4.0 * sd / 4000f64.sqrt());
        }
    }
}

#[test]
fn the_standard_error_is_the_spread_over_seeds() {
    let long = Case::simulated(SWITCH, Experiment::until(40.0));
    for (case, particles, trigger) in [
        (events(), 1000, Trigger::default()),
        (events(), 1000, Trigger::Always),
        (snapshots(), 500, Trigger::default()),
        (mixed(), 2000, Trigger::Never),
        (long, 300, Trigger::default()),
    ] {
        let filter = case.filter(particles).resample_when(trigger);
        let runs: Vec<_> = (0..120).map(|seed| case.run(&filter, &Request::new().seed(seed))).collect();
        let (_, spread) = moments(&runs.iter().map(|run| run.log_likelihood).collect::<Vec<_>>());
        let variances: Vec<f64> = runs.iter().map(|run| run.diagnostics.log_likelihood_se.unwrap().powi(2)).collect();
        let ratio = moments(&variances).0.sqrt() / spread;
        assert!((0.75..1.3).contains(&ratio), "the standard error is {ratio} of the spread {spread}");
    }
}

#[test]
fn the_standard_error_is_honest_or_the_run_says_that_it_cannot_tell() {
    let gene = |copies: &str, sd: f64| {
        format!(
            "species = {{ N = \"{copies}\", X = 0 }}\nreactions.lose = {{ equation = \"X ->\", rate = 1 }}\n\
             reactions.make = {{ equation = \"N -> N + X\", rate = 0.1 }}\n\
             observations.y = {{ kind = \"snapshot\", signal = \"X\", noise = \"normal({sd})\" }}"
        )
    };
    // An easy record, one with nearly exact values, and one whose hidden state never forgets its start.
    for (text, particles, fewest_told) in
        [(gene("100", 6.0), 200, 150), (gene("100", 0.3), 100, 0), (gene("poisson(100)", 3.0), 100, 0)]
    {
        let case = Case::simulated(&text, Experiment::until(30.0).every(0.3));
        let (told, wrong) = told_and_wrong(&case, &case.filter(particles), 200);
        assert!(wrong <= 4 && told >= fewest_told, "{wrong} of {told} are wrong for {text}");
    }
}

#[test]
fn a_run_cannot_tell_its_standard_error_where_rare_families_carry_the_variance() {
    // Made-up weekly reports of measles in a small town.
    let reports = [
        0, 1, 0, 2, 0, 1, 2, 0, 3, 2, 5, 3, 9, 30, 38, 20, 21, 70, 46, 41, 50, 58, 45, 19, 22, 13, 2, 1, 1, 0, 2, 1, 0,
        1, 3, 1, 1, 0, 0, 1, 0, 0,
    ]
    .map(f64::from);
    let weeks: Vec<f64> = (1..=reports.len()).map(|week| week as f64).collect();
    // A point that fits, and one at which the epidemic is too quick and the noise too narrow.
    for (beta, k, seeds, fewest_told) in [(3.788, 10, 40, 40), (4.1, 40, 100, 0)] {
        let text = format!(
            r#"species = {{ S = 22362, I = 1 }}
            reactions.infect = {{ equation = "S + I -> 2 I", rate = "{beta} / 38000" }}
            reactions.recover = {{ equation = "I ->", rate = 2 }}
            observations.y = {{ kind = "count", reactions = ["recover"], signal = "0.05785 * firings", noise = "negbinomial({k})" }}"#
        );
        let case = Case::given(&text, &weeks, &[("y", &reports)]);
        let (told, wrong) = told_and_wrong(&case, &case.filter(2000).step(1.0 / 7.0), seeds);
        assert!(wrong <= 2 && told >= fewest_told, "{wrong} of {told} are wrong at {beta}");
    }
}

/// How many runs do not say that they cannot tell their standard error, and how many of those are off by over 1.5 times.
fn told_and_wrong(case: &Case, filter: &ParticleFilter, seeds: u64) -> (usize, usize) {
    let runs: Vec<_> = (0..seeds).map(|seed| case.run(filter, &Request::new().seed(seed))).collect();
    let (_, spread) = moments(&runs.iter().map(|run| run.log_likelihood).collect::<Vec<_>>());
    let told =
        runs.iter().filter(|run| !run.diagnostics.warnings.iter().any(|warning| warning.contains("cannot tell")));
    let ratios: Vec<f64> = told.map(|run| run.diagnostics.log_likelihood_se.unwrap() / spread).collect();
    (ratios.len(), ratios.iter().filter(|ratio| !(1.0 / 1.5..1.5).contains(*ratio)).count())
}

#[test]
fn the_likelihood_is_that_of_the_runs_whatever_came_before() {
    let text = SWITCH.replace("rate = 5", "rate = \"k\"") + "parameters.k = 5";
    let model = crn_model::Model::from_toml(&text).unwrap();
    let cells =
        ssa::Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(2.0).cells(3)).unwrap();
    let records: Vec<_> = cells.into_iter().map(|cell| cell.record).collect();
    let (filter, request) = (ParticleFilter::new(&model).unwrap().particles(500), Request::new().seed(9));
    let mut likelihood = filter.likelihood(&records, &Request::new()).unwrap();
    likelihood.evaluate(&model.parameters()).unwrap();
    assert!(likelihood.evaluate(&model.parameters().with("k", -1.0).unwrap()).is_err());
    likelihood.reseed(9);
    let parameters = model.parameters().with("k", 4.0).unwrap();
    let total: f64 =
        records.iter().map(|record| filter.run(&parameters, record, &request).unwrap().log_likelihood).sum();
    assert_eq!(likelihood.evaluate(&parameters).unwrap(), total);
}

#[test]
fn weights_that_stay_even_get_no_warning() {
    let text = "species.X = 10\nreactions.turnover = { equation = '<-> X', rate = [5, 0.5] }\n\
                observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(100)' }";
    let case = Case::given(text, &[1.0, 2.0, 3.0], &[("y", &[30.0, -50.0, 60.0])]);
    assert_eq!(told_and_wrong(&case, &case.filter(1000), 60), (60, 0));
}
