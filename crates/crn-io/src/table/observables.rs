//! Tables with one row for each observable, such as PEtab's measurement table.

use std::collections::HashMap;

use crn_model::engine::nearest_name;
use crn_model::{Model, Result, Row};

use super::grid::Line;
use super::names;
use super::options::Options;
use crate::message::{fault, listed, shown};

/// Rows that hold other observables are left out, and the names of this many are kept.
const OTHERS: usize = 1000;

/// The column that says what each row holds. A slot is an observation of the model or, after those, an input.
#[derive(Clone, Debug)]
pub(super) struct Observables {
    pub column: usize,
    /// What picks each slot: its name, or the value of an option.
    choices: Vec<(String, usize)>,
    /// The slots that the table must fill.
    pub required: Vec<usize>,
    slots: HashMap<String, Option<usize>>,
    /// Names that fill no slot, in the order of their appearance.
    pub others: Vec<String>,
    /// The table's only name, if it fills the model's only observation under another.
    adopted: Option<String>,
}

/// What picks each observation and input, with its slot.
pub(super) fn choices(model: &Model, options: &Options) -> Vec<(String, usize)> {
    let observations = model.observations().iter().map(|observation| (observation.name(), &options.observed));
    let inputs = model.inputs().iter().map(|input| (input.name(), &options.inputs));
    let mut choices = Vec::new();
    for (slot, (name, mapped)) in observations.chain(inputs).enumerate() {
        let before = choices.len();
        choices.extend(mapped.iter().filter(|pair| pair.0 == name).map(|pair| (pair.1.clone(), slot)));
        if choices.len() == before && !options.ignored.iter().any(|ignored| ignored == name) {
            choices.push((name.to_owned(), slot));
        }
    }
    choices
}

/// The slot that a name fills.
pub(super) fn slot_of(choices: &[(String, usize)], name: &str) -> Option<usize> {
    let affixes = ["obs_", "observable_"].into_iter().filter_map(|prefix| name.strip_prefix(prefix));
    let spellings: Vec<String> = affixes.chain(name.strip_suffix("_obs")).chain([name]).map(Into::into).collect();
    let exact = choices.iter().find(|(choice, _)| choice == name);
    exact.or_else(|| choices.iter().find(|(choice, _)| !names::select(&spellings, choice).is_empty())).map(|c| c.1)
}

impl Observables {
    pub(super) fn new(column: usize, choices: Vec<(String, usize)>) -> Self {
        Self { column, choices, required: Vec::new(), slots: HashMap::new(), others: Vec::new(), adopted: None }
    }

    /// The slot of a row, or nothing if the row is left out.
    pub(super) fn slot(&mut self, line: &Line) -> Option<usize> {
        let name = line.get(self.column).text();
        if let Some(&slot) = self.slots.get(name.as_ref()) {
            return slot;
        }
        let slot = slot_of(&self.choices, &name);
        if slot.is_some() || self.others.len() < OTHERS {
            self.others.extend(slot.is_none().then(|| name.to_string()));
            self.slots.insert(name.into_owned(), slot);
        }
        slot
    }

    /// Gives a table's only observable to a model's only observation, whatever their names. Says whether it did.
    pub(super) fn adopt_the_only_one(&mut self, model: &Model, options: &Options) -> bool {
        let adopts = model.observations().len() == 1
            && options.observed.is_empty()
            && self.others.len() == 1
            && !self.is_filled(0);
        if adopts {
            self.slots.insert(self.adopted.insert(self.others.remove(0)).clone(), Some(0));
        }
        adopts
    }

    fn is_filled(&self, slot: usize) -> bool {
        self.slots.values().any(|filled| *filled == Some(slot))
    }

    /// Refuses a table that lacks a slot, and says which rows were left out.
    pub(super) fn report(
        &self,
        model: &Model,
        header: &str,
        notes: &mut Vec<String>,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        if let Some(&slot) = self.required.iter().find(|&&slot| !self.is_filled(slot)) {
            let (name, what, option) = match slot.checked_sub(model.observations().len()) {
                None => (model.observations()[slot].name(), "observation", "--observe"),
                Some(input) => (model.inputs()[input].name(), "input", "--input"),
            };
            let mut found: Vec<&String> = self.slots.keys().collect();
            found.sort();
            return Err(fault(
                format!("no row holds the {what} `{name}`; column {} has {}", shown(header), listed(found)),
                format!(
                    "pick its rows with `{option} {name}=NAME`; if these are cells, say `--cell-column '{header}'`"
                ),
            ));
        }
        let used = || self.choices.iter().filter(|choice| self.is_filled(choice.1)).map(|choice| choice.0.as_str());
        let is_like_one = |other: &&String| {
            used()
                .any(|name| name.len() > 2 && (other.contains(name) || nearest_name(name, [other.as_str()]).is_some()))
        };
        let alike: Vec<&String> = self.others.iter().filter(is_like_one).collect();
        warnings.extend(
            (!alike.is_empty())
                .then(|| format!("rows are left out whose names are like those in use: {}", listed(alike))),
        );
        let only =
            |name: &String| format!("`{}` is read from the rows of {}", model.observations()[0].name(), shown(name));
        notes.extend(self.adopted.as_ref().map(only));
        notes.extend((!self.others.is_empty()).then(|| format!("rows left out: {}", listed(&self.others))));
        Ok(())
    }
}

/// Joins the rows that one cell has at one time. A slot that is filled twice starts a replicate.
pub(super) struct Merger {
    observations: usize,
    /// The fields of each joined row, and its first line.
    rows: Vec<(Vec<f64>, usize)>,
    /// How many values each slot has been given.
    filled: Vec<usize>,
    /// Whether each slot has had a row, blank or not.
    seen: Vec<bool>,
}

impl Merger {
    pub(super) fn new(model: &Model) -> Self {
        let slots = model.observations().len() + model.inputs().len();
        let (filled, seen) = (vec![0; slots], vec![false; slots]);
        Self { observations: model.observations().len(), rows: Vec::new(), filled, seen }
    }

    /// Adds the value of a slot, and the columns of inputs beside it.
    pub(super) fn add(&mut self, slot: usize, value: f64, inputs: &[f64], line: usize) -> Result<()> {
        let position = if value.is_nan() { 0 } else { self.filled[slot] };
        self.filled[slot] += usize::from(!value.is_nan());
        self.seen[slot] = true;
        if position == self.rows.len() {
            self.rows.push((vec![f64::NAN; self.filled.len()], line));
        }
        let (fields, first) = &mut self.rows[position];
        for (slot, &value) in (self.observations..).zip(inputs).chain([(slot, &value)]).filter(|v| !v.1.is_nan()) {
            let before = std::mem::replace(&mut fields[slot], value);
            if !before.is_nan() && before != value {
                let message = format!("an input is {value} here, but {before} at the same time on line {first}");
                return Err(fault(message, "give it one value, or take it from `--input-table`").at_line(line));
            }
        }
        Ok(())
    }

    pub(super) fn has(&self, slots: &[usize]) -> bool {
        slots.iter().all(|&slot| self.seen[slot])
    }

    /// The joined rows, after which the merger is empty.
    pub(super) fn take(&mut self, time: f64) -> impl Iterator<Item = Row> {
        self.filled.fill(0);
        self.seen.fill(false);
        let observations = self.observations;
        self.rows.drain(..).map(move |(fields, line)| {
            Row::new(time, &fields[..observations]).with_inputs(&fields[observations..]).on_line(line)
        })
    }
}
