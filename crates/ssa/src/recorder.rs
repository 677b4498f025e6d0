//! A path, event by event.

use crn_model::Path;

/// The most counts that are kept of the paths of one call.
pub(crate) const MOST_RECORDED_COUNTS: usize = 100_000_000;

/// Builds a [`Path`] that lists each change of state.
#[derive(Clone, Debug)]
pub struct Recorder {
    path: Path,
    counts: Vec<i64>,
    room: usize,
}

impl Recorder {
    /// For one of `paths` paths that share the limit on memory.
    pub fn new(species: usize, paths: usize) -> Self {
        Self {
            path: Path::default(),
            counts: vec![0; species],
            room: MOST_RECORDED_COUNTS / (species + 1) / paths.max(1),
        }
    }

    /// Notes a state. It is listed if it has changed, or if `always`.
    pub fn note(&mut self, time: f64, columns: &[f64], always: bool) {
        let listed = self.path.times().len();
        self.record(time, columns);
        if always && listed == self.path.times().len() && self.path.times().last() != Some(&time) {
            self.path.push(time, &self.counts);
        }
    }

    /// Lists a state if it has changed, and returns whether there is room for more.
    pub fn record(&mut self, time: f64, columns: &[f64]) -> bool {
        let last = self.path.times().last().copied();
        if last.is_none() || self.counts.iter().zip(columns).any(|(&count, &value)| count != value as i64) {
            self.counts.iter_mut().zip(columns).for_each(|(count, &value)| *count = value as i64);
            self.path.push(last.map_or(time, |last| time.max(last)), &self.counts);
        }
        self.path.times().len() <= self.room
    }

    /// The path so far.
    pub fn finish(self) -> Path {
        self.path
    }
}
