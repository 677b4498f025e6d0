//! The doubt that goes with an approximate stationary distribution, which sits on one equilibrium of the rate equations.

use cme_fsp::engine::stable_equilibria;
use crn_model::engine::{InitialDistribution, Schedule};
use crn_model::{Model, Parameters, Record, Request, Result};

use crate::Options;
use crate::variation::Conditions;

/// The search costs the fourth power of the species, so a larger network is not searched.
const MAX_SPECIES: usize = 24;

/// So many different starts are searched among the cells.
const MAX_STARTS: usize = 16;

/// A warning if the rate equations have several stable equilibria at the start of some record, or without any.
pub(crate) fn warning(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    request: &Request,
) -> Option<String> {
    let (conditions, homogeneous) = (Conditions::new(model, &options.condition).ok()?, model.homogeneous());
    let lowered = homogeneous.lowered_with_noise().ok().filter(|lowered| lowered.species().len() <= MAX_SPECIES)?;
    let mut tried = Vec::new();
    let mut search = |record: Option<&Record>| -> Result<Vec<Vec<f64>>> {
        let own = conditions.parameters(parameters, record)?;
        let schedule = match record {
            Some(record) => Schedule::observed(&homogeneous, &own, &beginning(record), &Request::new())?,
            None => Schedule::free(&homogeneous, &own, &Request::new())?,
        };
        let inputs = &schedule.origin.inputs;
        let start = [&own[..], inputs].concat();
        if tried.contains(&start) {
            return Ok(Vec::new());
        }
        tried.push(start);
        let species = lowered.species().len();
        let (mut mean, mut covariance) = (vec![0.0; species], vec![0.0; species * species]);
        InitialDistribution { model: &lowered, parameters: &own, inputs, counts: &[] }
            .moments(&mut mean, &mut covariance)?;
        stable_equilibria(&lowered, [&own, inputs, &mean], &request.monitor)
    };
    let cells = records.iter().step_by(records.len().div_ceil(MAX_STARTS).max(1)).map(Some);
    // An error here comes up again in the run itself, which words it.
    let mut found = cells.chain(records.is_empty().then_some(None)).filter_map(|record| search(record).ok());
    let modes = found.find(|modes| modes.len() > 1)?;
    let [a, b] = [0, 1].map(|k| model.describe_state(|i| modes[k][i].round()));
    Some(format!(
        "the network has several stable states, near {a} and near {b}, and this method's stationary distribution may \
         hold only one of them; use an exact method (`ffsp`, `fsp`), or give the starting counts under [species]"
    ))
}

/// The rows up to the first value of each column, which are all that the start depends on.
fn beginning(record: &Record) -> Record {
    let field = |row: usize, k: usize| record.values(row).iter().chain(record.inputs(row)).nth(k).copied();
    let columns = (0..).take_while(|&k| !record.is_empty() && field(0, k).is_some());
    let firsts =
        columns.filter_map(|k| (0..record.len()).find(|&row| field(row, k).is_some_and(|value| !value.is_nan())));
    record.head(firsts.max().unwrap_or(0) + 1)
}
