//! A distribution over a finite set of states.

use std::sync::Arc;

use crn_model::Result;

use super::space::to_key;
use super::{LANES, Lattice, Meter, Space};

/// A list of states, each with its mass and its fringe.
#[derive(Clone, Debug, Default)]
pub struct States {
    /// The entries of each state, one state after another.
    pub counts: Vec<i64>,
    pub mass: Vec<f64>,
    /// Empty if no fringe is carried.
    pub fringe: Vec<f64>,
}

impl States {
    /// Drops the states that `keeps` refuses, and returns their mass.
    pub(super) fn retain(&mut self, width: usize, keeps: impl Fn(&[i64]) -> bool) -> f64 {
        let (all, mut dropped) = (std::mem::take(self), 0.0);
        for (k, state) in all.counts.chunks_exact(width).enumerate() {
            if keeps(state) {
                self.counts.extend_from_slice(state);
                self.mass.push(all.mass[k]);
                self.fringe.extend(all.fringe.get(k));
            } else {
                dropped += all.mass[k];
            }
        }
        dropped
    }
}

/// A vector over the states `base + lattice`, of which `space` holds a finite set.
#[derive(Clone, Debug)]
pub struct Distribution {
    pub space: Arc<Space>,
    pub base: Vec<i64>,
    pub mass: Vec<f64>,
    /// The part of `mass` that a narrower truncation would have lost. Empty if it is not carried.
    pub fringe: Vec<f64>,
}

impl Distribution {
    /// The distribution on at least one listed state, on a lattice that is widened to hold them all.
    pub fn from_states(mut lattice: Lattice, states: &States, meter: &Meter) -> Result<Self> {
        let width = lattice.width();
        let (first, mut difference) = (&states.counts[..width], Vec::new());
        for state in states.counts.chunks_exact(width) {
            difference.clear();
            difference.extend(state.iter().zip(first).map(|(x, first)| x - first));
            lattice.include(&mut difference)?;
        }
        // Lay the tiles along the axis with the most room. Of equals take the last: products outnumber their causes.
        let room = |axis: usize| {
            let steps = || lattice.direction(axis).iter().zip(first);
            let reach =
                |sign: i64| steps().filter(|(step, _)| step.signum() == sign).map(|(step, x)| x / step.abs()).min();
            reach(1).zip(reach(-1)).map_or(i64::MAX, |(down, up)| down + up)
        };
        let axis = (0..lattice.axes())
            .max_by_key(|&axis| (room(axis), lattice.direction(axis).iter().position(|&step| step != 0)));
        Self::laid_out(Arc::new(lattice.with_fast_axis(axis.unwrap_or(0))), states, meter)
    }

    /// The distribution on at least one listed state. It keeps this one's tiles if the states lie on their lattice, so
    /// that a cycle of interventions comes back to the same generators.
    pub(super) fn replaced(&self, states: &States, meter: &Meter) -> Result<Self> {
        let (lattice, mut rest, mut key) = (self.space.lattice(), self.base.clone(), Vec::new());
        for state in states.counts.chunks_exact(lattice.width()) {
            rest.iter_mut().zip(state.iter().zip(&self.base)).for_each(|(rest, (x, base))| *rest = x - base);
            lattice.split(&mut rest, &mut key)?;
            if rest.iter().any(|&entry| entry != 0) {
                return Self::from_states(Lattice::clone(lattice), states, meter);
            }
        }
        let mut dist = self.site();
        dist.refill(states, meter).map(|()| dist)
    }

    fn laid_out(lattice: Arc<Lattice>, states: &States, meter: &Meter) -> Result<Self> {
        let mut base = states.counts[..lattice.width()].to_vec();
        lattice.split(&mut base, &mut Vec::new())?;
        let mut dist = Self { space: Arc::new(Space::new(lattice, &[])), base, mass: Vec::new(), fringe: Vec::new() };
        dist.refill(states, meter)?;
        Ok(dist)
    }

    /// Replaces the vector by the listed states, which lie on the distribution's lattice. A state may be listed
    /// repeatedly.
    pub fn refill(&mut self, states: &States, meter: &Meter) -> Result<()> {
        let lattice = self.space.lattice();
        let (mut keys, mut lanes, mut rest, mut key) = (Vec::new(), Vec::new(), self.base.clone(), Vec::new());
        for state in states.counts.chunks_exact(lattice.width()) {
            meter.monitor.advance(0)?;
            rest.iter_mut().zip(state.iter().zip(&self.base)).for_each(|(rest, (x, base))| *rest = x - base);
            lattice.split(&mut rest, &mut key)?;
            lanes.push(to_key(&mut key));
            keys.extend_from_slice(&key);
        }
        let axes = lattice.axes();
        if keys.chunks_exact(axes).any(|key| self.space.find(key).is_none()) {
            self.space = Arc::new(self.space.with_tiles(&keys));
            meter.hold(self.space.slots())?;
        }
        self.mass = vec![0.0; self.space.slots()];
        self.fringe = vec![0.0; if states.fringe.is_empty() { 0 } else { self.mass.len() }];
        for (i, (key, lane)) in keys.chunks_exact(axes).zip(lanes).enumerate() {
            meter.monitor.advance(0)?;
            let Some(tile) = self.space.find(key) else { continue };
            self.mass[tile * LANES + lane] += states.mass[i];
            if let Some(fringe) = states.fringe.get(i) {
                self.fringe[tile * LANES + lane] += fringe;
            }
        }
        Ok(())
    }

    /// Calls `visit` with the slot and the counts of each state that has mass.
    pub fn visit(&self, mut visit: impl FnMut(usize, &[i64])) {
        let (mut state, step) = (self.base.clone(), self.space.lattice().fast_direction());
        for (tile, masses) in self.mass.chunks_exact(LANES).enumerate() {
            self.space.corner(&self.base, self.space.key(tile), &mut state);
            for (lane, &mass) in masses.iter().enumerate() {
                if mass > 0.0 {
                    visit(tile * LANES + lane, &state);
                }
                state.iter_mut().zip(step).for_each(|(count, step)| *count += step);
            }
        }
    }

    /// The states that have mass and that `keeps` accepts.
    pub fn states(&self, keeps: impl Fn(&[i64]) -> bool) -> States {
        let mut states = States::default();
        self.visit(|slot, state| {
            if keeps(state) {
                states.counts.extend_from_slice(state);
                states.mass.push(self.mass[slot]);
                states.fringe.extend(self.fringe.get(slot));
            }
        });
        states
    }

    /// The same set of states with no vector on it.
    #[must_use]
    pub fn site(&self) -> Self {
        Self { space: Arc::clone(&self.space), base: self.base.clone(), mass: Vec::new(), fringe: Vec::new() }
    }

    /// Lays the distribution over another set on the same lattice.
    pub fn move_to(&mut self, space: Arc<Space>) {
        self.mass = space.adopt(&self.space, &self.mass);
        self.fringe = space.adopt(&self.space, &self.fringe);
        self.space = space;
    }

    /// The mass of each state of another set, after `edit` has changed that state.
    pub fn sample_over(&self, space: &Space, base: &[i64], edit: impl Fn(&mut [i64])) -> Vec<f64> {
        let mut state = base.to_vec();
        let mass_at = |slot| {
            space.state(base, slot, &mut state);
            edit(&mut state);
            self.space.locate(&self.base, &state).map_or(0.0, |slot| self.mass[slot])
        };
        (0..space.slots()).map(mass_at).collect()
    }

    /// Lays the tiles along another axis, if that takes clearly fewer of them.
    pub(super) fn reorient(&mut self, meter: &Meter) -> Result<()> {
        let (lattice, states) = (Arc::clone(self.space.lattice()), self.states(|_| true));
        let mut tiles =
            0.7 * self.mass.chunks_exact(LANES).filter(|tile| tile.iter().any(|&mass| mass > 0.0)).count() as f64;
        // No layout can beat full tiles, so a well filled one needs no trial.
        for axis in 0..lattice.axes() - 1 {
            if (states.mass.len() / LANES) as f64 >= tiles {
                break;
            }
            match Self::laid_out(Arc::new(lattice.with_fast_axis(axis)), &states, meter) {
                Ok(dist) if (dist.space.tiles() as f64) < tiles => (tiles, *self) = (dist.space.tiles() as f64, dist),
                _ => {}
            }
        }
        meter.monitor.advance(0)
    }
}
