//! Values such as `<250` and `>4095`, in the column of an observation that has `below` or `above`.

use crn_model::{Model, Parameters, Result, Symbol};

use crate::message::{fault, shown};

/// A field that says only on which side of a limit the value lies.
pub(super) struct Clipped<'a> {
    is_below: bool,
    /// The limit as the field writes it, or nothing for a word such as `<LOD`.
    pub number: Option<&'a str>,
}

impl<'a> Clipped<'a> {
    pub(super) fn read(text: &'a str) -> Option<Self> {
        let is_among = |text: &str, words: &str| words.split(' ').any(|word| word.eq_ignore_ascii_case(text));
        if is_among(text, "bdl blq ovrflw over") {
            return Some(Self { is_below: text.starts_with(['b', 'B']), number: None });
        }
        let rest = text.strip_prefix(['<', '≤', '>', '≥'])?.trim_start_matches(['=', ' ', '\u{a0}']);
        let number = (!is_among(rest, "lod loq lloq uloq dl")).then_some(rest);
        Some(Self { is_below: text.starts_with(['<', '≤']), number })
    }
}

/// The limits that a model declares.
pub(super) struct Limits {
    model: Model,
    parameters: Parameters,
}

impl Limits {
    pub(super) fn new(model: &Model) -> Self {
        Self { model: model.clone(), parameters: model.parameters() }
    }

    /// The value that stands for a clipped field. `written` is its number, and `inputs` are those of its row.
    pub(super) fn value(
        &self,
        observation: usize,
        text: &str,
        clipped: &Clipped,
        written: Option<f64>,
        inputs: &[f64],
    ) -> Result<f64> {
        let key = if clipped.is_below { "below" } else { "above" };
        let observation = self.model.observations().get(observation);
        let limit = observation
            .and_then(|observation| if clipped.is_below { observation.below() } else { observation.above() });
        let (Some(observation), Some(limit)) = (observation, limit) else {
            let limit = written.map_or("LIMIT".into(), |value| value.to_string());
            return Err(fault(
                format!("{} is not a number, and the model gives its column no limit", shown(text)),
                format!(
                    "add `{key} = {limit}` to the observation; if this text stands for a missing value, pass it to `--missing`"
                ),
            ));
        };
        let limit = limit.evaluate_with(|symbol| match symbol {
            Symbol::Parameter(index) => self.parameters[index],
            Symbol::Input(index) => inputs.get(index).copied().unwrap_or(f64::NAN),
            _ => f64::NAN,
        });
        let value = written.unwrap_or(limit);
        let slack = 1e-12 * limit.abs();
        if if clipped.is_below { value <= limit + slack } else { value >= limit - slack } {
            return Ok(if clipped.is_below { value.min(limit) } else { value.max(limit) });
        }
        let name = observation.name();
        Err(if limit.is_nan() {
            let message = format!("{} needs the limit of `{name}`, which this row does not give", shown(text));
            fault(message, "give the inputs that the limit uses on this row, or write the limit as a plain number")
        } else {
            let message =
                format!("{} has another limit than `{key} = {limit}` of the observation `{name}`", shown(text));
            fault(message, format!("correct `{key}`; a limit that varies can be an input, with a column of its own"))
        })
    }
}
