//! The rules that turn the values of a row into measurements: events, windows and streams.

use super::output_times::slack;
use super::plan::Plan;
use super::{MAX_COUNT, Measurement, Step};
use crate::ObservationKind::{Count, Events, Snapshot, Stream, Window};
use crate::counting::is_count;
use crate::{Error, ErrorKind, Model, Result, Row, Symbol};

/// The nodes and weights of Gauss-Legendre quadrature on [0, 1].
const QUADRATURE: [(f64, f64); 3] =
    [(0.112_701_665_379_258_31, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];

/// What one column has shown so far.
#[derive(Clone, Default)]
struct Channel {
    /// A stream's or events column's last value.
    last: Option<f64>,
    /// When a window last closed, or a stream last had a value.
    since: f64,
    /// The length of the previous window.
    length: Option<f64>,
    stretches: Vec<(f64, Vec<f64>)>,
}

/// The observed columns of one cell.
#[derive(Clone)]
pub(super) struct Channels {
    model: Model,
    each: Vec<Channel>,
    /// The windows and counts that are summing.
    pub open: Vec<usize>,
    pub warnings: Vec<String>,
}

impl Channels {
    /// `earliest` is the start, or the opening of a window before it.
    pub(super) fn new(model: &Model, earliest: f64, start: f64) -> Self {
        let since = |width: Option<f64>| if width.is_some() { earliest } else { start };
        let each = model.observations().iter().map(|o| Channel { since: since(o.width()), ..Channel::default() });
        Self { model: model.clone(), each: each.collect(), open: Vec::new(), warnings: Vec::new() }
    }

    pub(super) fn opening_slack(&self, time: f64, observation: usize) -> f64 {
        let width = self.model.observations()[observation].width().unwrap_or(0.0);
        slack(time.abs() + width, width)
    }

    /// Adds a step to the time since each stream's last value. A signal that changes with time gets quadrature nodes.
    pub(super) fn lengthen_streams(&mut self, step: &Step) {
        let clock = self.model.clock().input().filter(|_| step.smooth).map(Symbol::Input);
        for (observation, channel) in self.model.observations().iter().zip(&mut self.each) {
            let mut expressions = observation.signal().into_iter().chain(&observation.noise().arguments);
            match channel.stretches.last_mut() {
                _ if observation.kind() != Stream || channel.last.is_none() => {}
                _ if clock.is_some_and(|clock| expressions.any(|expr| expr.uses(clock))) => {
                    for (node, weight) in QUADRATURE {
                        let mut inputs = Vec::new();
                        step.held_at(&self.model, node * step.duration, &mut inputs);
                        channel.stretches.push((weight * step.duration, inputs));
                    }
                }
                Some((length, inputs)) if inputs == step.held => *length += step.duration,
                _ => channel.stretches.push((step.duration, step.held.to_vec())),
            }
        }
    }

    /// One row that has a value wherever one of some replicates has.
    pub(super) fn merge(&self, replicates: &[Row]) -> Result<Row> {
        let mut merged = replicates[0].clone();
        let observations = self.model.observations().iter().map(|o| (o.name(), !matches!(o.kind(), Events | Stream)));
        let columns = observations.chain(self.model.declared().inputs().iter().map(|input| (input.name(), false)));
        merged.fields.resize(columns.clone().count(), f64::NAN);
        for row in &replicates[1..] {
            for ((known, &value), (name, may_differ)) in merged.fields.iter_mut().zip(&row.fields).zip(columns.clone())
            {
                if known.is_nan() {
                    *known = value;
                } else if !(may_differ || value.is_nan() || value == *known) {
                    let error =
                        Error::new(ErrorKind::Data, format!("`{name}` is both {known} and {value} at one time"));
                    return Err(error.with_help(
                        "replicates share their inputs, events and streams; give such rows different cells",
                    ));
                }
            }
        }
        Ok(merged)
    }

    pub(super) fn read(
        &mut self,
        row: &Row,
        jump: &mut Vec<(usize, i64)>,
        measurements: &mut Vec<Measurement>,
        resets: &mut Vec<usize>,
    ) -> Result<()> {
        check_counts(&self.model, row)?;
        for (k, observation) in self.model.observations().iter().enumerate() {
            let (channel, value, name) = (&mut self.each[k], row.values()[k], observation.name());
            let mut measure =
                |value, span, stretches| measurements.push(Measurement { observation: k, value, span, stretches });
            let span = row.time() - channel.since;
            match (observation.kind(), observation.width()) {
                (Window | Count, None) => {
                    if span > 0.0 {
                        if channel
                            .length
                            .replace(span)
                            .is_some_and(|previous| (span - previous).abs() > 0.01 * previous)
                        {
                            warn(
                                &mut self.warnings,
                                format!(
                                    "the rows are unevenly spaced, and each `{name}` is taken to cover the whole time since the previous row; \
                                 if frames were dropped, add a blank row for each, or set `width`"
                                ),
                            );
                        }
                        if !value.is_nan() {
                            measure(value, span, Vec::new());
                        }
                        resets.push(k);
                    } else if !value.is_nan() {
                        warn(
                            &mut self.warnings,
                            format!(
                                "the first `{name}` is at the start, so its window has zero length and it is skipped; to use it, \
                             set `start` one exposure earlier, or set `width` with initial = \"stationary\""
                            ),
                        );
                    }
                    channel.since = row.time();
                }
                _ if value.is_nan() => {}
                (Window | Count, Some(width)) => {
                    let reach = width - span;
                    if reach > 2.0 * slack(row.time().abs() + width, width) || !self.open.contains(&k) {
                        return Err(misplaced_window(name, width, channel.length.is_some()));
                    }
                    let follows_on = channel.length.is_none() && self.model.starts_stationary();
                    if !(observation.lags().is_empty() || follows_on)
                        && -reach > 2.0 * slack(row.time().abs() + width, width)
                    {
                        let error = Error::new(
                            ErrorKind::Data,
                            format!("the windows of `{name}` leave a gap, which its `lags` cannot span"),
                        );
                        return Err(error.with_help("leave out `width`, and give each missing period a blank row"));
                    }
                    measure(value, width, Vec::new());
                    (channel.since, channel.length) = (row.time(), Some(width));
                    self.open.retain(|&open| open != k);
                    resets.push(k);
                }
                (Snapshot, _) => measure(value, 0.0, Vec::new()),
                (Stream, _) => {
                    if let Some(last) = channel.last.replace(value) {
                        let stretches =
                            if channel.stretches.len() > 1 { channel.stretches.clone() } else { Vec::new() };
                        measure(value - last, span, stretches);
                    }
                    channel.stretches.clear();
                    channel.since = row.time();
                }
                (Events, _) => {
                    let change = channel.last.replace(value).map_or(0, |last| (value - last) as i64);
                    jump.extend(observation.species().filter(|_| change != 0).map(|species| (species, change)));
                }
            }
        }
        jump.sort_unstable();
        Ok(())
    }

    /// What could be measured at an output time after the last row, where the windows of fixed width in `closed` end.
    pub(super) fn forecast(&mut self, time: f64, closed: &[usize], resets: &mut Vec<usize>) -> Vec<Measurement> {
        let mut forecasts = Vec::new();
        for (k, (observation, channel)) in self.model.observations().iter().zip(&mut self.each).enumerate() {
            let (mut span, mut stretches) = (time - channel.since, std::mem::take(&mut channel.stretches));
            match (observation.kind(), observation.width()) {
                (Snapshot, _) => span = 0.0,
                (Stream, _) if channel.last.is_some() => {
                    stretches.truncate(if stretches.len() > 1 { usize::MAX } else { 0 })
                }
                (Window | Count, None) if span > 0.0 => {
                    let is_uneven = channel.length.is_some_and(|length| (span - length).abs() > 0.01 * length);
                    if is_uneven && observation.earlier_periods() > 0 {
                        let name = observation.name();
                        warn(
                            &mut self.warnings,
                            format!(
                                "the forecasts are not spaced as the rows are, so the `lags` of `{name}` weigh periods \
                                 of another length there"
                            ),
                        );
                    }
                    resets.push(k);
                }
                (Window | Count, Some(width)) if closed.contains(&k) => {
                    self.open.retain(|&open| open != k);
                    resets.push(k);
                    span = width;
                }
                _ => continue,
            }
            channel.since = time;
            forecasts.push(Measurement { observation: k, value: f64::NAN, span, stretches });
        }
        forecasts
    }

    pub(super) fn open_windows(&mut self, time: f64, start: f64, plan: &mut Plan, resets: &mut Vec<usize>) {
        let observations = self.model.observations().iter().enumerate();
        let mut due: Vec<usize> = observations
            .filter(|(k, o)| o.kind().accumulates() && o.width().is_none() && time >= start && !self.open.contains(k))
            .map(|(k, _)| k)
            .collect();
        while let Some((_, k)) = plan.openings.pop_front_if(|&mut (next, k)| next <= time + self.opening_slack(next, k))
        {
            due.push(k);
        }
        // A window that opens while its column's previous one is open is refused at its own row. Before a
        // stationary start, it begins the next of the periods that `lags` reach back to.
        for k in due {
            if !self.open.contains(&k) {
                self.open.push(k);
            } else if self.model.observations()[k].lags().is_empty() {
                continue;
            }
            resets.extend((!resets.contains(&k)).then_some(k));
        }
        self.open.sort_unstable();
    }
}

/// Under a stationary start, the openings of the first period of each column with `lags`, and of those that it reaches
/// back to, which are as long as the first.
pub(super) fn lead_in(
    model: &Model,
    start: f64,
    first: Option<&Row>,
    openings: &[(f64, usize)],
) -> Result<Vec<(f64, usize)>> {
    let mut lead_in = Vec::new();
    let Some(row) = first.filter(|_| model.starts_stationary()) else { return Ok(lead_in) };
    for (k, observation) in model.observations().iter().enumerate().filter(|(_, each)| each.lags().len() > 1) {
        let (opens, length, skipped) = match observation.width() {
            Some(width) => (openings.iter().find(|opening| opening.1 == k).map(|opening| opening.0), width, 1),
            None => (Some(start), row.time() - start, 0),
        };
        let Some(opens) = opens.filter(|_| length > 0.0 && !model.observes(Events)) else {
            let message =
                format!("the `lags` of `{}` reach back to periods whose times are not known", observation.name());
            return Err(Error::new(ErrorKind::Data, message).with_help(
                "with a stationary start, set `start` one period before the first row, or set `width` and give a value there; and observe no events",
            ));
        };
        lead_in.extend((skipped..observation.lags().len()).map(|back| (opens - back as f64 * length, k)));
    }
    Ok(lead_in)
}

fn warn(warnings: &mut Vec<String>, warning: String) {
    if !warnings.contains(&warning) {
        warnings.push(warning);
    }
}

fn misplaced_window(name: &str, width: f64, overlaps: bool) -> Error {
    if overlaps {
        Error::new(ErrorKind::Data, format!("the window of `{name}`, of width {width}, overlaps the previous one"))
            .with_help("`width` must not exceed the time between two values; check that both are in the same unit")
    } else {
        Error::new(ErrorKind::Data, format!("the window of `{name}`, of width {width}, reaches before the start"))
            .with_help("set an earlier `start`, or initial = \"stationary\"; with events, leave this value blank")
    }
}

pub(super) fn check_counts(model: &Model, row: &Row) -> Result<()> {
    for (observation, &value) in model.observations().iter().zip(row.values()) {
        if observation.kind() == Events && !value.is_nan() && !(is_count(value) && value <= MAX_COUNT) {
            let error = Error::new(
                ErrorKind::Data,
                format!("`{}` is {value}, but events are whole counts from zero up", observation.name()),
            );
            return Err(error.with_help("for noisy or scaled values, use kind = \"snapshot\""));
        }
    }
    Ok(())
}
