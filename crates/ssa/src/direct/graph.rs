//! The propensities of a large or general network.
//!
//! After an event, only those that the dependency graph names are recomputed (Gibson and Bruck 2000). They are summed
//! in about √M groups of √M, so that the search for the next reaction takes O(√M) steps.

use super::propensities::{Propensities, value};
use crate::network::{Bound, Cause, Network};

pub(super) struct Sums {
    /// Padded with zeros to whole groups.
    propensities: Vec<f64>,
    /// The size of a group is 2 to this power.
    shift: u32,
    groups: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Sums {
    pub(super) fn new(network: &Network) -> Self {
        let reactions = network.free.laws.len();
        let size = (reactions / 2).isqrt().next_power_of_two().max(4);
        let groups = vec![0.0; reactions.div_ceil(size)];
        Self { propensities: vec![0.0; groups.len() * size], shift: size.ilog2(), cumulative: groups.clone(), groups }
    }

    pub(super) fn start<'a>(
        &'a mut self,
        bound: Bound<'a>,
        state: &[f64],
        results: &mut [f64],
    ) -> Result<Graph<'a>, Cause> {
        let Self { propensities, shift, groups, cumulative } = self;
        let mut graph = Graph { bound, propensities, shift: *shift, groups, cumulative };
        for j in bound.network.free.laws.clone() {
            graph.propensities[j] = value(bound, j, state, results)?;
        }
        (0..graph.groups.len()).for_each(|group| graph.add_up(group));
        Ok(graph)
    }
}

pub(super) struct Graph<'a> {
    bound: Bound<'a>,
    propensities: &'a mut [f64],
    shift: u32,
    groups: &'a mut [f64],
    cumulative: &'a mut [f64],
}

impl Graph<'_> {
    #[inline(always)]
    fn members(&self, group: usize) -> &[f64] {
        &self.propensities[group << self.shift..(group + 1) << self.shift]
    }

    #[inline(always)]
    fn add_up(&mut self, group: usize) {
        let [mut a, mut b, mut c, mut d] = [0.0; 4];
        for four in self.members(group).as_chunks::<4>().0 {
            (a, b, c, d) = (a + four[0], b + four[1], c + four[2], d + four[3]);
        }
        self.groups[group] = (a + c) + (b + d);
    }
}

impl Propensities for Graph<'_> {
    const READS_STATE: bool = true;

    #[inline(always)]
    fn total(&mut self) -> f64 {
        let mut total = 0.0;
        for (sum, cumulative) in self.groups.iter().zip(&mut *self.cumulative) {
            total += sum;
            *cumulative = total;
        }
        total
    }

    #[inline(always)]
    fn search(&self, pick: f64) -> usize {
        let group = self.cumulative[..self.groups.len() - 1].iter().map(|&sum| usize::from(sum <= pick)).sum();
        let members = self.members(group);
        let mut sum = if group == 0 { 0.0 } else { self.cumulative[group - 1] };
        let mut member = 0;
        for propensity in members {
            sum += propensity;
            member += usize::from(sum <= pick);
        }
        if member == members.len() {
            // The group's sum was added in another order, and rounding left the pick just beyond this one.
            member = members.iter().rposition(|&propensity| propensity > 0.0).unwrap_or(0);
        }
        (group << self.shift) + member
    }

    #[inline(always)]
    fn update(&mut self, reaction: usize, state: &[f64], results: &mut [f64]) -> Result<(), Cause> {
        let dependents = &self.bound.network.dependents[reaction];
        for &j in dependents {
            self.propensities[j] = value(self.bound, j, state, results)?;
        }
        for &j in dependents {
            self.add_up(j >> self.shift);
        }
        Ok(())
    }
}
