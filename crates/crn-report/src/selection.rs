//! What the figures show, and on which scale.

use crn_model::{Error, ErrorKind, Model, Result, Symbol};

/// A choice of species, cells, times and scale. By default everything that says something is drawn, on linear axes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Selection {
    /// The species and outputs that get a panel.
    pub species: Vec<String>,
    /// The cells of the main figure.
    pub cells: Vec<String>,
    /// The first time that is shown.
    pub from: Option<f64>,
    /// The last time that is shown.
    pub until: Option<f64>,
    /// Whether counts and measurements are on a logarithmic axis.
    pub log: bool,
}

/// The most cells in one figure.
const MOST_CELLS: usize = 12;

impl Selection {
    /// Refuses names that the model lacks, an empty range of time, and too many cells.
    pub fn check(&self, model: &Model) -> Result<()> {
        let outputs = model.outputs().iter().filter(|output| !output.is_constant()).map(|output| output.name());
        let spreads = model.variations().iter().filter(|varied| varied.spread.is_some()).map(|varied| &varied.name[..]);
        let names = model.species().iter().map(String::as_str).chain(outputs).chain(spreads);
        if let Some(name) = self.species.iter().find(|&name| !names.clone().any(|known| known == name)) {
            return Err(crn_model::engine::unknown_name(ErrorKind::Usage, "species", name, names));
        }
        let refusal = |message: String, help: &str| Err(Error::new(ErrorKind::Usage, message).with_help(help));
        let [from, until] = self.times();
        if from.partial_cmp(&until) != Some(std::cmp::Ordering::Less) {
            return refusal(format!("a plot from {from} until {until} is empty"), "let it begin before it ends");
        }
        if self.cells.len() > MOST_CELLS {
            return refusal(format!("a plot holds at most {MOST_CELLS} cells"), "the report has every cell");
        }
        Ok(())
    }

    /// Refuses a range that lies outside the times from `first` to `last`.
    #[doc(hidden)]
    pub fn check_times(&self, first: f64, last: f64) -> Result<()> {
        let [from, until] = self.times();
        if from > last || until < first {
            let error = Error::new(ErrorKind::Usage, "there is nothing to plot in that range of time");
            return Err(error.with_help(format!("the times run from {first} to {last}")));
        }
        Ok(())
    }

    pub(crate) fn times(&self) -> [f64; 2] {
        [self.from.unwrap_or(f64::NEG_INFINITY), self.until.unwrap_or(f64::INFINITY)]
    }
}

/// The species that say nothing beside the others: those that never change, and of two with a fixed sum the one on which
/// less depends, such as `G_off` beside `G_on`.
#[doc(hidden)]
pub fn redundant_species(model: &Model) -> Vec<usize> {
    let readers = |i: usize| {
        let rates = model.reactions().iter().map(|reaction| reaction.propensity());
        let signals = model.observations().iter().filter_map(|observation| observation.signal());
        rates.chain(signals).filter(|expression| expression.uses(Symbol::Species(i))).count()
    };
    let mut redundant: Vec<usize> = Vec::new();
    for law in model.invariants() {
        match *law.weights() {
            [(i, _)] if !model.initial().is_random(i) => redundant.push(i),
            [(i, a), (j, b)] if a > 0 && b > 0 && !redundant.iter().any(|k| [i, j].contains(k)) => {
                redundant.push(if readers(j) < readers(i) { j } else { i });
            }
            _ => {}
        }
    }
    redundant
}
