//! The stated limits on states and work, and the meter that enforces them.

use std::ops::RangeInclusive;

use crn_model::{Error, ErrorKind, Model, Monitor, Result};

/// No step can be asked to lose less than this share of its mass: doubles end near 1e-308.
pub const DEEPEST_CUT: f64 = 1e-280;

/// The memory that the vectors and tables of one state space may take.
const MAX_BYTES: f64 = 2.5e9;

pub(super) const ADVICE: &str =
    "if the model does not explode, use simulation (method `ssa` or `particle`), or `lna` for large counts";

pub(super) fn outside_truncation(what: &str) -> Error {
    Error::new(ErrorKind::Usage, format!("the fixed truncation holds none of {what}")).with_help("widen it")
}

/// The options that the master equation and the exact filter share.
#[derive(Clone, Debug)]
pub struct Limits {
    pub tolerance: f64,
    pub max_states: usize,
    /// In updates of one state by one term of a series, which take about a nanosecond.
    pub max_work: f64,
    /// A fixed truncation: the least and the greatest count of some species.
    pub walls: Vec<(usize, i64, i64)>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { tolerance: 1e-9, max_states: 4_000_000, max_work: 1e11, walls: Vec::new() }
    }
}

impl Limits {
    pub fn check(&self) -> Result<()> {
        let fault = |message: String| Err(Error::new(ErrorKind::Usage, message));
        if !(self.tolerance >= 1e-200 && self.tolerance < 1.0) {
            return fault(format!("the tolerance must be from 1e-200 to below 1, not {}", self.tolerance));
        }
        if self.max_states == 0 || self.max_work.is_nan() || self.max_work <= 0.0 {
            return fault("the limits on states and work must be positive".into());
        }
        Ok(())
    }

    /// Fixes the truncation to ranges of some species.
    pub fn fix(&mut self, model: &Model, ranges: &[(&str, RangeInclusive<i64>)]) -> Result<()> {
        let wall = |(name, range): &(&str, RangeInclusive<i64>)| {
            Ok((model.species_index(name)?, *range.start(), *range.end()))
        };
        self.walls = ranges.iter().map(wall).collect::<Result<_>>()?;
        Ok(())
    }

    /// Whether a state lies inside the fixed truncation.
    pub fn admits(&self, count_of: impl Fn(usize) -> f64) -> bool {
        self.walls.iter().all(|&(i, low, high)| (low as f64..=high as f64).contains(&count_of(i)))
    }
}

/// Counts the work of one run. It counts operations, not seconds, so a refusal does not depend on the machine.
#[derive(Clone, Debug)]
pub struct Meter {
    pub spent: f64,
    pub max_work: f64,
    pub max_states: usize,
    pub monitor: Monitor,
}

impl Meter {
    /// `numbers_per_state` is how many doubles each state costs in the tables of this model.
    pub fn new(limits: &Limits, numbers_per_state: usize, monitor: &Monitor) -> Self {
        let max_states = limits.max_states.min((MAX_BYTES / (8 * numbers_per_state) as f64) as usize);
        Self { spent: 0.0, max_work: limits.max_work, max_states, monitor: monitor.clone() }
    }

    /// Refuses work that would pass the limit, before it is done.
    pub fn afford(&self, work: f64) -> Result<()> {
        self.monitor.advance(0)?;
        if self.spent + work <= self.max_work {
            return Ok(());
        }
        let message =
            format!("the exact solution needs more than the limit of {:.1e} updates of states", self.max_work);
        Err(Error::new(ErrorKind::Limit, message).with_help(format!("{ADVICE}; or raise the limit (--max-work)")))
    }

    pub fn spend(&mut self, work: f64) -> Result<()> {
        self.afford(work)?;
        self.spent += work;
        Ok(())
    }

    pub fn hold(&self, states: usize) -> Result<()> {
        // States are held in whole tiles, so even the smallest limit must admit one.
        if states <= self.max_states.next_multiple_of(super::LANES) {
            return Ok(());
        }
        let message = format!("the exact solution needs more than the limit of {} states", self.max_states);
        Err(Error::new(ErrorKind::Limit, message).with_help(format!("{ADVICE}; or raise the limit (--max-states)")))
    }
}
