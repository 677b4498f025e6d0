//! Against the master equation and the exact filter.

use cme_fsp::Fsp;
use crn_model::{Filter, Request, Solver};
use ffsp::Ffsp;
use hybrid_filter::Hybrid;

use crate::{distance, model, record};

const GENE: &str = "[species]\nOn = 'bernoulli(0.3)'\nOff = '1 - On'\nP = 'poisson(20 + 30 * On)'\n[reactions]\n\
    wake = { equation = 'Off -> On', rate = 0.3 }\nmake = { equation = 'On -> On + P', rate = 100 }\n\
    decay = { equation = 'P ->', rate = 0.5 }\n";
const SLEEP: &str = "sleep = { equation = 'On -> Off', rate = 0.4 }\n";
const REPRESS: &str = "repress = { equation = 'On + P -> Off + P', rate = 0.005 }\n";
const GLOW: &str = "[observations]\ny = { kind = 'snapshot', signal = 'P', noise = 'normal(10)' }\n";
const FILM: [f64; 16] =
    [31.0, 12.0, 48.0, 81.0, 102.0, 131.0, 118.0, 88.0, 75.0, 51.0, 47.0, 66.0, 103.0, 109.0, 92.0, 64.0];

#[test]
fn linear_networks_have_their_exact_moments() {
    let variants = [
        format!("{GENE}{SLEEP}"),
        format!("{GENE}sleep = {{ equation = 'On -> Off', rate = '0.4 * (1 + cos(3 * t)) * if(t < 1.3, 1, 2)' }}"),
        format!("{GENE}sleep = {{ equation = 'On -> Off + n P', rate = 0.4, stages = 2, draw = {{ n = 'geometric(4)' }} }}"),
        "[species]\nM = 0\nP = 0\n[reactions]\nburst = { equation = '-> n M', rate = 0.5, draw = { n = 'poisson(1)' } }\n\
         loss = { equation = 'M ->', rate = 1 }\nmake = { equation = 'M -> M + P', rate = 8 }\n\
         [interventions]\nsplit = { at = 1.5, set = { M = 'binomial(M, 0.5)', P = 'binomial(P, 0.5)' } }\n[outputs]\nboth = 'P + 9 * M'"
            .to_owned(),
    ];
    for model in variants.iter().map(|text| model(text)) {
        let (parameters, request) = (model.parameters(), Request::new().until(3.0).every(1.0));
        let hybrid = Hybrid::unobserved(&model).unwrap().exact(&[&model.species()[0]]).unwrap();
        let (found, exact) = (
            hybrid.solve(&parameters, &request).unwrap(),
            Fsp::new(&model).unwrap().solve(&parameters, &request).unwrap(),
        );
        assert!(distance(&found, &exact) < 1e-5, "{} for {}", distance(&found, &exact), model.to_toml());
        for (a, b) in found.estimates[3].outputs.iter().zip(&exact.estimates[3].outputs) {
            assert!((a.mean - b.mean).abs() + (a.sd - b.sd).abs() < 1e-4);
        }
    }
}

#[test]
fn a_gamma_noise_adds_its_variance_at_each_scarce_state() {
    let text = "[species]\nG = 'binomial(2, 0.5)'\nP = 0\n[reactions]\nmake = { equation = 'G -> G + P', rate = 100, noise = 'gamma(0.2)' }\n";
    let (plain, request) = (model(text), Request::new().until(3.0));
    let found = Hybrid::unobserved(&plain).unwrap().solve(&plain.parameters(), &request).unwrap();
    // Given G, the count has the mean 300 G and the variance 300 G + 0.04 · 3 · (100 G)².
    let variance = 300.0 + 1200.0 * 1.5 + 300.0 * 300.0 * 0.5;
    assert!((found.at(3.0).unwrap().species[1].sd.powi(2) / variance - 1.0).abs() < 1e-9);

    let lost = model(&format!("{text}loss = {{ equation = 'G ->', rate = 1, noise = 'gamma(0.2)' }}"));
    assert_eq!(Hybrid::unobserved(&lost).unwrap().exact_species().unwrap(), [""; 0]);
    assert!(Hybrid::unobserved(&lost).unwrap().exact(&["G"]).unwrap_err().message().contains("`loss`"));
}

#[test]
fn the_stationary_moments_are_those_of_the_master_equation() {
    for (rest, tolerance) in [(SLEEP, 1e-5), (REPRESS, 0.05)] {
        let (model, request) = (model(&format!("{GENE}{rest}")), Request::new());
        let found = Hybrid::unobserved(&model).unwrap().stationary(&model.parameters(), &request).unwrap();
        let exact = Fsp::new(&model).unwrap().stationary(&model.parameters(), &request).unwrap();
        assert!(distance(&found, &exact) < tolerance, "{}", distance(&found, &exact));
    }
    let growing = model("[species]\nX = 0\n[reactions]\nmake = { equation = '-> X', rate = 100 }");
    let error = Hybrid::unobserved(&growing).unwrap().stationary(&growing.parameters(), &Request::new()).unwrap_err();
    assert!(error.message().contains("stationary"), "{error}");
}

#[test]
fn it_is_closer_to_the_exact_filter_and_smoother_than_a_gaussian_is() {
    for (rest, smooth) in [(SLEEP, false), (SLEEP, true), (REPRESS, false), (REPRESS, true)] {
        let model = model(&format!("{GENE}{rest}{GLOW}"));
        let (cell, request) = (record(&model, 0.5, &FILM), Request::new().smooth(smooth).at(&[2.2, 9.0]));
        let run = |filter: &dyn Filter| filter.run(&model.parameters(), &cell, &request).unwrap();
        let (exact, hybrid) = (run(&Ffsp::new(&model).unwrap()), run(&Hybrid::new(&model).unwrap()));
        let gaussian = run(&aggregated_kf::Aggregated::new(&model).unwrap());
        let [near, far] = [&hybrid, &gaussian].map(|found| distance(found, &exact));
        assert!(near < 0.25 && near < 0.5 * far, "{near} and {far}, for {rest} with smooth = {smooth}");
        assert!((hybrid.log_likelihood - exact.log_likelihood).abs() < 0.5);
    }
}

#[test]
fn with_every_species_exact_it_is_the_exact_filter() {
    let model = model(
        "[species]\nX = 0\n[reactions]\nmake = { equation = '-> X', rate = 2 }\nloss = { equation = 'X ->', rate = 1 }\n\
         [observations]\ny = { kind = 'snapshot', signal = 'X', noise = 'binomial(0.6)' }",
    );
    let cell = record(&model, 0.7, &[1.0, 0.0, 9.0, 3.0, 2.0]);
    for request in [Request::new(), Request::new().smooth(true)] {
        let run = |filter: &dyn Filter| filter.run(&model.parameters(), &cell, &request).unwrap();
        let (exact, hybrid) = (run(&Ffsp::new(&model).unwrap()), run(&Hybrid::new(&model).unwrap()));
        assert!(distance(&hybrid, &exact) < 1e-4 && (hybrid.log_likelihood - exact.log_likelihood).abs() < 1e-4);
    }
}

#[test]
fn the_likelihood_and_the_online_filter_agree_with_the_run() {
    for rest in [SLEEP, REPRESS] {
        let model = model(&format!("initial = 'stationary'\n{GENE}{rest}{GLOW}"));
        let (filter, cell, parameters) = (Hybrid::new(&model).unwrap(), record(&model, 0.5, &FILM), model.parameters());
        let whole = filter.run(&parameters, &cell, &Request::new()).unwrap();
        let mut likelihood = filter.likelihood(&[cell.clone(), cell.clone()], &Request::new()).unwrap();
        assert!((likelihood.evaluate(&parameters).unwrap() - 2.0 * whole.log_likelihood).abs() < 1e-10);
        let mut online = filter.online(&parameters, "c1", &Request::new()).unwrap();
        assert_eq!(cell.rows().map(|row| online.observe(&row).unwrap()).collect::<Vec<_>>(), whole.estimates);
        let between = filter.run(&parameters, &cell, &Request::new().every(0.2)).unwrap();
        assert!((between.log_likelihood - whole.log_likelihood).abs() < 1e-4);
    }
}

#[test]
fn a_count_that_is_nearly_sure_has_a_probability_and_not_a_density() {
    let model = model(
        "species = { S = 47, I = 3 }\n[reactions]\ninfect = { equation = 'S + I -> 2 I', rate = 0.012 }\n\
         recover = { equation = 'I ->', rate = 0.25 }\n\
         [observations]\ny = { kind = 'count', reactions = ['infect'], noise = 'binomial(0.7)' }",
    );
    let cases = [1, 2, 2, 1, 2, 3, 3, 3, 2, 0, 2, 1, 0, 3, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0].map(f64::from);
    let (record, parameters) = (record(&model, 1.0, &cases), model.parameters());
    let found = Hybrid::new(&model).unwrap().exact(&["I"]).unwrap().run(&parameters, &record, &Request::new()).unwrap();
    let running: Vec<f64> = found.estimates.iter().map(|estimate| estimate.log_likelihood.unwrap()).collect();
    assert!(running.windows(2).all(|pair| pair[1] <= pair[0] + 1e-12), "{running:?}");
    let exact = Ffsp::new(&model).unwrap().log_likelihood(&parameters, &[record]).unwrap();
    assert!((found.log_likelihood - exact).abs() < 2.0, "{} against {exact}", found.log_likelihood);
}
