//! Which windows of fixed width can be forecast. A method keeps one sum for each column, so they may not overlap.

use super::output_times::{report_slack, slack};
use super::plan::Plan;
use crate::{Model, Record};

/// Plans a window for each output time after the last row, as far as there is room. Returns a warning for each column
/// that misses some.
pub(super) fn plan_windows(model: &Model, record: &Record, start: f64, plan: &mut Plan) -> Vec<String> {
    let end = record.times().last().map_or(start, |&end| end + report_slack(end, start));
    let times: Vec<f64> = plan.reports.iter().copied().filter(|&time| time > end).collect();
    let (mut openings, mut closings, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for (k, observation) in model.observations().iter().enumerate() {
        let Some(width) = observation.width() else { continue };
        let measured = (0..record.len()).rev().find(|&row| !record.values(row)[k].is_nan());
        let (mut closed, planned) = (measured.map_or(start, |row| record.times()[row]), closings.len());
        for &time in &times {
            let (gap, slack) = (time - width - closed, slack(time.abs() + width, width));
            if gap >= -slack && (observation.lags().is_empty() || gap <= slack) {
                openings.push((if gap <= slack { closed } else { time - width }, k));
                closings.push((time, k));
                closed = time;
            }
        }
        if closings.len() - planned < times.len() {
            let rule = if observation.lags().is_empty() { "overlap" } else { "overlap or leave a gap after" };
            warnings.push(format!(
                "`{}` is not forecast at a time whose window would {rule} the one before; for all times, let them \
                 follow its last value at the spacing of its `width`, {width}",
                observation.name()
            ));
        }
    }
    closings.sort_by(|a, b| a.0.total_cmp(&b.0));
    plan.add_openings(openings);
    plan.forecasts = Some(closings.into());
    warnings
}
