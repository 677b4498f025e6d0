//! The times at which a request asks for estimates, and when two times count as one.

use crate::{Error, ErrorKind, Request, Result};

/// The most output times that a spacing may give.
pub const MAX_OUTPUT_TIMES: usize = 20_000_000;

/// Times that differ by no more than this are the same time, computed in two ways.
pub(super) fn slack(time: f64, length: f64) -> f64 {
    1e-9 * length + 4.0 * f64::EPSILON * time.abs()
}

/// An output time that is this close to a row, or to another output time, is that time.
pub(super) fn report_slack(time: f64, start: f64) -> f64 {
    1e-12 * (time - start).abs() + 8.0 * f64::EPSILON * time.abs().max(start.abs())
}

/// The short decimal that `time` is but for rounding, as 0.3 is for 3 × 0.1. Any other time stays as it is.
fn tidy(time: f64, start: f64) -> f64 {
    let scale = time.abs().max(start.abs());
    let shift = 10f64.powi(12 - scale.log10().floor() as i32);
    let short = (time * shift).round() / shift + 0.0;
    if (short - time).abs() <= 4.0 * f64::EPSILON * scale { short } else { time }
}

/// The times that a request adds to the rows of a cell that starts at `start` and ends at `end`, in order.
pub fn output_times(request: &Request, start: f64, end: f64) -> Result<Vec<f64>> {
    request.check()?;
    let mut times: Vec<f64> = request.at.iter().chain(&request.until).copied().collect();
    if let Some(early) = times.iter().find(|&&time| time < start) {
        return Err(Error::new(ErrorKind::Data, format!("the output time {early} is before the start, {start}")));
    }
    if let Some(every) = request.every {
        let end = request.until.map_or(end, |until| until.max(end));
        let count = ((end - start + slack(end, every)) / every).floor();
        if count >= MAX_OUTPUT_TIMES as f64 {
            let message =
                format!("a spacing of {every} gives {count:e} output times, and the limit is {MAX_OUTPUT_TIMES}");
            return Err(Error::new(ErrorKind::Limit, message).with_help("widen the spacing"));
        }
        times.push(start);
        times.extend((1..=count as usize).map(|k| tidy(start + k as f64 * every, start).clamp(start, end)));
    }
    times.sort_by(f64::total_cmp);
    times.dedup_by(|later, earlier| *later - *earlier <= report_slack(*later, start));
    Ok(times)
}
