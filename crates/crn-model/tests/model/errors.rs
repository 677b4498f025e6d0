//! A bad model gets an error that says what, where, and what to do next.

use crn_model::{ErrorKind, Model, ModelBuilder, Observe};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::format::EVERYTHING;
use crate::{assert_mentions, seeded};

const HEAD: &str = "[species]\nX = 0\nProtein = 0\n[parameters]\nk_on = 1\n";

/// `§` marks where the error must point in `tail`, which follows [`HEAD`].
#[track_caller]
fn assert_refused(tail: &str, words: &[&str]) {
    let marked = format!("{HEAD}{tail}");
    let before = &marked[..marked.find('§').unwrap()];
    let (line, column) = (before.split('\n').count(), before.rsplit('\n').next().unwrap().chars().count() + 1);
    let error = ModelBuilder::from_toml(&marked.replace('§', ""), Some("m.toml")).and_then(ModelBuilder::build);
    let error = error.map(drop).expect_err(tail);
    assert_mentions(&error, words);
    assert_eq!((error.file(), error.line(), error.column()), (Some("m.toml"), Some(line), Some(column)), "{error}");
    assert!(error.render().contains(&format!("m.toml:{line}:{column}")), "{}", error.render());
}

#[test]
fn a_slip_gets_a_suggestion() {
    assert_refused("[§reaction]", &["`reactions`?"]);
    assert_refused("[reactions]\nr = { equation = '-> X', §rat = 1 }", &["`rate`?"]);
    assert_refused("[reactions]\n'µ' = { equation = '∅ -> X', rate = '2 * §k_onn' }", &["`k_onn`", "`k_on`?"]);
    assert_refused("[reactions]\nr = { equation = 'X -> §protein', rate = 1 }", &["`Protein`?"]);
    assert_refused("[inputs]\nu = { §time = [0], values = [1] }", &["`times`?"]);
    assert_refused("[definitions]\nd = '§sqr(X)'", &["`sqrt`?"]);
    assert_refused("[observations]\n§Protien = { kind = 'events' }", &["`Protein`?"]);
    assert_refused("[observations]\ny = { kind = '§snapshots' }", &["`snapshot`?"]);
    assert_refused("[observations]\ny = { kind = 'snapshot', signal = 'X', noise = '§Normal(1)' }", &["`normal`?"]);
    assert_refused("[priors]\n§kon = 'gamma(1, 1)'", &["`k_on`?"]);
    assert_refused("[priors]\nk_on = '§gama(1, 1)'", &["`gamma`?"]);
    assert_mentions(&Model::from_toml("intial = 'stationary'").unwrap_err(), &["`intial`", "`initial`?"]);
}

#[test]
fn faults_in_reactions_and_expressions() {
    let reaction = |entry: &str, words| assert_refused(&format!("[reactions]\ndecay = {{ {entry} }}"), words);
    reaction("equation = 'X ->', rate = '§0.1 * X'", &["`decay`", "`X`", "`propensity`"]);
    reaction("equation = 'X ->', rate = '0 < t §< 5'", &["chained", "&&"]);
    reaction("equation = 'X ->', propensity = '§floor(X * t)'", &["cannot be located"]);
    reaction("equation = '-> §n X', rate = 1", &["draw"]);
    reaction("equation = '§n X ->', rate = 1, draw = { n = 'poisson(2)' }", &["reactant"]);
    reaction("equation = '-> X', rate = 1, draw = { §n = 'poisson(2)' }", &["does not use"]);
    reaction("equation = '-> n X', rate = 1, draw = { n = '§geometric(-2)' }", &["negative"]);
    reaction("equation = '2 X ->', rate = 1, stages = §3", &["one reactant molecule"]);
    reaction("equation = 'X ->', rate = 1, stages = §2.5", &["whole number"]);
    assert_refused("[interventions]\n§dose = { every = 2, set = { X = 1 } }", &["`at`"]);
    assert_refused("[interventions]\ndose = { at = '§X', set = { X = 1 } }", &["parameters alone"]);
    assert_refused("[interventions]\ndose = { at = 1, set = { §Z = 1 } }", &["species"]);
    assert_refused("[interventions]\ndose = { when = '§mod(t, 2) == 0', set = { X = 1 } }", &["instant", "`at`"]);
    assert_refused("[definitions]\nd = 'X > 1 §and X < 3'", &["&&"]);
    assert_refused("[outputs]\n§X = '2 * X'", &["cannot be named"]);
    assert_refused(
        "[observations]\ny = { kind = 'snapshot', signal = 'X', noise = 'none', below = 5, above = §5 }",
        &["less"],
    );
    assert_refused("[observations]\ny = { kind = 'snapshot', signal = '§firings', noise = 'none' }", &["count"]);
    reaction("equation = 'X ->', rate = §-1", &["`decay`", "negative"]);
    reaction("equation = 'X ->', rate = '§1 / 0'", &["not finite"]);
    reaction("equation = 'X ->', rate = §nan", &["finite"]);
    reaction("equation = 'X ->', rate = §true", &["a number or an expression"]);
    reaction("equation = 'X ->', rate = '2 §k_on'", &["`*`"]);
    reaction("equation = 'X ->', rate = 'k_on *§* 2'", &["`a^b`"]);
    reaction("equation = 'X ->', rate = '(k_on§'", &["`)`"]);
    reaction("equation = 'X ->', rate = '§signal'", &["noise"]);
    reaction("equation = '§X = Protein', rate = 1", &["arrow"]);
    reaction("equation = '§1.5 X ->', rate = 1", &["whole"]);
    reaction("equation = 'X -> §Protein -> X', rate = 1", &["one arrow"]);
    reaction("equation = '§X <-> Protein', rate = 1", &["[forward, reverse]"]);
    reaction("equation = '§X -> Protein', rate = [1, 2]", &["<->"]);
    assert_refused("[reactions]\n§r = { equation = 'X ->', rate = 1, propensity = 1 }", &["one of"]);
}

#[test]
fn faults_in_declarations() {
    assert_refused("§X = 2", &["twice"]);
    assert_refused("§k-off = 2", &["cannot be a name"]);
    assert_refused("k2 = '§2 * k_on'", &["[definitions]"]);
    assert_refused("k2 = 0§,5", &["point"]);
    assert_refused("§initial = 'stationary'", &["top of the file"]);
    assert_refused("[definitions]\na = 'b'\n§b = '1 + a'", &["itself"]);
    assert_refused("[inputs]\n§u = { times = [1, 1], values = [0, 1] }", &["increase"]);
    assert_refused("[inputs]\n§u = { times = [0, 1], values = [0] }", &["2 times", "1 values"]);
    assert_refused("[priors]\nk_on = '§uniform(2, 1)'", &["a below b"]);
    for (initial, word) in
        [("-1", "negative"), ("Y", "not above"), ("bernoulli(2)", "0 to 1"), ("1 + poisson(2)", "whole")]
    {
        assert_mentions(&Model::builder().species("X", initial).species("Y", 0).build().unwrap_err(), &[word]);
    }
}

#[test]
fn faults_in_observations() {
    let observation = |entry: &str, words| assert_refused(&format!("[observations]\ny = {{ {entry} }}"), words);
    observation("kind = 'snapshot', signal = 'X', noise = 'none', §width = 1", &["`width`"]);
    observation("kind = 'snapshot', signal = 'X', noise = '§normal(0, 1)'", &["normal(sd)"]);
    observation("kind = 'stream', signal = 'X', noise = '§poisson'", &["normal(sd)"]);
    observation("kind = 'window', signal = 'X', noise = '§normal(X)'", &["`signal`"]);
    observation("kind = 'window', signal = 'X', noise = 'none', offset = '§X'", &["species"]);
    observation("kind = 'window', signal = 'X', noise = 'none', width = §0", &["positive"]);
    observation("kind = 'count', reactions = ['§r'], noise = 'none'", &["unknown reaction"]);
    assert_refused("[observations]\n§y = { kind = 'snapshot', signal = 'X' }", &["needs `noise`"]);
    for law in ["normal(-1)", "binomial(1.5)", "negbinomial(0)", "student(0, k_on)", "student(k_on, -1)"] {
        assert_refused(&format!("[observations]\ny = {{ kind = 'snapshot', signal = 'X', noise = '§{law}' }}"), &[]);
    }
}

#[test]
fn correlations_must_be_possible() {
    let normal = || Observe::snapshot("X", "normal(1)");
    let with = |b: Observe, c: Observe| {
        Model::builder().species("X", 0).observe("a", normal()).observe("b", b).observe("c", c).build().unwrap_err()
    };
    assert_mentions(&with(normal().correlation("a", 1.0), normal()), &["between -1 and 1"]);
    assert_mentions(&with(normal().correlation("c", 0.5), Observe::snapshot("X", "poisson")), &["normal noise"]);
    assert_mentions(&with(normal().correlation("c", 0.5), normal().correlation("b", 0.4)), &["0.5"]);
    let opposed = normal().correlation("a", 0.9).correlation("b", -0.9);
    assert_mentions(&with(normal().correlation("a", 0.9), opposed), &["contradict"]);
}

#[test]
fn a_builder_refuses_what_no_file_could_hold() {
    let builder = || Model::builder().species("X", 0);
    let twins = builder().reaction("r", "-> X", 1).reversible("r", "<-> X", 1, 1);
    assert_mentions(&twins.build().unwrap_err(), &["two reactions"]);
    let repeated = Observe::snapshot("X", "normal(1)").correlation("a", 0.5).correlation("a", 0.5);
    let model = builder().observe("a", Observe::snapshot("X", "normal(1)")).observe("b", repeated).build().unwrap();
    assert_eq!(Model::from_toml(&model.to_toml()).unwrap().observations(), model.observations());
}

#[test]
fn oversized_expressions_meet_a_limit() {
    let with_rate = |rate: String| Model::builder().species("X", 0).reaction("r", "-> X", rate).build();
    for piece in ["(", "-", "2^", "exp("] {
        assert_eq!(with_rate(piece.repeat(100_000) + "1").unwrap_err().kind(), ErrorKind::Limit);
    }
    assert!(with_rate("1 + ".repeat(20_000) + "1").is_ok());
    assert!(Model::from_toml(&format!("name = {}", "[".repeat(100_000))).is_err());

    let doubling = (1..200).fold(Model::builder().species("X", 0).definition("d0", "X"), |builder, i| {
        builder.definition(&format!("d{i}"), format!("d{0} + d{0}", i - 1))
    });
    let model = doubling.build().unwrap();
    let last = model.parse("d199").unwrap();
    assert_eq!(last.evaluate(&[1.0], &[], &[]), 2f64.powi(199));
    assert!(model.format(&last).ends_with('…'));
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_damaged_file_is_read_or_refused(
        edits in prop::collection::vec(
            (any::<Index>(), 0..6usize, select(&["", "", "\"", "(", ")", "[", "}", "\n", "\r", "-", "^", ",", "=", "µ", "\\", "\t", "0", "1e999"][..])),
            1..3,
        ),
    ) {
        let mut text: Vec<char> = EVERYTHING.chars().collect();
        for (at, length, insert) in edits {
            let at = at.index(text.len() - length);
            text.splice(at..at + length, insert.chars());
        }
        match ModelBuilder::from_toml(&String::from_iter(text), Some("m.toml")).and_then(ModelBuilder::build) {
            Ok(model) => prop_assert_eq!(Model::from_toml(&model.to_toml()).unwrap().to_toml(), model.to_toml()),
            Err(error) => prop_assert!(error.render().starts_with("error: ") && error.file() == Some("m.toml")),
        }
    }
}
