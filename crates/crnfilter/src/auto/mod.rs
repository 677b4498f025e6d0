//! The automatic choice: the most exact method that is affordable.
//!
//! The order is the exact filter, the particle filter, and then a Gaussian filter. Cost is counted in operations and
//! never read from a clock, so the choice is the same on every machine.

mod cost;
mod trials;

use crn_model::{Inference, Method, Model, Parameters, Record, Request, Result};
use serde::{Deserialize, Serialize};

pub use cost::Purpose;
pub(crate) use cost::{
    EXACT_WORK, firings, is_beyond_method, is_simulation_affordable, require_valid_start, require_whole_start,
};
pub(crate) use trials::{Trials, Verdict};

use crate::Options;

/// A method, and why it was picked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Choice {
    /// The method.
    pub method: Method,
    /// Why, as a clause for a person to read.
    pub reason: String,
    /// False if the options named the method.
    pub automatic: bool,
}

/// Picks one method for all cells: the one that the options name, or else the most exact that is affordable.
///
/// It tries the candidates on the most demanding cells. The answer depends only on the arguments, and not on the seed.
///
/// ```
/// use crnfilter::{Example, Method, Options, Purpose, Request, choose};
///
/// let example = Example::named("gene-switch")?;
/// let (model, records) = (example.model(), example.records());
/// let choice = choose(&model, &model.parameters(), &records, &Options::new(), Purpose::Filter, &Request::new())?;
/// assert_eq!(choice.method, Method::Ffsp);
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub fn choose(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    purpose: Purpose,
    request: &Request,
) -> Result<Choice> {
    Ok(decide(model, parameters, records, options, purpose, request)?.0)
}

/// The choice, and the result for a lone cell if the trial has computed just that.
pub(crate) fn decide(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    purpose: Purpose,
    request: &Request,
) -> Result<(Choice, Option<Inference>)> {
    options.check()?;
    request.check()?;
    model.check_parameters(parameters)?;
    if let Some(method) = options.method {
        return Ok((Choice { method, reason: "it was asked for".into(), automatic: false }, None));
    }
    let picked = |method, reason| Choice { method, reason, automatic: true };
    if let Some((method, demand)) = options.demands().next() {
        return Ok((picked(method, format!("no other method can {demand}")), None));
    }
    if options.step.is_some() {
        return Ok((picked(Method::Particle, "no other method takes a step".into()), None));
    }
    if options.closure.is_some() || options.order.is_some() {
        return Ok((picked(Method::Moments, "no other method takes a closure or an order".into()), None));
    }

    let trials = Trials::new(model, parameters, records, options, purpose, request);
    let not_exact = match trials.exact()? {
        Verdict::Suits(finished) => {
            return Ok((
                picked(Method::Ffsp, "it is exact, and affordable here".into()),
                finished.map(|finished| *finished),
            ));
        }
        Verdict::Unfit(objection) => objection,
    };
    let particle = |why: &str| Ok((picked(Method::Particle, format!("{not_exact}, and {why}")), None));
    let Some((gaussian, estimates)) = trials.gaussian()? else {
        return particle("no Gaussian filter can take these data");
    };
    let not_particle = match (purpose, trials.takes(Method::Particle)?) {
        (_, Err(objection)) => objection,
        (Purpose::Fit, Ok(())) => "`particle` gives a noisy likelihood, which is slow to fit".into(),
        (Purpose::Filter, Ok(())) => match trials.particle(estimates.as_ref())? {
            Verdict::Suits(_) => return particle("this one is exact up to Monte Carlo error"),
            Verdict::Unfit(objection) => objection,
        },
    };
    Ok((picked(gaussian, format!("{not_exact}; {not_particle}")), None))
}
