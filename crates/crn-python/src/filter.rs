//! Estimates of the species: from data, whole or in shards, and without data.

use std::collections::HashMap;

use crnfilter::{Choice, Error, FilterRun, Inference, Purpose, Result, Summary, choose, stream_cells};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::error::{Outcome, exception};
use crate::job::Job;
use crate::tables::Tables;
use crate::wire::{from_json, pack, to_json, unpack};

/// A summary, as the dictionary that Python sees.
#[derive(IntoPyObject)]
pub(crate) struct Account {
    json: String,
    text: String,
    warnings: Vec<String>,
    notes: Vec<String>,
    failed: Vec<Py<PyAny>>,
}

impl Account {
    fn of(py: Python<'_>, summary: &Summary) -> Outcome<Self> {
        let failed =
            summary.failed.iter().map(|error| exception(py, error).map(Bound::unbind)).collect::<PyResult<_>>()?;
        Ok(py.detach(|| Self {
            json: summary.to_json(),
            text: summary.to_string(),
            warnings: summary.all_warnings(),
            notes: summary.notes(),
            failed,
        }))
    }
}

#[pyfunction]
pub(crate) fn filter(py: Python<'_>, job: &Job) -> Outcome<(Tables, Account)> {
    let (tables, summary) = job.run(py, |request| {
        let positions: HashMap<&str, usize> = job.records.iter().map(|record| record.cell()).zip(0..).collect();
        let mut tables = Tables::default();
        let run = FilterRun::new(&job.model, &job.parameters, &job.records, &job.options, request)?;
        let summary = run.for_each(|record, cell| {
            tables.add(positions[record.cell()], &cell);
            Ok::<(), Error>(())
        })?;
        Ok((tables, summary))
    })?;
    Ok((tables, Account::of(py, &summary)?))
}

/// The choice of method for all cells as JSON, and the size of a block.
#[pyfunction]
pub(crate) fn plan_filter(py: Python<'_>, job: &Job) -> Outcome<(String, usize)> {
    job.run(py, |request| {
        let choice = choose(&job.model, &job.parameters, &job.records, &job.options, Purpose::Filter, request)?;
        let filter = choice.configure(&job.options).build(&job.model)?;
        Ok((to_json(&choice), filter.block_size().max(1)))
    })
}

/// The tables of a shard that starts at the cell `first`, and what [`join_shards`] needs of it.
#[pyfunction]
pub(crate) fn filter_shard(py: Python<'_>, job: &Job, choice: &str, first: usize) -> Outcome<(Tables, Vec<u8>)> {
    let choice: Choice = from_json(choice)?;
    job.run(py, |request| {
        let filter = choice.configure(&job.options).build(&job.model)?;
        let (mut tables, mut briefs) = (Tables::default(), Vec::new());
        stream_cells(filter.as_ref(), &job.parameters, &job.records, request, |_, result| {
            let position = first + briefs.len();
            briefs.push(result.inspect(|cell| tables.add(position, cell)).map(brief));
            request.monitor.advance(0)
        })?;
        Ok((tables, pack(&briefs)))
    })
}

/// As much of a result as its summary reads.
fn brief(mut cell: Inference) -> Inference {
    cell.paths.clear();
    cell.estimates.retain(|estimate| estimate.ess.is_some());
    cell.estimates.iter_mut().for_each(|full| full.ess = std::mem::take(full).ess);
    cell
}

#[pyfunction]
pub(crate) fn join_shards(py: Python<'_>, job: &Job, choice: &str, shards: Vec<PyBackedBytes>) -> Outcome<Account> {
    let choice: Choice = from_json(choice)?;
    let briefs: Vec<Vec<Result<Inference>>> = shards.iter().map(|shard| unpack(shard)).collect::<Result<_>>()?;
    let mut summary =
        Summary::of_results(&choice, briefs.iter().flatten()).with_outputs(&job.model, &job.parameters, &job.options);
    summary.warnings.splice(..0, job.options.unused_by(choice.method.name()));
    if job.options.check_runs.is_some_and(|runs| runs > 0) {
        summary.warnings.push("`check_runs` has no effect on a cluster; filter without one, or make the report".into());
    }
    match summary.failed.first() {
        Some(error) if summary.cells.is_empty() => Err(error.clone().into()),
        _ => Account::of(py, &summary),
    }
}

#[pyfunction]
pub(crate) fn solve(py: Python<'_>, job: &Job, stationary: bool) -> Outcome<(Tables, Account)> {
    let solve = if stationary { crnfilter::stationary } else { crnfilter::solve };
    let solution = job.run(py, |request| solve(&job.model, &job.parameters, &job.options, request))?;
    let mut tables = Tables::default();
    tables.add(0, &solution.inference);
    Ok((tables, Account::of(py, &solution.summary)?))
}
