//! HTML reports, each with its main figure as SVG.

use crnfilter::arguments::PlotOptions;
use crnfilter::fit::{FitOptions, FitSummary};
use crnfilter::report::{self, FilterPage, Page, Provenance};
use crnfilter::{FilterRun, Result};
use pyo3::prelude::*;

use crate::data::Source;
use crate::error::Outcome;
use crate::fit::prepare;
use crate::job::Job;
use crate::wire::{arguments, to_json, unpack};

/// The notes and the warnings from reading the data, and the unit of time.
type Reading = (Vec<String>, Vec<String>, Option<String>);

type Drawn = (String, String);

fn provenance((notes, warnings, time_unit): Reading, plot: &str) -> Result<Provenance> {
    let mut provenance = Provenance::default();
    provenance.selection = arguments::<PlotOptions>(plot)?.selection();
    (provenance.notes, provenance.warnings) = (notes, warnings);
    provenance.time_unit = time_unit.as_deref().map(str::parse).transpose()?;
    Ok(provenance)
}

fn drawn(page: &Page) -> Result<Drawn> {
    Ok((page.html(), page.svg()?))
}

#[pyfunction]
pub(crate) fn filter_report(
    py: Python<'_>,
    job: &Job,
    reading: Reading,
    truth: Option<&Source>,
    plot: &str,
) -> Outcome<Drawn> {
    job.run(py, |request| {
        let truth = truth.map(|source| source.truth(&job.model)).transpose()?;
        let mut run = FilterRun::new(&job.model, &job.parameters, &job.records, &job.options, request)?;
        let mut page = FilterPage::new(&mut run, None, &provenance(reading, plot)?)?;
        let summary = run.for_each(|record, cell| page.add(record, &cell, truth.as_ref()))?;
        drawn(&page.finish(&summary))
    })
}

#[pyfunction]
pub(crate) fn solve_report(py: Python<'_>, job: &Job, stationary: bool, plot: &str) -> Outcome<Drawn> {
    job.run(py, |request| {
        drawn(
            &report::solve(
                &job.model,
                &job.parameters,
                &job.options,
                request,
                stationary,
                &provenance(Reading::default(), plot)?,
            )?
            .1,
        )
    })
}

#[pyfunction]
pub(crate) fn fit_report(
    py: Python<'_>,
    job: &Job,
    reading: Reading,
    options: &str,
    summary: &[u8],
    plot: &str,
) -> Outcome<Drawn> {
    let (options, summary): (FitOptions, FitSummary) = (arguments(options)?, unpack(summary)?);
    job.run(py, |request| {
        drawn(&prepare(job, &options, &request.monitor)?.page(&summary, &provenance(reading, plot)?)?)
    })
}

/// The comparison as JSON, and its report, which is drawn at once since the estimates are not kept.
#[pyfunction]
pub(crate) fn compare(py: Python<'_>, job: &Job, reading: Reading, truth: Option<&Source>) -> Outcome<(String, Drawn)> {
    let Job { model, parameters, records, options, .. } = job;
    job.run(py, |request| {
        let truth = truth.map(|source| source.truth(model)).transpose()?;
        let comparison = crnfilter::compare(model, parameters, records, truth.as_ref(), options, request)?;
        let page = report::comparison(
            model,
            parameters,
            records,
            truth.as_ref(),
            request,
            &comparison,
            &provenance(reading, "{}")?,
        );
        Ok((to_json(&comparison), drawn(&page)?))
    })
}
