//! The comparison of fits, and the log-likelihood of each cell behind it.

use crnfilter::fit::{FitOptions, FitSummary};
use pyo3::prelude::*;

use crate::error::Outcome;
use crate::fit::prepare;
use crate::job::Job;
use crate::tables::Packed;
use crate::wire::{arguments, to_json, unpack};

/// The names of the cells, and their log-likelihoods at each draw of each chain.
#[pyfunction]
pub(crate) fn pointwise(py: Python<'_>, job: &Job, options: &str, summary: &[u8]) -> Outcome<(Vec<String>, Packed)> {
    let (options, summary): (FitOptions, FitSummary) = (arguments(options)?, unpack(summary)?);
    job.run(py, |request| {
        let (mut packed, run) = (Packed::default(), prepare(job, &options, &request.monitor)?);
        run.pointwise_log_likelihood(&summary, 1)?.iter().for_each(|draw| _ = packed.add(draw));
        Ok((job.records.iter().map(|record| record.cell().to_owned()).collect(), packed))
    })
}

/// The text of a summary file, with cross-validation.
#[pyfunction]
pub(crate) fn cross_validate(py: Python<'_>, job: &Job, options: &str, summary: &[u8]) -> Outcome<String> {
    let (options, mut summary): (FitOptions, FitSummary) = (arguments(options)?, unpack(summary)?);
    job.run(py, |request| {
        prepare(job, &options, &request.monitor)?.cross_validate(&mut summary)?;
        Ok(summary.to_json())
    })
}

/// From the names and the texts of summaries to their ranking, as JSON.
#[pyfunction]
pub(crate) fn rank(fits: Vec<(String, String)>) -> Outcome<String> {
    let read = |(name, text): &(String, String)| {
        FitSummary::from_json(text).map(|summary| (name.clone(), summary)).map_err(|error| error.in_file(name))
    };
    Ok(to_json(&crnfilter::fit::rank(&fits.iter().map(read).collect::<Result<Vec<_>, _>>()?)?))
}
