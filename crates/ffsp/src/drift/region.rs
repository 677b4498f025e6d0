//! C, the finite set of states on which lost mass is followed: those where θ·x is below a level.

use cme_fsp::engine::{Distribution, LANES, Meter, States};
use crn_model::{Error, ErrorKind, Interval, Result};

pub(super) struct Region {
    /// A mass of 1 at each member.
    pub members: Distribution,
    /// The greatest that V can be in each slot.
    pub weights: Vec<f64>,
}

/// θ·x, for θ with an entry for each species.
fn height(theta: &[f64], state: &[i64]) -> f64 {
    theta.iter().zip(state).map(|(theta, &count)| theta * count as f64).sum()
}

/// The greatest θ·x on the set of a distribution.
pub(super) fn greatest_height(theta: &[f64], site: &Distribution) -> f64 {
    let mut state = site.base.clone();
    let at = |slot: usize| {
        site.space.state(&site.base, slot, &mut state);
        height(theta, &state)
    };
    (0..site.space.tiles()).flat_map(|tile| [tile * LANES, tile * LANES + LANES - 1]).map(at).fold(0.0, f64::max)
}

struct Listing<'a> {
    /// The basis of the lattice, each vector with its first entry that is not 0, in the order of those.
    basis: Vec<(usize, &'a [i64])>,
    theta: &'a [f64],
    level: f64,
    /// Those of the species that vary.
    ranges: Vec<(usize, Interval)>,
    meter: &'a mut Meter,
    states: States,
}

impl Listing<'_> {
    /// Adds the states that differ from `state` by the vectors from `depth` on. The earlier ones have used up `spent`
    /// of the level, and the later ones leave their leading entries alone.
    fn extend(&mut self, state: &[i64], depth: usize, spent: f64) -> Result<()> {
        let Some(&(lead, vector)) = self.basis.get(depth) else {
            let is_possible =
                self.ranges.iter().all(|(i, range)| (range.low..=range.high).contains(&(state[*i] as f64)));
            if is_possible && height(self.theta, state) < self.level {
                self.states.counts.extend_from_slice(state);
                self.states.mass.push(1.0);
            }
            self.meter.hold(self.states.mass.len())?;
            return self.meter.spend(100.0);
        };
        let most = self.ranges.iter().find(|range| range.0 == lead).map_or(0.0, |range| range.1.high);
        let back = state[lead].div_euclid(vector[lead]);
        let mut state: Vec<i64> = state.iter().zip(vector).map(|(count, step)| count - back * step).collect();
        loop {
            let spent = spent + self.theta[lead] * state[lead] as f64;
            if state[lead] as f64 > most || spent >= self.level {
                return Ok(());
            }
            self.extend(&state, depth + 1, spent)?;
            state.iter_mut().zip(vector).for_each(|(count, step)| *count += step);
        }
    }
}

impl Region {
    /// The states of `site`'s lattice within `ranges`. V is at most exp(`power` θ·x).
    pub(super) fn new(
        site: &Distribution,
        ranges: &[Interval],
        theta: &[f64],
        level: f64,
        power: f64,
        meter: &mut Meter,
    ) -> Result<Self> {
        let lattice = site.space.lattice();
        let with_lead =
            |axis: usize| Some((lattice.direction(axis).iter().position(|&step| step != 0)?, lattice.direction(axis)));
        let mut basis: Vec<_> = (0..lattice.rank()).filter_map(with_lead).collect();
        basis.sort_unstable();
        let ranges = ranges.iter().copied().enumerate().filter(|range| lattice.varies(range.0)).collect();
        let mut listing = Listing { basis, theta, level, ranges, meter, states: States::default() };
        listing.extend(&site.base, 0, 0.0)?;
        if listing.states.mass.is_empty() {
            return Err(Error::new(ErrorKind::Numerical, "no state lies below the level of the drift function"));
        }
        let mut members = site.site();
        members.refill(&listing.states, listing.meter)?;
        let mut state = site.base.clone();
        let weight = |slot: usize| {
            members.space.state(&site.base, slot, &mut state);
            (power * height(theta, &state)).min(700.0).exp()
        };
        let weights = (0..members.mass.len()).map(weight).collect();
        Ok(Self { members, weights })
    }
}
