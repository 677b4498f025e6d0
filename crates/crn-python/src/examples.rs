//! The built-in examples.

use crnfilter::Example;
use pyo3::prelude::*;

use crate::data::Records;
use crate::error::Outcome;
use crate::model::Model;

#[pyfunction]
pub(crate) fn example_names() -> Vec<&'static str> {
    Example::all().iter().map(Example::name).collect()
}

/// The model, the data, and the truth as CSV.
#[pyfunction]
pub(crate) fn example(name: &str) -> Outcome<(Model, Records, &'static str)> {
    let example = Example::named(name)?;
    Ok((Model::of(example.model()), Records::of(example.records()), example.truth_text()))
}
