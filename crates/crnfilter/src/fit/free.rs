//! Which of a model's parameters to estimate.

use crn_infer::Free;
use crn_model::{Error, ErrorKind, Model, Parameters, Result};

/// The parameters named in `only`, or else all that have a prior, less those named in `fixed`.
///
/// For a parameter with `by`, `k[wt]` names one level and `k` all. They come in the model's order, each with its prior if it has one, and start from their values in `parameters`.
pub fn free_parameters(model: &Model, parameters: &Parameters, only: &[&str], fixed: &[&str]) -> Result<Vec<Free>> {
    model.check_parameters(parameters)?;
    let positions = |names: &[&str]| -> Result<Vec<usize>> {
        Ok(names
            .iter()
            .map(|name| parameters.positions_of(name))
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect())
    };
    let (named, held) = (positions(only)?, positions(fixed)?);
    if let Some(name) = only.iter().find(|name| fixed.contains(name)) {
        return Err(Error::new(ErrorKind::Usage, format!("`{name}` cannot be both free and fixed")));
    }
    let select = |(index, name): (usize, &String)| {
        let mut free = Free::new(name, parameters[index]);
        free.prior = model.priors().iter().find(|(owner, _)| *owner == index).map(|(_, prior)| *prior);
        let wanted = if only.is_empty() { free.prior.is_some() } else { named.contains(&index) };
        (wanted && !held.contains(&index)).then_some(free)
    };
    let free: Vec<Free> = parameters.names().iter().enumerate().filter_map(select).collect();
    if free.is_empty() {
        let error = match parameters.names().first() {
            None => Error::new(ErrorKind::Model, "the model has no parameters to estimate")
                .with_help("name its rates under [parameters], and give them [priors]"),
            Some(name) if model.priors().is_empty() => Error::new(ErrorKind::Model, "the model has no [priors], so no parameter is free")
                .with_help(format!("add a table [priors] with a line such as `{name} = \"lognormal(0, 3)\"`, or name the parameters for maximum likelihood, as in `--free {name}`")),
            Some(_) => Error::new(ErrorKind::Usage, "every parameter that has a prior is fixed").with_help("leave at least one free"),
        };
        return Err(error);
    }
    Ok(free)
}
