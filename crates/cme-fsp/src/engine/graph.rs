//! A generator as a sparse graph.
//!
//! Its nodes are the slots, and then for each reaction with geometric bursts one more for each slot: a burst in flight
//! there. Such a node is left at the rate 1, and the time spent in it does not count.

use std::borrow::Cow;

use super::space::Links;
use super::stencil::Edge;
use super::{Generator, LANES};

/// A transition that leaves the set.
#[derive(Clone, Copy)]
pub(super) struct Exit<'a> {
    pub node: usize,
    pub rate: f64,
    pub shift: &'a [i64],
}

impl Generator {
    pub(super) fn nodes(&self) -> usize {
        self.slots() * (1 + self.geometric.len())
    }

    /// Calls `visit` with the target and the rate of each transition from a node that stays in the set.
    pub(super) fn targets(&self, node: usize, mut visit: impl FnMut(usize, f64)) {
        let (slots, slot) = (self.slots(), node % self.slots());
        let mut follow = |links: &Links, offset: usize, rate: f64| {
            links.target(slot).filter(|_| rate > 0.0).into_iter().for_each(|target| visit(offset + target, rate));
        };
        if node < slots {
            self.moves.iter().for_each(|known| follow(&known.links, 0, known.rates[slot]));
            self.geometric
                .iter()
                .zip(1..)
                .for_each(|(burst, k)| follow(&burst.fixed.links, k * slots, burst.rates[slot]));
        } else {
            let burst = &self.geometric[node / slots - 1];
            follow(&burst.unit.links, node - slot, burst.ratio);
            visit(slot, 1.0 - burst.ratio);
        }
    }

    /// Each transition inside the set, as source, target and rate.
    pub fn transitions(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let moves = self.moves.iter().flat_map(|known| {
            let firing = known.rates.iter().enumerate().filter(|(_, rate)| **rate > 0.0);
            firing.filter_map(|(source, &rate)| Some((source, known.links.target(source)?, rate)))
        });
        let (slots, mut bursts) = (self.slots(), Vec::new());
        for node in (0..self.nodes()).filter(|_| !self.geometric.is_empty()) {
            self.targets(node, |target, rate| {
                bursts.extend((node.max(target) >= slots).then_some((node, target, rate)))
            });
        }
        moves.chain(bursts)
    }

    /// The transitions out of the set by bursts and triggers, which can start far from its edge.
    pub(super) fn far_exits(&self) -> impl Iterator<Item = Exit<'_>> {
        let slots = self.slots();
        fn leaving<'a>(
            links: &'a Links,
            shift: &'a [i64],
            offset: usize,
            rate: impl Fn(usize) -> f64,
        ) -> impl Iterator<Item = Exit<'a>> {
            let slots = (0..links.tiles.len() * LANES).filter(|&slot| links.target(slot).is_none());
            slots.map(move |slot| Exit { node: offset + slot, rate: rate(slot), shift }).filter(|exit| exit.rate > 0.0)
        }
        let far = self.moves.iter().filter(|known| known.is_far);
        let bursts = self.geometric.iter().zip(1..).flat_map(move |(burst, k)| {
            let entering = leaving(&burst.fixed.links, &burst.fixed.shift, 0, |slot| burst.rates[slot]);
            entering.chain(leaving(&burst.unit.links, &burst.unit.shift, k * slots, |_| burst.ratio))
        });
        far.flat_map(|known| leaving(&known.links, &known.shift, 0, |slot| known.rates[slot])).chain(bursts)
    }

    /// The nodes from which a transition leads out of the set, each with a rate. A node may come up several times.
    pub(super) fn exit_nodes(&self) -> impl Iterator<Item = (usize, f64)> {
        let rated = |edge| Edge::slots(edge).map(move |slot| (slot, edge.rates.0[slot % LANES]));
        self.borders.iter().flat_map(rated).chain(self.far_exits().map(|exit| (exit.node, exit.rate)))
    }

    /// The slots from which a reaction leads out of the set.
    pub fn exits(&self) -> impl Iterator<Item = usize> {
        self.exit_nodes().map(|(node, _)| node % self.slots())
    }

    /// A vector over the slots, followed by the flux of its bursts in flight.
    pub(super) fn over_nodes<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        let (mut all, mut flux) = (Cow::Borrowed(values), Vec::new());
        for burst in &self.geometric {
            burst.in_flight(values, &mut flux);
            all.to_mut().extend(&flux);
        }
        all
    }

    /// The transitions, to be looked up by their target.
    pub fn sources(&self) -> Sources<'_> {
        let bursts = self.geometric.iter().map(|burst| [burst.fixed.links.reversed(), burst.unit.links.reversed()]);
        Sources {
            generator: self,
            moves: self.moves.iter().map(|known| known.links.reversed()).collect(),
            bursts: bursts.collect(),
        }
    }
}

/// Where the transitions of a generator come from.
pub struct Sources<'a> {
    generator: &'a Generator,
    moves: Vec<Links>,
    bursts: Vec<[Links; 2]>,
}

impl Sources<'_> {
    /// Calls `visit` with the source and the rate of each transition into a slot.
    pub fn visit(&self, slot: usize, mut visit: impl FnMut(usize, f64)) {
        for (links, known) in self.moves.iter().zip(&self.generator.moves) {
            links.target(slot).into_iter().for_each(|source| visit(source, known.rates[source]));
        }
        for ([fixed, unit], burst) in self.bursts.iter().zip(&self.generator.geometric) {
            let earlier = |&(slot, chance): &(usize, f64)| Some((unit.target(slot)?, chance * burst.ratio));
            for (first, chance) in std::iter::successors(Some((slot, 1.0 - burst.ratio)), earlier) {
                fixed.target(first).into_iter().for_each(|source| visit(source, chance * burst.rates[source]));
            }
        }
    }
}
