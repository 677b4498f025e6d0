//! Values given by name, in place of those in the model file.

use crn_model::engine::unknown_name;
use crn_model::{Error, ErrorKind, Model, ModelBuilder, Parameters, Result};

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
        if parameters.index_of(name).is_ok() {
            parameters.set(name, value)?;
        } else if model.inputs().iter().any(|input| input.name() == name) {
            let overlay = format!("network = ''\n[inputs]\n'{name}' = {{ times = [0], values = [{value:?}] }}");
            model = ModelBuilder::from_toml_with_network(&overlay, None, |_| Ok(model.to_builder()))?.build()?;
        } else if model.species_index(name).is_ok() {
            return Err(Error::new(ErrorKind::Model, format!("`{name}` is a species, and not a parameter")).with_help(
                format!("to vary its initial value, write `{name} = \"{name}_0\"` and declare that parameter"),
            ));
        } else {
            let inputs = model.inputs().iter().map(|input| input.name());
            let names = parameters.names().iter().map(String::as_str).chain(inputs);
            return Err(unknown_name(ErrorKind::Model, "parameter", name, names));
        }
    }
    Ok((model, parameters))
}
