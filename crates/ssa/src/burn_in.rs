//! The stationary distribution, by simulating until the start is forgotten.
//!
//! A pilot ensemble is looked at after times that double. It has settled when three things hold for every species,
//! within sampling error, between one look and the next:
//!
//! - the mean and the variance have not moved;
//! - the mean squared change is no greater than over the previous, shorter stretch, so the species has decorrelated;
//! - the species has changed often enough for those tests to have power, or cannot change at all.
//!
//! This is evidence and not proof: a mode that none of the pilot runs reaches is left to [`mixing`](crate::mixing).

use crn_model::{Error, ErrorKind, Result};

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::network::Cause;
use crate::population::Population;

pub(crate) const PILOT_RUNS: usize = 1024;

/// The pilot gives up once a run has had this many events on average, or sooner under a lower limit on events.
const MOST_EVENTS: u64 = 1_000_000;

/// How many standard errors a mean may be from zero.
const TOLERANCE: f64 = 3.5;

/// How many changes of a species, over all pilot runs, give the tests their power.
const FEWEST_CHANGES: f64 = 400.0;

/// How many times the population is searched for states that agree with a first row.
const MOST_SEARCHES: usize = 256;

/// The time after which the `pilot` was found settled at two looks in a row.
pub(crate) fn find(pilot: &mut Population, dynamics: &Dynamics, limits: Limits) -> Result<f64> {
    let budget = MOST_EVENTS.min(limits.max_events);
    let limits = Limits { max_events: 4 * budget, ..limits };
    let look = |pilot: &Population| {
        (0..dynamics.layout().species).map(|i| pilot.rows(i).flat_map(|row| row.0).collect()).collect::<Vec<Vec<f64>>>()
    };
    let mut looks = [look(pilot), look(pilot), look(pilot)];
    let fastest = rates_of_change(pilot, dynamics).into_iter().fold(0.0, f64::max);
    let first = if fastest > 0.0 && fastest.is_finite() { PILOT_RUNS as f64 / fastest } else { 1.0 };
    let (mut elapsed, mut passes, mut slowest) = (0.0, 0, 0);
    while elapsed < 1e300 && (passes > 0 || pilot.events() < budget * PILOT_RUNS as u64) {
        let stretch = first.max(elapsed);
        match pilot.advance_by(dynamics, stretch, limits) {
            Err(fault) if matches!(fault.cause, Cause::TooManyEvents) => break,
            advanced => advanced.map_err(|fault| dynamics.explain(&fault, None, limits.max_events))?,
        }
        elapsed += stretch;
        looks.rotate_left(1);
        looks[2] = look(pilot);
        let rates = rates_of_change(pilot, dynamics);
        let unsettled = (0..rates.len()).find(|&i| {
            (rates[i] > 0.0 && rates[i] * stretch < FEWEST_CHANGES) || !steady(&looks[0][i], &looks[1][i], &looks[2][i])
        });
        match unsettled {
            Some(species) => (passes, slowest) = (0, species),
            None if passes > 0 => return Ok(elapsed),
            None => passes = 1,
        }
    }
    let name = &dynamics.model().species()[slowest];
    let message = format!("no stationary distribution was found: `{name}` had not settled after {budget} events a run");
    Err(Error::new(ErrorKind::Limit, message).with_help(
        "a species that grows or drifts without end has no stationary distribution; if this one is only slow, \
         fix the length of the burn-in, or start from [species] with `start` well before the data",
    ))
}

/// For each species, the summed propensity of the reactions that change it, over all runs.
fn rates_of_change(pilot: &Population, dynamics: &Dynamics) -> Vec<f64> {
    let (bound, layout) = (dynamics.bound(), dynamics.layout());
    let (mut rates, mut results) = (vec![0.0; layout.columns], vec![0.0; bound.network.results]);
    for slot in 0..pilot.len() {
        let state = pilot.columns(slot);
        for j in bound.network.free.laws.clone() {
            let propensity = bound.network.formulas[j].value(&state, bound.constants, &mut results);
            bound.network.unit_change(j).for_each(|(column, _)| rates[column] += propensity);
        }
    }
    rates.truncate(layout.species);
    rates
}

/// Whether a species' counts at three successive looks show no trend.
fn steady(first: &[f64], second: &[f64], third: &[f64]) -> bool {
    let runs = first.len() as f64;
    let centre = third.iter().sum::<f64>() / runs;
    let averages_zero = |statistic: &dyn Fn(f64, f64, f64) -> f64| {
        let values = || (0..first.len()).map(|run| statistic(first[run], second[run], third[run]));
        values().sum::<f64>().abs() <= TOLERANCE * values().map(|value| value * value).sum::<f64>().sqrt()
    };
    averages_zero(&|_, b, c| c - b)
        && averages_zero(&|_, b, c| (c - centre).powi(2) - (b - centre).powi(2))
        && averages_zero(&|a, b, c| (c - b).powi(2) - (b - a).powi(2))
}

/// Simulates for `time`, and then conditions the population on the `counts` of a first row.
pub(crate) fn run(
    population: &mut Population,
    dynamics: &Dynamics,
    time: f64,
    counts: &[(usize, i64)],
    limits: Limits,
) -> Result<()> {
    population.advance_by(dynamics, time, limits).map_err(|fault| dynamics.explain(&fault, None, limits.max_events))?;
    if counts.is_empty() {
        return Ok(());
    }
    // The states that agree at fixed times follow the conditional distribution. The first state at which a run agrees
    // would not.
    let (len, columns) = (population.len(), dynamics.layout().columns);
    let (mut source, mut found) = (population.clone(), 0);
    for _ in 0..MOST_SEARCHES {
        for slot in (0..len)
            .filter(|&slot| counts.iter().all(|&(i, count)| source.get(i, slot) == count as f64))
            .take(len - found)
        {
            (0..columns).for_each(|column| population.set(column, found, source.get(column, slot)));
            found += 1;
        }
        if found == len {
            break;
        }
        source
            .advance_by(dynamics, time / 32.0, limits)
            .map_err(|fault| dynamics.explain(&fault, None, limits.max_events))?;
    }
    if found == 0 {
        let names = dynamics.model().species();
        let counts: Vec<String> = counts.iter().map(|&(i, count)| format!("{} = {count}", names[i])).collect();
        let message = format!("no draw from the stationary distribution has the first row's {}", counts.join(", "));
        return Err(Error::new(ErrorKind::Impossible, message).with_help(
            "doubt the parameters or the stationary start; more particles help only if the counts are merely rare",
        ));
    }
    (found..len).for_each(|slot| population.copy(slot % found, slot));
    (0..len).for_each(|slot| population.set_stream(slot, &source.stream(slot)));
    Ok(())
}
