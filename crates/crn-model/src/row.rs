//! One row of data.

use crate::error::unknown_name;
use crate::{Error, ErrorKind, Model, Result};

/// One row of data: a time, and values for some of the observations and inputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub(crate) time: f64,
    /// The observations, then the inputs. NaN is a blank.
    pub(crate) fields: Vec<f64>,
    pub(crate) observations: usize,
    pub(crate) line: Option<usize>,
    pub(crate) replicate: bool,
}

impl Row {
    /// A row from a value for each observation, in the model's order. NaN is a missing value.
    pub fn new(time: f64, values: &[f64]) -> Self {
        Self { time, fields: values.to_vec(), observations: values.len(), line: None, replicate: false }
    }

    /// A row from pairs of a column name and a value. A name is that of an observation or of an input.
    pub fn named(model: &Model, time: f64, values: &[(&str, f64)]) -> Result<Self> {
        let observations = model.observations().iter().map(|observation| observation.name());
        let names = observations.chain(model.declared().inputs().iter().map(|input| input.name()));
        let mut fields = vec![f64::NAN; names.clone().count()];
        for &(name, value) in values {
            let at = names.clone().position(|known| known == name);
            fields[at.ok_or_else(|| unknown_name(ErrorKind::Data, "column", name, names.clone()))?] = value;
        }
        Ok(Self { time, fields, observations: model.observations().len(), line: None, replicate: false })
    }

    /// Adds a value for each input, in the model's order. NaN leaves an input as it was.
    #[must_use]
    pub fn with_inputs(mut self, inputs: &[f64]) -> Self {
        self.fields.truncate(self.observations);
        self.fields.extend_from_slice(inputs);
        self
    }

    /// Notes the line of the file that the row came from, for messages.
    #[must_use]
    pub fn on_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// Lets the row have the time of the row before it, as another measurement of the same state or window.
    #[must_use]
    pub fn replicate(mut self) -> Self {
        self.replicate = true;
        self
    }

    /// Its time.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// The value of each observation. NaN is a missing value.
    pub fn values(&self) -> &[f64] {
        &self.fields[..self.observations]
    }

    /// The value of each input, or nothing if the row sets none. NaN leaves an input as it was.
    pub fn inputs(&self) -> &[f64] {
        &self.fields[self.observations..]
    }

    /// The line of the file that it came from.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// Checks the row against the shape of a model and the time of the row before it.
    pub(crate) fn check(&self, observations: usize, inputs: usize, previous: Option<f64>) -> Result<()> {
        let fault = |message: String| Err(Error::new(ErrorKind::Data, message));
        if self.observations != observations || ![0, inputs].contains(&self.inputs().len()) {
            let found = format!("{} values and {} inputs", self.observations, self.inputs().len());
            return fault(format!(
                "the row has {found}, but the model has {observations} observations and {inputs} inputs"
            ));
        }
        if !self.time.is_finite() || self.fields.iter().any(|value| value.is_infinite()) {
            return fault("the row has a time or a value that is not finite".into());
        }
        match previous {
            Some(previous) if self.time == previous && !self.replicate => {
                let help =
                    "give each cell its own name in a `cell` column, or use --replicates if the rows measure one state";
                fault("two rows have the same time".into()).map_err(|error| error.with_help(help))
            }
            Some(previous) if self.time < previous => {
                fault(format!("the row comes after one at the later time {previous}"))
                    .map_err(|error| error.with_help("give the rows of a cell in the order of time"))
            }
            _ => Ok(()),
        }
    }
}
