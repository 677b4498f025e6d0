//! The checks of fit pass right models, and name the fault of wrong ones.

use crnfilter::fit::{Estimator, Fit, FitChecks, FitRun, FitSummary, Free};
use crnfilter::report::Provenance;
use crnfilter::{Experiment, Method, Model, Options, Record};

use crate::misfits::{ENDEMIC, EPIDEMIC, FILM, FIXED_CELLS, Fault};

/// Fits `k` by maximum likelihood.
fn fit(model: &Model, records: &[Record], options: &Options) -> (FitSummary, FitChecks, String) {
    let parameters = model.parameters();
    let fit = Fit::new([Free::new("k", parameters[parameters.index_of("k").unwrap()])]);
    let run = FitRun::new(model, &parameters, records, options, fit.estimator(Estimator::Mle).starts(1)).unwrap();
    let mut summary = run.run().unwrap();
    run.review(&mut summary).unwrap();
    let page = run.page(&summary, &Provenance::default()).unwrap().html();
    (summary.clone(), summary.checks.unwrap_or_default(), page)
}

fn simulated(model: &Model, options: &Options, experiment: Experiment) -> Vec<Record> {
    let cells = crnfilter::simulate(model, &model.parameters(), options, &experiment).unwrap();
    cells.into_iter().map(|cell| cell.record).collect()
}

#[test]
fn right_models_seldom_warn() {
    let warned: usize =
        [FILM, FIXED_CELLS, ENDEMIC, EPIDEMIC].iter().map(|study| study.warned(Fault::None, 5).unwrap()).sum();
    assert!(warned <= 2, "{warned} of 20");
}

#[test]
fn each_fault_is_found_and_put_into_words() {
    let cases = [
        (FILM, Fault::Bursts, "may lack bursts"),
        (FILM, Fault::CellsDiffer, "differ more between cells"),
        (FILM, Fault::Noise, "noise may be set too low"),
        (FIXED_CELLS, Fault::Bursts, "vary more"),
        (EPIDEMIC, Fault::Noise, "noise"),
    ];
    for (study, fault, words) in cases {
        let summary = study.fit(fault, 1).unwrap();
        assert!(summary.warnings.iter().any(|text| text.contains(words)), "{fault:?}: {:?}", summary.warnings);
        assert_eq!(FitSummary::from_json(&summary.to_json()).unwrap().checks, summary.checks);
    }
}

/// The filter learns from the first row of each cell that it is bright, and predicts the other rows well.
#[test]
fn a_model_of_mostly_dark_cells_fails_on_24_bright_ones() {
    let text = r#"
        species = { G = "bernoulli(0.025)", X = 0 }
        parameters.k = 8
        reactions.make = { equation = "G -> G + X", rate = "k" }
        reactions.decay = { equation = "X ->", rate = 1 }
        observations.y = { kind = "snapshot", signal = "X", noise = "poisson" }"#;
    let [model, truth] = [text, &text.replace("0.025", "1")].map(|text| Model::from_toml(text).unwrap());
    let records = simulated(&truth, &Options::new(), Experiment::until(40.0).every(1.0).cells(24));
    let (summary, checks, page) = fit(&model, &records, &Options::new().method(Method::Ffsp));
    let dark = checks.statistics.iter().find(|each| each.statistic.contains("zero throughout")).unwrap();
    assert!(dark.fails && dark.data == 0.0 && dark.simulated > 0.95, "{dark:?}");
    assert!(summary.warnings.iter().any(|text| text.contains("fewer dark cells")), "{:?}", summary.warnings);
    assert!(page.contains("Does not fit") && page.contains("fewer dark cells"));

    let (summary, _, page) = fit(&model, &records, &Options::new().method(Method::Ffsp).check_runs(0));
    assert!(summary.checks.is_none() && !page.contains("Checks of fit"));
}

#[test]
fn every_kind_of_data_passes_under_its_own_model() {
    let cases = [
        (r#"X = { kind = "events" }"#, "k = 6", Method::Ffsp),
        (r#"y = { kind = "stream", signal = "X", noise = "normal(1)" }"#, "k = 6", Method::Ffsp),
        (r#"y = { kind = "window", signal = "X", noise = "normal(1)" }"#, "k = 30", Method::Aggregated),
        (r#"y = { kind = "snapshot", signal = "X", noise = "normal(2)", below = 4 }"#, "k = 6", Method::Ffsp),
        (
            r#"y = { kind = "snapshot", signal = "X", noise = "normal(2)" }"#,
            "k = { value = 30, spread = 0.4 }",
            Method::Lna,
        ),
    ];
    for (observation, k, method) in cases {
        let reactions =
            r#"reactions = { make = { equation = "-> X", rate = "k" }, decay = { equation = "X ->", rate = 1 } }"#;
        let model =
            Model::from_toml(&format!("species.X = 3\nparameters.{k}\n{reactions}\nobservations.{observation}"))
                .unwrap();
        let mut records = simulated(&model, &Options::new(), Experiment::until(6.0).every(0.5).cells(12));
        // Instruments save a value under the limit as 0.
        for record in records.iter_mut().filter(|_| observation.contains("below")) {
            let values =
                Vec::from_iter(record.rows().map(|row| if row.values()[0] > 4.0 { row.values()[0] } else { 0.0 }));
            *record = Record::from_columns(&model, record.cell(), record.times(), &[("y", &values)]).unwrap();
        }
        let (summary, checks, _) = fit(&model, &records, &Options::new().method(method));
        assert!(checks.passed && checks.statistics.len() > 10, "{observation}: {:?}", summary.warnings);
    }
}

#[test]
fn large_counts_are_simulated_in_leaps_whose_bias_is_no_misfit() {
    let text = r#"
        species.X = 20000.5
        parameters = { k = 20000, sd = 100 }
        reactions.make = { equation = "-> X", rate = "k" }
        reactions.decay = { equation = "X ->", rate = 1 }
        observations.y = { kind = "snapshot", signal = "X", noise = "normal(sd)" }"#;
    let model = Model::from_toml(text).unwrap();
    for (sd, passes) in [("sd = 100", true), ("sd = 300", false)] {
        let truth = Model::from_toml(&text.replace(".5", "").replace("sd = 100", sd)).unwrap();
        let records = simulated(&truth, &Options::new(), Experiment::until(10.0).every(0.5).cells(8));
        let (summary, checks, _) = fit(&model, &records, &Options::new().method(Method::Lna));
        let fails = checks.statistics.iter().any(|statistic| statistic.fails);
        assert!(checks.step.is_some() && checks.passed == passes && fails != passes, "{:?}", summary.warnings);
    }
}

#[test]
fn a_stationary_start_of_large_counts_is_checked_after_a_burn_in() {
    let example = crnfilter::Example::named("luciferase").unwrap();
    let (model, records, options) = (example.model(), example.records(), Options::new().method(Method::Aggregated));
    let fit = Fit::new([Free::new("sigma", 40.0)]).estimator(Estimator::Mle).starts(1);
    let run = FitRun::new(&model, &model.parameters(), &records, &options, fit).unwrap();
    let mut summary = run.run().unwrap();
    run.review(&mut summary).unwrap();
    let checks = summary.checks.unwrap();
    assert!(checks.passed && checks.skipped.is_none() && checks.step.is_some(), "{checks}: {:?}", summary.warnings);
}

#[test]
fn the_checks_do_not_depend_on_the_threads() {
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let [one, three] = [1, 3].map(|threads| on(threads).install(|| FIXED_CELLS.fit(Fault::None, 3).unwrap().to_json()));
    assert_eq!(one, three);
}
