//! Models with simulated records, and how far an answer is from the exact one.

use crn_model::{Filter, Inference, Model, Record, Request};
use ffsp::Ffsp;
use particle_filter::ParticleFilter;
use ssa::{Experiment, Simulator};

pub(crate) struct Case {
    pub(crate) model: Model,
    pub(crate) record: Record,
}

impl Case {
    pub(crate) fn simulated(text: &str, experiment: Experiment) -> Self {
        let model = Model::from_toml(text).unwrap();
        let cells = Simulator::new(&model).unwrap().simulate(&model.parameters(), &experiment.seed(3)).unwrap();
        Self { record: cells[0].record.clone(), model }
    }

    pub(crate) fn given(text: &str, times: &[f64], columns: &[(&str, &[f64])]) -> Self {
        let model = Model::from_toml(text).unwrap();
        Self { record: Record::from_columns(&model, "c7", times, columns).unwrap(), model }
    }

    pub(crate) fn filter(&self, particles: usize) -> ParticleFilter {
        ParticleFilter::new(&self.model).unwrap().particles(particles)
    }

    pub(crate) fn run(&self, filter: &dyn Filter, request: &Request) -> Inference {
        filter.run(&self.model.parameters(), &self.record, request).unwrap()
    }

    pub(crate) fn exact(&self, request: &Request) -> Inference {
        self.run(&Ffsp::new(&self.model).unwrap(), request)
    }
}

/// Binding and decay both lower the protein by one, and unbinding and translation both raise it.
pub(crate) const SWITCH: &str = r#"
    species = { On = 1, Off = 0, M = "poisson(2)", P = 0 }
    reactions.repress = { equation = "On + P <-> Off", rate = [1, 3] }
    reactions.transcribe = { equation = "On -> On + M", rate = 5 }
    reactions.lose_m = { equation = "M ->", rate = 1.5 }
    reactions.translate = { equation = "M -> M + P", rate = 2 }
    reactions.lose_p = { equation = "P ->", rate = 1 }
    observations.P.kind = "events"
"#;

pub(crate) const TELEGRAPH: &str = r#"
    species = { On = "bernoulli(0.4)", Off = "1 - On", M = 0 }
    inputs.light = { times = [0, 2.3], values = [1, 0.5] }
    reactions.switch = { equation = "Off <-> On", rate = [0.6, 0.5] }
    reactions.make = { equation = "On -> On + M", rate = "10 * light" }
    reactions.lose = { equation = "M ->", rate = 1 }
"#;

pub(crate) fn events() -> Case {
    Case::simulated(SWITCH, Experiment::until(3.0))
}

pub(crate) fn telegraph(observations: &str) -> Case {
    Case::simulated(&format!("{TELEGRAPH}\n[observations]\n{observations}"), Experiment::until(5.0).every(0.5))
}

pub(crate) fn snapshots() -> Case {
    telegraph(r#"y = { kind = "snapshot", signal = "M", noise = "normal(1 + 0.2 * signal)" }"#)
}

/// Events with general propensities on both sides, noisy counts of an observable and a hidden reaction, and snapshots.
pub(crate) fn mixed() -> Case {
    let text = r#"
        species = { A = "poisson(2)", B = "binomial(A + 1, 0.5)" }
        reactions.make_a = { equation = "-> A", propensity = "8 / (1 + B^1.5)" }
        reactions.lose_a = { equation = "A ->", rate = 1 }
        reactions.make_b = { equation = "-> B", propensity = "6 / (1 + A^0.7)" }
        reactions.swap = { equation = "A -> B", rate = 0.2 }
        reactions.lose_b = { equation = "B ->", rate = 1 }
        observations.B.kind = "events"
        observations.n = { kind = "count", reactions = ["swap", "lose_a"], width = 1, noise = "binomial(0.6)" }
        observations.y = { kind = "snapshot", signal = "A", noise = "laplace(3)" }
    "#;
    Case::simulated(text, Experiment::until(4.0).every(0.5))
}

/// The root mean square error of the means and sds, in units of the exact sd.
pub(crate) fn error(got: &Inference, exact: &Inference) -> f64 {
    assert_eq!(got.estimates.len(), exact.estimates.len());
    let pairs =
        got.estimates.iter().zip(&exact.estimates).flat_map(|(got, exact)| got.species.iter().zip(&exact.species));
    let squares: Vec<f64> = pairs
        .map(|(got, exact)| ((got.mean - exact.mean).powi(2) + (got.sd - exact.sd).powi(2)) / (exact.sd + 0.05).powi(2))
        .collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

/// The mean of a sample and its sd.
pub(crate) fn moments(sample: &[f64]) -> (f64, f64) {
    let mean = sample.iter().sum::<f64>() / sample.len() as f64;
    (mean, (sample.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (sample.len() - 1) as f64).sqrt())
}

#[track_caller]
pub(crate) fn assert_near(got: f64, want: f64, tolerance: f64) {
    assert!((got - want).abs() <= tolerance, "{got} is not within {tolerance} of {want}");
}
