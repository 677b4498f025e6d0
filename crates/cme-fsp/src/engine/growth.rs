//! Where the set of states grows, and where it shrinks.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::sync::Arc;

use crn_model::Result;

use super::layers::Layers;
use super::space::to_key;
use super::{Distribution, Generator, LANES, Limits, Meter, Space};

/// A set this small costs next to nothing, and keeps improbable states that later data may call for.
const ALWAYS_KEPT: usize = 24;

/// The set with the missing targets of each node that `spills` accepts, and with the tiles within about `radius`
/// reactions of those. It is given the node, its rate out of the set, and whether it lies at the edge that it crosses.
pub(super) fn grown(
    generator: &Generator,
    radius: usize,
    spills: impl Fn(usize, f64, bool) -> bool,
    limits: &Limits,
    meter: &Meter,
) -> Result<Arc<Space>> {
    let (space, base) = (&generator.setting.space, &generator.setting.base);
    let fast = space.lattice().axes() - 1;
    let mut queue = BinaryHeap::new();
    let mut seeds = HashSet::new();
    let firing = || generator.moves.iter().filter(|known| known.rates.iter().any(|&rate| rate > 0.0));
    let strides = || generator.strides.iter().map(|stride| &stride[..]);
    let active: Vec<&[i64]> =
        firing().filter(|known| !known.is_far).map(|known| &known.shift[..]).chain(strides()).collect();
    let mut layers = Layers::new(fast + 1, firing().map(|known| &known.shift[..]).chain(strides()))?;
    let mut seed = |slot: usize, shift: &[i64]| {
        layers.occupy(space.key(slot / LANES), slot % LANES);
        let key = moved(space.key(slot / LANES), slot % LANES, shift);
        if seeds.insert(key.clone()) {
            queue.push(Reverse((0, key)));
        }
    };
    for edge in &generator.borders {
        meter.monitor.advance(0)?;
        for slot in edge.slots().filter(|&slot| spills(slot, edge.rates.0[slot % LANES], true)) {
            let near = generator.moves.iter().filter(|known| !known.is_far && known.rates[slot] > 0.0);
            near.filter(|known| known.links.target(slot).is_none()).for_each(|known| seed(slot, &known.shift));
        }
    }
    // Where a state's outcomes spill together, at least one of them does when it is counted so many times.
    let ways = (generator.moves.len() + 2 * generator.geometric.len()) as f64;
    for exit in generator.far_exits().filter(|exit| spills(exit.node, ways * exit.rate, false)) {
        meter.monitor.advance(0)?;
        seed(exit.node % space.slots(), exit.shift);
    }
    let needed = seeds.len();
    meter.hold(space.slots() + needed * LANES)?;
    let room = (meter.max_states / LANES).saturating_sub(space.tiles());
    let most = needed.max((space.tiles() + 8).min(room));
    let (mut added, mut done, mut corner) = (Vec::new(), HashSet::new(), base.to_vec());
    while let Some(Reverse((distance, key))) = queue.pop().filter(|_| done.len() < most) {
        meter.monitor.advance(0)?;
        if done.contains(&key) {
            continue;
        }
        for shift in &active {
            let edge_lane = if shift[fast] > 0 { LANES - 1 } else { 0 };
            let crossing = LANES.div_ceil(shift[fast].unsigned_abs().max(1) as usize);
            for (lane, cost) in [(LANES - 1 - edge_lane, 1), (edge_lane, crossing)] {
                if distance + cost > radius {
                    continue;
                }
                let next = moved(&key, lane, shift);
                if next != key
                    && !done.contains(&next)
                    && space.find(&next).is_none()
                    && has_state(space, base, &next, limits, &mut corner)
                    && layers.meet(&next)
                {
                    queue.push(Reverse((distance + cost, next)));
                }
            }
        }
        added.extend_from_slice(&key);
        done.insert(key);
    }
    Ok(Arc::new(space.with_tiles(&added)))
}

/// The key of the tile in which a lane of the tile `key` lands.
pub(super) fn moved(key: &[i64], lane: usize, shift: &[i64]) -> Vec<i64> {
    let fast = key.len() - 1;
    let mut coordinates: Vec<i64> = key.iter().zip(shift).map(|(at, step)| at + step).collect();
    coordinates[fast] = key[fast] * LANES as i64 + lane as i64 + shift[fast];
    to_key(&mut coordinates);
    coordinates
}

fn has_state(space: &Space, base: &[i64], key: &[i64], limits: &Limits, corner: &mut [i64]) -> bool {
    space.corner(base, key, corner);
    let step = space.lattice().fast_direction();
    (0..LANES as i64).any(|lane| {
        let count = |i: usize| corner[i] + lane * step[i];
        (0..corner.len()).all(|i| count(i) >= 0) && limits.admits(|i| count(i) as f64)
    })
}

impl Distribution {
    /// Drops the tiles whose states are all below `least`, if they are at least the share `worthwhile` of the set.
    /// Returns the mass that goes with them.
    pub(super) fn shrink(&mut self, least: f64, worthwhile: f64) -> f64 {
        let tiles: &[[f64; LANES]] = self.mass.as_chunks().0;
        let keeps = |tile: usize| tiles[tile].iter().any(|&mass| mass >= least);
        let dropped: Vec<usize> = (0..tiles.len()).filter(|&tile| !keeps(tile)).collect();
        if tiles.len() <= ALWAYS_KEPT
            || (dropped.len() as f64) < worthwhile * tiles.len() as f64
            || dropped.len() == tiles.len()
        {
            return 0.0;
        }
        let lost = dropped.iter().flat_map(|&tile| tiles[tile]).sum();
        self.move_to(Arc::new(self.space.retaining(keeps)));
        lost
    }

    /// Moves `rates` times the distribution by the coordinates `shift`, for each of some alternatives, and adds the
    /// results up. The set gains the tiles that this needs.
    pub fn scatter(&mut self, alternatives: &[(Vec<i64>, &[f64])], meter: &Meter) -> Result<()> {
        let from = Arc::clone(&self.space);
        let mut links: Vec<_> = alternatives.iter().map(|(shift, _)| from.links(shift.iter().copied())).collect();
        let mut missing = Vec::new();
        for ((shift, rates), links) in alternatives.iter().zip(&links) {
            for slot in links.unlinked().filter(|&slot| rates[slot] * self.mass[slot] > 0.0) {
                missing.extend(moved(from.key(slot / LANES), slot % LANES, shift));
            }
        }
        if !missing.is_empty() {
            self.space = Arc::new(from.with_tiles(&missing));
            meter.hold(self.space.slots())?;
            links = alternatives.iter().map(|(shift, _)| from.links_into(&self.space, shift.iter().copied())).collect();
        }
        for values in [&mut self.mass, &mut self.fringe].into_iter().filter(|values| !values.is_empty()) {
            let mut sum = vec![0.0; self.space.slots()];
            for ((_, rates), links) in alternatives.iter().zip(&links) {
                for (sources, target) in links.stretches() {
                    let products = rates[sources.clone()].iter().zip(&values[sources]);
                    sum[target..].iter_mut().zip(products).for_each(|(sum, (rate, value))| *sum += rate * value);
                }
            }
            *values = sum;
        }
        Ok(())
    }

    /// The transpose of [`Distribution::scatter`]: a vector over the set `onto`, on the same lattice.
    pub fn gather(&self, onto: &Space, alternatives: &[(Vec<i64>, &[f64])]) -> Vec<f64> {
        let mut sum = vec![0.0; onto.slots()];
        for (shift, rates) in alternatives {
            for (sources, target) in onto.links_into(&self.space, shift.iter().copied()).stretches() {
                let products = rates[sources.clone()].iter().zip(&self.mass[target..]);
                sum[sources].iter_mut().zip(products).for_each(|(sum, (rate, value))| *sum += rate * value);
            }
        }
        sum
    }
}
