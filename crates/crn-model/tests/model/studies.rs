//! Parameters that differ by condition, outputs, and a file with every feature.

use crn_model::engine::{Column, Outputs};
use crn_model::{Model, Record};

use crate::{assert_mentions, model};

const EVERYTHING: &str = r#"[species]
S = "round(pop)"
E = "geometric(2)"

[parameters]
k = { value = { wt = 10, mutant = 3 }, by = "strain" }
b = { value = 4, by = "strain", spread = "s" }
s = 0.3

[inputs]
light = { times = [0, 12], values = [1, 0], period = 24 }
pop = { interpolate = "linear" }

[reactions]
burst = { equation = "-> n E", rate = "k * light * if(t < 5, 1, 0.3)", draw = { n = "negbinomial(b, 2)" } }
wait = { equation = "E ->", rate = 1, stages = 3 }

[interventions]
dose = { at = [10, "s"], every = 30, draw = { n = "binomial(S, 0.3)" }, set = { S = "S - n", E = "poisson(n)" } }
harvest = { when = "E > 30", set = { E = 0 } }

[observations]
cases = { kind = "count", signal = "s * firings", reactions = ["wait"], noise = "poisson", resolution = 1, below = 0, above = 99, dropout = "exp(-signal)" }

[outputs]
level = "k * b"
share = "level * E / (S + E)"

[priors]
k = "lognormal(1, 2)"
"k[mutant]" = "gamma(1, 2)"
"#;

fn cell(model: &Model, strain: &str) -> Record {
    let mut record = Record::new(model, "c1");
    record.set_condition("strain", strain);
    record
}

#[test]
fn every_feature_is_written_back_as_it_was_read() {
    assert_eq!(model(EVERYTHING).to_toml(), EVERYTHING);
}

#[test]
fn each_level_has_its_value_its_prior_and_its_outputs() {
    let declared = model(EVERYTHING);
    let model = declared.with_levels(&[cell(&declared, "mutant"), cell(&declared, "wt")]).unwrap();
    let parameters = model.parameters().with("b", 6.0).unwrap().with("b[wt]", 5.0).unwrap();
    assert_eq!(parameters.names(), ["k[wt]", "k[mutant]", "b[mutant]", "b[wt]", "s"]);
    let priors: Vec<_> = model.priors().iter().map(|(i, prior)| format!("{i} {prior}")).collect();
    assert_eq!(priors, ["0 lognormal(1, 2)", "1 gamma(1, 2)"]);
    let constant = model.outputs().iter().filter(|output| output.is_constant());
    let values: Vec<_> =
        constant.map(|output| (output.name(), output.expression().evaluate(&[], &parameters, &[]))).collect();
    assert_eq!(values, [("level[wt]", 50.0), ("level[mutant]", 18.0)]);
    assert_eq!(*model.parameters_for(&parameters, |_| Some("mutant")).unwrap(), [3.0, 3.0, 6.0, 5.0, 0.3]);
    assert_eq!(crate::model(&model.with_parameters(&parameters).unwrap().to_toml()).parameters(), parameters);

    assert_mentions(&declared.with_levels(&[cell(&declared, "WT")]).unwrap_err(), &["`WT`", "`wt`, `mutant`", "c1"]);
    assert_mentions(&declared.with_levels(&[Record::new(&declared, "c")]).unwrap_err(), &["`strain`"]);
    assert_mentions(&declared.lowered().unwrap_err(), &["differs between cells"]);
}

#[test]
fn an_output_is_summarised_over_weighted_states() {
    let model = model("[species]\nX = 0\n[outputs]\nhigh = 'X > 1'\ninverse = '1 / X'");
    let summarise = |weights: [f64; 3]| {
        Outputs::new(&model).summarise(&[], &[], &[Column::Values(&[0.0, 1.0, 2.0])], &weights, 0.9)
    };
    let [high, inverse] = summarise([0.0, 3.0, 1.0]).unwrap()[..] else { panic!("two outputs") };
    assert_eq!([high.mean, high.sd, high.median, high.upper], [0.25, 0.1875f64.sqrt(), 0.0, 1.0]);
    assert_eq!([inverse.mean, inverse.lower], [0.875, 0.5]);
    assert_mentions(&summarise([1.0; 3]).unwrap_err(), &["`inverse`", "X = 0"]);
}
