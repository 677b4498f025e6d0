//! What a run did and how far to trust it, for programs (JSON) and for people.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use crn_model::{Diagnostics, Error, ErrorKind, Inference, Model, Parameters};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::wording::{counted, rough, rough_bound, significant};
use crate::{Choice, Options};

/// The summary of a run over any number of cells.
///
/// `Display` gives a few lines on the log-likelihood and the accuracy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The name of the method.
    pub method: String,
    /// Why it was picked, if the choice was automatic.
    pub reason: Option<String>,
    /// The sum over the cells. There is none without data, or if a cell failed.
    pub log_likelihood: Option<f64>,
    /// Its Monte Carlo standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_likelihood_se: Option<f64>,
    /// The value of each of the model's outputs that uses parameters alone, unless those are drawn.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub outputs: BTreeMap<String, f64>,
    /// The derivative of the log-likelihood by each parameter that has a prior, after [`Summary::add_gradient`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gradient: Option<BTreeMap<String, f64>>,
    /// Whether the method worked that out itself. If not, it is from central differences.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gradient_exact: Option<bool>,
    /// The cells that have a result.
    #[serde(serialize_with = "without_nulls")]
    pub cells: Vec<CellSummary>,
    /// An error for each of the others.
    #[serde(with = "failures")]
    pub failed: Vec<Error>,
    /// Doubts about the run as a whole. [`Summary::all_warnings`] adds those about cells.
    pub warnings: Vec<String>,
}

/// The summary of one cell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CellSummary {
    /// The name of the cell.
    pub cell: String,
    /// The log-likelihood of its record.
    pub log_likelihood: f64,
    /// How far to trust its result.
    #[serde(flatten)]
    pub diagnostics: Diagnostics,
    /// For the particle filter, the effective sample size at each reported time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ess: Vec<f64>,
}

/// A summary file keeps what a script needs of an error, under names that do not follow the type's private layout.
mod failures {
    use crn_model::{Error, ErrorKind};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    struct Stored {
        cell: Option<String>,
        time: Option<f64>,
        kind: ErrorKind,
        error: String,
        help: Option<String>,
    }

    pub(super) fn serialize<S: Serializer>(errors: &[Error], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(errors.iter().map(|error| Stored {
            cell: error.cell().map(Into::into),
            time: error.time(),
            kind: error.kind(),
            error: error.message().into(),
            help: error.help().map(Into::into),
        }))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Error>, D::Error> {
        let restore = |Stored { cell, time, kind, error, help }| {
            let error = help.into_iter().fold(Error::new(kind, error), Error::with_help);
            time.into_iter().fold(cell.as_deref().into_iter().fold(error, Error::in_cell), Error::at_time)
        };
        Ok(Vec::<Stored>::deserialize(deserializer)?.into_iter().map(restore).collect())
    }
}

/// One cell at a time, since a table may have a million.
fn without_nulls<S: serde::Serializer>(cells: &[CellSummary], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(cells.iter().filter_map(|cell| {
        let mut json = serde_json::to_value(cell).ok()?;
        json.as_object_mut()?
            .retain(|key, value| !value.is_null() || ["error_bound", "leak", "states"].contains(&key.as_str()));
        Some(json)
    }))
}

pub(crate) fn read_summary<T: DeserializeOwned>(text: &str, command: &str) -> Result<T, Error> {
    serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|error| {
        Error::new(ErrorKind::Data, format!("the summary cannot be read: {error}"))
            .with_help(format!("expected a file from `{command} --summary`, of this release or an earlier one"))
    })
}

impl Summary {
    pub(crate) fn new(method: &str, reason: Option<String>, warnings: Vec<String>) -> Self {
        let (outputs, cells, failed) = Default::default();
        Self {
            method: method.into(),
            reason,
            log_likelihood: None,
            log_likelihood_se: None,
            outputs,
            gradient: None,
            gradient_exact: None,
            cells,
            failed,
            warnings,
        }
    }

    pub(crate) fn of_choice(choice: &Choice, mut warnings: Vec<String>) -> Self {
        warnings.extend_from_slice(&choice.warnings);
        let reason = choice.automatic.then(|| choice.reason.clone());
        Self { log_likelihood: Some(0.0), ..Self::new(choice.method.name(), reason, warnings) }
    }

    #[doc(hidden)]
    pub fn with_outputs(mut self, model: &Model, parameters: &Parameters, options: &Options) -> Self {
        let constant = model.outputs().iter().filter(|output| output.is_constant() && options.with_draws.is_none());
        let values = constant.map(|output| (output.name().into(), output.expression().evaluate(&[], parameters, &[])));
        self.outputs = values.filter(|(_, value)| value.is_finite()).collect();
        self.warnings.extend(options.with_draws.iter().flat_map(|draws| draws.warnings(model)));
        self
    }

    /// The summary of results that were computed elsewhere, such as by [`run_cells`](crate::run_cells) on shards.
    pub fn of_results<'a>(choice: &Choice, results: impl IntoIterator<Item = &'a Result<Inference, Error>>) -> Self {
        let mut summary = Self::of_choice(choice, Vec::new());
        for result in results {
            match result {
                Ok(cell) => summary.add(cell),
                Err(error) => summary.add_failure(error.clone()),
            }
        }
        summary
    }

    pub(crate) fn add(&mut self, inference: &Inference) {
        if let Some(total) = &mut self.log_likelihood {
            *total += inference.log_likelihood;
            if let Some(se) = inference.diagnostics.log_likelihood_se {
                self.log_likelihood_se = Some(self.log_likelihood_se.unwrap_or(0.0).hypot(se));
            }
        }
        self.cells.push(CellSummary {
            cell: inference.cell.clone(),
            log_likelihood: inference.log_likelihood,
            diagnostics: inference.diagnostics.clone(),
            ess: inference.estimates.iter().filter_map(|estimate| estimate.ess).collect(),
        });
    }

    pub(crate) fn add_failure(&mut self, error: Error) {
        (self.log_likelihood, self.log_likelihood_se) = (None, None);
        self.failed.push(error);
    }

    /// The summary as JSON. Each cell has `error_bound`, `leak` and `states`, which may be `null`, and whichever other
    /// diagnostics its method gives.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("a summary has only text keys") + "\n"
    }

    /// Writes [`to_json`](Self::to_json) without holding its text, which is long for many cells.
    pub fn write_json(&self, mut out: impl std::io::Write) -> std::io::Result<()> {
        serde_json::to_writer_pretty(&mut out, self)?;
        writeln!(out)
    }

    /// Reads a summary file that this release or an earlier one wrote.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        read_summary(text, "crn filter")
    }

    /// Every warning, with those that several cells share given once.
    pub fn all_warnings(&self) -> Vec<String> {
        self.warnings.iter().cloned().chain(self.merged(|diagnostics| &diagnostics.warnings)).collect()
    }

    /// The methods' notes on how the results were computed, merged in the same way.
    pub fn notes(&self) -> Vec<String> {
        self.merged(|diagnostics| &diagnostics.notes)
    }

    /// Messages that differ only in their numbers count as one, for which the first stands.
    fn merged(&self, messages: impl Fn(&Diagnostics) -> &Vec<String>) -> Vec<String> {
        let mut positions = HashMap::new();
        let mut groups: Vec<(&String, Vec<&str>)> = Vec::new();
        for cell in &self.cells {
            for message in messages(&cell.diagnostics) {
                let quoted = message.split('`').enumerate();
                let key: String = quoted
                    .flat_map(|(i, part)| part.chars().filter(move |c| i % 2 == 1 || c.is_alphabetic() && *c != 'e'))
                    .collect();
                let position = *positions.entry(key).or_insert(groups.len());
                match groups.get_mut(position) {
                    None => groups.push((message, vec![&cell.cell])),
                    Some((_, cells)) if cells.last() == Some(&cell.cell.as_str()) => {}
                    Some((_, cells)) => cells.push(&cell.cell),
                }
            }
        }
        let place = |(message, cells): (&String, Vec<&str>)| match cells[..] {
            _ if self.cells.len() + self.failed.len() == 1 => message.clone(),
            [only] => format!("{message} (cell {only})"),
            _ => format!("{message} (cell {}, and likewise {})", cells[0], counted(cells.len() - 1, "other")),
        };
        groups.into_iter().map(place).collect()
    }

    fn values(&self, value: impl Fn(&Diagnostics) -> Option<f64>) -> impl Iterator<Item = f64> {
        self.cells.iter().filter_map(move |cell| value(&cell.diagnostics))
    }

    fn largest(&self, value: impl Fn(&Diagnostics) -> Option<f64>) -> Option<f64> {
        self.values(value).reduce(f64::max)
    }

    /// One sentence on the accuracy, for the worst cell.
    pub fn accuracy(&self) -> String {
        let integration = self.largest(|cell| cell.nodes.map(|nodes| nodes as f64)).map(|nodes| {
            let change = rough(self.largest(|cell| cell.integration_error).unwrap_or(0.0));
            format!("; the `spread` takes up to {nodes} nodes, and half of them would give an integral within {change}")
        });
        self.accuracy_of_method() + &integration.unwrap_or_default()
    }

    fn accuracy_of_method(&self) -> String {
        if let Some(states) = self.largest(|cell| cell.states.map(|states| states as f64)) {
            return format!("{}, on up to {}", self.truncation(), counted(states as usize, "state"));
        }
        if let Some(size) = self.largest(|cell| cell.particles.map(|particles| particles as f64)) {
            let leaps = self.largest(|cell| cell.step).map(|step| format!("; in leaps of at most {}", rough(step)));
            let sample = match self.values(|cell| cell.min_ess).reduce(f64::min) {
                Some(ess) => {
                    format!(
                        "Monte Carlo, with {} and an effective {ess:.0} at the worst row",
                        counted(size as usize, "particle")
                    )
                }
                None if self.log_likelihood.is_some() => {
                    format!("Monte Carlo, with {}", counted(size as usize, "particle"))
                }
                None => format!(
                    "Monte Carlo, with {}: the standard error of a mean is {}% of the sd",
                    counted(size as usize, "run"),
                    rough(100.0 / size.sqrt())
                ),
            };
            return sample + &leaps.unwrap_or_default();
        }
        let mut text = String::from("an approximation, with no bound on its error");
        if let Some((mean, sd)) = self.innovations() {
            text += &format!("; the standardised innovations have mean {mean:.2} and sd {sd:.2} (ideally 0 and 1)");
        }
        text
    }

    fn truncation(&self) -> String {
        let proven = self.values(|cell| cell.error_bound).count() == self.cells.len();
        let bound = self.largest(|cell| cell.error_bound).filter(|&bound| proven && bound < 2.0);
        let figure = |leak: f64| if leak < 1e-16 { "under 1e-16".to_owned() } else { rough(leak) };
        match (bound, self.largest(|cell| cell.leak)) {
            (Some(bound), Some(leak)) if bound > 1e-6 && bound > leak => {
                format!(
                    "the L1 error is estimated at {}, and proven to be at most {}",
                    figure(leak),
                    rough_bound(bound)
                )
            }
            (Some(bound), _) => format!("the L1 error is proven to be at most {}", rough_bound(bound)),
            (None, Some(leak)) => format!("the L1 error is estimated at {}, without a proof", figure(leak)),
            (None, None) => "the error of the truncation has no proven bound".into(),
        }
    }

    /// The mean and sd of the standardised innovations of all cells together.
    fn innovations(&self) -> Option<(f64, f64)> {
        let [mut count, mut sum, mut squares] = [0.0; 3];
        for Diagnostics { innovations, innovation_mean, innovation_sd, .. } in self.cells.iter().map(|c| &c.diagnostics)
        {
            if let (Some(size), Some(mean)) = (innovations.map(|size| size as f64), innovation_mean) {
                count += size;
                sum += size * mean;
                squares += size * (mean.powi(2) + innovation_sd.unwrap_or(0.0).powi(2));
            }
        }
        (count >= 2.0).then(|| (sum / count, (squares / count - (sum / count).powi(2)).max(0.0).sqrt()))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.log_likelihood, self.log_likelihood_se) {
            (Some(total), Some(se)) => writeln!(f, "log-likelihood: {total:.2} ± {}", rough(se))?,
            (Some(total), None) => writeln!(f, "log-likelihood: {total:.4}")?,
            (None, _) => {}
        }
        self.outputs.iter().try_for_each(|(name, value)| writeln!(f, "{name}: {}", significant(*value)))?;
        write!(f, "accuracy: {}", self.accuracy())
    }
}
