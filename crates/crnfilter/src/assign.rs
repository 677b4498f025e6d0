//! Values given by name, in place of those in the model file.

use crn_model::engine::unknown_name;
use crn_model::{Error, ErrorKind, Model, ModelBuilder, Parameters, Record, Result};

use crate::Options;
use crate::variation::Conditions;

/// The model and its parameter values, after some of them are changed by name.
///
/// The name of an input holds that input at one value, unless the data have a column for it. That is how a model whose
/// input comes from the data can be solved or simulated.
///
/// ```
/// let model = crnfilter::Example::named("luciferase")?.model();
/// let (model, parameters) = crnfilter::assign(&model, [("gain", 2.0), ("background", 500.0)])?;
/// assert_eq!(parameters.value("gain")?, 2.0);
/// assert_eq!(model.inputs()[0].changes(), [(0.0, 500.0)]);
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub fn assign<'a>(model: &Model, values: impl IntoIterator<Item = (&'a str, f64)>) -> Result<(Model, Parameters)> {
    let (mut model, mut parameters) = (model.clone(), model.parameters());
    for (name, value) in values {
        if parameters.positions_of(name).is_ok() {
            parameters.set(name, value)?;
        } else if model.inputs().iter().any(|input| input.name() == name) {
            let overlay = format!("network = ''\n[inputs]\n'{name}' = {{ times = [0], values = [{value:?}] }}");
            model = ModelBuilder::from_toml_with_network(&overlay, None, |_| Ok(model.to_builder()))?.build()?;
        } else if model.species_index(name).is_ok() {
            return Err(Error::new(ErrorKind::Model, format!("`{name}` is a species, and not a parameter")).with_help(
                format!("to vary its initial value, write `{name} = \"{name}_0\"` and declare that parameter"),
            ));
        } else if let Some(variation) = model.variations().iter().find(|variation| {
            variation.by.is_some() && name.split_once('[').is_some_and(|(base, _)| base == variation.name)
        }) {
            let level = name[variation.name.len() + 1..].trim_end_matches(']');
            let unlisted = || {
                Error::new(ErrorKind::Model, format!("parameter `{}` has no levels yet", variation.name))
                    .with_help("list them in its `value`, or set it in a run with data or a condition")
            };
            let position =
                Some(variation.position_of(level)?).filter(|_| !variation.levels.is_empty()).ok_or_else(unlisted)?;
            let name = parameters.names()[position].clone();
            parameters.set(&name, value)?;
        } else {
            let inputs = model.inputs().iter().map(|input| input.name());
            let names = parameters.names().iter().map(String::as_str).chain(inputs);
            return Err(unknown_name(ErrorKind::Model, "parameter", name, names));
        }
    }
    Ok((model, parameters))
}

/// The model and its values, with a parameter such as `k[wt]` for each level that the cells or the options' `condition` have.
///
/// A fit of a parameter with `by` needs this, unless the model lists the levels. A level that such a list lacks is an error.
pub fn with_levels(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
) -> Result<(Model, Parameters)> {
    model.check_parameters(parameters)?;
    Conditions::new(model, &options.condition)?;
    let mut levelled = if records.is_empty() { model.clone() } else { model.with_levels(records)? };
    for (column, level) in &options.condition {
        levelled = levelled.with_level(column, level)?;
    }
    if levelled.parameters().names() == parameters.names() {
        return Ok((model.clone(), parameters.clone()));
    }
    let mut values = parameters.names().iter().zip(parameters.iter());
    let values = values.try_fold(levelled.parameters(), |values, (name, &value)| values.with(name, value))?;
    Ok((levelled, values))
}
