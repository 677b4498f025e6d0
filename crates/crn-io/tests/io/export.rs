//! TOML to SBML and back.

use crn_io::{annotated_parts, parse_model, to_sbml};
use crn_model::{Expr, Model};

use crate::samples::{FULL_MODEL, refused};

fn assert_same(a: &Model, b: &Model) {
    assert_eq!((a.name(), a.description(), a.start()), (b.name(), b.description(), b.start()));
    assert_eq!((a.species(), a.parameters(), a.priors()), (b.species(), b.parameters(), b.priors()));
    assert_eq!((a.initial().entries(), a.starts_stationary()), (b.initial().entries(), b.starts_stationary()));
    assert_eq!((a.inputs(), a.reactions().len()), (b.inputs(), b.reactions().len()));
    let close = |x: &Expr, y: &Expr| {
        let value = |expr: &Expr| expr.evaluate(&[2.0, 3.0, 5.0, 7.0, 11.0], &a.parameters(), &[13.0, 17.0, 19.0]);
        assert!((value(x) - value(y)).abs() <= 1e-14 * value(x).abs(), "{} is not {}", a.format(x), b.format(y));
    };
    for (x, y) in a.reactions().iter().zip(b.reactions()) {
        assert_eq!((x.name(), x.reactants(), x.products()), (y.name(), y.reactants(), y.products()));
        assert_eq!(x.rate().is_some(), y.rate().is_some());
        close(x.propensity(), y.propensity());
    }
    assert_eq!(a.observations(), b.observations());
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
