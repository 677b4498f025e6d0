//! Quantities that are set from outside the network.

/// A quantity that is set from outside the network, on a schedule.
#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    pub(crate) name: String,
    pub(crate) changes: Vec<(f64, f64)>,
    pub(crate) period: Option<f64>,
    pub(crate) linear: bool,
}

impl Input {
    /// Its name in expressions, and as a column of the data.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Pairs of a time and a value, which holds from then on unless the input is linear. Empty if the data must supply
    /// the input.
    pub fn changes(&self) -> &[(f64, f64)] {
        &self.changes
    }

    /// The time after which its schedule repeats.
    pub fn period(&self) -> Option<f64> {
        self.period
    }

    /// Whether its values are joined by straight lines.
    pub fn is_linear(&self) -> bool {
        self.linear
    }

    /// What is wrong with a schedule for it.
    pub(crate) fn fault(&self, changes: &[(f64, f64)], period: Option<f64>) -> Option<String> {
        let name = &self.name;
        let span = changes.last().zip(changes.first()).map_or(0.0, |(last, first)| last.0 - first.0);
        // A schedule may close its cycle by giving the first value again.
        let closes = changes.last().map(|last| last.1) == changes.first().map(|first| first.1);
        if changes.iter().any(|change| !(change.0.is_finite() && change.1.is_finite())) {
            Some(format!("input `{name}` has a time or a value that is not finite"))
        } else if changes.windows(2).any(|pair| pair[0].0 >= pair[1].0) {
            Some(format!("the times of input `{name}` must increase"))
        } else {
            let period = period.filter(|&period| span > period || (span == period && !closes))?;
            Some(format!("the times of input `{name}` span {span}, and must span less than its period, {period}"))
        }
    }
}
