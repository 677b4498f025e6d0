//! A table of draws of the parameters, such as those from a posterior.

use std::path::Path;

use crn_model::engine::nearest_name;
use crn_model::{Error, ErrorKind, Model, Parameters, Result};
use serde::{Deserialize, Serialize};

use super::mixture;

/// Values of some parameters, with a row for each draw.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ParameterDraws {
    names: Vec<String>,
    rows: Vec<Vec<f64>>,
}

impl ParameterDraws {
    /// Draws of the parameters of these names. The others keep their values.
    pub fn new(names: Vec<String>, rows: Vec<Vec<f64>>) -> Self {
        Self { names, rows }
    }

    /// Reads a CSV file with a column for each parameter, such as the draws of a fit.
    ///
    /// Other columns are left out, but a name that is nearly a parameter's is refused.
    pub fn read_path(model: &Model, path: impl AsRef<Path>) -> Result<Self> {
        let file = path.as_ref().display().to_string();
        let fault =
            |message: String| Error::new(ErrorKind::Data, format!("cannot read the draws: {message}")).in_file(&file);
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder.trim(csv::Trim::All).from_path(path).map_err(|error| fault(error.to_string()))?;
        let header = reader.headers().map_err(|error| fault(error.to_string()))?;
        let names: Vec<String> = header.iter().map(Into::into).collect();
        let used = columns(&names, model).map_err(|error| error.in_file(&file))?;
        let row = |record: csv::Result<csv::StringRecord>| {
            let record = record.map_err(|error| fault(error.to_string()))?;
            let (line, mut row) =
                (record.position().map_or(0, |position| position.line() as usize), vec![0.0; names.len()]);
            for &k in &used {
                let unreadable =
                    || fault(format!("`{}` is `{}`, which is no finite number", names[k], &record[k])).at_line(line);
                row[k] = record[k].parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(unreadable)?;
            }
            Ok(row)
        };
        let rows: Vec<Vec<f64>> = reader.records().map(row).collect::<Result<_>>()?;
        if rows.is_empty() { Err(fault("the table has no rows".into())) } else { Ok(Self { names, rows }) }
    }

    /// How many runs of a method the draws take: one for each row that differs from the one before.
    #[doc(hidden)]
    pub fn runs(&self) -> usize {
        self.rows.chunk_by(|a, b| a == b).count()
    }

    /// Doubts about how the columns match the model's parameters.
    pub(crate) fn warnings(&self, model: &Model) -> Vec<String> {
        let parameters = model.parameters();
        let is_given = |name: &&String| self.names.iter().any(|own| own == *name || own == base(name));
        let unknown =
            self.names.iter().filter(|name| !(parameters.positions_of(base(name)).is_ok() || is_other(model, name)));
        let lacking = parameters
            .names()
            .iter()
            .filter(|name| !is_given(name) && self.names.iter().any(|own| base(own) == base(name)));
        let listed = |names: Vec<&String>| {
            (!names.is_empty())
                .then(|| names.iter().take(8).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", "))
        };
        let unknown = listed(unknown.collect())
            .map(|names| format!("columns of the draws that name no parameter are left out: {names}"));
        let lacking =
            listed(lacking.collect()).map(|names| format!("levels that the draws lack keep their values: {names}"));
        unknown.into_iter().chain(lacking).collect()
    }

    fn apply(&self, columns: &[usize], parameters: &Parameters, row: &[f64]) -> Result<Parameters> {
        columns.iter().try_fold(parameters.clone(), |parameters, &k| parameters.with(&self.names[k], row[k]))
    }

    /// The values of a draw that is picked at random.
    pub(crate) fn pick(&self, model: &Model, parameters: &Parameters, random: u64) -> Result<Parameters> {
        self.apply(&columns(&self.names, model)?, parameters, &self.rows[(random % self.rows.len() as u64) as usize])
    }

    /// The values of the draw that is nearest to the mean, in sds.
    pub(crate) fn central(&self, model: &Model, parameters: &Parameters) -> Result<Parameters> {
        let draws = self.distinct(model, parameters)?;
        let moments = |k: usize| mixture::moments(draws.iter().map(move |(weight, values)| (*weight, values[k], 0.0)));
        let varied: Vec<_> = (0..parameters.len()).map(|k| (k, moments(k))).filter(|(_, (_, sd))| *sd > 0.0).collect();
        let distance =
            |values: &Parameters| varied.iter().map(|&(k, (mean, sd))| ((values[k] - mean) / sd).powi(2)).sum::<f64>();
        let nearest = draws.iter().map(|draw| &draw.1).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        Ok(nearest.unwrap_or(parameters).clone())
    }

    /// Each distinct draw with its share of the rows. A chain repeats a draw whenever it rejects a step.
    pub(crate) fn distinct(&self, model: &Model, parameters: &Parameters) -> Result<Vec<(f64, Parameters)>> {
        let columns = columns(&self.names, model)?;
        if self.rows.is_empty() || self.rows.iter().any(|row| row.len() != self.names.len()) {
            return Err(Error::new(
                ErrorKind::Data,
                "the draws need at least one row, and a value for each name in each",
            ));
        }
        let share = |equal: &[Vec<f64>]| equal.len() as f64 / self.rows.len() as f64;
        let runs = self.rows.chunk_by(|a, b| a == b);
        runs.map(|equal| Ok((share(equal), self.apply(&columns, parameters, &equal[0])?))).collect()
    }
}

/// A name without its level.
fn base(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

/// Whether a column is an output's, or a sampler's own.
fn is_other(model: &Model, name: &str) -> bool {
    let is_own = name.is_empty() || name.starts_with('.') || name.ends_with("__") || ["chain", "draw"].contains(&name);
    is_own || model.outputs().iter().any(|output| base(output.name()) == base(name))
}

/// The positions of the names that are parameters. A level that no cell has is left out.
fn columns(names: &[String], model: &Model) -> Result<Vec<usize>> {
    let (parameters, mut columns) = (model.parameters(), Vec::new());
    let refusal = |message: String, help: String| Err(Error::new(ErrorKind::Data, message).with_help(help));
    for (k, name) in names.iter().enumerate() {
        if parameters.positions_of(name).is_ok() {
            if names[..k].contains(name) {
                return refusal(format!("the draws have two columns for `{name}`"), "remove one".into());
            }
            columns.push(k);
        } else if parameters.positions_of(base(name)).is_err() && !is_other(model, name) {
            let absent = parameters
                .names()
                .iter()
                .map(|known| base(known))
                .filter(|known| names.iter().all(|own| base(own) != *known));
            if let Some(near) = nearest_name(base(name), absent) {
                return refusal(
                    format!("the column `{name}` of the draws is no parameter"),
                    format!("did you mean `{near}`?"),
                );
            }
        }
    }
    if columns.is_empty() {
        let known: Vec<&str> = parameters.names().iter().take(12).map(String::as_str).collect();
        let help = format!("`crn fit --draws FILE` writes such a table; the parameters here are: {}", known.join(", "));
        return refusal("the draws have no column for a parameter".into(), help);
    }
    Ok(columns)
}
