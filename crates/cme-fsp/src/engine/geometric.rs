//! Bursts of geometric size, at a cost that is linear in the states.
//!
//! Such a burst has no memory: at each state that it passes, it goes on with the same chance. The flux of bursts in
//! flight thus obeys a recurrence of the first order along their direction. A burst that passes a missing state is
//! lost.

use super::space::Links;
use super::{LANES, TINY};

/// A change of the state, with the same in coordinates and in slots.
pub(super) struct Displacement {
    pub change: Vec<i64>,
    pub shift: Vec<i64>,
    pub links: Links,
}

/// One reaction with a burst of geometric size.
pub(super) struct Geometric {
    pub reaction: usize,
    /// The propensity in each slot.
    pub rates: Vec<f64>,
    /// The chance of one more molecule.
    pub ratio: f64,
    /// What the reaction does with a burst of none, and what each molecule adds.
    pub fixed: Displacement,
    pub unit: Displacement,
}

fn flushed(value: f64) -> f64 {
    if value.abs() < TINY { 0.0 } else { value }
}

impl Geometric {
    /// The slots in the order in which a burst passes them, or in the opposite one.
    fn in_order(&self, backward: bool, visit: impl FnMut(usize)) {
        let ascends = self.unit.shift.iter().find(|&&step| step != 0).is_some_and(|&step| step > 0);
        if ascends == backward {
            (0..self.rates.len()).rev().for_each(visit)
        } else {
            (0..self.rates.len()).for_each(visit)
        }
    }

    /// Writes the flux of the bursts that reach each slot, whether they end there or not.
    pub(super) fn in_flight(&self, values: &[f64], flux: &mut Vec<f64>) {
        let fired = self.rates.iter().zip(values).map(|(rate, value)| rate * value);
        flux.clear();
        if self.fixed.shift.iter().all(|&step| step == 0) {
            flux.extend(fired);
        } else {
            flux.resize(values.len(), 0.0);
            let entering = fired.enumerate().filter_map(|(slot, fired)| Some((self.fixed.links.target(slot)?, fired)));
            entering.for_each(|(slot, fired)| flux[slot] = fired);
        }
        if self.unit.shift.split_last().is_some_and(|(&fast, rest)| fast == 1 && rest.iter().all(|&step| step == 0)) {
            return self.along_tiles(flux.as_chunks_mut().0);
        }
        self.in_order(false, |slot| {
            if let Some(next) = self.unit.links.target(slot) {
                flux[next] += flushed(self.ratio * flux[slot]);
            }
        });
    }

    /// The recurrence along the fast axis. Each tile runs its own first, so that only one product waits for the tile
    /// before.
    fn along_tiles(&self, tiles: &mut [[f64; LANES]]) {
        let (mut powers, mut carried) = ([self.ratio; LANES], 0.0);
        (1..LANES).for_each(|lane| powers[lane] *= powers[lane - 1]);
        for (tile, &[_, next]) in tiles.iter_mut().zip(&self.unit.links.tiles) {
            let mut own = *tile;
            (1..LANES).for_each(|lane| own[lane] += self.ratio * own[lane - 1]);
            *tile = std::array::from_fn(|lane| own[lane] + powers[lane] * carried);
            carried = if next == super::space::MISSING { 0.0 } else { flushed(tile[LANES - 1]) };
        }
    }

    /// Adds `scale` times what the bursts bring to each slot, or the transpose of that, and returns the total.
    pub(super) fn add(
        &self,
        transposed: bool,
        scale: f64,
        values: &[f64],
        sums: &mut [f64],
        scratch: &mut Vec<f64>,
    ) -> f64 {
        if transposed {
            self.expect(values, 0.0, scratch, |slot, mean| sums[slot] += scale * mean);
            return 0.0;
        }
        self.in_flight(values, scratch);
        let (share, mut totals) = (scale * (1.0 - self.ratio), [0.0; LANES]);
        for (sums, flux) in sums.as_chunks_mut::<LANES>().0.iter_mut().zip(scratch.as_chunks::<LANES>().0) {
            *sums = std::array::from_fn(|lane| sums[lane] + share * flux[lane]);
            totals = std::array::from_fn(|lane| totals[lane] + flux[lane]);
        }
        share * totals.iter().sum::<f64>()
    }

    /// Gives each slot its propensity times the mean of `values` where its bursts end, or of `outside` if they are lost.
    pub(super) fn expect(&self, values: &[f64], outside: f64, means: &mut Vec<f64>, mut keep: impl FnMut(usize, f64)) {
        means.resize(values.len(), 0.0);
        self.in_order(true, |slot| {
            let onward = self.unit.links.target(slot).map_or(outside, |next| means[next]);
            means[slot] = flushed((1.0 - self.ratio) * values[slot] + self.ratio * onward);
        });
        for (slot, rate) in self.rates.iter().enumerate() {
            keep(slot, rate * self.fixed.links.target(slot).map_or(outside, |first| means[first]));
        }
    }
}
