//! The networks of Huang et al. (2016), and short ways to build and compare things.

use crn_model::{Estimate, Filter, Inference, Model, ModelBuilder, Observe, Record, Request, Result, Solver};
use moment_closure::Moments;

pub(crate) fn birth_death(start: &str, birth: f64, death: f64) -> ModelBuilder {
    let model = Model::builder().species("X", start).parameter("birth", birth).parameter("death", death);
    model.reaction("make", "-> X", "birth").reaction("decay", "X ->", "death")
}

/// The two-state gene with the rates c1 to c6.
pub(crate) fn gene(rates: [f64; 6]) -> ModelBuilder {
    let [on, off, transcribe, translate, protein_decay, mrna_decay] = rates;
    Model::builder()
        .species("G0", 1.0)
        .species("G1", 0.0)
        .species("M", 0.0)
        .species("P", 0.0)
        .reaction("on", "G0 -> G1", on)
        .reaction("off", "G1 -> G0", off)
        .reaction("transcribe", "G1 -> G1 + M", transcribe)
        .reaction("translate", "M -> M + P", translate)
        .reaction("protein_decay", "P ->", protein_decay)
        .reaction("mrna_decay", "M ->", mrna_decay)
}

pub(crate) const EXPRESSION: [f64; 6] = [0.06, 0.03, 1.0, 0.05, 0.005, 0.03];
pub(crate) const AUTOREGULATION: [f64; 6] = [0.002, 0.08, 1.1, 0.16, 0.03, 0.03];
pub(crate) const FEEDBACK: f64 = 0.001;

pub(crate) fn autoregulation() -> ModelBuilder {
    gene(AUTOREGULATION).reaction("activate", "G0 + P -> G1 + P", FEEDBACK)
}

/// The model with one column, `y`.
pub(crate) fn seen(model: ModelBuilder, signal: &str, noise: &str) -> Model {
    model.observe("y", Observe::snapshot(signal, noise)).build().unwrap()
}

pub(crate) fn record(model: &Model, rows: &[(f64, f64)]) -> Record {
    let (times, values): (Vec<f64>, Vec<f64>) = rows.iter().copied().unzip();
    Record::from_columns(model, "cell", &times, &[("y", &values)]).unwrap()
}

pub(crate) fn moments(model: &Model) -> Moments {
    Moments::new(model).unwrap()
}

pub(crate) fn run(filter: &impl Filter, rows: &[(f64, f64)], request: &Request) -> Result<Inference> {
    filter.run(&filter.model().parameters(), &record(filter.model(), rows), request)
}

/// The estimate at `time` with no data.
pub(crate) fn solved(model: &Model, solver: &impl Solver, time: f64) -> Estimate {
    solver.solve(&model.parameters(), &Request::new().until(time).joint(true)).unwrap().estimates.pop().unwrap()
}

/// The mean and the variance of a species.
pub(crate) fn law(estimate: &Estimate, species: usize) -> (f64, f64) {
    (estimate.species[species].mean, estimate.species[species].sd.powi(2))
}

#[track_caller]
pub(crate) fn assert_near(got: f64, want: f64, tolerance: f64) {
    assert!((got - want).abs() <= tolerance * want.abs().max(1.0), "got {got}, expected {want}");
}

#[track_caller]
pub(crate) fn assert_law(estimate: &Estimate, species: usize, (mean, variance): (f64, f64), tolerance: f64) {
    assert_near(law(estimate, species).0, mean, tolerance);
    assert_near(law(estimate, species).1, variance, tolerance);
}

#[track_caller]
pub(crate) fn assert_alike(got: &[Estimate], want: &[Estimate], tolerance: f64) {
    assert_eq!(got.len(), want.len());
    for (got, want) in got.iter().zip(want) {
        assert_eq!(got.time, want.time);
        (0..want.species.len()).for_each(|species| assert_law(got, species, law(want, species), tolerance));
    }
}

/// The classical Runge-Kutta method with 4,000 equal steps.
pub(crate) fn integrate<const N: usize>(mut y: [f64; N], time: f64, f: impl Fn([f64; N]) -> [f64; N]) -> [f64; N] {
    let h = time / 4000.0;
    for _ in 0..4000 {
        let ahead = |slope: [f64; N], by: f64| f(std::array::from_fn(|i| y[i] + by * slope[i]));
        let k1 = f(y);
        let k2 = ahead(k1, h / 2.0);
        let k3 = ahead(k2, h / 2.0);
        let k4 = ahead(k3, h);
        y = std::array::from_fn(|i| y[i] + h / 6.0 * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]));
    }
    y
}

/// Gaussian elimination on rows that end with their right-hand side, for positive definite systems.
pub(crate) fn solve_linear(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    for k in 0..rows.len() {
        let pivot: Vec<f64> = rows[k].iter().map(|entry| entry / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        rows[k] = pivot;
    }
    rows.iter().map(|row| row[row.len() - 1]).collect()
}
