//! Limits that make a filter give up quickly on a wild proposal.
//!
//! A filter's own limits suit one run that the user has asked for, and allow it minutes. A fit sets them from what the
//! start needs, with a wide margin, in counted work so that the same proposals fail on every machine.

use crn_model::{ErrorKind, Method, Model, Monitor, Parameters, Record, Result};

use super::{BlockLikelihood, Blocks, Evaluation};
use crate::Options;

/// A proposal may cost at least this many times as much as the start.
const MARGIN: f64 = 32.0;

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
