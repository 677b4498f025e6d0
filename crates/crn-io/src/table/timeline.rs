//! From the time column to the model's clock.

use crn_model::{ErrorKind, Result};

use super::calendar::{self, DateOrder, Moment, TimeUnit};
use super::grid::Example;
use super::options::Options;
use crate::message::{fault, refusal, shown};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Number,
    Clock,
    Date,
    ZonedDate,
}

impl Form {
    fn of(moment: Moment) -> Self {
        match moment.day {
            None => Self::Clock,
            Some(_) if moment.zoned => Self::ZonedDate,
            Some(_) => Self::Date,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Number => "a plain number",
            Self::Clock => "a clock time",
            Self::Date => "a date with no time zone",
            Self::ZonedDate => "a date with a time zone",
        }
    }
}

/// Times pass through two stages: a reading of each field, and then a map that may depend on all the readings.
pub(super) struct Timeline {
    options: Options,
    /// The unit that the header states.
    stated: Option<TimeUnit>,
    form: Option<(Form, usize)>,
    order: DateOrder,
    order_proven: bool,
    ambiguous: Option<Example>,
    /// Dates are read as seconds since the first of them.
    base: Option<Moment>,
    earliest: Option<(f64, String)>,
    /// The reading that becomes time 0.
    origin: Option<f64>,
    /// Whether every number so far lies where a spreadsheet keeps the dates of 1980 to 2060.
    like_serial_dates: bool,
}

impl Timeline {
    pub(super) fn new(options: &Options, stated: Option<TimeUnit>) -> Result<Self> {
        if options.time_scale.is_some_and(|scale| !(scale > 0.0 && scale.is_finite()))
            || !options.time_shift.is_finite()
        {
            let help = "give `--time-scale` a positive number, and `--time-shift` a finite one";
            return Err(refusal(ErrorKind::Usage, "the scale or shift of time is out of range", help));
        }
        Ok(Self {
            options: options.clone(),
            stated,
            form: None,
            order: options.date_order.unwrap_or(DateOrder::DayFirst),
            order_proven: options.date_order.is_some(),
            ambiguous: None,
            base: None,
            earliest: None,
            origin: None,
            like_serial_dates: true,
        })
    }

    pub(super) fn is_clock(&self) -> bool {
        matches!(self.form, Some((Form::Clock, _)))
    }

    pub(super) fn is_dated(&self) -> bool {
        matches!(self.form, Some((Form::Date | Form::ZonedDate, _)))
    }

    fn expect(&mut self, form: Form, line: usize) -> Result<()> {
        let (first, first_line) = *self.form.get_or_insert((form, line));
        if first == form {
            return Ok(());
        }
        let message = format!("the time is {}, but on line {first_line} it is {}", form.name(), first.name());
        Err(fault(message, "write all times in one way; a spreadsheet may have turned a number into a date"))
    }

    pub(super) fn number(&mut self, value: f64, line: usize) -> Result<f64> {
        self.like_serial_dates &= (29_000.0..59_000.0).contains(&value);
        self.expect(Form::Number, line).map(|()| value)
    }

    /// The reading of a date or clock time, or nothing if the text is neither.
    pub(super) fn moment(&mut self, text: &str, line: usize) -> Result<Option<f64>> {
        let other = if self.order == DateOrder::DayFirst { DateOrder::MonthFirst } else { DateOrder::DayFirst };
        let alternative = || calendar::parse(text, other);
        let moment = match calendar::parse(text, self.order) {
            Some(moment) if self.order_proven || text.as_bytes().get(4) == Some(&b'-') && !text[..4].contains('-') => {
                moment
            }
            Some(moment) => {
                match alternative() {
                    None => self.order_proven = true,
                    Some(other) if other != moment && self.ambiguous.is_none() => {
                        self.ambiguous = Some((text.to_owned(), line))
                    }
                    Some(_) => {}
                }
                moment
            }
            None => match alternative() {
                None => return Ok(None),
                Some(_) if self.order_proven => {
                    let message = format!("{} has day and month in the other order", shown(text));
                    return Err(fault(
                        message,
                        "write all dates in one way, best as 2024-03-01, and check `--date-order`",
                    ));
                }
                Some(moment) => {
                    (self.order, self.order_proven) = (other, true);
                    moment
                }
            },
        };
        self.expect(Form::of(moment), line)?;
        if self.options.time_unit.is_none() {
            let message = format!(
                "the time {} is a date or a clock time, and the model's unit of time is not known",
                shown(text)
            );
            return Err(fault(
                message,
                "give the unit with `--time-unit` (s, min, h, d or week), or use plain numbers",
            ));
        }
        let reading = moment.since(*self.base.get_or_insert(Moment { seconds: 0.0, ..moment }));
        if self.earliest.as_ref().is_none_or(|earliest| reading < earliest.0) {
            self.earliest = Some((reading, text.to_owned()));
        }
        Ok(Some(reading))
    }

    /// Decides the order of day and month. Returns the first date that was read in the wrong one.
    pub(super) fn settle(&mut self) -> Result<Option<Example>> {
        match self.ambiguous.take() {
            Some((text, line)) if !self.order_proven => {
                let message = format!("the date {} is ambiguous: day or month may come first", shown(&text));
                Err(fault(message, "say `--date-order dmy` or `--date-order mdy`").at_line(line))
            }
            Some(ambiguous) if self.order == DateOrder::MonthFirst => {
                (self.base, self.earliest) = (None, None);
                Ok(Some(ambiguous))
            }
            _ => Ok(None),
        }
    }

    /// Fixes time 0 from the readings so far, and says how times are converted.
    pub(super) fn anchor(&mut self, notes: &mut Vec<String>, warnings: &mut Vec<String>) -> Result<()> {
        let (Some((form, line)), None) = (self.form, self.origin) else {
            return Ok(());
        };
        let unit = self.options.time_unit;
        if form == Form::Number {
            if self.options.time_origin.is_some() && !self.options.is_for_inputs
                || (unit.is_some() && self.stated.is_none() && self.like_serial_dates)
            {
                let help = "if they are a spreadsheet's serial dates, format them as dates; else use `--time-scale` and `--time-shift`";
                return Err(fault("the times are plain numbers, not dates or clock times", help).at_line(line));
            }
            match (self.stated, unit) {
                (Some(stated), Some(unit)) if stated != unit => {
                    notes.push(format!("times are converted from {stated} to {unit}"))
                }
                (None, Some(unit)) => {
                    warnings.push(format!("the table states no unit of time, so its times are taken to be {unit}"))
                }
                _ => {}
            }
            self.origin = Some(0.0);
            return Ok(());
        }
        let (origin, text) = match (&self.options.time_origin, self.base, &self.earliest) {
            (Some(text), Some(base), _) => {
                let moment = if self.order_proven {
                    calendar::parse(text, self.order)
                } else {
                    calendar::parse_unambiguous(text)
                };
                let moment = moment.filter(|&moment| Form::of(moment) == form).ok_or_else(|| {
                    let message = format!("the origin {} is not {}, as the times are", shown(text), form.name());
                    fault(message, "write `--time-origin` like them, with a date as 2024-03-01")
                })?;
                (moment.since(base), text.as_str())
            }
            (None, ..) if form != Form::Clock && self.options.is_for_inputs => {
                let help = "say which date is time 0 with `--time-origin`, which then holds for the data too";
                return Err(
                    fault("the table of inputs has dates, and no time 0 to count them from", help).at_line(line)
                );
            }
            (None, _, Some((reading, text))) if form != Form::Clock => (*reading, text.as_str()),
            _ => (0.0, "0:00"),
        };
        let clock = if form == Form::Clock { "clock times are read as h:mm or h:mm:ss, and " } else { "" };
        notes.push(format!(
            "{clock}time is counted in {} from {text}; `--time-origin` moves that",
            unit.unwrap_or(TimeUnit::Seconds)
        ));
        self.origin = Some(origin);
        Ok(())
    }

    /// The time on the model's clock. Call [`anchor`](Self::anchor) first.
    pub(super) fn time(&self, reading: f64) -> f64 {
        let elapsed = reading - self.origin.unwrap_or(0.0);
        let converted = match (self.options.time_unit, self.stated) {
            (Some(unit), _) if self.base.is_some() => elapsed / unit.seconds(),
            (Some(unit), Some(stated)) if unit != stated => elapsed * stated.seconds() / unit.seconds(),
            _ => elapsed,
        };
        converted * self.options.time_scale.unwrap_or(1.0) + self.options.time_shift
    }
}
