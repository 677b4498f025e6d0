//! Writes declarations as a model file.

use super::observe::RECORDING;
use super::{Formula, InputDeclaration, Intervene, ModelBuilder, Observe, ParameterDeclaration, ReactionDeclaration};
use crate::Start;
use crate::expr::number_text;

impl ModelBuilder {
    /// The text of a model file with these declarations.
    pub fn to_toml(&self) -> String {
        let start = self.start.map(|start| match start {
            Start::At(time) => number_text(time),
            Start::FirstRow => quoted("first-row"),
        });
        let settings = [
            ("name", self.name.as_deref().map(quoted)),
            ("description", self.description.as_deref().map(quoted)),
            ("start", start),
            ("initial", self.stationary.then(|| quoted("stationary"))),
        ];
        let mut text: String =
            settings.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}\n", value?))).collect();
        let mut table = |title: &str, entries: Vec<(&Formula, String)>| {
            if !entries.is_empty() {
                text += &format!("{}[{title}]\n", if text.is_empty() { "" } else { "\n" });
                text.extend(entries.into_iter().map(|(name, value)| format!("{} = {value}\n", key(name))));
            }
        };
        table("species", formulas(&self.species));
        table("parameters", self.parameters.iter().map(|declared| (&declared.name, parameter(declared))).collect());
        table("definitions", formulas(&self.definitions));
        table("inputs", self.inputs.iter().map(|declared| (&declared.name, input(declared))).collect());
        table("reactions", self.reactions.iter().map(|declared| (&declared.name, reaction(declared))).collect());
        table("interventions", self.interventions.iter().map(|(name, what)| (name, intervention(what))).collect());
        table("observations", self.observations.iter().map(|(name, observe)| (name, observation(observe))).collect());
        table("outputs", formulas(&self.outputs));
        table("priors", formulas(&self.priors));
        text
    }
}

fn formulas(entries: &[(Formula, Formula)]) -> Vec<(&Formula, String)> {
    entries.iter().map(|(name, formula)| (name, value(formula))).collect()
}

fn parameter(declared: &ParameterDeclaration) -> String {
    let value = named(&declared.levels).or(declared.value.as_ref().map(value));
    match (&declared.by, &declared.spread, value) {
        (None, None, Some(value)) => value,
        (by, spread, value) => given([
            ("value", value),
            ("by", by.as_ref().map(|column| quoted(column.text()))),
            ("spread", spread.as_ref().map(self::value)),
        ]),
    }
}

fn input(declared: &InputDeclaration) -> String {
    let column = |part: fn(&(f64, f64)) -> f64| {
        (!declared.changes.is_empty()).then(|| array(declared.changes.iter().map(part).map(number_text)))
    };
    given([
        ("times", column(|change| change.0)),
        ("values", column(|change| change.1)),
        ("period", declared.period.as_ref().map(value)),
        ("interpolate", declared.linear.then(|| quoted("linear"))),
    ])
}

fn reaction(declared: &ReactionDeclaration) -> String {
    given([
        ("equation", Some(quoted(declared.equation.text()))),
        (if declared.mass_action { "rate" } else { "propensity" }, Some(one_or_many(&declared.laws))),
        ("noise", declared.noise.as_ref().map(value)),
        ("stages", declared.stages.as_ref().map(value)),
        ("draw", named(&declared.draws)),
    ])
}

fn intervention(declared: &Intervene) -> String {
    given([
        ("at", (!declared.at.is_empty()).then(|| one_or_many(&declared.at))),
        ("every", declared.every.as_ref().map(value)),
        ("when", declared.when.as_ref().map(value)),
        ("draw", named(&declared.draws)),
        ("set", named(&declared.set)),
    ])
}

fn observation(observe: &Observe) -> String {
    let fields = [
        ("kind", Some(quoted(observe.kind.name()))),
        ("signal", observe.signal.as_ref().map(value)),
        (
            "reactions",
            (!observe.reactions.is_empty()).then(|| array(observe.reactions.iter().map(|name| quoted(name.text())))),
        ),
        ("width", observe.width.as_ref().map(value)),
        ("lags", (!observe.lags.is_empty()).then(|| array(observe.lags.iter().map(value)))),
        ("offset", observe.offset.as_ref().map(value)),
        ("noise", observe.noise.as_ref().map(value)),
        ("correlation", named(&observe.correlations)),
    ];
    let recording = observe.recording.parts().map(|part| part.as_ref().map(value));
    given(fields.into_iter().chain(RECORDING.into_iter().zip(recording)))
}

/// An inline table of the fields that have a value.
fn given<'a>(fields: impl IntoIterator<Item = (&'a str, Option<String>)>) -> String {
    inline_table(fields.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}", value?))).collect())
}

fn named(entries: &[(Formula, Formula)]) -> Option<String> {
    let entries: Vec<_> = entries.iter().map(|(name, formula)| format!("{} = {}", key(name), value(formula))).collect();
    (!entries.is_empty()).then(|| inline_table(entries))
}

fn inline_table(entries: Vec<String>) -> String {
    if entries.is_empty() { "{}".into() } else { format!("{{ {} }}", entries.join(", ")) }
}

fn one_or_many(formulas: &[Formula]) -> String {
    if let [formula] = formulas { value(formula) } else { array(formulas.iter().map(value)) }
}

fn array(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}

fn value(formula: &Formula) -> String {
    match formula.text().parse::<f64>() {
        Ok(number) if number.is_finite() => number_text(number),
        _ => quoted(formula.text()),
    }
}

fn key(name: &Formula) -> String {
    let text = name.text();
    let bare = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    if bare { text.to_owned() } else { quoted(text) }
}

/// A string on one line, which can stand as a key as well as a value.
fn quoted(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        '\n' => "\\n".into(),
        c if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        c => c.into(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}
