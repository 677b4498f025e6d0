//! The annotation that carries what SBML cannot say: a fragment of a model file, and the names behind identifiers.

use std::collections::{HashMap, HashSet};

use crn_model::engine::Initial;
use crn_model::{Expr, Input, Intervention, Model, Symbol};

use super::xml::{Node, child, content, elements, escape, escape_text, indent, tag};

const NAMESPACE: &str = "urn:crnfilter:model:1";
const FRAGMENT: &str = "<toml/>";

/// What [`to_sbml`](crate::to_sbml) left in the model's annotation.
#[derive(Default)]
pub(super) struct Annotation<'a> {
    pub toml: Option<String>,
    /// The name behind each identifier that had to differ from it.
    pub names: HashMap<&'a str, &'a str>,
}

impl<'a> Annotation<'a> {
    pub(super) fn of(model: Node<'a>) -> Self {
        let is_ours = |node: &Node| node.tag_name().namespace() == Some(NAMESPACE);
        let Some(ours) = child(model, "annotation").and_then(|annotation| elements(annotation).find(is_ours)) else {
            return Self::default();
        };
        let names = elements(ours)
            .filter(|&node| tag(node) == "name")
            .filter_map(|node| node.attribute("id").zip(node.attribute("value")));
        Self { toml: child(ours, "toml").map(content), names: names.collect() }
    }
}

/// The parts of a model that [`to_sbml`](crate::to_sbml) can keep only in its annotation, so that other programs will not see them.
pub fn annotated_parts(model: &Model) -> Vec<&'static str> {
    let parts = [
        (
            "the random initial distribution (other programs start near its mean)",
            model.initial().entries().iter().any(is_random),
        ),
        ("the stationary start", model.starts_stationary()),
        ("the start time", model.start().is_some()),
        ("the inputs that come from the data", model.inputs().iter().any(|input| input.changes().is_empty())),
        (
            "the random sizes of bursts (other programs use the mean)",
            model.reactions().iter().any(|reaction| !reaction.bursts().is_empty()),
        ),
        (
            "the stages (other programs wait an exponential time)",
            model.reactions().iter().any(|reaction| reaction.stages() > 1),
        ),
        (
            "the counts that interventions draw (other programs use the mean)",
            model.interventions().iter().any(|each| !each.draws().is_empty()),
        ),
        ("how parameters differ between cells (other programs use the first value)", !model.variations().is_empty()),
        ("the noise on rates", model.reactions().iter().any(|reaction| reaction.noise().is_some())),
        ("the outputs", !model.outputs().is_empty()),
        ("the observations", !model.observations().is_empty()),
        ("the priors", !model.priors().is_empty()),
    ];
    parts.into_iter().filter_map(|(part, present)| present.then_some(part)).collect()
}

pub(super) fn is_random(initial: &Initial) -> bool {
    !matches!(initial, Initial::Value(_))
}

/// Strips a model file of everything that the SBML itself says.
pub(super) fn keep_what_sbml_lacks(source: &mut toml::Table, model: &Model, rules: &[(String, Expr)]) {
    let in_parameters =
        |expr: &Expr| expr.symbols().all(|symbol| matches!(symbol, Symbol::Species(_) | Symbol::Parameter(_)));
    let is_plain = |initial: &Initial| !is_random(initial) && initial.arguments().all(in_parameters);
    let species = model.species().iter().zip(model.initial().entries()).filter(|(_, initial)| is_plain(initial));
    let is_steps = |input: &&Input| {
        input.period().is_none() && !input.is_linear() && input.changes().first().is_some_and(|change| change.0 == 0.0)
    };
    let said: HashSet<&str> = species
        .map(|(name, _)| name.as_str())
        .chain(model.inputs().iter().filter(is_steps).map(Input::name))
        .chain(rules.iter().map(|rule| rule.0.as_str()))
        .collect();
    let is_core = |key: &String| ["equation", "rate", "propensity"].contains(&key.as_str());
    // An SBML event has one trigger, and a run starts at 0. Interventions stay together, since their order matters.
    let is_event = |intervention: &Intervention| {
        let is_later = |time: &Expr| time.evaluate(&[], &model.parameters(), &[]) > 0.0;
        let times = intervention.times();
        intervention.draws().is_empty()
            && intervention.every().is_none()
            && times.len() <= 1
            && times.iter().all(is_later)
    };
    source.retain(|key, value| match (key, value) {
        ("species" | "inputs" | "definitions" | "parameters" | "reactions", toml::Value::Table(table)) => {
            table.retain(|name, entry| match key {
                "parameters" => entry.is_table(),
                "reactions" => entry.as_table().is_some_and(|entry| !entry.keys().all(is_core)),
                _ => !said.contains(name),
            });
            !table.is_empty()
        }
        ("interventions", _) => model.start().is_some() || !model.interventions().iter().all(is_event),
        ("name", toml::Value::String(name)) => name.contains(char::is_control) || name.trim() != name,
        _ => true,
    });
}

/// The annotation as an element, with [`FRAGMENT`] in the place of any TOML.
pub(super) fn write(renamed: &[(String, String)], source: &toml::Table) -> String {
    let names = renamed.iter().map(|(id, name)| format!("<name id=\"{id}\" value=\"{}\"/>\n", escape(name)));
    let inner: String = names.chain((!source.is_empty()).then(|| FRAGMENT.into())).collect();
    if inner.is_empty() {
        return inner;
    }
    let ours = format!("<crnfilter xmlns=\"{NAMESPACE}\">\n{}</crnfilter>", indent(&inner));
    format!("<annotation>\n{}</annotation>\n", indent(&ours))
}

/// Puts the TOML into the finished file, since indenting would change a text of several lines.
pub(super) fn fill(sbml: &str, source: &toml::Table) -> String {
    let toml =
        escape_text(&source.to_string()).replace('\u{a0}', "&#160;").replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    sbml.replacen(FRAGMENT, &format!("<toml>\n{toml}</toml>"), 1)
}
