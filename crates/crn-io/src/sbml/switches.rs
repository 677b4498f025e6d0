//! Events as interventions, and the parameters that they set.
//!
//! A parameter `k` that an event sets remains its value at the start, and formulas read `k_current` in its place. That
//! is a function of time if the events are timed. Otherwise a species carries it: `k_state` says which value was set
//! last or, for a counter, `k_current` is a species itself.

use std::collections::{HashMap, HashSet};

use crn_model::Result;

use super::events::Event;
use super::math::{Math, TIME};
use super::quantities::{Quantities, Quantity};
use super::triggers::Trigger;
use super::xml::{self, unsupported};
use crate::message::{listed, shown};

/// What events add to a model.
#[derive(Default)]
pub(super) struct Switches<'a> {
    /// The events that set species.
    pub interventions: Vec<Event<'a>>,
    /// The name under which formulas read each parameter that is set.
    pub current: HashMap<String, String>,
    pub species: Vec<(String, Math)>,
    pub definitions: Vec<(String, Math)>,
    /// The parameters that a species carries.
    pub carried: Vec<String>,
}

/// The time of a change as a formula and as a number, and the new value.
type Change = (Math, f64, Math);

impl<'a> Switches<'a> {
    pub(super) fn new(
        quantities: &Quantities<'a>,
        mut events: Vec<Event<'a>>,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let mut switches = Self::default();
        let mut seen = HashSet::new();
        let is_species = |id: &String| matches!(quantities.values.get(id.as_str()), Some(Quantity::Species(_)));
        let targets = events.iter().flat_map(|event| event.set.iter().map(|(id, _)| id.clone()));
        let mut targets: Vec<String> = targets.filter(|id| !is_species(id) && seen.insert(id.clone())).collect();
        quantities.budget.spend(targets.len() * events.len() / 16, 0)?;
        if !targets.is_empty() {
            warnings.push(format!(
                "an event sets these, so each is the value at the start, and `NAME_current` that at any time: {}",
                listed(&targets)
            ));
        }
        switches.current.extend(
            targets.iter().map(|id| (id.clone(), quantities.declarations.unused_name(format!("{id}_current")))),
        );
        targets.retain(|id| !switches.take_alarm(quantities, &mut events, id));
        let timed = timed(quantities, &events, &targets);
        switches.take_timed(quantities, &mut events, &timed, warnings)?;
        for id in targets.iter().filter(|id| !timed.contains(id)) {
            switches.carry(quantities, &mut events, id)?;
        }
        events.retain(|event| !event.set.is_empty());
        Ok(Self { interventions: events, ..switches })
    }

    /// A formula as it is read during a run.
    pub(super) fn running(&self, math: &Math) -> Math {
        math.substituted(&|name| self.current.get(name).map(|name| Math::name(name)))
    }

    /// An event at `time >= next` that sets `next` to `next + period` repeats. Says whether `id` is such a `next`.
    fn take_alarm(&mut self, quantities: &Quantities, events: &mut [Event], id: &str) -> bool {
        let mut setters = events.iter_mut().filter(|event| event.set.iter().any(|(target, _)| target == id));
        let (Some(event), None, next) = (setters.next(), setters.next(), Math::name(id)) else {
            return false;
        };
        let time = Math::name(TIME);
        let is_alarm = matches!(&event.trigger, Trigger::When(Math::Call(relation, pair))
            if relation.starts_with('>') && (&pair[0], &pair[1]) == (&time, &next)
                || relation.starts_with('<') && (&pair[0], &pair[1]) == (&next, &time));
        let at = event.set.iter().position(|(target, _)| target == id).unwrap_or_default();
        let Math::Sum(terms) = &event.set[at].1 else {
            return false;
        };
        let period = Math::sum(terms.iter().filter(|term| **term != next && **term != time).cloned());
        let is_positive = |value: Option<f64>| value > Some(0.0);
        if !is_alarm
            || terms.iter().filter(|term| **term == next || **term == time).count() != 1
            || !is_positive(quantities.fixed_number(&period).ok().flatten())
            || !is_positive(quantities.number_at_start(&next))
        {
            return false;
        }
        event.set.remove(at);
        for (_, value) in &mut event.set {
            *value = value.substituted(&|name| (name == id).then(|| time.clone()));
        }
        let passed = Math::Call("floor", vec![time.minus(next.clone()).over(period.clone())]);
        let count = Math::Call("max", vec![Math::sum([passed, Math::Number(1.0)]), Math::Number(0.0)]);
        self.definitions
            .push((self.current[id].clone(), Math::sum([next.clone(), Math::product([period.clone(), count])])));
        event.trigger = Trigger::At { time: next, every: Some(period) };
        true
    }

    /// Follows the timed events in their order, and turns what they do to `timed` into functions of time.
    fn take_timed(
        &mut self,
        quantities: &Quantities,
        events: &mut [Event],
        timed: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let mut order = Vec::new();
        for event in events.iter_mut() {
            if let Trigger::At { time, every: None } = &event.trigger {
                order.push((time.clone(), quantities.number_at_start(time).unwrap_or(0.0), event));
            }
        }
        order.sort_by(|a, b| a.1.total_cmp(&b.1));
        let is_movable = order.iter().any(|(time, ..)| time.constant().is_none());
        let mut changes: HashMap<String, Vec<Change>> = timed.iter().map(|id| (id.clone(), Vec::new())).collect();
        let mut ordered = Vec::new();
        for (time, present, event) in order {
            let before = |name: &str| match changes.get(name) {
                // The name alone would stand for the value after this event.
                Some(changes) => {
                    Some(changes.last().map_or_else(|| Math::Name(format!("{START}{name}")), |change| change.2.clone()))
                }
                None => (name == TIME).then(|| time.clone()),
            };
            for (_, value) in &mut event.set {
                if is_movable && value.mentions(&|name| changes.get(name).is_some_and(|changes| !changes.is_empty())) {
                    ordered.push(event.name.clone());
                }
                *value = value.substituted(&before);
                quantities.budget.spend(value.terms(), value.depth()).map_err(|error| xml::at(event.node, error))?;
            }
            for (id, value) in event.set.extract_if(.., |(id, _)| timed.contains(id)) {
                changes.entry(id).or_default().push((time.clone(), present, value));
            }
        }
        ordered.dedup();
        if !ordered.is_empty() {
            warnings.push(format!(
                "these events use what earlier ones set, so their times must keep their order: {}",
                listed(&ordered)
            ));
        }
        for id in timed {
            let movable = changes[id].iter().any(|change| change.0.constant().is_none());
            quantities.budget.spend(
                if movable { changes[id].len().pow(2) } else { 0 },
                if movable { changes[id].len() } else { 0 },
            )?;
            let steps =
                if movable { latest(Math::name(id), &changes[id]) } else { bisected(Math::name(id), &changes[id]) };
            self.definitions.push((self.current[id].clone(), steps));
        }
        Ok(())
    }

    /// Lets a species carry a parameter.
    fn carry(&mut self, quantities: &Quantities, events: &mut [Event], id: &str) -> Result<()> {
        let (own, node) = (Math::name(id), quantities.declarations.get(id).map(|declared| declared.node));
        let mut values: Vec<&mut (String, Math)> =
            events.iter_mut().flat_map(|event| &mut event.set).filter(|(target, _)| target == id).collect();
        // An event for time 0 keeps the old value unless its test holds.
        let new_value = |value: &Math| match value {
            Math::Call("if", parts) if parts[2] == own || parts[2] == Math::Name(format!("{START}{id}")) => {
                (parts[0].clone(), parts[1].clone())
            }
            _ => (Math::Number(1.0), value.clone()),
        };
        let is_fixed = |value: &Math| {
            quantities.fixed_number(&at_start(value, |_| Math::Number(1.0))).is_ok_and(|value| value.is_some())
        };
        self.carried.push(id.to_owned());
        if values.iter().all(|(_, value)| is_fixed(&new_value(value).1)) {
            quantities.budget.spend(0, values.len())?;
            let state = quantities.declarations.unused_name(format!("{id}_state"));
            let mut current = own.clone();
            for (index, (target, value)) in (1..).zip(values) {
                let ((holds, new), index) = (new_value(value), Math::Number(f64::from(index)));
                current = Math::choice(Math::name(&state).compared("==", index.clone()), new, current);
                (*target, *value) = (state.clone(), Math::choice(holds, index, Math::name(&state)));
            }
            self.species.push((state, Math::Number(0.0)));
            self.definitions.push((self.current[id].clone(), current));
            return Ok(());
        }
        let is_count = |math: &Math| {
            quantities.number_at_start(&at_start(math, Math::name)).is_some_and(|value| value.fract() == 0.0)
        };
        if !is_count(&own) || values.iter().any(|(_, value)| !is_count(value) || value.mentions(&|name| name == TIME)) {
            let message = format!(
                "events set {} to a value that follows the state or the time, and is not a count, which is not supported",
                shown(id)
            );
            let help = "an event may set a species, or set a parameter at a fixed time, to a fixed value or to a count";
            return Err(unsupported(node.unwrap_or(quantities.declarations.model), message, help));
        }
        values.iter_mut().for_each(|(target, _)| target.clone_from(&self.current[id]));
        self.species.push((self.current[id].clone(), own));
        Ok(())
    }
}

/// In front of a name, marks the value at the start, which [`Switches::running`] leaves alone.
const START: &str = "@start ";

/// Replaces the marked names.
pub(super) fn at_start(math: &Math, replace: impl Fn(&str) -> Math) -> Math {
    math.substituted(&|name| name.strip_prefix(START).map(&replace))
}

/// The parameters that only timed events set, to values in time and in other such parameters.
fn timed(quantities: &Quantities, events: &[Event], targets: &[String]) -> Vec<String> {
    let mut timed = targets.to_vec();
    loop {
        let is_known = |value: &Math| {
            let known = |name: &str| (name == TIME || timed.iter().any(|id| id == name)).then_some(Math::Number(1.0));
            quantities.fixed_number(&value.substituted(&known)).is_ok_and(|value| value.is_some())
        };
        let untimed = events.iter().flat_map(|event| {
            let is_once = matches!(event.trigger, Trigger::At { every: None, .. });
            event.set.iter().filter(move |(_, value)| !is_once || !is_known(value))
        });
        let untimed: HashSet<&String> = untimed.map(|(id, _)| id).filter(|id| timed.contains(id)).collect();
        if untimed.is_empty() {
            return timed;
        }
        timed.retain(|id| !untimed.contains(id));
    }
}

/// Steps at fixed times, as a balanced tree of tests.
fn bisected(first: Math, changes: &[Change]) -> Math {
    let (earlier, [(time, _, value), later @ ..]) = changes.split_at(changes.len() / 2) else {
        return first;
    };
    Math::choice(Math::name(TIME).compared("<", time.clone()), bisected(first, earlier), bisected(value.clone(), later))
}

/// The value of the last change to have happened, in whatever order the parameters put them.
fn latest(first: Math, changes: &[Change]) -> Math {
    let reached = |time: &Math, relation| Math::name(TIME).compared(relation, time.clone());
    changes.iter().enumerate().fold(first, |otherwise, (index, (time, _, value))| {
        let movable = changes[..index]
            .iter()
            .filter(|other| other.0 != *time && other.0.constant().and(time.constant()).is_none());
        let not_since = movable
            .map(|(other, ..)| Math::Call("||", vec![other.clone().compared("<=", time.clone()), reached(other, "<")]));
        Math::choice(Math::all([reached(time, ">=")].into_iter().chain(not_since)), value.clone(), otherwise)
    })
}
