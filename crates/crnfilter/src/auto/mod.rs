//! The automatic choice: the most exact method that is affordable.
//!
//! The order is the exact filter, the particle filter, the hybrid filter, and then a Gaussian filter.
//! Cost is counted in operations and
//! never read from a clock, so the choice is the same on every machine.

mod cost;
mod trials;

use crn_model::{Error, ErrorKind, Inference, Method, Model, Parameters, Record, Request, Result};
use serde::{Deserialize, Serialize};

pub use cost::Purpose;
pub(crate) use cost::{
    EXACT_WORK, firings, is_beyond_method, is_simulation_affordable, mean_propensities, require_start,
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
    /// What the trials found that casts doubt on the result.
    #[serde(default)]
    pub(crate) warnings: Vec<String>,
    #[serde(default)]
    shared_cells: usize,
}

impl Choice {
    /// The options under which to [build](Options::build) the method, for the whole table or any shard of it.
    pub fn configure(&self, options: &Options) -> Options {
        options.clone().method(self.method).shared_cells(self.shared_cells)
    }
}

/// How many fixed cells make a block: as many as memory allows for their estimates, and any table for the likelihood.
const FIXED_ESTIMATES: usize = 1 << 14;
const FIXED_TERMS: usize = 1 << 20;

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
    Ok(decide(model, parameters, records, options, purpose, request, false)?.0)
}

/// The choice, and the result for a lone cell if the trial has computed just that.
///
/// With `is_brief`, a trial that would take more than a moment gives an error of the kind `Limit` that names its method.
pub(crate) fn decide(
    model: &Model,
    parameters: &Parameters,
    records: &[Record],
    options: &Options,
    purpose: Purpose,
    request: &Request,
    is_brief: bool,
) -> Result<(Choice, Option<Inference>)> {
    options.check()?;
    request.check()?;
    model.check_parameters(parameters)?;
    let unlevelled = model.variations().iter().find(|variation| variation.by.is_some() && variation.levels.is_empty());
    if let (Some(variation), Purpose::Fit) = (unlevelled, purpose) {
        let error = Error::new(ErrorKind::Usage, format!("parameter `{}` has no levels to estimate", variation.name));
        return Err(error.with_help("pass the model and the data through `with_levels` first"));
    }
    let shared_cells = match (purpose, options.shared_cells) {
        // A shard keeps what was settled for its whole table.
        (Purpose::Fit, Some(settled)) => settled,
        _ if !cost::are_fixed(records) => 0,
        (Purpose::Fit, None) => FIXED_TERMS,
        (Purpose::Filter, _) => FIXED_ESTIMATES,
    };
    let picked = |method, reason| Choice { method, reason, automatic: true, warnings: Vec::new(), shared_cells };
    if let Some(method) = options.method {
        return Ok((Choice { automatic: false, ..picked(method, "it was asked for".into()) }, None));
    }
    if let Some((method, demand)) = options.demands().next() {
        return Ok((picked(method, format!("no other method can {demand}")), None));
    }
    if !options.exact.is_empty() {
        return Ok((picked(Method::Hybrid, "no other method takes a list of exact species".into()), None));
    }
    if options.step.is_some() {
        return Ok((picked(Method::Particle, "no other method takes a step".into()), None));
    }
    if options.closure.is_some() || options.order.is_some() {
        return Ok((picked(Method::Moments, "no other method takes a closure or an order".into()), None));
    }

    let mut trials = Trials::new(model, parameters, records, options, purpose, request);
    trials.is_brief = is_brief;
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
        (Purpose::Fit, Ok(())) => trials
            .need_for_leaps(estimates.as_ref())
            .unwrap_or_else(|| "`particle` gives a noisy likelihood, which is slow to fit".into()),
        (Purpose::Filter, Ok(())) => match trials.particle(estimates.as_ref())? {
            Verdict::Suits(_) => return particle("this one is exact up to Monte Carlo error"),
            Verdict::Unfit(objection) => objection,
        },
    };
    let gaussian = if purpose == Purpose::Filter && trials.favours_hybrid()? { Method::Hybrid } else { gaussian };
    let mut choice = picked(gaussian, format!("{not_exact}; {not_particle}"));
    if not_particle == trials::LOSES_PARTICLES {
        choice.warnings.push(format!(
            "{not_particle}, so they are very precise or the model can hardly explain them; `{gaussian}` is an \
             approximation that may pass over a misfit, so check it with `--method particle` and more `--particles`"
        ));
    }
    Ok((choice, None))
}
