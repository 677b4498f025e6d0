//! A species over time: its mean, its band and the truth.

use crn_model::{Estimate, Inference, Marginal};

use super::{View, column};
use crate::engine::{Color, Mark, Panel};
use crate::truth::{TrueCounts, counts};

/// The most drawn paths that are shown.
const MOST_PATHS: usize = 5;
/// True counts that are known at so few times are not joined by a line.
const MOST_TRUE_DOTS: usize = 40;

/// Whether a species is only ever 0 or 1, as the state of a gene is. Among counts, only such a one has the variance
/// m(1 − m). Its interval would jump between the two, and its mean says all.
pub(crate) fn is_switch(estimates: &[Estimate], species: usize) -> bool {
    let marginals = || estimates.iter().map(|estimate| estimate.species[species]);
    let two_valued = |m: Marginal| {
        [m.lower, m.upper].iter().all(|&end| end == 0.0 || end == 1.0)
            && (m.sd * m.sd - m.mean * (1.0 - m.mean)).abs() < 1e-3
    };
    marginals().all(two_valued) && marginals().any(|m| m.mean > 0.02)
}

impl View {
    pub(crate) fn truth_mark(&self, species: usize, truth: Option<&TrueCounts>) -> Option<Mark> {
        let series = truth?.of(&self.model.species()[species])?;
        if !series.complete && series.times.len() <= MOST_TRUE_DOTS {
            return Some(Mark::points(&series.times, &series.values).color(Color::RED).width(4.5).label("truth"));
        }
        let mark = if series.is_sampled() { Mark::line } else { Mark::steps };
        Some(mark(&series.times, &series.values).color(Color::RED).width(1.0).label("truth"))
    }

    pub(crate) fn species_panel(&self, species: usize, inference: &Inference, truth: Option<&TrueCounts>) -> Panel {
        let (name, estimates) = (&self.model.species()[species], &inference.estimates[..]);
        let times = column(estimates, |estimate| estimate.time);
        let part = |part: fn(&Marginal) -> f64| column(estimates, |estimate| part(&estimate.species[species]));
        let (mean, truth) = (part(|m| m.mean), self.truth_mark(species, truth));
        let panel = Panel::new().title(name);
        if times.len() == 1 {
            let point = Mark::points(&times, &mean).errors(&part(|m| m.lower), &part(|m| m.upper));
            return panel
                .y_label("Count")
                .mark(point.label(format!("mean and {}", self.interval_label())))
                .marks(truth);
        }
        let line = Mark::line(&times, &mean).color(Color::BLUE);
        if is_switch(estimates, species) {
            let area = Mark::band(&times, &vec![0.0; times.len()], &mean).color(Color::BLUE).opacity(0.12);
            let line = line.label(format!("probability that {name} = 1"));
            return panel.height(0.6).y_label("Probability").y_range(-0.04, 1.04).mark(area).marks(truth).mark(line);
        }
        let band = Mark::band(&times, &part(|m| m.lower), &part(|m| m.upper)).color(Color::BLUE);
        let paths = inference.paths.iter().take(MOST_PATHS).map(|path| {
            Mark::steps(path.times(), &counts(path, species))
                .color(Color::GREY)
                .width(0.75)
                .opacity(0.6)
                .label("drawn paths")
        });
        self.scaled(panel)
            .y_label("Count")
            .mark(band.label(self.interval_label()))
            .marks(paths)
            .marks(truth)
            .mark(line.label("mean"))
    }

    /// What follows the species in an estimate: outputs, the cell's own parameters, and those that a filter carried.
    pub(crate) fn derived<'a>(&self, estimate: &'a Estimate) -> Vec<(String, &'a Marginal)> {
        let (model, parameters) = (&self.model, self.model.parameters());
        let outputs = model.outputs().iter().filter(|output| !output.is_constant()).map(|output| output.name());
        let spreads =
            model.variations().iter().filter(|variation| variation.spread.is_some()).map(|varied| varied.name.as_str());
        let carried = model.priors().iter().map(|prior| parameters.names()[prior.0].as_str());
        let all = outputs
            .zip(&estimate.outputs)
            .chain(spreads.zip(&estimate.spreads))
            .chain(carried.zip(&estimate.parameters));
        all.map(|(name, marginal)| (name.to_owned(), marginal)).collect()
    }

    pub(crate) fn derived_panels(&self, estimates: &[Estimate]) -> Vec<Panel> {
        let rows: Vec<_> = estimates.iter().map(|estimate| self.derived(estimate)).collect();
        let times = column(estimates, |estimate| estimate.time);
        let panel = |(k, (name, _)): (usize, &(String, _))| {
            let part = |part: fn(&Marginal) -> f64| {
                Vec::from_iter(rows.iter().map(|row| row.get(k).map_or(f64::NAN, |m| part(m.1))))
            };
            let (mean, lower, upper) = (part(|m| m.mean), part(|m| m.lower), part(|m| m.upper));
            let marks = match times.len() {
                1 => vec![Mark::points(&times, &mean).errors(&lower, &upper)],
                _ => vec![
                    Mark::band(&times, &lower, &upper).label(self.interval_label()),
                    Mark::line(&times, &mean).label("mean"),
                ],
            };
            self.scaled(Panel::new())
                .title(name)
                .y_label("Value")
                .marks(marks.into_iter().map(|mark| mark.color(Color::PURPLE)))
        };
        let selected = &self.selection.species;
        let is_selected = |(_, (name, _)): &(usize, &(String, _))| selected.is_empty() || selected.contains(name);
        rows.last().into_iter().flatten().enumerate().filter(is_selected).take(super::MOST_PANELS).map(panel).collect()
    }
}
