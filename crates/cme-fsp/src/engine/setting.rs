//! What tells one generator from another.

use std::sync::Arc;

use super::{Conditions, Distribution, Network, Space};

/// Everything that a generator depends on, apart from the parameters.
#[derive(Debug)]
pub struct Setting {
    pub space: Arc<Space>,
    pub(super) base: Vec<i64>,
    pub(super) inputs: Vec<f64>,
    pub(super) open: Vec<usize>,
    pub(super) watched: bool,
    pub(super) goal: Vec<i64>,
    /// Where the rates are split by their function of time, the part that this is.
    pub(super) part: Option<usize>,
    /// Outcomes of a firing that are rarer than this are not listed.
    pub(super) least: f64,
}

impl Setting {
    pub fn new(dist: &Distribution, conditions: Conditions) -> Self {
        let Conditions { inputs, open, watched, goal } = conditions;
        Self {
            space: Arc::clone(&dist.space),
            base: dist.base.clone(),
            inputs: inputs.to_vec(),
            open: open.to_vec(),
            watched,
            goal: goal.to_vec(),
            part: None,
            least: 0.0,
        }
    }

    pub fn conditions(&self) -> Conditions<'_> {
        Conditions { inputs: &self.inputs, open: &self.open, watched: self.watched, goal: &self.goal }
    }

    /// Whether a distribution under these conditions has this generator. An observed count that no propensity reads
    /// does not matter.
    pub fn fits(&self, network: &Network, dist: &Distribution, conditions: Conditions) -> bool {
        let matters = |i: usize| network.read_species.get(i).is_none_or(|&read| read) || self.space.lattice().varies(i);
        // Comparing `open` as slices would call glibc, which with AVX-512 is slow on empty ones.
        Arc::ptr_eq(&self.space, &dist.space)
            && self.watched == conditions.watched
            && self.open.iter().eq(conditions.open)
            && self.goal.iter().eq(conditions.goal)
            && network.same_inputs(&self.inputs, conditions.inputs)
            && self.base.iter().zip(&dist.base).enumerate().all(|(i, (a, b))| a == b || !matters(i))
    }
}
