//! Sees a hopeless problem coming, so that it is refused in a second and not after minutes.
//!
//! Once a run has become expensive, a few rough paths are simulated ahead by tau-leaping, from a fixed seed. The run
//! is refused only if even the core of their spread, two sds to each side, passes a limit. The set must reach several
//! times further than that.

use crn_model::engine::MAX_COUNT;
use crn_model::{Error, ErrorKind, Reaction, Result};
use rand_distr::{Distribution as _, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus as Stream;
use rand_xoshiro::rand_core::SeedableRng;

use super::limits::ADVICE;
use super::{Conditions, Distribution, Meter, Network};

/// A forecast is made when the set has this many slots, and again after each stretch of this much work.
const WORTH_FORECASTING: (usize, f64) = (150_000, 1e9);

const PATHS: usize = 32;

/// The evaluations of a propensity that one forecast may take.
const BUDGET: usize = 3_000_000;

/// A Krylov step costs at least this much for each state, and cannot move a distribution by more than about ten sds.
const KRYLOV_STEP: f64 = 1e3;

/// How far the present conditions hold, and when the last forecast was made.
#[derive(Clone, Debug, Default)]
pub(super) struct Forecast {
    pub horizon: f64,
    made_at: Option<f64>,
}

impl Forecast {
    /// Refuses a run that has become expensive and is bound to pass a limit.
    pub(super) fn check(
        &mut self,
        network: &mut Network,
        parameters: &[f64],
        meter: &Meter,
        dist: &Distribution,
        conditions: Conditions,
    ) -> Result<()> {
        let due = match self.made_at {
            None => dist.space.slots() >= WORTH_FORECASTING.0 || meter.spent >= WORTH_FORECASTING.1,
            Some(spent) => meter.spent >= spent + 4.0 * WORTH_FORECASTING.1,
        };
        if !network.is_all_regular {
            return Ok(());
        }
        // Observed events and fixed truncations hold the distribution back in ways that free paths do not feel.
        if !due || self.horizon <= 0.0 || conditions.watched || !network.limits.walls.is_empty() {
            return Ok(());
        }
        self.made_at = Some(meter.spent);
        network.kinetics.bind(parameters, conditions.inputs);
        let (mut paths, mut stream, mut budget) = (quantiles(network, dist), Stream::seed_from_u64(0), BUDGET);
        let (mut time, mut work, mut centre) = (0.0, 0.0, means(&paths));
        for halvings in (0..60).rev() {
            let (span, mut firings) = (self.horizon * f64::from(-halvings).exp2() - time, 0.0);
            for path in &mut paths {
                let Some(fired) = leap(network, path, span, &mut stream, &mut budget)? else { return Ok(()) };
                firings += fired / PATHS as f64;
            }
            let (before, variances) = (std::mem::replace(&mut centre, means(&paths)), variances(&paths));
            let states = core_states(&paths, largest_step(network));
            let moved = centre
                .iter()
                .zip(before)
                .zip(variances)
                .map(|((now, before), variance)| (now - before).abs() / (1.0 + variance).sqrt());
            work += states * firings.min(KRYLOV_STEP * moved.fold(0.0, f64::max) / 10.0);
            meter.hold(states as usize)?;
            meter.afford(work)?;
            time += span;
        }
        Ok(())
    }
}

/// The species of the states at evenly spaced quantiles of a distribution.
fn quantiles(network: &Network, dist: &Distribution) -> Vec<Vec<f64>> {
    let (mut paths, mut total, species) = (Vec::new(), 0.0, network.model.species().len());
    dist.visit(|slot, state| {
        total += dist.mass[slot];
        while paths.len() < PATHS && (paths.len() as f64 + 0.5) / (PATHS as f64) < total {
            paths.push(state[..species].iter().map(|&count| count as f64).collect());
        }
    });
    paths
}

fn largest_step(network: &Network) -> f64 {
    network
        .model
        .reactions()
        .iter()
        .flat_map(|reaction| reaction.change())
        .fold(1.0, |most, change| change.1.abs().max(most as i64) as f64)
}

/// Moves a state on by `span`, and returns the firings. `None` if the forecast must be given up.
fn leap<'a>(
    network: &'a mut Network,
    state: &mut [f64],
    mut span: f64,
    stream: &mut Stream,
    budget: &mut usize,
) -> Result<Option<f64>> {
    let (reactions, kept) = (network.model.reactions(), &network.kept_species);
    let changes = |reaction: &'a Reaction| reaction.change().iter().copied().filter(|change| kept[change.0]);
    let (mut rates, mut turnover, mut fired) = (vec![0.0; reactions.len()], vec![0.0; state.len()], 0.0);
    while span > 0.0 {
        let Some(left) = budget.checked_sub(1 + rates.len()) else { return Ok(None) };
        *budget = left;
        // A leap may overshoot into states that cannot be reached, so an invalid propensity here proves nothing.
        if network.kinetics.propensities(state, &mut rates).is_err() {
            return Ok(None);
        }
        rates.iter_mut().zip(&network.kept_reactions).for_each(|(rate, &kept)| *rate *= f64::from(kept));
        turnover.fill(0.0);
        for (reaction, rate) in reactions.iter().zip(&rates) {
            changes(reaction).for_each(|(i, change)| turnover[i] += rate * change.abs() as f64);
        }
        let step =
            state.iter().zip(&turnover).map(|(count, turnover)| 0.1 * count.max(1.0) / turnover).fold(span, f64::min);
        for (reaction, rate) in reactions.iter().zip(&rates) {
            let room =
                changes(reaction).filter(|change| change.1 < 0).map(|(i, change)| (state[i] / -change as f64).floor());
            let firings = room.fold(Poisson::new(rate * step).map_or(0.0, |poisson| poisson.sample(stream)), f64::min);
            changes(reaction).for_each(|(i, change)| state[i] += firings * change as f64);
            fired += firings;
        }
        if let Some(i) = state.iter().position(|&count| count > MAX_COUNT) {
            let name = &network.model.species()[i];
            let message = format!(
                "the model explodes: in a simulated path `{name}` passes {MAX_COUNT:e}, so no set of states can hold it"
            );
            return Err(Error::new(ErrorKind::Limit, message)
                .with_help(format!("check the rates, or ask for a shorter time; {ADVICE}")));
        }
        span -= step;
    }
    Ok(Some(fired))
}

fn means(paths: &[Vec<f64>]) -> Vec<f64> {
    (0..paths.first().map_or(0, Vec::len))
        .map(|i| paths.iter().map(|path| path[i]).sum::<f64>() / paths.len() as f64)
        .collect()
}

fn variances(paths: &[Vec<f64>]) -> Vec<f64> {
    let variance =
        |(i, mean): (usize, &f64)| paths.iter().map(|path| (path[i] - mean).powi(2)).sum::<f64>() / paths.len() as f64;
    means(paths).iter().enumerate().map(variance).collect()
}

/// The states within two sds of the mean, along each direction that is wide given the wider ones.
fn core_states(paths: &[Vec<f64>], step: f64) -> f64 {
    let (mut rest, mut states) = (paths.to_vec(), 1.0);
    loop {
        let (centre, widest) =
            (means(&rest), variances(&rest).into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)));
        let Some((axis, variance)) = widest.filter(|widest| widest.1.sqrt() > 3.0 * step) else { return states };
        states *= 4.0 * variance.sqrt() / step;
        // Regress the other species on this one, so that a conservation law does not count twice.
        let along: Vec<f64> = rest.iter().map(|path| path[axis] - centre[axis]).collect();
        for (i, mean) in centre.iter().enumerate() {
            let slope = rest.iter().zip(&along).map(|(path, along)| (path[i] - mean) * along).sum::<f64>()
                / (variance * rest.len() as f64);
            rest.iter_mut()
                .zip(&along)
                .for_each(|(path, along)| path[i] = if i == axis { 0.0 } else { path[i] - mean - slope * along });
        }
    }
}
