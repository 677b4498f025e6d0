//! Dates and clock times, as seconds.

use std::fmt;
use std::str::FromStr;

use chrono::{Month, NaiveDate, Weekday};
use crn_model::{Error, ErrorKind};

use super::number::to_ascii;

/// The model's unit of time, into which dates and clock times are converted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeUnit {
    /// A thousandth of a second.
    Milliseconds,
    /// Seconds.
    Seconds,
    /// 60 seconds.
    Minutes,
    /// 60 minutes.
    Hours,
    /// 24 hours.
    Days,
    /// 7 days.
    Weeks,
}

impl TimeUnit {
    pub(super) fn seconds(self) -> f64 {
        match self {
            Self::Milliseconds => 1e-3,
            Self::Seconds => 1.0,
            Self::Minutes => 60.0,
            Self::Hours => 3600.0,
            Self::Days => 86_400.0,
            Self::Weeks => 604_800.0,
        }
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for TimeUnit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.to_ascii_lowercase().as_str() {
            "ms" | "msec" | "millisecond" | "milliseconds" => Ok(Self::Milliseconds),
            "s" | "sec" | "secs" | "second" | "seconds" => Ok(Self::Seconds),
            "min" | "mins" | "minute" | "minutes" => Ok(Self::Minutes),
            "h" | "hr" | "hrs" | "hour" | "hours" => Ok(Self::Hours),
            "d" | "day" | "days" => Ok(Self::Days),
            "w" | "wk" | "week" | "weeks" => Ok(Self::Weeks),
            _ => Err(Error::new(ErrorKind::Usage, "expected `ms`, `s`, `min`, `h`, `d` or `week`")),
        }
    }
}

/// How to read a date such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// 1 February.
    DayFirst,
    /// 2 January.
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" | "day-first" => Ok(Self::DayFirst),
            "mdy" | "month-first" => Ok(Self::MonthFirst),
            _ => Err(Error::new(ErrorKind::Usage, "expected `dmy` or `mdy`")),
        }
    }
}

/// A point in time. Days are kept apart from seconds so that fractions of a second keep their digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Moment {
    /// Days since 1970-01-01, or `None` for a clock time alone.
    pub day: Option<i64>,
    /// Seconds since midnight, in UTC if `zoned`.
    pub seconds: f64,
    pub zoned: bool,
}

impl Moment {
    pub(super) fn since(self, origin: Moment) -> f64 {
        (self.day.unwrap_or(0) - origin.day.unwrap_or(0)) as f64 * 86_400.0 + (self.seconds - origin.seconds)
    }
}

pub(super) fn is_moment(text: &str) -> bool {
    parse_any(text).is_some()
}

pub(super) fn parse_any(text: &str) -> Option<Moment> {
    parse(text, DateOrder::DayFirst).or_else(|| parse(text, DateOrder::MonthFirst))
}

pub(super) fn parse_unambiguous(text: &str) -> Option<Moment> {
    parse_any(text).filter(|&moment| parse(text, DateOrder::MonthFirst).is_none_or(|other| other == moment))
}

/// A date, a clock time, or both. `order` matters only where the date does not settle it.
pub(super) fn parse(text: &str, order: DateOrder) -> Option<Moment> {
    let text = to_ascii(text).filter(|text| text.len() <= 64)?;
    let Some(colon) = text.find(':') else {
        return Some(Moment { day: Some(date(&text, order)?), seconds: 0.0, zoned: false });
    };
    let (before, time) = text.split_at(text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let day = if before.is_empty() { None } else { Some(date(before.strip_suffix([' ', 'T', '_'])?, order)?) };
    let (seconds, zoned) = clock(time, day.is_some())?;
    Some(Moment { day, seconds, zoned })
}

fn whole(text: &str) -> Option<i64> {
    (text.len() <= 6 && text.bytes().all(|b| b.is_ascii_digit())).then(|| text.parse().ok())?
}

pub(super) fn month_named(text: &str) -> Option<i64> {
    let month: Month = text.get(..3)?.parse().ok()?;
    month.name().get(..text.len())?.eq_ignore_ascii_case(text).then(|| month.number_from_month().into())
}

/// A week of ISO 8601, as `2024-W05` for its Monday, or as `2024-W05-3`.
fn week_date(text: &str) -> Option<i64> {
    let (year, rest) = text.split_once(['W', 'w'])?;
    let year = whole(year.trim_end_matches(['-', ' ', '_', '/'])).filter(|&year| year >= 1000)?;
    let (week, day) =
        rest.split_once('-').or(rest.split_at_checked(2).filter(|_| rest.len() == 3)).unwrap_or((rest, "1"));
    let day = Weekday::try_from(u8::try_from(whole(day)? - 1).ok()?).ok()?;
    Some(NaiveDate::from_isoywd_opt(year as i32, whole(week)? as u32, day)?.to_epoch_days().into())
}

fn date(text: &str, order: DateOrder) -> Option<i64> {
    if let Some(day) = week_date(text) {
        return Some(day);
    }
    let parts: Vec<&str> = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let &[a, b, c] = parts.as_slice() else {
        return None;
    };
    let (year, month, day) = if let Some(month) = month_named(a) {
        (c, month, b)
    } else if let Some(month) = month_named(b) {
        if a.len() == 4 { (a, month, c) } else { (c, month, a) }
    } else if text.trim_end_matches([' ', ',']).contains(',') {
        return None;
    } else if a.len() == 4 {
        (a, whole(b)?, c)
    } else if order == DateOrder::DayFirst || text.contains('.') {
        (c, whole(b)?, a)
    } else {
        (c, whole(a)?, b)
    };
    let year = match (year.len(), whole(year)?) {
        (4, year) => year,
        // With dashes, `24-03-01` is as often year first as year last.
        (2, _) if text.contains('-') && whole(b).is_some() => return None,
        (2, year) => year + if year < 69 { 2000 } else { 1900 },
        _ => return None,
    };
    Some(NaiveDate::from_ymd_opt(year as i32, month as u32, whole(day)? as u32)?.to_epoch_days().into())
}

/// `h:mm`, `h:mm:ss` or `h:mm:ss.fff`, then `AM` or `PM`, then a zone. Without a date, hours may pass 24.
fn clock(text: &str, dated: bool) -> Option<(f64, bool)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let mut parts = text[..end].split(':');
    let mut hours = whole(parts.next()?)?;
    let minutes = whole(parts.next().filter(|part| part.len() == 2)?).filter(|&minutes| minutes < 60)?;
    let seconds = parts.next().map_or(Some(0.0), |part| part.replace(',', ".").parse::<f64>().ok())?;
    let suffix = text[end..].trim().to_ascii_uppercase();
    let mut zone = suffix.as_str();
    for (half, added) in [("AM", 0), ("PM", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            hours = (1..=12).contains(&hours).then_some(hours % 12 + added)?;
            zone = rest.trim();
        }
    }
    if parts.next().is_some() || seconds >= 61.0 || (dated && hours > 24) {
        return None;
    }
    Some(((hours * 3600 + minutes * 60 - zone_offset(zone)?) as f64 + seconds, !zone.is_empty()))
}

fn zone_offset(zone: &str) -> Option<i64> {
    let offset = ["Z", "UTC", "GMT"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if offset.is_empty() {
        return Some(0);
    }
    let digits = offset.strip_prefix(['+', '-'])?.replace(':', "");
    let (hours, minutes) =
        if digits.len() <= 2 { (whole(&digits)?, 0) } else { (whole(&digits)? / 100, whole(&digits)? % 100) };
    let sign = if offset.starts_with('-') { -1 } else { 1 };
    (hours <= 14 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unix(text: &str) -> Option<f64> {
        parse(text, DateOrder::MonthFirst).map(|moment| moment.since(Moment { day: None, seconds: 0.0, zoned: false }))
    }

    #[test]
    fn spellings_of_one_moment_agree_with_unix_time() {
        for text in [
            "2024-03-01 13:30",
            "2024-03-01T14:30:00+01:00",
            "2024/03/01 13:30:00.000 UTC",
            "01.03.2024 13:30",
            "3/1/24 1:30 PM",
            "1-Mar-2024 13:30",
            "March 1, 2024, 08:00 -0530",
        ] {
            assert_eq!(unix(text), Some(1_709_299_800.0), "{text}");
        }
        assert_eq!(unix("1900-03-01"), Some(-2_203_891_200.0));
        for week in ["2020-W53-5", "2020W535"] {
            assert_eq!(unix(week), unix("2021-01-01"));
        }
        assert_eq!(unix("2025-W01"), unix("2024-12-30"));
        assert_eq!(unix("36:00:01.5"), Some(129_601.5));
        assert_eq!(unix("12:15 am"), Some(900.0));
    }

    #[test]
    fn impossible_moments_are_not_read() {
        for text in
            ["2023-02-29", "2024-13-01", "10:61", "1:2", "2024-03-01 25:00", "24-03-01", "-1:30", "1.5", "10:00 CET"]
        {
            assert_eq!(unix(text), None, "{text}");
        }
    }
}
