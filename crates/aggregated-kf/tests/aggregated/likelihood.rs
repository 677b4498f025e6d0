use aggregated_kf::Aggregated;
use crn_model::{Filter, Model, ModelBuilder, Observe, Record, Request, Row};
use ssa::Experiment;

use crate::{assert_close, run, simulate};

fn lotka_volterra() -> Model {
    let builder = Model::builder().species("Prey", 10.0).species("Predator", 100.0).parameter("k", 0.5);
    let builder = builder.reaction("breed", "Prey -> 2 Prey", "k").reaction("die", "Predator ->", 0.3);
    let builder = builder.reaction("eat", "Prey + Predator -> 2 Predator", 0.0025);
    builder.observe("y", Observe::window("Prey", "normal(3)")).build().unwrap()
}

/// A first-order gene with an input in a rate and in an offset, seen in three ways.
fn gene(switching: f64) -> ModelBuilder {
    Model::builder()
        .stationary(true)
        .parameter("k", 30.0)
        .input("u", &[(0.0, 1.0)])
        .species("On", 1.0)
        .species("Off", 0.0)
        .species("M", 0.0)
        .reversible("switch", "Off <-> On", switching, switching)
        .reaction("transcribe", "On -> On + M", "k * u")
        .reaction("decay", "M ->", 1.0)
        .observe("light", Observe::window("M", "normal(1 + 0.1 * signal)").offset("5 * u").width(0.4))
        .observe("y", Observe::snapshot("M", "poisson"))
        .observe("lost", Observe::count(&["decay"], "normal(2)"))
}

/// Cells that differ in their spacing, length, inputs and blanks.
fn ragged(model: &Model, cells: usize) -> Vec<Record> {
    let cell = |index: usize| {
        let (mut record, spacing) = (Record::new(model, index.to_string()), 0.5 + 0.25 * (index % 2) as f64);
        for row in 1..(index * 37 + 50) % 120 {
            let value = |column: usize| {
                if (row + index + column).is_multiple_of(5) { f64::NAN } else { ((row * 7 + column) % 23) as f64 }
            };
            let input = 1.0 + ((row / 20 + index) % 2) as f64;
            record.push(&Row::new(spacing * row as f64, &[0, 1, 2].map(value)).with_inputs(&[input])).unwrap();
        }
        record
    };
    (0..cells).map(cell).collect()
}

#[test]
fn every_route_to_the_likelihood_agrees_with_the_filter() {
    let nonlinear = |switching| gene(switching).reaction("pair", "2 M ->", 0.01);
    for builder in [gene(1.0), gene(1e6), nonlinear(1.0), nonlinear(1e6)] {
        let model = builder.build().unwrap();
        let mut records = ragged(&model, 9);
        records.push(Record::new(&model, "empty"));
        let expected: f64 = records.iter().map(|record| run(&model, record, &Request::new()).log_likelihood).sum();
        let actual = Aggregated::new(&model).unwrap().log_likelihood(&model.parameters(), &records).unwrap();
        assert_close(actual, expected, 1e-7);
    }
}

#[test]
fn the_likelihood_depends_neither_on_earlier_calls_nor_on_other_blocks() {
    for model in [lotka_volterra(), gene(1.0).build().unwrap()] {
        let (filter, parameters) = (Aggregated::new(&model).unwrap(), model.parameters());
        let records = simulate(&model, &Experiment::until(6.0).every(1.0).cells(filter.block_size() + 5));
        let mut likelihood = filter.likelihood(&records, &Request::new()).unwrap();
        likelihood.evaluate(&parameters.clone().with("k", 2.0).unwrap()).unwrap();
        likelihood.evaluate(&parameters.clone().with("k", -1.0).unwrap()).unwrap_err();
        let blocks =
            records.chunks(filter.block_size()).map(|block| filter.log_likelihood(&parameters, block).unwrap());
        assert_eq!(likelihood.evaluate(&parameters).unwrap(), blocks.sum::<f64>());
    }
}

#[test]
fn the_likelihood_is_smooth_in_a_rate() {
    let model = lotka_volterra();
    let records = simulate(&model, &Experiment::until(20.0).every(2.0).cells(16));
    let mut likelihood = Aggregated::new(&model).unwrap().likelihood(&records, &Request::new()).unwrap();
    let mut at =
        |k: i32| likelihood.evaluate(&model.parameters().with("k", 0.5 + 1e-5 * f64::from(k)).unwrap()).unwrap();
    let values: Vec<f64> = (0..200).map(&mut at).collect();
    let third_differences = values.windows(4).map(|v| (v[3] - 3.0 * v[2] + 3.0 * v[1] - v[0]).abs());
    let roughness = third_differences.fold(0.0, f64::max);
    assert!(roughness < 1e-8 * values[0].abs(), "{roughness}");
}

#[test]
fn an_evaluation_allocates_nothing() {
    let stiff = gene(1e5).reaction("pair", "2 M ->", 0.01).stationary(false).build().unwrap();
    let (cycle, linear) = (lotka_volterra(), gene(1.0).build().unwrap());
    let cycles = simulate(&cycle, &Experiment::until(20.0).every(2.0).cells(9));
    for (model, records) in [(&cycle, cycles), (&linear, ragged(&linear, 9)), (&stiff, ragged(&stiff, 3))] {
        let mut likelihood = Aggregated::new(model).unwrap().likelihood(&records, &Request::new()).unwrap();
        let [first, second] = [1.0, 1.01].map(|by| model.parameters().with("k", by * model.parameters()[0]).unwrap());
        likelihood.evaluate(&first).unwrap();
        likelihood.evaluate(&second).unwrap();
        let counted = allocation_counter::measure(|| assert!(likelihood.evaluate(&first).is_ok()));
        assert_eq!(counted.count_total, 0);
    }
}

#[test]
fn counts_whose_density_passes_one_get_a_warning() {
    for (signal, warns) in [("X / 5000", true), ("X / 100", false)] {
        let model = crate::birth_death(200.0).observe("y", Observe::snapshot(signal, "poisson")).build().unwrap();
        let found = run(&model, &crate::record(&model, &[1.0, 2.0, 3.0], &[0.0, 0.0, 0.0]), &Request::new());
        assert_eq!(found.log_likelihood > 0.0, warns);
        assert_eq!(found.diagnostics.warnings.iter().any(|warning| warning.contains("too high")), warns);
    }
}
