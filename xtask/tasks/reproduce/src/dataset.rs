//! One cell with its hidden truth, the filters' estimates of it, and the panels that show them.

use anyhow::{Context, Result, ensure};
use crn_model::{Estimate, Filter, Inference, Model, Path, Pmf, Record, Request, Row};
use crn_report::engine::{Color, Mark, Panel};
use particle_filter::{ParticleFilter, Resampling, Trigger};
use ssa::{Experiment, Simulator};

use crate::check::{Check, claim};
use crate::experiment::{self, DATA_SEED, METHOD_SEED};
use crate::statistics::{Sampled, mean, rms};

/// The particle filter as Rathinam and Yu run it.
pub(crate) fn particles(model: &Model, count: usize) -> Result<ParticleFilter> {
    Ok(ParticleFilter::new(model)?.particles(count).resampling(Resampling::Branching).resample_when(Trigger::Always))
}

/// The times and counts of one species on a path.
pub(crate) fn counts(path: &Path, species: usize) -> (Vec<f64>, Vec<f64>) {
    path.iter().map(|(time, state)| (time, state[species] as f64)).unzip()
}

/// The record of every change of a species on a path, with a row at its end.
pub(crate) fn changes(model: &Model, path: &Path, species: usize) -> Result<Record> {
    let (mut record, mut last) = (Record::new(model, "1"), None);
    let end = path.times().last().copied();
    for (time, state) in path.iter() {
        if last != Some(state[species]) || (Some(time) == end && record.times().last().copied() != end) {
            record.push(&Row::new(time, &[state[species] as f64]))?;
            last = Some(state[species]);
        }
    }
    Ok(record)
}

/// A model with one observation, a record of it, and the hidden path if that is known.
pub(crate) struct Dataset {
    pub(crate) model: Model,
    pub(crate) record: Record,
    pub(crate) truth: Path,
}

impl Dataset {
    /// A path of a model that observes events. `draw` numbers the paths from 0.
    pub(crate) fn events(model: &Model, until: f64, draw: u64) -> Result<Self> {
        let request = Request::new().until(until).seed(DATA_SEED + draw);
        let truth = Simulator::new(model)?.path(&model.parameters(), &request)?;
        let record = changes(model, &truth, model.species_index(model.observations()[0].name())?)?;
        Ok(Self { model: model.clone(), record, truth })
    }

    /// The first `count` such paths whose number of observed jumps suits.
    pub(crate) fn suitable(
        model: &Model,
        until: f64,
        count: usize,
        suits: impl Fn(usize) -> bool,
    ) -> Result<Vec<Self>> {
        let all = (0..100_000).map(|draw| Self::events(model, until, draw));
        let suited = all.filter(|data| data.as_ref().map_or(true, |data| suits(data.record.len() - 2)));
        let found = suited.take(count).collect::<Result<Vec<_>>>()?;
        ensure!(found.len() == count, "too few paths have the paper's number of jumps");
        Ok(found)
    }

    /// Measurements at the spacing `every`, with the truth on a grid twenty times as fine.
    pub(crate) fn measured(model: &Model, until: f64, every: f64, draw: u64) -> Result<Self> {
        let design = Experiment::until(until).every(every / 20.0).seed(DATA_SEED + draw);
        let cell = Simulator::new(model)?.simulate(&model.parameters(), &design)?.remove(0);
        let mut record = Record::new(model, "1");
        for row in cell.record.rows() {
            let place = (row.time() / every).round();
            if place > 0.0 && (row.time() / every - place).abs() < 1e-6 {
                record.push(&Row::new(place * every, row.values()))?;
            }
        }
        Ok(Self { model: model.clone(), record, truth: cell.truth })
    }

    pub(crate) fn end(&self) -> f64 {
        self.record.times().last().copied().unwrap_or(0.0)
    }

    /// A request for estimates at the rows, and at the ends of this many equal steps.
    pub(crate) fn grid(&self, steps: u32) -> Request {
        Request::new().every(self.end() / f64::from(steps)).seed(METHOD_SEED)
    }

    pub(crate) fn run(&self, filter: &dyn Filter, request: &Request) -> Result<Inference> {
        Ok(filter.run(&self.model.parameters(), &self.record, request)?)
    }

    /// Independent runs of the particle filter.
    pub(crate) fn sample(
        &self,
        context: &experiment::Context,
        count: usize,
        request: &Request,
    ) -> Result<Vec<Inference>> {
        let filter = particles(&self.model, count)?;
        context.repeat(|run| self.run(&filter, &request.clone().seed(METHOD_SEED + run)))
    }

    /// The observed value at each row.
    pub(crate) fn observed(&self) -> Vec<f64> {
        (0..self.record.len()).map(|row| self.record.values(row)[0]).collect()
    }

    /// The record of events as it stood at `time`.
    pub(crate) fn until(&self, time: f64) -> Result<Record> {
        let (mut record, mut last) = (Record::new(&self.model, "1"), self.record.values(0)[0]);
        for row in self.record.rows().take_while(|row| row.time() < time) {
            record.push(&row)?;
            last = row.values()[0];
        }
        record.push(&Row::new(time, &[last]))?;
        Ok(record)
    }

    /// The integral of the observed count from the start to `time`.
    pub(crate) fn integral(&self, time: f64) -> f64 {
        let spans = self.record.times().windows(2).map(|span| (span[1].min(time) - span[0]).max(0.0));
        spans.enumerate().map(|(row, span)| span * self.record.values(row)[0]).sum()
    }

    pub(crate) fn track(&self, label: &str, estimates: &[Estimate], species: &str) -> Result<Track> {
        Ok(Track::new(label, estimates, self.model.species_index(species)?))
    }

    /// The estimates of a species by each run of the particle filter.
    pub(crate) fn tracks(&self, runs: &[Inference], species: &str) -> Result<Vec<Track>> {
        runs.iter().map(|run| self.track("particle", &run.estimates, species)).collect()
    }

    /// The observed events.
    pub(crate) fn events_panel(&self) -> Panel {
        let path = Mark::steps(self.record.times(), &self.observed()).color(Color::BLACK);
        Panel::new().x_label("time").y_label(format!("{}, observed", self.model.observations()[0].name())).mark(path)
    }

    /// The measurements, as points.
    pub(crate) fn points(&self, scale: f64) -> Mark {
        let values: Vec<f64> = self.observed().iter().map(|value| value * scale).collect();
        Mark::points(self.record.times(), &values).color(Color::BLACK).label("measured")
    }

    /// The hidden path of a species under some estimates of it.
    pub(crate) fn panel(&self, species: &str, tracks: &[Track]) -> Result<Panel> {
        let (times, truth) = counts(&self.truth, self.model.species_index(species)?);
        let truth = (!times.is_empty()).then(|| Mark::steps(&times, &truth));
        Ok(panel(species, truth, tracks))
    }
}

/// A hidden path under estimates of it, each with a band of one standard deviation.
pub(crate) fn panel(name: &str, truth: Option<Mark>, tracks: &[Track]) -> Panel {
    let marks = tracks.iter().enumerate().flat_map(|(place, track)| {
        let edge = |side: f64| track.mean.iter().zip(&track.sd).map(|(m, sd)| m + side * sd).collect::<Vec<_>>();
        let band = Mark::band(&track.times, &edge(-1.0), &edge(1.0)).opacity(0.13);
        let line = Mark::line(&track.times, &track.mean).label(&track.label);
        [band, if place == 0 { line } else { line.dashed() }].map(|mark| mark.color(Color::nth(place)))
    });
    let truth = truth.map(|mark| mark.color(Color::GREY).width(1.0).label("truth"));
    Panel::new().x_label("time").y_label(name).marks(truth).marks(marks)
}

/// The counts and probabilities of a distribution.
pub(crate) fn columns(pmf: &Pmf) -> (Vec<f64>, Vec<f64>) {
    pmf.iter().map(|(count, probability)| (count as f64, probability)).unzip()
}

/// A distribution as a line, over the counts that are likely enough to see.
pub(crate) fn outline(pmf: &Pmf) -> Mark {
    let (x, y): (Vec<f64>, Vec<f64>) = pmf.iter().filter(|pair| pair.1 > 1e-5).map(|(k, p)| (k as f64, p)).unzip();
    Mark::line(&x, &y)
}

pub(crate) fn poisson(mean: f64) -> Pmf {
    let mut log = -mean;
    let next = |count: u32| {
        log += if count == 0 { 0.0 } else { (mean / f64::from(count)).ln() };
        log.exp()
    };
    Pmf::new(0, &(0..(3.0 * mean) as u32 + 60).map(next).collect::<Vec<_>>())
}

/// The expected L1 distance between a distribution and the histogram of draws from it, by the normal approximation.
pub(crate) fn histogram_error(pmf: &Pmf, draws: usize) -> f64 {
    let of_count = |p: f64| (2.0 * p * (1.0 - p) / (std::f64::consts::PI * draws as f64)).sqrt().min(2.0 * p);
    pmf.probabilities.iter().copied().map(of_count).sum()
}

/// The distribution of a species at a time that was reported.
pub(crate) fn pmf_at(inference: &Inference, time: f64, species: usize) -> Result<&Pmf> {
    inference
        .at(time)
        .and_then(|estimate| estimate.pmfs.get(species))
        .with_context(|| format!("no distribution at time {time}"))
}

/// One filter's estimate of one quantity over time.
#[derive(Clone)]
pub(crate) struct Track {
    pub(crate) label: String,
    pub(crate) times: Vec<f64>,
    pub(crate) mean: Vec<f64>,
    pub(crate) sd: Vec<f64>,
}

impl Track {
    pub(crate) fn new(label: &str, estimates: &[Estimate], species: usize) -> Self {
        Self::from_points(label, estimates.iter().map(|e| [e.time, e.species[species].mean, e.species[species].sd]))
    }

    /// From each time with its mean and standard deviation.
    pub(crate) fn from_points(label: &str, points: impl IntoIterator<Item = [f64; 3]>) -> Self {
        let (times, mean, sd) = points.into_iter().map(|[time, mean, sd]| (time, mean, sd)).collect();
        Self { label: label.into(), times, mean, sd }
    }

    /// The position of a time that it reports.
    pub(crate) fn find(&self, time: f64) -> Option<usize> {
        let place = self.times.partition_point(|&listed| listed < time - 1e-9);
        self.times.get(place).is_some_and(|&listed| listed <= time + 1e-9).then_some(place)
    }

    fn shared<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (usize, usize)> + 'a {
        self.times.iter().enumerate().filter_map(|(here, &time)| Some((here, other.find(time)?)))
    }

    fn scale(&self, exact: &Self) -> f64 {
        rms(self.shared(exact).map(|(_, there)| exact.sd[there]))
    }

    /// The root mean square difference of the means at the times that both report, over that of the exact sd.
    pub(crate) fn gap(&self, exact: &Self) -> f64 {
        rms(self.shared(exact).map(|(here, there)| self.mean[here] - exact.mean[there])) / self.scale(exact)
    }

    /// The same for the standard deviations.
    pub(crate) fn sd_gap(&self, exact: &Self) -> f64 {
        rms(self.shared(exact).map(|(here, there)| self.sd[here] - exact.sd[there])) / self.scale(exact)
    }

    /// How far independent runs lie above this exact filter, on average over time and in the same unit.
    pub(crate) fn excess(&self, runs: &[Self], of: fn(&Self) -> &[f64]) -> Sampled {
        let excess = |run: &Self| mean(run.shared(self).map(|(here, there)| of(run)[here] - of(self)[there]));
        Sampled::mean(runs.iter().map(|run| excess(run) / run.scale(self)))
    }

    /// Checks that runs of the particle filter agree with this exact filter, in the mean and in the sd.
    pub(crate) fn agreement(&self, runs: &[Self], what: &str) -> [Check; 2] {
        let excess = [("mean", self.excess(runs, |track| &track.mean)), ("sd", self.excess(runs, |track| &track.sd))];
        excess.map(|(name, ours)| claim(format!("{what}: particle less exact {name}, in sd"), "0").zero(ours))
    }

    /// The share of the true values that lie within one standard deviation of its mean.
    pub(crate) fn coverage(&self, times: &[f64], truth: &[f64]) -> f64 {
        let known = times.iter().zip(truth).filter_map(|(&time, value)| Some((self.find(time)?, value)));
        mean(known.map(|(place, value)| f64::from((value - self.mean[place]).abs() <= self.sd[place])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::networks::{linear, observed};

    #[test]
    fn gaps_use_only_the_shared_times() {
        let exact = Track::from_points("", [[0.0, 1.0, 2.0], [1.0, 9.0, 9.0], [2.0, 3.0, 2.0]]);
        let other = Track::from_points("", [[0.0, 0.0, 2.5], [0.5, 7.0, 7.0], [2.0, 2.0, 1.5]]);
        assert_eq!([other.gap(&exact), other.sd_gap(&exact)], [0.5, 0.25]);
        assert_eq!(exact.excess(&[other.clone(), exact.clone()], |track| &track.mean).to_string(), "-0.25 ± 0.25");
        assert_eq!(other.coverage(&[0.0, 1.0, 2.0], &[2.0, 0.0, 4.0]), 0.5);
    }

    #[test]
    fn the_exact_filter_of_a_cut_record_is_poisson_in_its_integral() -> Result<()> {
        let data = Dataset::events(&observed(linear(), "S")?, 3.0, 0)?;
        let (filter, request) = (ffsp::Ffsp::new(&data.model)?, Request::new().pmf(true));
        let inference = filter.run(&data.model.parameters(), &data.until(2.0)?, &request)?;
        assert!(pmf_at(&inference, 2.0, 0)?.distance(&poisson(data.integral(2.0))) < 1e-8);
        Ok(())
    }
}
