//! The drift certificate on tiny truncations and regions, with data that call for the states beyond them.
//!
//! Here each of its terms is needed somewhere. The checks are on the claims of the proof themselves, u, m and d, which
//! also count lost mass that has come back and moves no estimate.

use anyhow::Result;
use crn_model::{Filter, Model, ModelBuilder, Observe, Record, Request};
use ffsp::{DriftTerm, DriftTrial, Ffsp};
use rayon::prelude::*;

use crate::problems::Choices;

const CASES: u64 = 240;

/// The truncation whose likelihood counts as the true one. A narrower one can only hide a fault, never invent one.
const WIDE: i64 = 48;

/// The share of a mass that a difference of two of them may be off by.
const ROUNDING: f64 = 1e-10;

pub(crate) fn parse(name: &str) -> Result<DriftTerm, String> {
    let found = DriftTerm::ALL.into_iter().find(|term| format!("{term:?}").eq_ignore_ascii_case(name));
    found.ok_or_else(|| format!("the terms are {:?}", DriftTerm::ALL))
}

struct Case {
    model: Model,
    record: Record,
    most: i64,
    trial: DriftTrial,
    /// At the last row, each state with its true mass and its lost mass, both over the kept mass.
    masses: Vec<(Vec<i64>, f64, f64)>,
}

/// Adds events that never come. Only with events does the log-likelihood count the mass that a truncation loses.
fn watched(builder: ModelBuilder, times: &[f64], values: &[f64]) -> Result<(Model, Record)> {
    let model = builder.species("z", 0).reaction("tick", "-> z", 0.01).observe("z", Observe::events()).build()?;
    let record = Record::from_columns(&model, "1", times, &[("y", values), ("z", &vec![0.0; times.len()])])?;
    Ok((model, record))
}

impl Case {
    fn new(index: u64) -> Result<Option<Self>> {
        let mut random = Choices::new(u64::MAX - index);
        let builder = Model::builder().species("X", random.pick(&["0", "2", "poisson(2)"]));
        let builder = builder.reversible("flow", "<-> X", random.pick(&[0.5, 2.0, 6.0]), random.pick(&[0.3, 1.0, 3.0]));
        let (mut times, mut values) = (vec![0.0], vec![0.0]);
        let has_events = index.is_multiple_of(3);
        // A few stretches, each with its own spacing and level.
        for _ in 0..random.pick(&[0, 1, 1, 2, 2, 2, 3, 3]) {
            let (spacing, level) = (random.pick(&[0.002, 0.02, 0.1, 0.5, 2.0]), random.below(16) as f64);
            for _ in 0..random.pick(&[1, 1, 2, 4]) {
                times.push(times[times.len() - 1] + spacing);
                values.push(if has_events { values.len() as f64 } else { level });
            }
        }
        let builder = if has_events {
            let (equation, law) =
                random.pick(&[("-> y", "2 * X"), ("X -> y", "X"), ("-> y", "1 + 30 * X^2 / (60 + X^2)")]);
            builder.species("y", 0).reaction_with_propensity("report", equation, law).observe("y", Observe::events())
        } else {
            values[0] = random.pick(&[f64::NAN, 12.0]);
            builder.observe("y", Observe::snapshot("X", random.pick(&["normal(1.5)", "normal(4)", "student(3, 0.3)"])))
        };
        let (model, record) = watched(builder, &times, &values)?;
        let rate = random.pick(&[0.01, 0.3, 1.5, 5.0]);
        let trial = DriftTrial { rate, level: random.pick(&[0.03, 0.06, 0.1, 0.2, 0.5, 1.0]), omitted: None };
        Ok(Self::with_truth(model, record, 2 + random.below(9) as i64, trial))
    }

    /// Mass that is lost in the first step alone, and long outlasts what λ would leave of it.
    fn with_early_loss() -> Result<Option<Self>> {
        let builder = Model::builder().species("X", 15).reversible("flow", "<-> X", 0.5, 3);

        let times: Vec<f64> = (0..40).map(|row| f64::from(row) / 2.0).collect();
        let (model, record) = watched(builder.observe("y", Observe::snapshot("X", "normal(4)")), &times, &[1.0; 40])?;
        Ok(Self::with_truth(model, record, 15, DriftTrial { rate: 10.0, level: 1.0, omitted: None }))
    }

    fn with_truth(model: Model, record: Record, most: i64, trial: DriftTrial) -> Option<Self> {
        let last = |most: i64| {
            let filter = Ffsp::new(&model).ok()?.truncation(&[("X", 0..=most)]).ok()?;
            let mut run = filter.run(&model.parameters(), &record, &Request::new().joint(true)).ok()?;
            Some((run.log_likelihood, run.estimates.pop()?.joint?))
        };
        let (wide, kept) = (last(WIDE)?, last(most)?);
        let masses = |(state, probability): (&[i64], f64)| {
            let whole = probability * (wide.0 - kept.0).exp();
            (state.to_vec(), whole, whole - kept.1.iter().find(|one| one.0 == state).map_or(0.0, |one| one.1))
        };
        let masses = wide.1.iter().map(masses).collect();
        Some(Self { model, record, most, trial, masses })
    }

    /// The claims that are false, if the recursion lasts.
    fn false_claims(&self, omitted: Option<DriftTerm>) -> Option<Vec<String>> {
        let filter = Ffsp::new(&self.model).ok()?.truncation(&[("X", 0..=self.most)]).ok()?;
        let claims = filter
            .drift_claims(&self.model.parameters(), &self.record, DriftTrial { omitted, ..self.trial })
            .ok()??;
        let lost = |weight: &dyn Fn(&[i64]) -> f64| {
            self.masses.iter().map(|(state, whole, lost)| weight(state) * (lost - ROUNDING * whole)).sum::<f64>()
        };
        let height = |state: &[i64]| {
            state.iter().zip(&claims.exponents).map(|(&count, theta)| count as f64 * theta).sum::<f64>()
        };
        let mut checks = vec![
            ("d".into(), claims.total, lost(&|_| 1.0)),
            ("m".into(), claims.weighted, lost(&|state| height(state).exp())),
        ];
        checks.extend(
            claims
                .above
                .iter()
                .map(|(at, bound)| (format!("u at {at:?}"), bound, lost(&|state| f64::from(state == at)))),
        );
        let faults = checks.into_iter().filter(|(_, bound, truth)| bound.is_nan() || bound < truth);
        Some(
            faults
                .map(|(name, bound, truth): (String, _, _)| format!("{name} is {bound:e}, and the truth {truth:e}"))
                .collect(),
        )
    }
}

/// The claims that are false, and the terms that can be dropped unnoticed. `omitted` is dropped throughout.
pub(crate) fn examine(omitted: Option<DriftTerm>) -> Result<Vec<String>> {
    let cases: Vec<Option<Case>> = (0..CASES)
        .into_par_iter()
        .map(|index| if index == 0 { Case::with_early_loss() } else { Case::new(index) })
        .collect::<Result<_>>()?;
    let judged: Vec<Option<Vec<String>>> = cases.par_iter().map(|case| case.as_ref()?.false_claims(omitted)).collect();
    let located = |(index, own): (usize, &Option<Vec<String>>)| {
        Some(format!("drift certificate on small set {index}: {}", own.as_ref()?.first()?))
    };
    let mut faults: Vec<String> = judged.iter().enumerate().filter_map(located).collect();
    println!("The drift certificate has a bound on {} of {CASES} small sets.", judged.iter().flatten().count());
    for term in DriftTerm::ALL.into_iter().filter(|_| omitted.is_none()) {
        let notices = |case: &Option<Case>| case.as_ref().and_then(|case| case.false_claims(Some(term))?.pop());
        match cases.par_iter().find_map_first(notices) {
            Some(fault) => println!("Without the term {term:?}, {fault}."),
            None => faults.push(format!("no check notices when the drift certificate's term {term:?} is dropped")),
        }
    }
    Ok(faults)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_claims_hold_and_each_term_is_needed() {
        assert_eq!(super::examine(None).unwrap(), [""; 0]);
    }
}
