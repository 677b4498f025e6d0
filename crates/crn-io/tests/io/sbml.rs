//! What SBML means, against values worked out by hand.

use crn_io::{LoadedModel, parse_model};
use crn_model::{Model, Result};

use crate::samples::{math, reaction, refused, sbml};

pub(crate) fn load(more: &str) -> Result<LoadedModel> {
    parse_model(sbml(more), "m.xml")
}

pub(crate) fn start(model: &Model) -> Vec<f64> {
    model.initial().entries().iter().fold(Vec::new(), |mut counts, initial| {
        counts.push(initial.arguments().next().unwrap().evaluate(&counts, &model.parameters(), &[]));
        counts
    })
}

/// Each equation with its propensity at the start, to nine digits.
pub(crate) fn network(model: &Model) -> String {
    let laws = model.reactions().iter().map(|reaction| {
        let value = reaction.propensity().evaluate(&start(model), &model.parameters(), &[]);
        format!("{}: {}", reaction.equation(model.species()), (value * 1e9).round() / 1e9)
    });
    laws.collect::<Vec<_>>().join("; ")
}

#[track_caller]
pub(crate) fn network_of(more: &str) -> String {
    network(&load(more).unwrap().model)
}

fn listed(element: &str, attributes: String, formula: &str) -> String {
    let list = match element {
        "assignmentRule" => "listOfRules",
        "initialAssignment" => "listOfInitialAssignments",
        _ => "listOfFunctionDefinitions",
    };
    format!("<{list}><{element} {attributes}>{}</{element}></{list}>", math(formula))
}

pub(crate) fn species(attributes: &str) -> String {
    format!("<listOfSpecies><species compartment=\"c\" {attributes}/></listOfSpecies>")
}

pub(crate) fn rule(id: &str, formula: &str) -> String {
    listed("assignmentRule", format!("variable=\"{id}\""), formula)
}

pub(crate) fn initially(id: &str, formula: &str) -> String {
    listed("initialAssignment", format!("symbol=\"{id}\""), formula)
}

pub(crate) fn function(id: &str, lambda: &str) -> String {
    listed("functionDefinition", format!("id=\"{id}\""), lambda)
}

#[test]
fn a_kinetic_law_is_the_whole_propensity() {
    assert_eq!(network_of(&reaction("x", "A A -> B", "(times k A A)")), "2 A -> B: 200");
    assert_eq!(network_of(&reaction("x", "A A -> B", "(times k A (minus A 1))")), "2 A -> B: 180");
    assert_eq!(network_of(&reaction("x", "A ->", "(times k B)")), "A ->: 8");
    let model = load(&reaction("x", "A A -> B", "(divide (times k A (minus A 1)) 2)")).unwrap().model;
    assert_eq!(model.format(model.reactions()[0].rate().unwrap()), "k");
}

#[test]
fn operators_keep_their_meaning() {
    for (law, value) in [
        ("(minus A (minus B 1))", 7.0),
        ("(divide A (divide B k))", 5.0),
        ("(times A (divide 1 (times B k)))", 1.25),
        ("(power (minus k) 2)", 4.0),
        ("(power (power k r) k)", 64.0),
        ("(minus (times -1 (plus A B)))", 14.0),
        ("(plus (log 1000) (log (logbase 2) B) (ln <exponentiale/>))", 6.0),
        ("(plus (root B) (root (degree 3) 27) (abs -1) (min A B) (max k r 1))", 13.0),
        ("(plus (times) (plus) (factorial 3) (floor 2.5))", 9.0),
        ("(times (divide (sinh k) (cosh k)) (divide 1 (tanh k)))", 1.0),
        ("(plus (rem -7 B) (quotient 7 k) (ceiling (divide A B)) (minus A (times B (floor (divide A B)))))", 5.0),
        ("(plus (times (tan k) (cot k)) (times (sec k) (cos k)) (arcsinh (sinh k)) (arctanh (tanh k)))", 6.0),
        ("(piecewise (piece 1 (lt k A B)) (piece 2 (and (not (leq A B)) (xor <true/> (eq k 5)))) (otherwise 3))", 2.0),
        ("(times 2 (piecewise (piece 1 (or (gt k 5) (neq k r))) (otherwise 0)))", 2.0),
        ("(plus <cn~type='e-notation'>2.5<sep/>2</cn> <cn~type='rational'>1<sep/>4</cn>)", 250.25),
    ] {
        assert_eq!(network_of(&reaction("x", "-> A", law)), format!("-> A: {value}"), "{law}");
    }
}

#[test]
fn a_concentration_is_the_count_over_the_size() {
    let more = species(r#"id="C" initialConcentration="6""#)
        + &reaction("x", "C ->", "(times k C)")
        + &reaction("y", "C ->", "(times c k C)");
    let model = load(&more).unwrap().model;
    assert_eq!((start(&model), network(&model)), (vec![10.0, 4.0, 30.0], "C ->: 12; C ->: 60".into()));
}

#[test]
fn declared_moles_become_molecules_only_where_that_is_plausible() {
    let units = r#"<listOfUnitDefinitions><unitDefinition id="substance">
        <listOfUnits><unit kind="mole" scale="-21"/></listOfUnits></unitDefinition></listOfUnitDefinitions>"#;
    let decay = reaction("x", "A ->", "(times k A)") + &reaction("y", "-> A", "1");
    let converted = load(&format!("{units}{decay}")).unwrap();
    assert_eq!(network(&converted.model), "A ->: 12044; -> A: 602.214179");
    let counts = load(&format!("{}{decay}", units.replace("-21", "0"))).unwrap();
    assert_eq!(network(&counts.model), "A ->: 20; -> A: 1");
    assert!(converted.warnings[0].contains("converted") && counts.warnings[0].contains("taken as counts"));
}

#[test]
fn tiny_amounts_are_moles_by_default_and_are_never_rounded_to_nothing() {
    let with = |a: &str| parse_model(sbml("").replace("\"10\"", a).replace("\"4\"", "\"1e-22\""), "m").unwrap();
    assert_eq!(start(&with("\"1e-21\"").model), [602.0, 60.0]);
    let counts = with("\"10\"");
    assert_eq!(start(&counts.model), [10.0, 1e-22]);
    assert!(counts.warnings[0].contains("not whole: `B`"));
}

#[test]
fn boundary_and_constant_species_neither_change_nor_lack() {
    let source = species(r#"id="S" initialAmount="0" boundaryCondition="true""#);
    assert_eq!(
        network_of(&(source + &reaction("x", "S -> A", "k") + &reaction("y", "A -> S", "r"))),
        "-> A: 2; A ->: 3"
    );
    let buffer =
        species(r#"id="S" initialConcentration="0.5" constant="true""#) + &reaction("x", "S A -> B", "(times S A)");
    let model = load(&buffer).unwrap().model;
    assert_eq!((model.species().len(), network(&model)), (2, "A -> B: 5".into()));
}

#[test]
fn local_parameters_shadow_only_in_their_own_law() {
    let local = r#"<listOfLocalParameters><localParameter id="k" value="7"/><localParameter id="B" value="11"/>
        </listOfLocalParameters></kineticLaw>"#;
    let clash = r#"<listOfParameters><parameter id="x_k" value="100"/></listOfParameters>"#;
    let more = reaction("x", "-> A", "(plus k B x_k)").replace("</kineticLaw>", local)
        + &reaction("y", "-> A", "(plus k x)")
        + clash;
    assert_eq!(network_of(&more), "-> A: 118; -> A: 120");
}

#[test]
fn functions_bind_their_arguments_at_once() {
    let functions = function("f", "(lambda (bvar A) (bvar B) (minus A (@g B)))")
        + &function("g", "(lambda (bvar A) (divide A 10))");
    assert_eq!(network_of(&(functions + &reaction("x", "-> A", "(@f B A)"))), "-> A: 3");
}

#[test]
fn a_rule_follows_the_state_and_an_initial_assignment_does_not() {
    let more = rule("r", "(times 2 A)") + &initially("k", "(plus r time)") + &initially("A", "(plus B 1)");
    let model = load(&(more + &reaction("x", "-> A", "k") + &reaction("y", "-> A", "r"))).unwrap().model;
    assert_eq!(start(&model), [5.0, 4.0]);
    let later =
        |reaction: usize| model.reactions()[reaction].propensity().evaluate(&[100.0, 100.0], &model.parameters(), &[]);
    assert_eq!((later(0), later(1)), (10.0, 200.0));
    let concentration = species(r#"id="C""#) + &initially("C", "(plus k 1)");
    assert_eq!(start(&load(&concentration).unwrap().model), [10.0, 4.0, 15.0]);
}

#[test]
fn steps_in_time_become_an_input() {
    let pulse = rule("k", "(piecewise (piece 7 (and (geq time 2) (gt 5 time))) (otherwise 0))");
    assert_eq!(load(&pulse).unwrap().model.inputs()[0].changes(), [(0.0, 0.0), (2.0, 7.0), (5.0, 0.0)]);
}

#[test]
fn a_net_rate_becomes_two_reactions() {
    for (equation, law, expected) in [
        ("A <-> B", "(minus (times k A) B)", "A -> B: 20; B -> A: 4"),
        ("A <-> B", "(times c (minus (times k A) (times r B)))", "A -> B: 100; B -> A: 60"),
        ("A <-> B", "(plus (times -1 r B) (times k A))", "A -> B: 20; B -> A: 12"),
        ("A <-> B", "(divide (times k (minus A (divide B k))) (plus 2 A B))", "A -> B: 1.25; B -> A: 0.25"),
        ("A <-> B", "(minus (times (minus r k) A) B)", "A -> B: 10; B -> A: 4"),
        ("A A <-> B B", "(minus (times A (minus A 1)) (times B (minus B 1)))", "2 A -> 2 B: 90; 2 B -> 2 A: 12"),
        ("A <-> B", "(piecewise (piece (minus A B) (gt (minus A 5) 0)) (otherwise 0))", "A -> B: 10; B -> A: 4"),
        ("A <-> B", "(minus (times A (minus 9 B)) (times r B))", "A -> B: 50; B -> A: 12"),
        ("A A <-> B", "(minus (times (divide A c) (minus (divide A c) (divide 1 c))) B)", "2 A -> B: 3.6; B -> 2 A: 4"),
        ("A A <-> B", "(times A (minus (divide A c) 1))", "2 A -> B: 10"),
        ("<-> A", "(minus k (times r A))", "-> A: 2; A ->: 30"),
        ("A A <->", "(times k A (minus A 1))", "2 A ->: 180"),
    ] {
        assert_eq!(network_of(&reaction("x", equation, law)), expected, "{law}");
    }
    assert_eq!(
        network_of(&(rule("r", "(minus A B)") + &reaction("x", "A <-> B", "(times k r)"))),
        "A -> B: 20; B -> A: 8"
    );
    assert_eq!(network_of(&reaction("x", "A -> B", "(minus A B)")), "A -> B: 6");
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name() {
    let decay = reaction("decay", "A ->", "A");
    let variable = format!("species=\"A\"><stoichiometryMath>{}</stoichiometryMath></speciesReference>", math("B"));
    for (more, words) in [
        (rule("k", "1").replace("assignmentRule", "rateRule"), ["rate rule", "`k`"]),
        (rule("k", "1").replace("assignmentRule", "algebraicRule"), ["algebraic rule", "line 7"]),
        (reaction("x", "A ->", "(delay A 1)"), ["a delay", "`x`"]),
        (reaction("x", "A ->", "(arcsin A)"), ["`arcsin`", "`x`"]),
        (reaction("x", "A <-> B", "(ln (divide A B))"), ["cannot be split", "`x`"]),
        (reaction("x", "A <-> B", "(abs (minus A B))"), ["cannot be split", "`x`"]),
        (reaction("x", "A <-> B", "(power (minus A B) 3)"), ["cannot be split", "`x`"]),
        (reaction("x", "A <-> B", "(times k (minus A 5))"), ["cannot be split", "`x`"]),
        (decay.replace("species=", "stoichiometry=\"1.5\" species="), ["fractional stoichiometry 1.5", "`decay`"]),
        (decay.replace("species=\"A\"/>", &variable), ["variable stoichiometry", "`decay`"]),
        (decay.replace("reversible=", "fast=\"true\" reversible="), ["`fast`", "`decay`"]),
        (decay.replace("kineticLaw", "notes"), ["no kinetic law", "`decay`"]),
        (species(r#"id="C" initialAmount="1" conversionFactor="k""#), ["conversion factor", "line 7"]),
        (species(r#"id="C""#), ["`C` has no value", "[species]"]),
        (reaction("x", "A ->", "kk"), ["`kk` is not declared", "line 9"]),
        (initially("A", "B") + &initially("B", "A"), ["refers to itself", "m.xml"]),
        (function("f", "(lambda (bvar x) (@f x))") + &reaction("x", "A ->", "(@f A)"), ["refers to itself", "m.xml"]),
    ] {
        refused(load(&more), &words);
    }
    let package =
        r#"level="3" xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true""#;
    refused(parse_model(sbml("<comp:listOfSubmodels/>").replace("level=\"3\"", package), "m"), &["package `comp`"]);
    refused(parse_model(sbml("").replace("level=\"3\"", "level=\"1\""), "m"), &["Level `1`"]);
    refused(parse_model("<COPASI/>", "m"), &["not SBML"]);
}

#[test]
fn a_split_is_announced() {
    assert!(load(&reaction("x", "A <-> B", "(minus A B)")).unwrap().warnings[0].contains("net rate"));
}

/// A cell of a femtolitre, in moles, with a species `X` that decays and is made at `rate`.
fn in_moles(concentration: f64, more: &str, rate: &str) -> LoadedModel {
    let own = species(&format!(r#"id="X" initialConcentration="{concentration:e}""#));
    let reactions = reaction("make", "-> X", rate) + &reaction("decay", "X ->", "(times c X)");
    parse_model(sbml(&(own + more + &reactions)).replace("size=\"5\"", "size=\"1e-15\""), "m").unwrap()
}

const MOLAR: f64 = 1e-15 * 6.022_141_79e23;

#[test]
fn only_the_species_that_react_say_whether_amounts_are_moles() {
    let total = species(r#"id="T""#) + &rule("T", "(times 1e20 X)");
    let loaded = in_moles(40.0 / MOLAR, &total, "0");
    assert_eq!(start(&loaded.model)[2], 40.0);
    let empty = in_moles(0.0, "", "(times c 5e-8)");
    assert!(network(&empty.model).starts_with("-> X: 30.11") && empty.warnings[0].contains("converted"));
    let later = in_moles(0.0, "", "(piecewise (piece (times c 5e-8) (gt time 1)) (otherwise 0))");
    assert!(later.warnings[0].contains("converted"));
    assert!(in_moles(0.3 / MOLAR, "", "0").warnings.concat().contains("more than 5%: `X`"));
    let level_2 = sbml(&(species(r#"id="C" initialConcentration="6""#) + &reaction("x", "C ->", "C")))
        .replace("level=\"3\"", "level=\"2\"");
    assert!(parse_model(level_2, "m").unwrap().warnings[0].contains("`mole`"));
}

#[test]
fn a_buffer_is_not_rounded() {
    let buffer = species(&format!(r#"id="S" initialConcentration="{:e}" constant="true""#, 0.25 / MOLAR));
    assert!(network(&in_moles(8.0 / MOLAR, &buffer, "(times c k S)").model).starts_with("-> X: 0.5;"));
}

#[test]
fn an_initial_assignment_in_moles_follows_its_parameters() {
    let model = in_moles(0.0, &initially("X", &format!("(times k {:e})", 30.0 / MOLAR)), "0").model;
    let mut parameters = model.parameters();
    parameters.set("k", 5.0).unwrap();
    assert_eq!((start(&model)[2], start(&model.with_parameters(&parameters).unwrap())[2]), (60.0, 150.0));
}
