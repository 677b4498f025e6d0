//! Writes declarations as a model file.

use super::{Formula, ModelBuilder, Observe, ReactionDeclaration};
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
        table("parameters", formulas(&self.parameters));
        table("definitions", formulas(&self.definitions));
        table("inputs", self.inputs.iter().map(|(name, changes)| (name, input(changes))).collect());
        table("reactions", self.reactions.iter().map(|declared| (&declared.name, reaction(declared))).collect());
        table("observations", self.observations.iter().map(|(name, observe)| (name, observation(observe))).collect());
        table("priors", formulas(&self.priors));
        text
    }
}

fn formulas(entries: &[(Formula, Formula)]) -> Vec<(&Formula, String)> {
    entries.iter().map(|(name, formula)| (name, value(formula))).collect()
}

fn input(changes: &[(f64, f64)]) -> String {
    if changes.is_empty() {
        return "{}".into();
    }
    let times = array(changes.iter().map(|change| number_text(change.0)));
    format!("{{ times = {times}, values = {} }}", array(changes.iter().map(|change| number_text(change.1))))
}

fn reaction(declared: &ReactionDeclaration) -> String {
    let laws = if let [law] = &declared.laws[..] { value(law) } else { array(declared.laws.iter().map(value)) };
    let kind = if declared.mass_action { "rate" } else { "propensity" };
    format!("{{ equation = {}, {kind} = {laws} }}", quoted(declared.equation.text()))
}

fn observation(observe: &Observe) -> String {
    let correlations = observe.correlations.iter().map(|(name, coefficient)| (key(name), value(coefficient)));
    let fields = [
        ("kind", Some(quoted(observe.kind.name()))),
        ("signal", observe.signal.as_ref().map(value)),
        (
            "reactions",
            (!observe.reactions.is_empty()).then(|| array(observe.reactions.iter().map(|name| quoted(name.text())))),
        ),
        ("width", observe.width.as_ref().map(value)),
        ("offset", observe.offset.as_ref().map(value)),
        ("noise", observe.noise.as_ref().map(value)),
        ("correlation", (!observe.correlations.is_empty()).then(|| inline_table(correlations))),
    ];
    inline_table(fields.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))))
}

fn inline_table(fields: impl Iterator<Item = (String, String)>) -> String {
    format!("{{ {} }}", fields.map(|(key, value)| format!("{key} = {value}")).collect::<Vec<_>>().join(", "))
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
