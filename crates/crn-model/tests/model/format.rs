//! What a model file means, and that it survives being written out.

use crn_model::engine::{Column, Kinetics};
use crn_model::{Method, Model, Observe, Start};
use proptest::prelude::*;

use crate::{assert_close, assert_mentions, model, seeded};

pub(crate) const EVERYTHING: &str = r#"name = "A \"full\" model\\"
description = "Two\nlines, with µ"
start = -2.5
initial = "stationary"

[species]
on = "bernoulli(0.4)"
off = "1 - on"
M = 1_000

[parameters]
k = 1e-7
third = "1 / 3"

[definitions]
twice = "2 * glow"
glow = "73 * M"

[inputs]
light = { times = [-3, 30], values = [1, 0] }
background = {}

[reactions]
switch = { equation = "off <-> on", rate = ["k * light", 0.15] }
"make mRNA" = { equation = "on -> on + M", rate = 78 }

[reactions.release]
equation = "M -> ∅"
propensity = "90 * M / (50 + M)"

[observations]
on = { kind = "events" }
"spot (a.u.)" = { kind = "snapshot", signal = "glow", noise = "normal(sqrt(9 + signal))" }
other = { kind = "snapshot", signal = 3, noise = "normal(1 + M)", correlation = { "spot (a.u.)" = -0.4 } }
frame = { kind = "window", signal = "twice", width = 0.5, offset = "background", noise = "student(4, k)" }
cases = { kind = "count", reactions = ["switch.forward", "release"], noise = "negbinomial(5)" }
trace = { kind = "stream", signal = "M", noise = "normal(0.3)" }

[priors]
k = "lognormal(-1, 3)"
"#;

fn propensities(model: &Model, state: &[f64]) -> crn_model::Result<Vec<f64>> {
    let (mut kinetics, mut out) = (Kinetics::new(model), vec![0.0; model.reactions().len()]);
    kinetics.bind(&model.parameters(), &[]);
    kinetics.propensities(state, &mut out)?;
    let (columns, mut batch): (Vec<_>, _) = (state.chunks(1).map(Column::Values).collect(), out.clone());
    kinetics.unchecked_columns(&columns, 1, &mut batch);
    assert_eq!(batch, out);
    Ok(out)
}

fn with_reaction(entry: &str) -> Model {
    model(&format!("species = {{ X = 0, Y = 0 }}\nreactions.r = {{ {entry} }}"))
}

#[test]
fn a_full_model_reads_back_the_same() {
    let first = model(EVERYTHING);
    assert_eq!(first.species(), ["on", "off", "M"]);
    assert_eq!(*first.parameters(), [1e-7, 1.0 / 3.0]);
    assert_eq!(first.observations()[4].reactions(), [0, 3]);
    let second = model(&first.to_toml());
    assert_eq!((second.name(), second.description()), (Some("A \"full\" model\\"), Some("Two\nlines, with µ")));
    assert_eq!((second.start(), second.starts_stationary()), (Some(Start::At(-2.5)), true));
    assert_eq!((second.species(), second.initial().entries()), (first.species(), first.initial().entries()));
    assert_eq!((second.parameters(), second.priors()), (first.parameters(), first.priors()));
    assert_eq!((second.inputs(), second.reactions()), (first.inputs(), first.reactions()));
    assert_eq!(second.observations(), first.observations());
    assert_eq!(second.to_toml(), first.to_toml());
}

#[test]
fn the_models_in_the_reference_are_valid() {
    // The page lies outside the crate, so a packaged copy has none to check.
    let Ok(page) = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/model-format.md")) else {
        return;
    };
    let blocks = page.split("```toml").skip(1).map(|rest| rest.split("```").next().unwrap());
    assert_eq!(Vec::from_iter(blocks.map(|text| model(text).reactions().len())), [4, 2, 0, 4, 2, 0, 3, 0]);
}

#[test]
fn a_file_saved_on_windows_is_the_same_model() {
    assert_eq!(model(&format!("\u{feff}{}", EVERYTHING.replace('\n', "\r\n"))).to_toml(), model(EVERYTHING).to_toml());
}

#[test]
fn equations_have_several_spellings() {
    let read = |equation: &str| {
        let model = with_reaction(&format!("equation = '{equation}', rate = 1"));
        model.reactions()[0].equation(model.species())
    };
    assert_eq!(["2 X -> Y", "X + X->Y", "2X → Y", "2*X -> 1 Y"].map(read), ["2 X -> Y"; 4]);
    assert_eq!(["-> X", "0 -> X", "∅ -> X"].map(read), ["-> X"; 3]);
    assert_eq!(with_reaction("equation = 'X + Y -> 2 Y', rate = 1").reactions()[0].change(), [(0, -1), (1, 1)]);
}

#[test]
fn mass_action_counts_the_ways_to_choose_the_reactants() {
    for (equation, state, ways) in
        [("2 X -> Y", [3.0, 0.0], 3.0), ("2 X -> Y", [1.0, 0.0], 0.0), ("3 X + 2 Y ->", [6.0, 4.0], 120.0)]
    {
        let model = with_reaction(&format!("equation = '{equation}', rate = 0.5"));
        assert_close(propensities(&model, &state).unwrap()[0], 0.5 * ways, 1e-15);
    }
    let reversible = with_reaction("equation = '2 X <-> Y', rate = [1, 10]");
    assert_eq!(propensities(&reversible, &[4.0, 3.0]).unwrap(), [6.0, 30.0]);
}

#[test]
fn a_law_is_zero_where_a_reactant_is_lacking_and_checked_elsewhere() {
    let drain = with_reaction("equation = '2 X ->', propensity = '(3.5 - X) / Y'");
    assert_eq!(propensities(&drain, &[1.0, 0.0]).unwrap(), [0.0]);
    assert_eq!(propensities(&drain, &[2.0, 1.0]).unwrap(), [1.5]);
    assert_mentions(&propensities(&drain, &[4.0, 1.0]).unwrap_err(), &["`r`", "negative", "X = 4, Y = 1"]);
    assert_mentions(&propensities(&drain, &[2.0, 0.0]).unwrap_err(), &["`r`", "not finite", "X = 2, Y = 0"]);
}

#[test]
fn drift_and_diffusion_take_the_law_as_written() {
    let pair = with_reaction("equation = '2 X -> Y', rate = 4");
    let at_half = |expr: &crn_model::Expr| expr.evaluate(&[0.5, 0.0], &[], &[]);
    assert_eq!(pair.drift().iter().map(at_half).collect::<Vec<_>>(), [1.0, -0.5]);
    assert_eq!([(0, 0), (0, 1), (1, 1)].map(|(i, j)| at_half(&pair.diffusion(i, j))), [-2.0, 1.0, -0.5]);
}

#[test]
fn any_identifier_can_be_a_name() {
    let names = ["lambda", "gamma", "E", "I", "N", "e", "pi", "exp", "min", "inf", "nan", "t", "time", "signal", "β₁"];
    for name in names {
        let as_parameter = Model::builder().species("X", name).parameter(name, 3).reaction("r", "-> X", name);
        let as_species = Model::builder().species(name, 0).reaction_with_propensity("r", &format!("2{name} ->"), name);
        for builder in [as_parameter, as_species] {
            assert_eq!(propensities(&model(&builder.to_toml()), &[3.0]).unwrap(), [3.0], "{name}");
        }
    }
}

#[test]
fn two_interventions_cannot_share_a_name() {
    let dose = || crn_model::Intervene::at([1]).set("X", 5);
    let builder = Model::builder().species("X", 0).intervention("dose", dose()).intervention("dose", dose());
    assert_mentions(&builder.build().unwrap_err(), &["dose", "twice"]);
}

#[test]
fn each_method_takes_its_own_kinds() {
    let kinds = [
        (Observe::events(), "ffsp particle lna"),
        (Observe::snapshot("X", "none"), "ffsp particle lna aggregated moments hybrid"),
        (Observe::window("X", "none"), "particle aggregated hybrid"),
        (Observe::count(&["r"], "none"), "ffsp particle aggregated hybrid"),
        (Observe::stream("X", "normal(1)"), "ffsp particle lna hybrid"),
    ];
    for (observe, able) in kinds {
        let model = Model::builder().species("X", 0).reaction("r", "-> X", 1).observe("X", observe).build().unwrap();
        let able: Vec<&str> = able.split(' ').collect();
        for method in Method::ALL {
            assert_eq!(method.check(&model).is_ok(), able.contains(&method.name()));
            method.check(&model).err().inspect(|error| assert_mentions(error, &able));
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn numbers_and_text_survive_a_file(value in any::<f64>(), time in any::<f64>(), text in ".{0,12}|[\\x00-\\x7f]{0,6}") {
        prop_assume!(value.is_finite() && time.is_finite());
        let builder = Model::builder().name(&text).species("X", 0).parameter("k", 0).input("u", &[(time, value)]);
        let first = builder.reaction(&text, "-> X", 1).start(Start::At(time)).build().unwrap();
        let second = model(&first.with_parameters(&first.parameters().with("k", value).unwrap()).unwrap().to_toml());
        prop_assert_eq!((second.name(), second.reactions()[0].name()), (Some(&*text), &*text));
        prop_assert_eq!((second.parameters()[0], second.start()), (value, Some(Start::At(time))));
        prop_assert_eq!(second.inputs()[0].changes(), [(time, value)]);
    }
}
