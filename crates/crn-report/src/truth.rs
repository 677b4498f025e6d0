//! The true hidden counts of a simulated cell.

use crn_model::engine::unknown_name;
use crn_model::{Error, ErrorKind, Model, Path, Result};

/// The true counts of some or all species in one cell, to draw beside the estimates.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TrueCounts {
    series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    name: String,
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    /// Whether every change is listed, so that the count is known between the times too.
    pub complete: bool,
}

impl TrueCounts {
    /// The truth of no species yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the counts of a species at increasing times. NaN is a missing value.
    pub fn species(mut self, name: impl Into<String>, times: &[f64], values: &[f64]) -> Self {
        self.series.push(Series { name: name.into(), times: times.to_vec(), values: values.to_vec(), complete: false });
        self
    }

    /// The truth of every species, from a path that lists each change.
    pub fn from_path(model: &Model, path: &Path) -> Self {
        let series = |(i, name): (usize, &String)| Series {
            name: name.clone(),
            times: path.times().to_vec(),
            values: counts(path, i),
            complete: true,
        };
        Self { series: model.species().iter().enumerate().map(series).collect() }
    }

    pub(crate) fn check(&self, model: &Model) -> Result<()> {
        for Series { name, times, values, .. } in &self.series {
            if !model.species().contains(name) {
                return Err(unknown_name(ErrorKind::Data, "species", name, model.species().iter().map(String::as_str)));
            }
            if times.len() != values.len() || !times.is_sorted() {
                let error =
                    Error::new(ErrorKind::Data, format!("the true counts of `{name}` do not match their times"));
                return Err(error.with_help("give one count for each time, in the order of time"));
            }
        }
        Ok(())
    }

    pub(crate) fn of(&self, species: &str) -> Option<&Series> {
        self.series.iter().find(|series| series.name == species)
    }
}

impl Series {
    /// Whether the times are a regular grid, so that the count may have changed anywhere between two of them.
    pub(crate) fn is_sampled(&self) -> bool {
        let even = |t: &[f64]| (t[2] - 2.0 * t[1] + t[0]).abs() <= 1e-6 * (t[2] - t[0]);
        !self.complete && self.times.windows(3).all(even)
    }

    /// The count at a time, if it is known.
    pub(crate) fn at(&self, time: f64) -> Option<f64> {
        let slack = 1e-12 * time.abs();
        let last = self.times.partition_point(|&listed| listed <= time + slack).checked_sub(1)?;
        let listed = self.times[last] >= time - slack;
        Some(self.values[last])
            .filter(|value| value.is_finite() && (listed || self.complete && last + 1 < self.times.len()))
    }
}

/// The count of one species at each time of a path.
pub(crate) fn counts(path: &Path, species: usize) -> Vec<f64> {
    path.iter().map(|(_, state)| state.get(species).map_or(f64::NAN, |&count| count as f64)).collect()
}
