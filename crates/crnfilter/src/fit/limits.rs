//! Limits that make a filter give up quickly on a wild proposal.
//!
//! A filter's own limits suit one run that the user has asked for, and allow it minutes. A fit sets them from what the
//! start needs, with a wide margin, in counted work so that the same proposals fail on every machine.

use crn_model::{ErrorKind, Method, Model, Monitor, Parameters, Record, Request, Result};

use super::{BlockLikelihood, Blocks, Evaluation};
use crate::variation::Conditions;
use crate::{Options, StepSize};

/// A proposal may cost at least this many times as much as the start.
const MARGIN: f64 = 32.0;

/// `options`, with an automatic step settled at the start, so that all values belong to one likelihood.
pub(super) fn with_fixed_step(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: Options,
    monitor: &Monitor,
) -> Result<Options> {
    let is_open = options.method == Some(Method::Particle) && options.step == Some(StepSize::Auto);
    let Some(longest) = records.iter().max_by_key(|record| record.len()).filter(|_| is_open) else {
        return Ok(options);
    };
    let values = Conditions::new(model, &options.condition)?.parameters(parameters, Some(longest))?;
    let request = Request::new().monitor(monitor.clone());
    let step = options.particle_filter(&model.homogeneous())?.step_for(&values, longest, &request)?;
    Ok(Options { step, ..options })
}

/// `options`, which name a method, with a limit on its work unless they have one.
pub(super) fn with_limits(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: Options,
    monitor: &Monitor,
) -> Result<Options> {
    type Limit = fn(Options, f64) -> Options;
    let (lowest, limit): (f64, Limit) = match options.method {
        Some(Method::Ffsp) if options.max_work.is_none() => (1e9, Options::max_work),
        Some(Method::Particle) if options.max_events.is_none() => {
            (1e5, |options, events| options.max_events(events as u64))
        }
        _ => return Ok(options),
    };
    let start = Evaluation { particles: Some(32), ..Evaluation::new(parameters) };
    for allowed in [1.0, 8.0, 64.0].map(|step| step * lowest) {
        let trial = Blocks::new(model, records, &limit(options.clone(), allowed / MARGIN), monitor)?;
        if !trial.evaluate(&start).is_err_and(|error| error.kind() == ErrorKind::Limit) {
            return Ok(limit(options, allowed));
        }
    }
    Ok(options)
}
