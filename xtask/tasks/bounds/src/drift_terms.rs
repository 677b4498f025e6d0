//! The drift certificate on tiny truncations and regions, with data that call for the states beyond them.
//!
//! Here each of its terms is needed somewhere. The check is on d itself, the share of the likelihood that is lost, which
//! also counts lost mass that has come back and moves no estimate.

use anyhow::Result;
use crn_model::{Filter, Model, Observe, Record, Request};
use ffsp::{DriftTerm, DriftTrial, Ffsp};
use rayon::prelude::*;

use crate::problems::Choices;

const CASES: u64 = 1500;

/// The truncation whose likelihood counts as the true one. A narrower one can only hide a fault, never invent one.
const WIDE: i64 = 70;

pub(crate) fn parse(name: &str) -> Result<DriftTerm, String> {
    let found = DriftTerm::ALL.into_iter().find(|term| format!("{term:?}").eq_ignore_ascii_case(name));
    found.ok_or_else(|| format!("the terms are {:?}", DriftTerm::ALL))
}

struct Case {
    model: Model,
    record: Record,
    most: i64,
    trial: DriftTrial,
    log_likelihood: f64,
}

impl Case {
    fn new(index: u64) -> Result<Option<Self>> {
        let mut random = Choices::new(u64::MAX - index);
        let builder = Model::builder().species("X", random.pick(&["0", "2", "poisson(2)"]));
        let builder = builder.reversible("flow", "<-> X", random.pick(&[0.5, 2.0, 6.0]), random.pick(&[0.3, 1.0, 3.0]));
        let (mut times, mut values) = (vec![0.0], vec![0.0]);
        let has_events = index.is_multiple_of(3);
        // A few stretches, each with its own spacing and level.
        for _ in 0..=random.below(3) {
            let (spacing, level) = (random.pick(&[0.002, 0.02, 0.1, 0.5, 2.0]), random.below(16) as f64);
            for _ in 0..random.pick(&[1, 1, 3, 10]) {
                times.push(times[times.len() - 1] + spacing);
                values.push(if has_events { values.len() as f64 } else { level });
            }
        }
        let builder = if has_events {
            let (equation, law) =
                random.pick(&[("-> y", "2 * X"), ("X -> y", "X"), ("-> y", "1 + 30 * X^2 / (60 + X^2)")]);
            builder.species("y", 0).reaction_with_propensity("report", equation, law).observe("y", Observe::events())
        } else {
            values[0] = f64::NAN;
            builder.observe("y", Observe::snapshot("X", random.pick(&["normal(1.5)", "normal(4)", "student(3, 0.3)"])))
        };
        let model = builder.build()?;
        let record = Record::from_columns(&model, "1", &times, &[("y", &values)])?;
        let rate = random.pick(&[0.01, 0.3, 1.5, 10.0, 50.0]);
        let trial =
            DriftTrial { rate, level: random.pick(&[0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.5, 1.0]), omitted: None };
        let wide = Ffsp::new(&model)?
            .truncation(&[("X", 0..=WIDE)])?
            .log_likelihood(&model.parameters(), std::slice::from_ref(&record));
        let most = 2 + random.below(9) as i64;
        Ok(wide.ok().map(|log_likelihood| Self { model, record, most, trial, log_likelihood }))
    }

    /// The bound on d at the last row and the true d, if the bound exists and is below 1e9.
    fn compare(&self, omitted: Option<DriftTerm>) -> Option<(f64, f64)> {
        let filter = Ffsp::new(&self.model).ok()?.truncation(&[("X", 0..=self.most)]).ok()?;
        let run = filter
            .drift_trial(DriftTrial { omitted, ..self.trial })
            .run(&self.model.parameters(), &self.record, &Request::new())
            .ok()?;
        let bound = run.estimates.last()?.error_bound?;
        Some((bound / (2.0 - bound), (self.log_likelihood - run.log_likelihood).exp_m1())).filter(|pair| pair.0 < 1e9)
    }
}

fn falls_short((bound, truth): (f64, f64)) -> bool {
    bound * (1.0 + 1e-6) + 1e-11 < truth
}

/// The cases whose bound is too low, and the terms that can be dropped unnoticed. `omitted` is dropped throughout.
pub(crate) fn examine(omitted: Option<DriftTerm>) -> Result<Vec<String>> {
    let cases: Vec<Option<Case>> = (0..CASES).into_par_iter().map(Case::new).collect::<Result<_>>()?;
    let compared: Vec<Option<(f64, f64)>> = cases.par_iter().map(|case| case.as_ref()?.compare(omitted)).collect();
    let mut faults = Vec::new();
    for (index, (bound, truth)) in
        compared.iter().enumerate().filter_map(|(index, pair)| Some((index, pair.filter(|&pair| falls_short(pair))?)))
    {
        faults.push(format!("drift certificate on small set {index}: d is {truth:e}, and its bound {bound:e}"));
    }
    println!("The drift certificate has a bound on {} of {CASES} small sets.", compared.iter().flatten().count());
    for term in DriftTerm::ALL.into_iter().filter(|_| omitted.is_none()) {
        let notices =
            |case: &Option<Case>| case.as_ref().and_then(|case| case.compare(Some(term))).is_some_and(falls_short);
        match cases.par_iter().position_first(notices) {
            Some(index) => println!("Without the term {term:?}, it fails on set {index}."),
            None => faults.push(format!("no check notices when the drift certificate's term {term:?} is dropped")),
        }
    }
    Ok(faults)
}
