//! Experiments whose model is right, or wrong in a known way. The benchmark `checks` counts the warnings on these too.

use crnfilter::fit::{Estimator, Fit, FitRun, FitSummary, Free};
use crnfilter::{Experiment, Method, Model, Options, Record, Result};

/// A design, and the model that is fitted to it.
pub(crate) struct Study {
    pub model: &'static str,
    pub free: &'static [&'static str],
    pub method: Method,
    pub cells: usize,
    pub rows: usize,
    pub every: f64,
    /// Whether each cell is measured at only one of the rows.
    pub are_fixed: bool,
}

/// How the truth differs from the fitted model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    None,
    /// What the model makes one at a time comes in geometric bursts of mean 4.
    Bursts,
    /// The rate `k` has an sd of 30% between cells.
    CellsDiffer,
    /// The noise has twice the model's sd.
    Noise,
}

const GENE: &str = r#"
species.X = 0
parameters = { k = 10, loss = 0.5, gain = 1, sd = 3 }
reactions.make = { equation = "-> X", rate = "k" }
reactions.decay = { equation = "X ->", rate = "loss" }
observations.y = { kind = "snapshot", signal = "gain * X", noise = "normal(sd)" }
"#;

/// Cases from an animal reservoir, with short chains between people.
const SPILLOVER: &str = r#"
species.X = 30
parameters = { k = 15, beta = 0.5, sd = 5 }
reactions.make = { equation = "-> X", rate = "k" }
reactions.infect = { equation = "X -> 2 X", rate = "beta" }
reactions.recover = { equation = "X ->", rate = 1 }
observations.y = { kind = "count", reactions = ["recover"], noise = "normal(sd)" }
"#;

const OUTBREAK: &str = r#"
species = { S = 10000, X = 20 }
parameters = { beta = 1.4, rho = 0.5, sd = 10 }
reactions.infect = { equation = "S + X -> 2 X", rate = "beta / 10000" }
reactions.recover = { equation = "X ->", rate = 1 }
observations.y = { kind = "count", reactions = ["recover"], signal = "rho * firings", noise = "normal(sd)" }
"#;

pub(crate) const FILM: Study =
    Study { model: GENE, free: &["k", "loss"], method: Method::Lna, cells: 30, rows: 40, every: 0.5, are_fixed: false };
pub(crate) const FIXED_CELLS: Study = Study { cells: 600, rows: 3, every: 2.0, are_fixed: true, ..FILM };
pub(crate) const ENDEMIC: Study = Study {
    model: SPILLOVER,
    free: &["k", "beta"],
    method: Method::Aggregated,
    cells: 1,
    rows: 208,
    every: 1.0,
    ..FILM
};
pub(crate) const EPIDEMIC: Study = Study { model: OUTBREAK, free: &["beta", "rho"], rows: 40, ..ENDEMIC };

impl Study {
    pub(crate) fn data(&self, fault: Fault, seed: u64) -> Result<Vec<Record>> {
        let text = match fault {
            Fault::None => self.model.into(),
            Fault::Bursts => {
                self.model.replace(r#""-> X", rate = "k""#, r#""-> n X", rate = "k / 4", draw.n = "geometric(4)""#)
            }
            Fault::CellsDiffer => self.model.replace("k = 10,", "k = { value = 10, spread = 0.3 },"),
            Fault::Noise => self.model.replace("normal(sd)", "normal(2 * sd)"),
        };
        assert_eq!(text == self.model, fault == Fault::None, "this model cannot have that fault");
        let truth = Model::from_toml(&text)?;
        let design = |cell: usize| {
            let rows = (0..self.rows).filter(|row| !self.are_fixed || *row == cell % self.rows);
            let times: Vec<f64> = rows.map(|row| self.every * (row + 1) as f64).collect();
            Record::from_columns(&truth, cell.to_string(), &times, &[("y", &times)])
        };
        let experiment = Experiment::like(&(0..self.cells).map(design).collect::<Result<Vec<_>>>()?).seed(seed);
        let cells = crnfilter::simulate(&truth, &truth.parameters(), &Options::new(), &experiment)?;
        Ok(cells.into_iter().map(|cell| cell.record).collect())
    }

    /// The maximum-likelihood fit to new data, with its checks.
    pub(crate) fn fit(&self, fault: Fault, seed: u64) -> Result<FitSummary> {
        let (model, records) = (Model::from_toml(self.model)?, self.data(fault, seed)?);
        let parameters = model.parameters();
        let free = self.free.iter().map(|name| Ok(Free::new(*name, parameters[parameters.index_of(name)?])));
        let fit = Fit::new(free.collect::<Result<Vec<_>>>()?).estimator(Estimator::Mle).starts(1).seed(seed);
        let run = FitRun::new(&model, &parameters, &records, &Options::new().method(self.method), fit)?;
        let mut summary = run.run()?;
        // Measuring the gap to an exact likelihood would take far longer than all the rest.
        summary.approximate = false;
        run.review(&mut summary)?;
        Ok(summary)
    }

    /// Of so many data sets, those on which the checks warn.
    pub(crate) fn warned(&self, fault: Fault, data_sets: u64) -> Result<usize> {
        let warns = |seed| {
            let checks = self.fit(fault, seed)?.checks.expect("the filter works at the estimates");
            assert_eq!(checks.skipped, None);
            Ok(usize::from(!checks.passed))
        };
        (0..data_sets).map(warns).sum()
    }
}
