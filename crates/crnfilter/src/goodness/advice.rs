//! The statistics in words: their names, what it means when one fails, and what to try.

use super::outcome::CheckedStatistic;
use super::statistics::{Period, Statistic, Table};
use crate::wording::{counted, significant};

/// The most failures that one warning lists.
const MOST_LISTED: usize = 3;

/// A statistic with its verdict.
pub(super) struct Finding {
    pub statistic: Statistic,
    pub checked: CheckedStatistic,
    /// How far off it is, in multiples of the least difference that matters.
    pub size: f64,
}

pub(super) fn name(statistic: Statistic, table: &Table) -> String {
    match statistic {
        Statistic::Zeros => "share of zeros".into(),
        Statistic::ZeroCells => "share of cells that are zero throughout".into(),
        Statistic::Mean => "mean".into(),
        Statistic::Course(period) => {
            let Period { condition, first, last } = &table.periods[period];
            let (from, to) = (significant(*first), significant(*last));
            let when = if first == last { format!("at time {from}") } else { format!("at times {from} to {to}") };
            if condition.is_empty() { format!("mean {when}") } else { format!("mean {when} for {condition}") }
        }
        Statistic::Spread if table.centres.is_some() => "sd".into(),
        Statistic::Spread => "sd about the mean course of data and simulations".into(),
        Statistic::Skewness => "skewness".into(),
        Statistic::BetweenCells => "sd of the cells' means".into(),
        Statistic::Changes => "typical change between rows".into(),
        Statistic::SkewnessOfChanges => "skewness of the changes".into(),
        Statistic::Autocorrelation(lag) => format!("autocorrelation {} apart", counted(lag, "row")),
    }
}

/// The least difference from the `simulated` value that matters, where the values have this `sd`.
pub(super) fn least_difference(statistic: Statistic, simulated: f64, sd: f64) -> f64 {
    match statistic {
        Statistic::Zeros | Statistic::ZeroCells => 0.02,
        Statistic::Mean => 0.1 * sd,
        Statistic::Course(_) => 0.2 * sd,
        Statistic::Spread | Statistic::BetweenCells | Statistic::Changes => 0.1 * simulated,
        Statistic::Skewness | Statistic::SkewnessOfChanges => 0.2 * simulated.abs().max(1.0),
        Statistic::Autocorrelation(_) => 0.05,
    }
}

impl Finding {
    /// One of its values, with enough digits to tell the data from the simulations.
    pub(super) fn shown(&self, value: f64) -> String {
        let CheckedStatistic { data, simulated, lower, upper, .. } = self.checked;
        let (factor, unit) = match self.statistic {
            Statistic::Zeros | Statistic::ZeroCells => (100.0, "%"),
            _ => (1.0, ""),
        };
        let width = factor * (upper - lower).max(0.1 * (data - simulated).abs());
        if !(1e-6..1e9).contains(&width) {
            return significant(factor * value) + unit;
        }
        let decimals = (1.0 - width.log10().floor()).max(0.0) as usize;
        let rounded: f64 = format!("{:.decimals$}", factor * value).parse().unwrap_or(value);
        format!("{:.decimals$}{unit}", rounded + 0.0)
    }

    fn is_higher(&self) -> bool {
        self.checked.data > self.checked.simulated
    }

    fn clause(&self) -> String {
        let [higher, lower] = match self.statistic {
            Statistic::Zeros => ["have more zeros", "have fewer zeros"],
            Statistic::ZeroCells => ["have more dark cells", "have fewer dark cells"],
            Statistic::Mean => ["are higher", "are lower"],
            Statistic::Course(_) => ["follow another course"; 2],
            Statistic::Spread => ["vary more", "vary less"],
            Statistic::Skewness => ["have a longer upper tail", "have a shorter upper tail"],
            Statistic::BetweenCells => ["differ more between cells", "differ less between cells"],
            Statistic::Changes => ["are rougher", "are smoother"],
            Statistic::SkewnessOfChanges => ["rise more abruptly", "rise less abruptly"],
            Statistic::Autocorrelation(_) => ["have a longer memory", "have a shorter memory"],
        };
        let [data, simulated] = [self.checked.data, self.checked.simulated].map(|value| self.shown(value));
        format!(
            "{} ({}: {data} against {simulated})",
            if self.is_higher() { higher } else { lower },
            self.checked.statistic
        )
    }

    /// A likely cause, and its rank among the causes. Those that few other faults imitate come first.
    fn cause(&self) -> Option<(usize, &'static str)> {
        let is_wide = self.statistic == Statistic::Spread && self.size > 3.0;
        Some(match (self.statistic, self.is_higher()) {
            (Statistic::Zeros, true) if self.checked.upper == 0.0 => {
                (0, "the observation may need `below` or `dropout`")
            }
            // A fit gives up a little of the mean to make up for any other fault.
            (Statistic::Mean, _) => (
                if self.size > 10.0 { 0 } else { 5 },
                "check the initial values, the scale of the signal and the rates",
            ),
            (Statistic::SkewnessOfChanges, true) => (1, "the model may lack bursts"),
            (Statistic::BetweenCells, true) => (3, "the cells may need a parameter with a `spread` or `by`"),
            (Statistic::Changes, true) | (Statistic::Autocorrelation(1), false) => (2, "the noise may be set too low"),
            (Statistic::Changes, false) => (3, "the noise may be set too high"),
            (Statistic::Course(_), _) => (5, "check the initial values, and whether a rate changes with time"),
            (Statistic::Spread | Statistic::Skewness | Statistic::Zeros, true) => {
                (if is_wide { 4 } else { 6 }, "the model may lack bursts, differences between cells, or noise")
            }
            (Statistic::Autocorrelation(_), true) => (7, "the model may lack a slow process"),
            _ => return None,
        })
    }
}

/// What fails, as a sentence whose subject is the data, if anything does.
pub(super) fn failures(findings: &[Finding]) -> Option<String> {
    let mut failed: Vec<&Finding> = findings.iter().filter(|finding| finding.checked.fails).collect();
    let cause = failed.iter().filter_map(|finding| finding.cause()).min();
    // Of each kind of statistic only the worst is named.
    let kind = |finding: &Finding| std::mem::discriminant(&finding.statistic);
    failed.dedup_by(|next, kept| {
        let is_alike = kind(next) == kind(kept);
        if is_alike && next.size > kept.size {
            *kept = *next;
        }
        is_alike
    });
    // A wrong mean makes every period wrong.
    let has_wrong_mean = failed.iter().any(|finding| finding.statistic == Statistic::Mean);
    failed.retain(|finding| !(has_wrong_mean && matches!(finding.statistic, Statistic::Course(_))));
    let is_cause = |finding: &Finding| cause.is_some() && finding.cause() == cause;
    let is_plain = |finding: &Finding| matches!(finding.statistic, Statistic::Zeros | Statistic::ZeroCells);
    let priority = |finding: &Finding| (is_cause(finding), is_plain(finding));
    failed.sort_by(|a, b| priority(b).cmp(&priority(a)).then(b.size.total_cmp(&a.size)));

    let mut clauses: Vec<String> = failed.iter().take(MOST_LISTED).map(|finding| finding.clause()).collect();
    let last = clauses.pop()?;
    let list = if clauses.is_empty() { last } else { format!("{} and {last}", clauses.join(", ")) };
    Some(cause.into_iter().fold(list, |list, (_, cause)| format!("{list}; {cause}")))
}
