//! The adjoint against differences of the likelihood, and the expected firings against identities.

use crn_model::{Filter, Model, Record, Request};
use ffsp::Ffsp;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ssa::{Experiment, Simulator};

use crate::brute_force::Dice;
use crate::{assert_close, record, run};

pub(crate) fn simulate(model: &Model, experiment: &Experiment) -> Vec<Record> {
    let cells = Simulator::new(model).unwrap().simulate(&model.parameters(), experiment).unwrap();
    cells.into_iter().map(|cell| cell.record).collect()
}

/// Holds the gradient by every parameter to a difference of the fourth order.
#[track_caller]
fn check(filter: &Ffsp, records: &[Record]) {
    let (model, parameters) = (filter.model(), filter.model().parameters());
    let (wrt, mut gradient) = (Vec::from_iter(0..parameters.len()), vec![f64::NAN; parameters.len()]);
    let mut likelihood = filter.likelihood(records, &Request::new()).unwrap();
    let value = likelihood.gradient(&parameters, &wrt, &mut gradient).unwrap().expect("an exact gradient");
    assert_close(value, likelihood.evaluate(&parameters).unwrap(), 1e-9);
    for ((name, &at), got) in parameters.names().iter().zip(parameters.iter()).zip(gradient) {
        let mut moved = |steps: f64| {
            likelihood.evaluate(&parameters.clone().with(name, at * (1.0 + 2e-3 * steps)).unwrap()).unwrap()
        };
        let want = (8.0 * (moved(1.0) - moved(-1.0)) - (moved(2.0) - moved(-2.0))) / 24e-3;
        assert!(
            (got * at - want).abs() < 2e-6 * (1.0 + want.abs()),
            "{name}: {} for {want} in\n{}",
            got * at,
            model.to_toml()
        );
    }
}

/// A gene with feedback, in which every number is a parameter.
fn gene(dice: &mut Dice, head: &str, reactions: &str, rest: &str) -> Model {
    let typical = [
        ("p0", 0.4),
        ("m0", 2.0),
        ("on", 0.8),
        ("off", 0.7),
        ("k", 6.0),
        ("g", 1.0),
        ("half", 5.0),
        ("c", 1.2),
        ("sd", 1.5),
        ("share", 0.6),
    ];
    let parameters =
        typical.map(|(name, value)| format!("{name} = {}", value * (0.7 + 0.6 * dice.uniform()))).join("\n");
    let start = if head.is_empty() { "On = \"bernoulli(p0)\"\nM = \"poisson(m0)\"" } else { "On = 0\nM = 0" };
    let feedback = ["on * Off", "on * Off * half / (half + M)", "on * Off * (1 + M^c / (half^c + M^c))"][dice.below(3)];
    let product = if rest.contains("events") && rest.contains("P =") { "P = 0" } else { "" };
    let text = format!(
        "{head}\n[species]\n{start}\nOff = \"1 - On\"\n{product}\n[parameters]\n{parameters}\n[reactions]
        open = {{ equation = \"Off -> On\", propensity = \"{feedback}\" }}
        close = {{ equation = \"On -> Off\", rate = \"off\" }}
        make = {{ equation = \"On -> On + M\", rate = \"k\" }}
        decay = {{ equation = \"M ->\", rate = \"g\" }}
        {reactions}\n{rest}"
    );
    Model::from_toml(&text).unwrap()
}

fn snapshot(noise: &str) -> String {
    format!("[observations]\ny = {{ kind = \"snapshot\", signal = \"c * M + share\", noise = \"{noise}\" }}\n")
}

const STATIONARY: &str = "initial = \"stationary\"";

proptest! {
    #![proptest_config(ProptestConfig { cases: 3, rng_seed: RngSeed::Fixed(11), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn the_gradient_equals_differences_for_every_kind_of_data(seed: u64) {
        let mut dice = Dice::new(seed);
        let noises = ["normal(sd)", "normal(sd + 0.1 * share * signal)", "student(half, sd)", "poisson", "negbinomial(half)", "lognormal(share)"];
        let report = "report = { equation = \"M -> M + P\", rate = \"c\" }\nleak = { equation = \"M -> P\", rate = \"0.2 * share\" }";
        let kinds = [
            ("", "", snapshot(noises[dice.below(2)])),
            ("", "", snapshot(noises[2 + dice.below(4)])),
            (STATIONARY, "", snapshot(noises[dice.below(6)])),
            ("", report, "[observations]\nP = { kind = \"events\" }".into()),
            ("", "", "[observations]\nM = { kind = \"events\" }".into()),
            (STATIONARY, "", snapshot("normal(sd)") + "On = { kind = \"events\" }"),
            ("", "", "[observations]\nz = { kind = \"stream\", signal = \"c * M\", noise = \"normal(sd)\" }".into()),
            ("", "", "[observations]\nn = { kind = \"count\", reactions = [\"make\"], noise = \"binomial(share)\" }".into()),
            ("", "flash = { equation = \"-> M\", rate = \"sd * u\" }", snapshot("poisson") + "[inputs]\nu = { times = [0, 1.2], values = [1, 0] }"),
        ];
        for (head, reactions, rest) in kinds {
            let model = gene(&mut dice, head, reactions, &rest);
            let experiment = Experiment::until(3.0).seed(seed);
            let experiment = if rest.contains("noise") { experiment.every(0.5) } else { experiment };
            let memory = [1 << 30, 3000][dice.below(2)];
            check(&Ffsp::new(&model).unwrap().tolerance(1e-12).smoother_memory(memory), &simulate(&model, &experiment));
        }
    }
}

#[test]
fn the_gradient_equals_differences_for_each_feature_of_the_language() {
    let normal = snapshot("normal(sd)");
    let flash = |rest: &str| format!("flash = {{ equation = \"-> n M\", rate = \"on\", draw = {{ n = \"{rest}\" }} }}");
    let acting = |what: &str| format!("{normal}[interventions]\nact = {{ {what} }}");
    let kinds = [
        ("", flash("geometric(m0)"), normal.clone()),
        (STATIONARY, flash("geometric(share)"), normal.clone()),
        ("", flash("poisson(m0 * half / (half + M))"), normal.clone()),
        ("", flash("geometric(share)"), "[observations]\nM = { kind = \"events\" }".into()),
        ("", "flash = { equation = \"-> M\", rate = \"k * if(t < 0.77 * m0, 1, share)\" }".into(), normal.clone()),
        (
            "",
            "flash = { equation = \"-> M\", rate = \"(2 + share * sin(c * t)) * if(t < 0.77 * m0, 1, 2)\" }".into(),
            normal.clone(),
        ),
        (
            "",
            "report = { equation = \"M -> P\", rate = \"c * exp(-share * t)\" }".into(),
            "[observations]\nP = { kind = \"events\" }".into(),
        ),
        ("", "wait = { equation = \"On -> Off\", rate = \"c\", stages = 2 }".into(), normal.clone()),
        ("", String::new(), acting("at = \"share\", every = \"0.7 * c\", set = { M = \"binomial(M, p0)\" }")),
        ("", String::new(), acting("at = 1.2, draw = { n = \"poisson(half)\" }, set = { M = \"M + n\" }")),
        ("", String::new(), acting("when = \"M > 4\", set = { M = \"binomial(M, p0)\" }")),
        ("", String::new(), normal.replace(" }", ", below = 1, resolution = 0.5, dropout = \"0.3 * p0\" }")),
    ];
    for (index, (head, reactions, rest)) in kinds.into_iter().enumerate() {
        let model = gene(&mut Dice::new(index as u64), head, &reactions, &rest);
        let experiment =
            if rest.contains("noise") { Experiment::until(2.0).every(0.5) } else { Experiment::until(2.0) };
        check(&Ffsp::new(&model).unwrap().tolerance(1e-11), &simulate(&model, &experiment));
    }
}

#[test]
fn the_gradient_of_a_batch_equals_differences() {
    for (head, noise, spacing) in [("", "normal(sd + 0.1 * share * signal)", 4.0), (STATIONARY, "poisson", 0.5)] {
        let model = gene(&mut Dice::new(1), head, "", &snapshot(noise));
        let records = simulate(&model, &Experiment::until(30.0 * spacing).every(spacing).cells(30));
        let filter = Ffsp::new(&model).unwrap().tolerance(1e-10);
        check(&filter, &records);
        assert_eq!(filter.take_work().passes, 0);
    }
}

#[test]
fn the_gradient_of_fixed_cells_equals_differences() {
    let flash = "flash = { equation = \"-> M\", rate = \"k * if(t < 0.77 * m0, 1, share)\" }";
    let exact = "[observations]\ny = { kind = \"snapshot\", signal = \"M\", noise = \"none\" }";
    for (head, reactions, rest) in [("", flash, snapshot("negbinomial(half)")), (STATIONARY, "", exact.into())] {
        let model = gene(&mut Dice::new(6), head, reactions, &rest);
        let cell = |k: u32| record(&model, &[f64::from(k % 4) * 1.1], &[("y", &[f64::from(k * k % 7)])]);
        let filter = Ffsp::new(&model).unwrap().tolerance(1e-11);
        check(&filter, &Vec::from_iter((0..40).map(cell)));
        assert_eq!(filter.take_work().passes, 0);
    }
}

#[test]
fn the_gradient_of_a_stiff_network_equals_differences() {
    let model = gene(
        &mut Dice::new(2),
        "",
        "flicker = { equation = \"Off <-> On\", rate = [\"1e4 * sd\", \"1e4 * c\"] }",
        &snapshot("normal(sd)"),
    );
    check(&Ffsp::new(&model).unwrap().tolerance(1e-12), &simulate(&model, &Experiment::until(2.0).every(0.5)));
}

#[test]
fn a_rate_of_zero_has_no_exact_gradient() {
    let model = gene(&mut Dice::new(3), "", "", &snapshot("normal(sd)"));
    let mut likelihood = Ffsp::new(&model)
        .unwrap()
        .likelihood(&simulate(&model, &Experiment::until(2.0).every(0.5)), &Request::new())
        .unwrap();
    let parameters = model.parameters().with("k", 0.0).unwrap();
    assert_eq!(likelihood.gradient(&parameters, &[4], &mut [0.0]).unwrap(), None);
}

/// Between two rows, each smoothed mean changes by the expected firings times their stoichiometry.
#[test]
fn firings_balance_the_smoothed_means() {
    let report = "report = { equation = \"M -> P\", rate = \"c\" }\nflicker = { equation = \"Off <-> On\", rate = [3000, 2000] }";
    for (reactions, rest) in [("", snapshot("normal(sd)")), (report, snapshot("poisson") + "P = { kind = \"events\" }")]
    {
        let model = gene(&mut Dice::new(4), "", reactions, &rest);
        let data = simulate(&model, &Experiment::until(4.0).every(0.5)).remove(0);
        let smoothed = run(&model, &data, &Request::new().smooth(true));
        let filtered = run(&model, &data, &Request::new().firings(true).every(0.3).until(5.0));
        let rows: Vec<_> = filtered.estimates.iter().filter(|estimate| !estimate.firings.is_empty()).collect();
        assert_eq!(rows.len(), data.len());
        assert_close(rows[2].species[1].mean, run(&model, &data, &Request::new()).estimates[2].species[1].mean, 1e-8);
        for (pair, row) in smoothed.estimates.windows(2).zip(&rows[1..]) {
            for i in 0..model.species().len() {
                let changes =
                    model.reactions().iter().zip(&row.firings).map(|(one, mean)| one.change_of(i) as f64 * mean);
                assert_close(changes.sum(), pair[1].species[i].mean - pair[0].species[i].mean, 1e-7);
            }
        }
    }
}

/// Births at rate 4 are each seen with probability 1/2, so 2 in each unit of time are unseen.
#[test]
fn thinned_births_fire_as_their_closed_form_says() {
    let model = Model::builder().species("X", 0).reaction("birth", "-> X", 4);
    let model = model.observe("seen", crn_model::Observe::count(&["birth"], "binomial(0.5)")).build().unwrap();
    let result = run(&model, &record(&model, &[1.0, 3.0], &[("seen", &[3.0, 2.0])]), &Request::new().firings(true));
    assert_close(result.estimates[0].firings[0], 5.0, 1e-9);
    assert_close(result.estimates[1].firings[0], 6.0, 1e-9);
}
