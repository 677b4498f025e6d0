//! Times that start again: weeks beside a column of years, days beside months, hours beside days.
//!
//! Such a time is counted on from the first period, so that week 1 follows week 52 as 53.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate, Weekday};
use crn_model::Result;

use super::calendar::{self, TimeUnit};
use super::grid::Line;
use super::names;
use crate::message::{fault, listed, shown};

const DAY: f64 = 86_400.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Period {
    Year,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
}

impl Period {
    /// The period that a header such as `MMWR year` or `Day` names.
    pub(super) fn named(header: &str) -> Option<Self> {
        let folded = names::fold(header).replace(' ', "");
        let prefixes = ["mmwr", "epi", "iso", "calendar", "reporting", "report", "notification", "onset", "diagnosis"];
        match prefixes.iter().find_map(|prefix| folded.strip_prefix(prefix)).unwrap_or(&folded) {
            "year" | "yr" | "jahr" | "année" | "annee" | "año" | "ano" | "anno" | "jaar" => Some(Self::Year),
            "quarter" => Some(Self::Quarter),
            "month" | "monat" | "mois" | "mes" => Some(Self::Month),
            _ if names::is_week_header(header) => Some(Self::Week),
            name if name.len() > 1 => Self::of_unit(name.parse().ok()?),
            _ => None,
        }
    }

    pub(super) fn of_unit(unit: TimeUnit) -> Option<Self> {
        match unit {
            TimeUnit::Weeks => Some(Self::Week),
            TimeUnit::Days => Some(Self::Day),
            TimeUnit::Hours => Some(Self::Hour),
            TimeUnit::Minutes => Some(Self::Minute),
            TimeUnit::Seconds => Some(Self::Second),
            TimeUnit::Milliseconds => None,
        }
    }

    /// The longest that it lasts.
    fn seconds(self) -> f64 {
        [372.0 * DAY, 93.0 * DAY, 31.0 * DAY, 7.0 * DAY, DAY, 3600.0, 60.0, 1.0][self as usize]
    }
}

/// The columns that say in which period a time lies.
#[derive(Clone, Debug, Default)]
pub(super) struct Periods {
    /// The unit of the times, if it is known.
    pub unit: Option<Period>,
    /// Longest first, each with its last value, which a blank repeats.
    columns: Vec<(Period, usize, f64)>,
    /// Whether the times hold their year themselves, as `202352` does.
    pub packed: bool,
    /// The last week that the table has of each year.
    last_weeks: BTreeMap<i32, f64>,
}

impl Periods {
    /// Keeps those of `columns` that place a time of this unit.
    pub(super) fn new(unit: Option<Period>, mut columns: Vec<(Period, usize)>) -> Self {
        use Period::*;
        columns.sort();
        columns.dedup_by_key(|column| column.0);
        let has = |period| columns.iter().any(|column| column.0 == period);
        let places = |period: Period| match (period, unit) {
            (Year, _) => unit != Some(Year),
            (_, None) => !has(Year) && period <= Day,
            (Quarter, _) => false,
            (Month, Some(unit)) => unit > Week,
            (Week, Some(unit)) => unit > Week && !has(Month) && !(has(Year) && unit > Day),
            (_, Some(unit)) => period < unit,
        };
        let columns = columns.iter().filter(|c| places(c.0)).map(|&(period, column)| (period, column, f64::NAN));
        Self { unit, columns: columns.collect(), ..Self::default() }
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|column| column.1)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.columns.is_empty() && !self.packed
    }

    fn value(&self, period: Period) -> Option<f64> {
        self.columns.iter().find(|column| column.0 == period).map(|column| column.2)
    }

    /// Whether the periods never come round again, as months and weeks without a year do.
    pub(super) fn has_years(&self) -> bool {
        self.packed || self.value(Period::Year).is_some()
    }

    /// The most weeks, months or quarters in a year, if the times are such and their years are given.
    pub(super) fn per_year(&self) -> Option<f64> {
        let counts = [(Period::Week, 53.0), (Period::Month, 12.0), (Period::Quarter, 4.0)];
        counts.iter().find(|count| self.has_years() && self.unit == Some(count.0)).map(|count| count.1)
    }

    /// The year and the week of `202352` or `2023-52`.
    pub(super) fn unpack(text: &str) -> Option<(f64, f64)> {
        let (year, week) =
            text.split_once(['-', '/', '_', ' ']).or(text.split_at_checked(4).filter(|p| p.1.len() == 2))?;
        let (year, week): (u16, u8) = (year.parse().ok()?, week.parse().ok()?);
        ((1800..2200).contains(&year) && (1..=53).contains(&week)).then_some((year.into(), week.into()))
    }

    /// A number that orders the periods, or NaN: the year for times in weeks or longer, and else seconds.
    pub(super) fn key(&mut self, line: &Line, packed_year: Option<f64>, time: f64) -> f64 {
        for (_, column, value) in self.columns.iter_mut().filter(|column| !line.get(column.1).is_blank()) {
            let text = line.get(*column).text();
            *value = text.parse().ok().or_else(|| Some(calendar::month_named(&text)? as f64)).unwrap_or(f64::NAN);
        }
        let year = packed_year.or(self.value(Period::Year));
        if let Some(year) = year.filter(|_| self.unit.is_none_or(|unit| unit <= Period::Week)) {
            if !(0.0..10_000.0).contains(&year) {
                return f64::NAN;
            }
            let last = self.last_weeks.entry(year as i32).or_default();
            *last = last.max(time);
            return year;
        }
        let start = year.map_or(0.0, |year| {
            let (month, week) = (self.value(Period::Month).unwrap_or(1.0), self.value(Period::Week));
            let date = match week {
                Some(week) => NaiveDate::from_isoywd_opt(year as i32, week as u32, Weekday::Mon),
                None => NaiveDate::from_ymd_opt(year as i32, month as u32, 1),
            };
            date.filter(|_| year.is_finite()).map_or(f64::NAN, |date| f64::from(date.to_epoch_days()) * DAY)
        });
        let rest = self.columns.iter().filter(|column| year.is_none() || column.0 >= Period::Day);
        start + rest.map(|(period, _, value)| value * period.seconds()).sum::<f64>()
    }

    /// Whether times that span this much can be counted on from period to period.
    pub(super) fn holds(&self, span: f64) -> bool {
        let shortest = self.columns.last().map_or(Period::Year, |column| column.0);
        self.unit.is_some_and(|unit| span * unit.seconds() <= shortest.seconds())
            && (self.has_years() || self.value(Period::Month).is_none())
    }

    /// The time from the start of one period to that of another.
    pub(super) fn between(&self, first: f64, key: f64) -> f64 {
        let weeks = |from: f64, to: f64| (from as i32..to as i32).map(|year| self.weeks_in(year).0).sum::<f64>();
        match self.unit {
            Some(Period::Week) => weeks(first, key) - weeks(key, first),
            Some(Period::Month) => 12.0 * (key - first),
            Some(Period::Quarter) => 4.0 * (key - first),
            unit => (key - first) / unit.map_or(1.0, Period::seconds),
        }
    }

    /// The weeks in a year, and whether that is certain. ISO 8601 and the CDC give a 53rd to different years.
    fn weeks_in(&self, year: i32) -> (f64, bool) {
        let is_long = |year: i32, middle: Weekday| {
            [(1, 1), (12, 31)]
                .iter()
                .any(|&(m, d)| NaiveDate::from_ymd_opt(year, m, d).is_some_and(|d| d.weekday() == middle))
        };
        let shown_long = || self.last_weeks.iter().filter(|(_, week)| **week >= 53.0).map(|(year, _)| *year);
        let calendars = [Weekday::Thu, Weekday::Wed].into_iter();
        let verdicts: Vec<bool> = calendars
            .filter(|&middle| shown_long().all(|year| is_long(year, middle)))
            .map(|middle| is_long(year, middle))
            .collect();
        if shown_long().any(|long| long == year) || !verdicts.is_empty() && verdicts.iter().all(|&long| long) {
            (53.0, true)
        } else {
            (52.0, !verdicts.contains(&true))
        }
    }

    /// Says how the time was counted on, from the period `first` to `last`.
    pub(super) fn report(
        &self,
        headers: &[String],
        keys: [f64; 2],
        notes: &mut Vec<String>,
        warnings: &mut Vec<String>,
    ) {
        let source = if self.packed { "year".into() } else { self.label(headers) };
        let message = format!("the time starts again with each {source}, and is counted on from the first");
        if self.has_years() {
            notes.push(message);
        } else {
            warnings.push(format!("{message}; if those are different cells, pass it to `--cell-column`"));
        }
        if self.unit == Some(Period::Week)
            && let Some(year) = (keys[0] as i32..keys[1] as i32).find(|&year| !self.weeks_in(year).1)
        {
            warnings.push(format!(
                "the year {year} is taken to have 52 weeks; if your calendar gives it 53, add a blank row for that week"
            ));
        }
    }

    /// Refuses, or warns of, a time that starts again and cannot be counted on.
    pub(super) fn object(&self, headers: &[String], time: usize, warnings: &mut Vec<String>) -> Result<()> {
        let message =
            format!("the time in column {} starts again with each {}", shown(&headers[time]), self.label(headers));
        let help = "use dates, or name the time column by its unit, such as `week`; \
                    if the periods are different cells, say so with `--cell-column`, or else pass them to `--ignore`";
        if self.has_years() && self.unit.is_none() {
            return Err(fault(message, help));
        }
        warnings.push(format!("{message}, which is left out; {help}"));
        Ok(())
    }

    pub(super) fn label(&self, headers: &[String]) -> String {
        listed(self.columns().map(|column| &headers[column]))
    }
}
