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
        panel
            .y_label("Count")
            .mark(band.label(self.interval_label()))
            .marks(paths)
            .marks(truth)
            .mark(line.label("mean"))
    }

    /// The parameters that a filter carried as states.
    pub(crate) fn parameter_panels(&self, estimates: &[Estimate]) -> Vec<Panel> {
        let (parameters, times) = (self.model.parameters(), column(estimates, |estimate| estimate.time));
        let carried = estimates.iter().map(|estimate| estimate.parameters.len()).max().unwrap_or(0);
        let panel = |(k, prior): (usize, &(usize, _))| {
            let part = |part: fn(&Marginal) -> f64| column(estimates, |e| e.parameters.get(k).map_or(f64::NAN, part));
            let band = Mark::band(&times, &part(|m| m.lower), &part(|m| m.upper)).label(self.interval_label());
            let line = Mark::line(&times, &part(|m| m.mean)).label("mean");
            let panel = Panel::new().title(&parameters.names()[prior.0]).y_label("Value");
            panel.marks([band, line].map(|mark| mark.color(Color::PURPLE)))
        };
        self.model.priors().iter().enumerate().take(carried.min(super::MOST_PANELS)).map(panel).collect()
    }
}
