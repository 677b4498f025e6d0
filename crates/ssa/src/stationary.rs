//! How a stationary start is drawn: from the master equation where that is affordable, and else by a burn-in.

use cme_fsp::engine::{Limits as ExactLimits, Network, Propagator};
use crn_model::engine::Origin;
use crn_model::{ErrorKind, JointPmf, Request, Result};

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::network::RateLaw;
use crate::population::Population;
use crate::{burn_in, mixing};

/// The updates of states that the master equation may take: as a rule, and where a burn-in is known to fail.
const WORK: [f64; 2] = [2e7, 3e9];

const MOST_STATES: usize = 500_000;

/// The probabilities down to which the distribution is listed: as a rule, and where a first row will condition it.
const CUT: [f64; 2] = [1e-12, 1e-30];

/// A count that the exact distribution passes with a smaller chance than this lies in none of its modes.
const REMOTE: f64 = 1e-7;

#[derive(Debug)]
pub(crate) enum Source {
    Exact(JointPmf),
    BurnIn(f64),
}

/// A way to draw the stationary distribution.
#[derive(Debug)]
pub(crate) struct Stationary {
    pub(crate) source: Source,
    pub(crate) warning: Option<String>,
}

impl Stationary {
    /// `pilot` follows the distribution under `[species]`, and `dynamics` is bound to the starting inputs.
    pub(crate) fn find(
        mut pilot: Population,
        dynamics: &Dynamics,
        (parameters, origin): (&[f64], &Origin),
        try_exact: bool,
        limits: Limits,
    ) -> Result<Self> {
        // Leaps have a stationary distribution of their own.
        let solve = |work| {
            if try_exact && dynamics.grid.is_none() {
                exact(dynamics, parameters, origin, work, limits)
            } else {
                Ok(None)
            }
        };
        let mut distribution = solve(WORK[0])?;
        let is_linear = |law: &RateLaw| matches!(law, RateLaw::Constant(_) | RateLaw::Linear(..));
        // First-order mass action has no barrier for a mode to hide behind.
        if let Some(distribution) =
            distribution.take_if(|_| dynamics.bound().is_plain() && dynamics.bound().laws.iter().all(is_linear))
        {
            return Ok(Self { source: Source::Exact(distribution), warning: None });
        }
        let burn_in = burn_in::find(&mut pilot, dynamics, limits);
        let unmixed = match &burn_in {
            Ok(time) => mixing::unmixed(&pilot, dynamics, *time, limits)?,
            Err(error) if error.kind() == ErrorKind::Limit => Vec::new(),
            Err(error) => return Err(error.clone()),
        };
        if distribution.is_none() && (burn_in.is_err() || !unmixed.is_empty()) {
            distribution = solve(WORK[1])?;
        }
        let describe = |state: &Vec<f64>| dynamics.model().declared().describe_state(|i| state[i]);
        Ok(match distribution {
            Some(distribution) => Self {
                warning: unmixed.iter().find(|state| is_remote(&distribution, state)).map(describe).map(|state| {
                    format!(
                        "the network has a further mode near {state}, to which the computed stationary distribution \
                         gives almost no weight, so no draw starts there; if it matters, start from [species] instead"
                    )
                }),
                source: Source::Exact(distribution),
            },
            None => Self {
                source: Source::BurnIn(burn_in?),
                warning: unmixed.first().map(describe).map(|state| {
                    format!(
                        "the stationary start may be wrong: runs from dispersed starts did not mix with those of the \
                         burn-in (one stayed at {state}), so the network seems to have several modes, and their weights \
                         are unknown; use the exact method, set a far longer --burn-in, or start from [species]"
                    )
                }),
            },
        })
    }
}

/// The solution of the master equation, unless it takes more than so much work or fails.
fn exact(
    dynamics: &Dynamics,
    parameters: &[f64],
    origin: &Origin,
    work: f64,
    limits: Limits,
) -> Result<Option<JointPmf>> {
    let solve = || {
        let model = dynamics.model();
        let exact_limits = ExactLimits { max_work: work, max_states: MOST_STATES, ..ExactLimits::default() };
        let mut propagator = Propagator::new(Network::new(model, exact_limits), parameters, limits.monitor);
        let distribution = propagator.stationary(&origin.inputs, CUT[usize::from(!origin.counts.is_empty())])?.0;
        distribution.estimate(origin.time, model.species().len(), &Request::new().joint(true))
    };
    match solve() {
        Err(error) if error.kind() == ErrorKind::Cancelled => Err(error),
        estimate => Ok(estimate.ok().and_then(|estimate| estimate.joint).map(|joint| *joint)),
    }
}

fn is_remote(distribution: &JointPmf, state: &[f64]) -> bool {
    let mut tails = vec![[0.0; 2]; distribution.iter().next().map_or(0, |entry| entry.0.len())];
    for (counts, probability) in distribution.iter() {
        for ((tails, &count), &x) in tails.iter_mut().zip(counts).zip(state) {
            tails[0] += probability * f64::from(count as f64 <= x);
            tails[1] += probability * f64::from(count as f64 >= x);
        }
    }
    tails.iter().flatten().any(|&tail| tail < REMOTE)
}
