//! Every method that applies, side by side on the same data.

use std::io::{self, Write};
use std::time::Instant;

use crn_io::CsvWriter;
use crn_model::{Error, ErrorKind, Inference, Marginal, Method, Model, Parameters, Record, Request, Result};
use serde::Serialize;

use crate::auto::{Purpose, Trials, Verdict};
use crate::wording::counted;
use crate::{Filtered, Options, Truth, filter};

/// How many times more particles the reference run has, where the exact filter is out of reach.
const REFERENCE_FACTOR: usize = 10;

/// The methods, compared on one table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The method that distances are measured from: `ffsp`, or else a large run of `particle`, if either is affordable.
    pub reference: Option<Method>,
    /// The same as a sentence, with the reason where the reference is not exact.
    pub reference_note: String,
    /// One for each method that takes the model's kinds of observation.
    pub rows: Vec<Compared>,
}

/// One method in a [`Comparison`]. A method that failed or was left out has only its note.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Compared {
    /// The method.
    pub method: Method,
    /// The log-likelihood of all cells.
    pub log_likelihood: Option<f64>,
    /// How far its means and sds are from the reference's, in units of the reference's sd.
    ///
    /// For each hidden species, (Δmean)² + (Δsd)² is summed over cells and times, and divided by the sum of the
    /// reference's variance. This is the root of the average over the species.
    pub distance: Option<f64>,
    /// The wall-clock time.
    pub seconds: Option<f64>,
    /// The root mean square difference between the means of the hidden species and the truth, in molecules.
    pub error: Option<f64>,
    /// The share of the true values that lie within the intervals.
    pub coverage: Option<f64>,
    /// Why it has no result, or its first warning.
    pub note: Option<String>,
    /// Its estimates.
    #[serde(skip)]
    pub result: Option<Filtered>,
}

/// Runs every method that applies, one after the other. `options.method` plays no part.
///
/// `ffsp` and `particle` are left out where they are not affordable, unless `options.max_work` or `options.particles`
/// says otherwise. It fails if no method has a result.
pub fn compare(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    truth: Option<&Truth>,
    options: &Options,
    request: &Request,
) -> Result<Comparison> {
    let options = Options { method: None, certify: false, learn_parameters: false, ..options.clone() };
    options.check()?;
    request.check()?;
    model.check_parameters(parameters)?;
    let trials = Trials::new(model, parameters, records, &options, Purpose::Filter, request);
    let rough = trials.gaussian()?.and_then(|(_, result)| result);
    let run = |options: Options, request: &Request| {
        let mut result = filter(model, parameters, records, &options, request)?;
        if result.summary.failed.is_empty() { Ok(result) } else { Err(result.summary.failed.swap_remove(0)) }
    };

    let (mut rows, mut first_error) = (Vec::new(), None);
    for &method in Method::ALL.iter().filter(|method| model.observations().iter().all(|seen| method.takes(seen.kind())))
    {
        if let Err(refusal) = method.check(model) {
            rows.push(Compared::without_result(method, format!("does not apply: {}", refusal.message())));
            continue;
        }
        let objection = match method {
            Method::Ffsp => match trials.exact()? {
                Verdict::Suits(_) => None,
                Verdict::Unfit(objection) => Some(objection),
            },
            Method::Particle if options.particles.is_none() => {
                trials.affords_particles(trials.particles(), rough.as_ref()).err()
            }
            _ => None,
        };
        if let Some(objection) = objection {
            rows.push(Compared::without_result(method, format!("left out: {objection}")));
            continue;
        }
        let start = Instant::now();
        rows.push(match run(options.clone().method(method), request) {
            Ok(result) => Compared::of(method, result, start.elapsed().as_secs_f64()),
            Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Usage) => return Err(error),
            Err(error) => {
                let row = Compared::without_result(method, format!("failed: {error}"));
                first_error.get_or_insert(error);
                row
            }
        });
    }
    if rows.iter().all(|row| row.result.is_none()) {
        return Err(first_error.unwrap_or_else(|| {
            Error::new(ErrorKind::Limit, "no method is affordable on these data").with_help("compare on fewer cells")
        }));
    }

    let result_of = |method| rows.iter().find(|row| row.method == method).and_then(|row| row.result.as_ref());
    let particles = trials.particles().saturating_mul(REFERENCE_FACTOR);
    // The reference may cost a few times what a run on its own is allowed.
    let is_affordable = options.particles.is_some() || trials.affords_particles(particles / 4, rough.as_ref()).is_ok();
    let large_run = match (result_of(Method::Ffsp), result_of(Method::Particle)) {
        (None, Some(_)) if is_affordable => {
            let independent = request.clone().seed(request.seed.wrapping_add(1));
            run(options.clone().method(Method::Particle).particles(particles), &independent).ok()
        }
        _ => None,
    };
    request.monitor.advance(0)?;
    let (reference, reference_note) = match (result_of(Method::Ffsp), &large_run, result_of(Method::Particle)) {
        (Some(exact), ..) => (Some((Method::Ffsp, exact)), "distances are from the exact filter".into()),
        (None, Some(large), _) => (Some((Method::Particle, large)), inexact_note(particles)),
        (None, None, Some(plain)) => (Some((Method::Particle, plain)), inexact_note(trials.particles())),
        _ => (None, "there are no distances, as neither `ffsp` nor `particle` has a result".into()),
    };
    let hidden = hidden_species(model);
    let distances: Vec<Option<f64>> =
        rows.iter().map(|row| distance(&row.result.as_ref()?.cells, &reference?.1.cells, &hidden)).collect();
    let reference = reference.map(|(method, _)| method);
    for (row, distance) in rows.iter_mut().zip(distances) {
        row.distance = distance;
        (row.error, row.coverage) =
            row.result.as_ref().zip(truth).and_then(|(result, truth)| score(&result.cells, truth, &hidden)).unzip();
    }
    if truth.is_some() && rows.iter().all(|row| row.error.is_none()) {
        return Err(Error::new(ErrorKind::Data, "the truth lists no hidden species at a cell and time of the data")
            .with_help("give it the same cell names and the same clock as the data"));
    }
    Ok(Comparison { reference, reference_note, rows })
}

fn inexact_note(particles: usize) -> String {
    format!("the exact filter has no result, so distances are from a run of {}", counted(particles, "particle"))
}

impl Compared {
    fn without_result(method: Method, note: String) -> Self {
        let [log_likelihood, distance, seconds, error, coverage] = [None; 5];
        Self { method, log_likelihood, distance, seconds, error, coverage, note: Some(note), result: None }
    }

    fn of(method: Method, mut result: Filtered, seconds: f64) -> Self {
        // Options meant for the other methods are no cause for a warning here.
        result.summary.warnings.clear();
        Self {
            log_likelihood: result.summary.log_likelihood,
            seconds: Some(seconds),
            note: result.summary.all_warnings().into_iter().next(),
            result: Some(result),
            ..Self::without_result(method, String::new())
        }
    }
}

impl Comparison {
    /// Writes `method,log_likelihood,distance,reference,seconds`, then `error,coverage` if there is a truth, and `note`.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let scored = self.rows.iter().any(|row| row.error.is_some());
        let scores: &[&str] = if scored { &["error", "coverage"] } else { &[] };
        let mut csv = CsvWriter::new(out);
        csv.row(
            ["method", "log_likelihood", "distance", "reference", "seconds"].iter().chain(scores).chain(&["note"]),
        )?;
        for row in &self.rows {
            let or_blank = |value: Option<f64>| value.unwrap_or(f64::NAN);
            csv.text(row.method.name()).number(or_blank(row.log_likelihood)).number(or_blank(row.distance));
            csv.text(self.reference.map_or("", Method::name)).number(or_blank(row.seconds));
            if scored {
                csv.number(or_blank(row.error)).number(or_blank(row.coverage));
            }
            csv.text(row.note.as_deref().unwrap_or_default()).end_row()?;
        }
        csv.flush()
    }
}

/// The species that are not observed through events, or all of them if none is left.
fn hidden_species(model: &Model) -> Vec<usize> {
    let all = 0..model.species().len();
    let hidden: Vec<usize> =
        all.clone().filter(|&i| !model.observations().iter().any(|seen| seen.species() == Some(i))).collect();
    if hidden.is_empty() { all.collect() } else { hidden }
}

fn distance(cells: &[Inference], reference: &[Inference], species: &[usize]) -> Option<f64> {
    let marginals = |cells: &[Inference], i: usize| -> Vec<Marginal> {
        cells.iter().flat_map(|cell| &cell.estimates).map(|estimate| estimate.species[i]).collect()
    };
    let mut ratios = Vec::new();
    for &i in species {
        let (ours, theirs) = (marginals(cells, i), marginals(reference, i));
        let gaps: f64 = ours.iter().zip(&theirs).map(|(a, b)| (a.mean - b.mean).powi(2) + (a.sd - b.sd).powi(2)).sum();
        let variance: f64 = theirs.iter().map(|marginal| marginal.sd.powi(2)).sum();
        // A species that the reference knows exactly has no scale to be measured in.
        if variance > 1e-12 * theirs.len() as f64 {
            ratios.push(gaps / variance);
        }
    }
    (!ratios.is_empty()).then(|| (ratios.iter().sum::<f64>() / ratios.len() as f64).sqrt())
}

/// The root mean square error and the coverage, over the true values that fall on a reported time.
fn score(cells: &[Inference], truth: &Truth, species: &[usize]) -> Option<(f64, f64)> {
    let [mut count, mut squares, mut covered] = [0.0; 3];
    for (cell, &i) in cells.iter().flat_map(|cell| species.iter().map(move |i| (cell, i))) {
        for (time, value) in truth.series(&cell.cell, i) {
            if let Some(marginal) = cell.at(time).map(|estimate| estimate.species[i]) {
                let slack = 1e-9 * value.abs().max(1.0);
                count += 1.0;
                squares += (marginal.mean - value).powi(2);
                covered += f64::from(marginal.lower - slack <= value && value <= marginal.upper + slack);
            }
        }
    }
    (count > 0.0).then(|| ((squares / count).sqrt(), covered / count))
}
