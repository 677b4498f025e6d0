//! TOML to SBML and back.

use crn_io::{annotated_parts, parse_model, to_sbml};
use crn_model::{Expr, Model, Symbol};

use crate::samples::{FULL_MODEL, LANGUAGE, refused};

fn assert_same(a: &Model, b: &Model) {
    assert_eq!((a.name(), a.description(), a.start()), (b.name(), b.description(), b.start()));
    assert_eq!((a.species(), a.parameters(), a.priors()), (b.species(), b.parameters(), b.priors()));
    assert_eq!((a.initial().entries(), a.starts_stationary()), (b.initial().entries(), b.starts_stationary()));
    assert_eq!((a.inputs(), a.reactions().len()), (b.inputs(), b.reactions().len()));
    let close = |x: &Expr, y: &Expr| {
        let value = |expr: &Expr| {
            expr.evaluate_with(|symbol| match symbol {
                Symbol::Species(index) => [2.0, 3.0, 5.0, 7.0, 11.0][index],
                Symbol::Parameter(index) => a.parameters()[index],
                Symbol::Input(index) => 13.0 + index as f64,
                _ => 5.7,
            })
        };
        assert!((value(x) - value(y)).abs() <= 1e-14 * value(x).abs(), "{} is not {}", a.format(x), b.format(y));
    };
    for (x, y) in a.reactions().iter().zip(b.reactions()) {
        assert_eq!((x.name(), x.reactants(), x.products()), (y.name(), y.reactants(), y.products()));
        assert_eq!(x.rate().is_some(), y.rate().is_some());
        assert_eq!((x.stages(), x.bursts(), x.noise()), (y.stages(), y.bursts(), y.noise()));
        close(x.propensity(), y.propensity());
    }
    assert_eq!((a.observations(), a.interventions()), (b.observations(), b.interventions()));
    assert_eq!((a.outputs(), a.variations()), (b.outputs(), b.variations()));
}

#[test]
fn every_part_of_a_model_survives() {
    for text in [FULL_MODEL, &FULL_MODEL.replace("start = -5", "initial = \"stationary\"")] {
        let model = Model::from_toml(text).unwrap();
        let loaded = parse_model(to_sbml(&model).unwrap(), "m.xml").unwrap();
        assert_eq!(loaded.warnings, [""; 0]);
        assert_same(&model, &Model::from_toml(&loaded.model.to_toml()).unwrap());
        assert_eq!(annotated_parts(&model).len(), 5);
    }
}

#[test]
fn a_plain_network_needs_no_annotation() {
    let model = Model::builder().species("X", 3).parameter("k", 0.1).input("u", &[(0.0, 1.0), (2.0, 0.0)]);
    let model = model.reaction("pair", "2 X ->", "k * u").reaction_with_propensity("drain", "X ->", 5).build().unwrap();
    let text = to_sbml(&model).unwrap();
    assert!(!text.contains("annotation") && annotated_parts(&model).is_empty());
    // Other simulators must not drain below zero.
    assert!(text.contains("<piece><cn>5</cn><apply><geq/><ci>X</ci><cn>1</cn></apply></piece>"), "{text}");
    assert_eq!(parse_model(text, "m.xml").unwrap().model.to_toml(), model.to_toml());
}

#[test]
fn a_formula_that_doubles_at_each_level_is_refused() {
    let define =
        |builder: crn_model::ModelBuilder, i| builder.definition(&format!("d{}", i + 1), format!("d{i} * (1 + d{i})"));
    let model = (0..60).rev().fold(Model::builder().species("d0", 1), define).build().unwrap();
    refused(to_sbml(&model), &["limit", "TOML"]);
}

#[test]
fn the_whole_language_survives() {
    let model = Model::from_toml(LANGUAGE).unwrap();
    let loaded = parse_model(to_sbml(&model).unwrap(), "m.xml").unwrap();
    assert_eq!(loaded.warnings, [""; 0]);
    assert_same(&model, &Model::from_toml(&loaded.model.to_toml()).unwrap());
}

#[test]
fn doses_and_triggers_need_no_annotation() {
    let text = r#"
        species = { X = 3, Y = 0 }
        parameters.t_dose = 2
        reactions.make = { equation = "-> X", rate = "if(t < t_dose, 1, 2) + mod(t, 3)" }
        interventions.dose = { at = "t_dose", set = { X = "X + 5" } }
        interventions.count = { at = 2, set = { Y = "X" } }
        interventions.harvest = { when = "X > 30", set = { X = 0 } }"#;
    let model = Model::from_toml(text).unwrap();
    let sbml = to_sbml(&model).unwrap();
    assert!(!sbml.contains("annotation"));
    assert_same(&model, &parse_model(sbml, "m.xml").unwrap().model);
}

#[test]
fn other_programs_see_the_same_inputs() {
    let text = r#"
        species.X = 0
        inputs.light = { times = [0, 12], values = [1, 0], period = 24 }
        inputs.ramp = { times = [1, 3], values = [1, 2], interpolate = "linear" }
        inputs.tide = { times = [1, 3], values = [1, 3], interpolate = "linear", period = 6 }
        reactions.make = { equation = "-> X", rate = "100 * light + 10 * ramp + tide" }"#;
    let sbml = to_sbml(&Model::from_toml(text).unwrap()).unwrap();
    let model = parse_model(sbml.replace("annotation>", "notes>"), "m.xml").unwrap().model;
    let at = |time: f64| model.reactions()[0].propensity().evaluate_with(|_| time);
    assert_eq!([0.0, 2.0, 17.0, 26.0].map(at), [111.5, 117.0, 22.0, 122.0]);
}
