//! The measurements of a cell with the fitted signal, and its inputs.

use crn_model::engine::Family;
use crn_model::{Estimate, Marginal, ObservationKind, Prediction, Record};

use super::{MOST_PANELS, View};
use crate::engine::{Color, Mark, Panel};

const MOST_PERIODS: usize = 10_000;

/// The times and values of a column of the record, without its blanks.
fn filled(record: &Record, value: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<f64>) {
    record.times().iter().enumerate().map(|(row, &time)| (time, value(row))).filter(|entry| !entry.1.is_nan()).unzip()
}

fn predictions(estimates: &[Estimate], observation: usize) -> (Vec<f64>, Vec<&Prediction>) {
    let found = estimates.iter().filter_map(|estimate| {
        Some((estimate.time, estimate.predictions.iter().find(|prediction| prediction.observation == observation)?))
    });
    found.unzip()
}

impl View {
    /// A panel for each input, then one for each observation.
    pub(crate) fn data_panels(&self, record: &Record, estimates: &[Estimate]) -> Vec<Panel> {
        let times = || record.times().iter().copied().chain(estimates.iter().map(|estimate| estimate.time));
        let mut panels = self.input_panels(Some(record), times());
        let observations = 0..self.model.observations().len().min(MOST_PANELS);
        panels.extend(observations.map(|k| self.scaled(self.observation_panel(k, record, estimates))));
        panels
    }

    /// The inputs, over the stretch that `times` cover.
    pub(crate) fn input_panels(&self, record: Option<&Record>, times: impl Iterator<Item = f64> + Clone) -> Vec<Panel> {
        let (start, end) = (times.clone().fold(f64::INFINITY, f64::min), times.fold(f64::NEG_INFINITY, f64::max));
        let panel = |(k, input): (usize, &crn_model::Input)| {
            let given =
                record.map(|record| filled(record, |row| record.inputs(row)[k])).filter(|given| !given.0.is_empty());
            let table = record.and_then(|record| record.input_table(k));
            let is_declared = given.is_none() && table.is_none();
            let given = given.map(|(times, values)| times.into_iter().zip(values).collect());
            let mut changes: Vec<(f64, f64)> = given.unwrap_or_else(|| table.unwrap_or(input.changes()).to_vec());
            if let Some(period) = input.period().filter(|_| is_declared || input.changes().is_empty()) {
                let turns = [start, end]
                    .map(|time| ((time - changes.first().map_or(0.0, |first| first.0)) / period).floor() as i64);
                let turns = (turns[0]..turns[1] + 2).take(MOST_PERIODS).map(|turn| turn as f64 * period);
                changes =
                    turns.flat_map(|shift| changes.iter().map(move |change| (change.0 + shift, change.1))).collect();
            }
            let after = |time: f64| changes.partition_point(|change| change.0 <= time);
            let value_at = |time: f64| match (*changes.get(after(time).saturating_sub(1))?, changes.get(after(time))) {
                ((t0, v0), Some(&(t1, v1))) if input.is_linear() && t0 < t1 => {
                    Some(v0 + (v1 - v0) * (time - t0) / (t1 - t0))
                }
                ((_, value), _) => Some(value),
            };
            let inner = changes[after(start)..after(end)].iter().copied();
            let points = [(start, value_at(start)?)].into_iter().chain(inner).chain([(end, value_at(end)?)]);
            let (times, values): (Vec<f64>, Vec<f64>) = points.unzip();
            if is_declared && values.iter().all(|&value| value == values[0]) {
                return None;
            }
            let steps = if input.is_linear() { Mark::line } else { Mark::steps }(&times, &values)
                .color(Color::ORANGE)
                .width(1.5);
            Some(Panel::new().title(format!("{} (input)", input.name())).height(0.35).mark(steps))
        };
        self.model.inputs().iter().enumerate().filter(|_| start < end).filter_map(panel).take(MOST_PANELS).collect()
    }

    fn observation_panel(&self, k: usize, record: &Record, estimates: &[Estimate]) -> Panel {
        let observation = &self.model.observations()[k];
        let (times, values) = filled(record, |row| record.values(row)[k]);
        let (fitted_times, predictions) = predictions(estimates, k);
        let part = |part: &dyn Fn(&Prediction) -> f64| predictions.iter().map(|p| part(p)).collect::<Vec<f64>>();
        let panel = Panel::new().title(format!("{} (measured)", observation.name()));
        let fitted = |marks: Vec<Mark>| {
            marks.into_iter().filter(|_| !predictions.is_empty()).map(|mark| mark.color(Color::GREEN))
        };
        match observation.kind() {
            ObservationKind::Events => {
                panel.y_label("Count").y_whole().mark(Mark::steps(&times, &values).color(Color::BLACK).label("data"))
            }
            ObservationKind::Stream => {
                let total = predictions.iter().scan(values.first().copied().unwrap_or(0.0), |total, prediction| {
                    *total += prediction.fitted;
                    Some(*total)
                });
                let line = Mark::line(&fitted_times, &total.collect::<Vec<_>>()).label("fitted signal, summed");
                let data = Mark::line(&times, &values).color(Color::BLACK).width(1.0).label("data");
                panel.y_label("Running total").mark(data).marks(fitted(vec![line]))
            }
            kind => {
                let band =
                    Mark::band(&fitted_times, &part(&|p| p.fitted - p.fitted_sd), &part(&|p| p.fitted + p.fitted_sd));
                // Binomial noise reports a share of the signal, so the data lie below it even when the fit is good.
                let thinned = observation.noise().family == Family::Binomial;
                let label = if thinned { "fitted total, of which only a share is measured" } else { "fitted signal" };
                let line = Mark::line(&fitted_times, &part(&|p| p.fitted)).label(label);
                let data = Mark::points(&times, &values).color(Color::BLACK).opacity(0.8).label("data");
                let is_count = kind == ObservationKind::Count && values.iter().all(|value| value.fract() == 0.0);
                let panel = panel.y_label(if is_count { "Count" } else { "Signal" });
                panel.marks(fitted(vec![band.label("± 1 sd"), line])).mark(data).marks(self.forecast(k, estimates))
            }
        }
    }

    /// The measurements that are expected after the last row, noise included.
    fn forecast(&self, k: usize, estimates: &[Estimate]) -> Vec<Mark> {
        let found = estimates.iter().filter_map(|estimate| {
            Some((estimate.time, estimate.forecasts.iter().find(|forecast| forecast.observation == k)?.marginal))
        });
        let (times, marginals): (Vec<f64>, Vec<Marginal>) = found.unzip();
        let part = |part: fn(&Marginal) -> f64| Vec::from_iter(marginals.iter().map(part));
        let (lower, median, upper) = (part(|m| m.lower), part(|m| m.median), part(|m| m.upper));
        let label = format!("forecast, {}", self.interval_label());
        let marks = match times.len() {
            0 => Vec::new(),
            1 => vec![Mark::points(&times, &median).errors(&lower, &upper).label(label)],
            _ => vec![Mark::band(&times, &lower, &upper).label(label), Mark::line(&times, &median)],
        };
        marks.into_iter().map(|mark| mark.color(Color::PURPLE)).collect()
    }

    /// How far each measurement lies from its one-step prediction.
    pub(crate) fn residual_panel(&self, estimates: &[Estimate]) -> Option<Panel> {
        let observations = self.model.observations().iter().enumerate().take(8);
        let series = observations.filter_map(|(k, observation)| {
            let (times, predictions) = predictions(estimates, k);
            let residuals: Vec<f64> = predictions.iter().map(|p| (p.value - p.mean) / p.sd).collect();
            (!times.is_empty()).then(|| Mark::points(&times, &residuals).opacity(0.8).label(observation.name()))
        });
        let series: Vec<Mark> = series.collect();
        let rules = [Mark::horizontal(-2.0), Mark::horizontal(0.0).solid(), Mark::horizontal(2.0)];
        (!series.is_empty()).then(|| Panel::new().title("Residuals").y_label("sd").marks(rules).marks(series))
    }
}
