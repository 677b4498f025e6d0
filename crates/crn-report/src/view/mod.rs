//! The panels that several kinds of report share.

mod accuracy;
mod data;
mod distribution;
mod species;

use crn_model::{Error, ErrorKind, Estimate, Inference, Model, Record, Request, Result};

use crate::engine::text::percent;
use crate::engine::{Figure, Panel};
use crate::{Selection, redundant_species};
pub(crate) use accuracy::{accuracy_facts, accuracy_panels};
pub(crate) use distribution::{HEAT_MAP_CAPTION, edges, pmf_bars};
pub(crate) use species::is_switch;

/// The most species, or observations, that get a panel each.
pub(crate) const MOST_PANELS: usize = 24;
/// The width of a figure that spans the page, in pixels.
pub(crate) const PAGE_WIDTH: f64 = 1030.0;

/// The most powers of ten on a logarithmic axis, since a mean can be as near zero as it likes.
const LOG_DECADES: f64 = 5.0;

/// What all the figures of a report have in common.
#[derive(Clone, Debug)]
pub(crate) struct View {
    pub model: Model,
    pub level: f64,
    pub smooth: bool,
    pub time_label: String,
    pub selection: Selection,
}

impl View {
    pub(crate) fn new(model: &Model, request: &Request) -> Self {
        Self {
            model: model.clone(),
            level: request.level,
            smooth: request.smooth,
            time_label: "Time".into(),
            selection: Selection::default(),
        }
    }

    pub(crate) fn select(&mut self, selection: &Selection) -> Result<()> {
        selection.check(&self.model).map(|()| self.selection = selection.clone())
    }

    pub(crate) fn set_time_unit(&mut self, unit: &str) {
        self.time_label = format!("Time ({unit})");
    }

    /// Refuses results that belong to a model of another shape.
    pub(crate) fn check(&self, record: Option<&Record>, inference: &Inference) -> Result<()> {
        let (species, observations) = (self.model.species().len(), self.model.observations().len());
        let fits = |estimate: &Estimate| {
            estimate.species.len() == species
                && estimate.predictions.iter().all(|prediction| prediction.observation < observations)
        };
        if record.is_none_or(|record| self.fits(record)) && inference.estimates.iter().all(fits) {
            return Ok(());
        }
        let error = Error::new(ErrorKind::Usage, "these results belong to another model").in_cell(&inference.cell);
        Err(error.with_help("give the report the model that was used to compute them"))
    }

    pub(crate) fn fits(&self, record: &Record) -> bool {
        let shape = (self.model.observations().len(), self.model.inputs().len());
        record.is_empty() || (record.values(0).len(), record.inputs(0).len()) == shape
    }

    /// The species that are not observed exactly.
    pub(crate) fn hidden(&self) -> Vec<usize> {
        let observed = |i: usize| self.model.observations().iter().any(|observation| observation.species() == Some(i));
        (0..self.model.species().len()).filter(|&i| !observed(i)).collect()
    }

    /// The selected species, or else those of `candidates` that say something.
    pub(crate) fn among(&self, candidates: Vec<usize>) -> Vec<usize> {
        if !self.selection.species.is_empty() {
            return self.selection.species.iter().filter_map(|name| self.model.species_index(name).ok()).collect();
        }
        let redundant = redundant_species(&self.model);
        let telling: Vec<usize> = candidates.iter().copied().filter(|i| !redundant.contains(i)).collect();
        if telling.is_empty() { candidates } else { telling }
    }

    /// The species that get a panel beside the data.
    pub(crate) fn shown(&self) -> Vec<usize> {
        self.among(self.hidden())
    }

    /// Whether a species has a fixed sum with others, as the states of a gene do.
    pub(crate) fn is_one_of_a_pair(&self, species: usize) -> bool {
        let has_it =
            |weights: &[(usize, i64)]| weights.contains(&(species, 1)) && weights.iter().all(|term| term.1 > 0);
        self.model.invariants().iter().any(|law| has_it(law.weights()))
    }

    /// Sentences for a caption, on the species that are not among those `shown` and on the scale.
    pub(crate) fn left_out(&self, shown: &[usize]) -> String {
        let implied = redundant_species(&self.model).into_iter().filter(|i| !shown.contains(i));
        let implied: Vec<&str> = implied.map(|i| self.model.species()[i].as_str()).collect();
        let mut text = String::new();
        if shown.len() > MOST_PANELS {
            text += &format!(" Only the first {MOST_PANELS} of {} species are drawn.", shown.len());
        } else if !implied.is_empty() && self.selection.species.is_empty() {
            text += &format!(" Left out, as constant or implied by another species: {}.", implied.join(", "));
        }
        text + self.log_caption()
    }

    pub(crate) fn log_caption(&self) -> &'static str {
        if self.selection.log { " A log axis cannot show values at or near zero, or below it." } else { "" }
    }

    /// A panel of counts or measurements, on the selected scale.
    pub(crate) fn scaled(&self, panel: Panel) -> Panel {
        if self.selection.log { panel.y_decades(LOG_DECADES) } else { panel }
    }

    pub(crate) fn interval_label(&self) -> String {
        format!("{} interval", percent(self.level))
    }

    /// Panels over one time axis, in one column or, if there are many, in two.
    pub(crate) fn over_time(&self, panels: Vec<Panel>) -> Figure {
        let (columns, height) = match panels.len() {
            0..=1 => (1, 220.0),
            2 => (1, 165.0),
            3..=6 => (1, 125.0),
            _ => (2, 105.0),
        };
        let [from, until] = self.selection.times();
        let labelled = panels.into_iter().map(|panel| panel.x_label(&self.time_label).x_window(from, until));
        Figure::new().columns(columns).panel_height(height).share_x().panels(labelled)
    }
}

/// A cell's name after the word `Cell`, unless it begins with that word.
pub(crate) fn cell_title(name: &str) -> String {
    if name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("cell")) {
        name.into()
    } else {
        format!("Cell {name}")
    }
}

/// One number from each estimate.
pub(crate) fn column(estimates: &[Estimate], part: impl Fn(&Estimate) -> f64) -> Vec<f64> {
    estimates.iter().map(part).collect()
}

/// A quantile of sorted values by linear interpolation, or NaN if there are none.
pub(crate) fn quantile(sorted: &[f64], p: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else { return f64::NAN };
    let place = p * last as f64;
    let below = place as usize;
    sorted[below] + (place - below as f64) * (sorted[(below + 1).min(last)] - sorted[below])
}
