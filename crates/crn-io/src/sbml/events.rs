//! SBML events, with their triggers classified and their values in counts.

use crn_model::Result;

use super::declarations::Kind;
use super::math::{Math, TIME};
use super::mathml::formula;
use super::overlay::Overlay;
use super::quantities::{Quantities, Quantity};
use super::triggers::{NEVER, Timing, Trigger};
use super::xml::{self, Node, attribute, child, entries, flag, invalid, required, unsupported};
use crate::message::{listed, shown};

pub(super) struct Event<'a> {
    pub node: Node<'a>,
    pub name: String,
    pub trigger: Trigger,
    /// Each species or parameter that it sets, and the value, with rules written out.
    pub set: Vec<(String, Math)>,
    /// Whether the values are those from before any other event of the same moment.
    from_trigger_time: bool,
    priority: f64,
}

/// The events, in the order in which those of one moment run.
pub(super) fn read<'a>(
    quantities: &Quantities<'a>,
    overlay: &Overlay,
    warnings: &mut Vec<String>,
) -> Result<Vec<Event<'a>>> {
    let (mut events, mut idle) = (Vec::new(), Vec::new());
    for (index, node) in entries(quantities.declarations.model, "listOfEvents").enumerate() {
        let name = attribute(node, "id").map_or_else(|| format!("event_{}", index + 1), str::to_owned);
        if overlay.interventions.contains(&name) {
            continue;
        }
        let fired = read_one(quantities, overlay, node, &name)
            .map_err(|error| if error.line().is_none() { xml::at(node, error) } else { error })?;
        idle.extend(fired.is_empty().then_some(name));
        events.extend(fired);
    }
    if !idle.is_empty() {
        warnings.push(format!("left out, since these events never fire or set nothing: {}", listed(&idle)));
    }
    events.sort_by(|a, b| b.priority.total_cmp(&a.priority));
    merge(quantities, events, warnings)
}

/// Interventions run one after another, but within one every value sees the state from before. So events of one trigger
/// become one, if any wants a value that another changes.
fn merge<'a>(quantities: &Quantities, events: Vec<Event<'a>>, warnings: &mut Vec<String>) -> Result<Vec<Event<'a>>> {
    let moment = |event: &Event| match &event.trigger {
        Trigger::At { time, .. } => quantities.fixed_number(time).ok().flatten().filter(|&time| time < NEVER),
        Trigger::When(_) => None,
    };
    let mut merged: Vec<Event> = Vec::new();
    for mut event in events {
        quantities.budget.spend(merged.len() / 16, 0)?;
        let changes_input = |other: &Event, event: &Event| {
            let is_set = |name: &str| other.set.iter().any(|(id, _)| id == name);
            event.from_trigger_time && event.set.iter().any(|(_, value)| value.mentions(&is_set))
        };
        let clashes = |other: &&Event| other.trigger != event.trigger && changes_input(other, &event);
        let now = moment(&event);
        if let Some(other) = merged.iter().filter(clashes).find(|other| now.is_some() && moment(other) == now) {
            warnings.push(format!(
                "the events {} fire at one time, and the second sees what the first has set; give them the same trigger",
                listed([&other.name, &event.name])
            ));
        }
        let Some(first) =
            merged.iter().position(|other| other.trigger == event.trigger && changes_input(other, &event))
        else {
            merged.push(event);
            continue;
        };
        let later = merged.extract_if(first + 1.., |other| other.trigger == event.trigger && other.from_trigger_time);
        let set: Vec<_> = later.flat_map(|other| other.set).chain(std::mem::take(&mut event.set)).collect();
        for (id, value) in set {
            merged[first].set.retain(|entry| entry.0 != id);
            merged[first].set.push((id, value));
        }
    }
    Ok(merged)
}

/// An event and, if its test may hold at time 0 and fires then, a second one for that moment.
fn read_one<'a>(quantities: &Quantities<'a>, overlay: &Overlay, node: Node<'a>, name: &str) -> Result<Vec<Event<'a>>> {
    let owner = format!("the event {}", shown(name));
    let read =
        |math: Node| quantities.without_rules(&quantities.with_reader(&owner, false, |reader| reader.read(math))?);
    let part = |tag: &str| child(node, tag).and_then(formula);
    if let Some(delay) = part("delay")
        && read(delay)?.constant() != Some(0.0)
    {
        let help = "move the trigger of a timed event; replace any other delay by a chain of intermediate species";
        return Err(unsupported(delay, format!("{owner} has a delay, which is not supported"), help));
    }
    let priority = match part("priority") {
        Some(math) => quantities.fixed_number(&read(math)?)?.ok_or_else(|| {
            unsupported(math, format!("{owner} has a priority that varies, which is not supported"), "give it a number")
        })?,
        None => f64::NEG_INFINITY,
    };
    let mut set: Vec<(String, Math)> = Vec::new();
    let mut sizes = Vec::new();
    for assignment in entries(node, "listOfEventAssignments") {
        let id = required(assignment, "variable")?;
        let target =
            quantities.declarations.get(id).filter(|target| target.kind != Kind::Reaction && target.rule.is_none());
        let target = target.filter(|_| set.iter().all(|(earlier, _)| earlier != id));
        let target = target.ok_or_else(|| invalid(assignment, format!("{owner} cannot set {}", shown(id))))?;
        let Some(math) =
            formula(assignment).filter(|_| !overlay.inputs.contains(id) && !overlay.definitions.contains(id))
        else {
            continue;
        };
        let mut value = read(math)?;
        if target.kind == Kind::Species {
            sizes.extend(
                attribute(target.node, "compartment").filter(|_| quantities.is_amount(target).is_ok_and(|is| !is)),
            );
            value = quantities.without_rules(&quantities.count_of(target, value)?)?;
            if quantities.molecules != 1.0 && matches!(quantities.values.get(id), Some(Quantity::Species(_))) {
                value = Math::Call("round", vec![value]).folded();
            }
        } else {
            quantities.resolve(id, assignment)?;
        }
        set.push((id.to_owned(), value));
    }
    if let Some((id, _)) = set.iter().find(|(id, _)| sizes.contains(&id.as_str())) {
        let message = format!(
            "{owner} sets both the compartment {} and a concentration in it, which is not supported",
            shown(id)
        );
        return Err(unsupported(node, message, "give the species as an amount, with hasOnlySubstanceUnits"));
    }
    let (Some(test), false) = (part("trigger"), set.is_empty()) else {
        return Ok(Vec::new());
    };
    let initially_true =
        child(node, "trigger").map_or(Ok(None), |trigger| flag(trigger, "initialValue"))?.unwrap_or(true);
    let value = |math: &Math| quantities.fixed_number(math).ok().flatten();
    let trigger = Timing { value: &value, initially_true }.trigger(read(test)?);
    let from_trigger_time = flag(node, "useValuesFromTriggerTime")?.unwrap_or(true);
    let event = |name: String, trigger, set| Event { node, name, trigger, set, from_trigger_time, priority };
    Ok(match &trigger {
        Trigger::At { time: Math::Number(NEVER), .. } => Vec::new(),
        Trigger::When(test) if !initially_true && !is_false_at_start(quantities, overlay, test)? => {
            let holds = test.substituted(&|name| (name == TIME).then_some(Math::Number(0.0)));
            let guarded =
                |(id, value): &(String, Math)| (id.clone(), Math::choice(holds.clone(), value.clone(), Math::name(id)));
            let at_start = Trigger::At { time: Math::Number(0.0), every: None };
            vec![
                event(format!("{name}_at_start"), at_start, set.iter().map(guarded).collect()),
                event(name.into(), trigger, set),
            ]
        }
        _ => vec![event(name.into(), trigger, set)],
    })
}

/// Whether a test fails at time 0, whatever the parameters are.
fn is_false_at_start(quantities: &Quantities, overlay: &Overlay, test: &Math) -> Result<bool> {
    let test = test.substituted(&|name| (name == TIME).then_some(Math::Number(0.0)));
    Ok(!test.mentions(&|name| overlay.species.contains(name)) && quantities.frozen(&test)?.constant() == Some(0.0))
}
