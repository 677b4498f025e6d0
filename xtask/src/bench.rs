//! What `cargo xtask bench` asks of a suite of benchmarks, and what the suite reports.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// What `cargo xtask bench` asks of a suite. It is the suite's one argument, as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Settings {
    /// The workloads to run. Empty means all.
    pub workloads: Vec<String>,
    /// Only name them.
    pub list: bool,
    /// Time by processor time, not by the clock.
    pub cpu_time: bool,
    /// For how many seconds to repeat each measurement.
    pub seconds: f64,
    /// A folder of published data, to use in place of simulated data.
    pub data: Option<PathBuf>,
    /// An interpreter that has the Python peers already.
    pub python: Option<PathBuf>,
    /// Whether this is the process of a single workload.
    pub isolated: bool,
}

/// One line of the results.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Row {
    /// What was measured.
    pub label: String,
    /// The measurement.
    pub measure: Measure,
    /// What the speed-up or the figure should be.
    pub target: Option<Target>,
    /// Anything else that a reader needs.
    pub note: String,
}

/// A measurement.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Measure {
    /// Our time and a peer's for the same work.
    Speedup {
        /// Our time in seconds.
        ours: f64,
        /// What the peer is.
        peer: String,
        /// Its time in seconds.
        theirs: f64,
    },
    /// A figure with no peer.
    Figure {
        /// The number.
        value: f64,
        /// Its unit.
        unit: String,
    },
}

/// A limit on a speed-up or a figure.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Target {
    /// No less than this.
    AtLeast(f64),
    /// No more than this.
    AtMost(f64),
}

impl Row {
    /// Our time beside a peer's, in seconds for the same work.
    pub fn speedup(label: impl Into<String>, ours: f64, peer: impl Into<String>, theirs: f64) -> Self {
        Self::new(label.into(), Measure::Speedup { ours, peer: peer.into(), theirs })
    }

    /// A figure with no peer: a time, a peak of memory, or a ratio of two runs of ours.
    pub fn figure(label: impl Into<String>, value: f64, unit: impl Into<String>) -> Self {
        Self::new(label.into(), Measure::Figure { value, unit: unit.into() })
    }

    fn new(label: String, measure: Measure) -> Self {
        Self { label, measure, target: None, note: String::new() }
    }

    /// Sets a lower limit as the target.
    #[must_use]
    pub fn at_least(self, limit: f64) -> Self {
        Self { target: Some(Target::AtLeast(limit)), ..self }
    }

    /// Sets an upper limit as the target.
    #[must_use]
    pub fn at_most(self, limit: f64) -> Self {
        Self { target: Some(Target::AtMost(limit)), ..self }
    }

    /// Adds a remark.
    #[must_use]
    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    /// The speed-up or the figure.
    pub fn value(&self) -> f64 {
        match self.measure {
            Measure::Speedup { ours, theirs, .. } => theirs / ours,
            Measure::Figure { value, .. } => value,
        }
    }

    /// Whether it meets its target, if it has one.
    pub fn meets_target(&self) -> Option<bool> {
        self.target.map(|target| match target {
            Target::AtLeast(limit) => self.value() >= limit,
            Target::AtMost(limit) => self.value() <= limit,
        })
    }
}

/// All that came of one workload. A suite prints one a line, as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// The name of the workload.
    pub workload: String,
    /// Its results.
    pub rows: Vec<Row>,
    /// The peers that it ran, with their versions.
    pub peers: Vec<String>,
    /// The SIMD level of our kernels.
    pub simd: String,
    /// Why it stopped, if it failed.
    pub error: Option<String>,
}
