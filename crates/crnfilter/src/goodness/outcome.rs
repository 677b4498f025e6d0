//! What the checks of fit found.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::wording::{counted, rough};

/// The data beside simulations of the fitted model. What fails is put into words among the warnings of the fit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FitChecks {
    /// Whether neither a statistic nor the one-step residuals gave a warning.
    pub passed: bool,
    /// How many cells were compared with simulations.
    pub cells: usize,
    /// How many there are.
    pub of_cells: usize,
    /// How many values were compared.
    pub measurements: usize,
    /// How many cells were simulated.
    pub simulated_cells: usize,
    /// The longest leap, unless the simulations were exact.
    pub step: Option<f64>,
    /// Why nothing was simulated, if so.
    pub skipped: Option<String>,
    /// Each statistic of each observation.
    pub statistics: Vec<CheckedStatistic>,
}

/// One statistic of the data, beside its distribution over simulated data of the same design.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CheckedStatistic {
    /// The name of the observation.
    pub observation: String,
    /// What was computed, in words.
    pub statistic: String,
    /// Its value in the data.
    pub data: f64,
    /// Its median in simulations.
    pub simulated: f64,
    /// The lower end of the middle 95% of those.
    pub lower: f64,
    /// The upper end.
    pub upper: f64,
    /// The chance that any of the statistics would be so far off, if the model and its values were right.
    pub p_value: f64,
    /// Whether that chance is at most 5%, and the difference is large enough to matter.
    pub fails: bool,
}

impl FitChecks {
    /// What was compared with what.
    pub(super) fn basis(&self) -> String {
        let leaps = self.step.map_or(String::new(), |step| format!(", in leaps of {}", rough(step)));
        let part = if self.cells < self.of_cells { format!(" out of {}", self.of_cells) } else { String::new() };
        let cells = counted(self.cells, "cell") + &part;
        let values = counted(self.measurements, "value");
        let data = if self.measurements == self.cells { cells } else { format!("{values} of {cells}") };
        format!("{data} against {}{leaps}", counted(self.simulated_cells, "simulated cell"))
    }
}

impl fmt::Display for FitChecks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let failed = self.statistics.iter().filter(|statistic| statistic.fails).count();
        let all = counted(self.statistics.len(), "statistic");
        match (&self.skipped, failed) {
            (Some(why), _) => write!(f, "checks of fit: nothing was simulated, since {why}"),
            (None, 0) if self.passed => write!(f, "checks of fit: none of {all} fails ({})", self.basis()),
            (None, 0) => write!(f, "checks of fit: the residuals fail, but none of {all} ({})", self.basis()),
            (None, _) => write!(f, "checks of fit: {failed} of {all} failed ({})", self.basis()),
        }
    }
}
