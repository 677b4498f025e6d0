//! The parts of the lattice that the active reactions never leave.
//!
//! A count of infections, say, rises exactly as the susceptibles fall. Where a tile cuts across such layers, a search
//! from tile to tile would stray into those that hold no mass, and fill a whole further dimension.

use std::collections::HashSet;

use crn_model::Result;

use super::{LANES, Lattice};

pub(super) struct Layers {
    /// What the reactions span, in coordinates. It is `None` if each tile lies within one layer.
    span: Option<Lattice>,
    /// Each layer is known by the remainder of its coordinates.
    occupied: HashSet<Vec<i64>>,
    remainder: Vec<i64>,
    quotient: Vec<i64>,
}

impl Layers {
    pub(super) fn new<'a>(axes: usize, shifts: impl Iterator<Item = &'a [i64]>) -> Result<Self> {
        let (mut span, mut remainder, mut quotient) = (Lattice::point(axes), Vec::new(), Vec::new());
        for shift in shifts {
            shift.clone_into(&mut remainder);
            span.include(&mut remainder)?;
        }
        remainder = (1..=axes).map(|axis| i64::from(axis == axes)).collect();
        span.split(&mut remainder, &mut quotient)?;
        let span = remainder.iter().any(|&entry| entry != 0).then_some(span);
        Ok(Self { span, occupied: HashSet::new(), remainder, quotient })
    }

    /// Notes that a lane of the tile `key` has mass.
    pub(super) fn occupy(&mut self, key: &[i64], lane: usize) {
        if self.locate(key, lane) && !self.occupied.contains(&self.remainder) {
            self.occupied.insert(self.remainder.clone());
        }
    }

    /// Whether a tile that the reactions lead to has a state in a layer with mass.
    pub(super) fn meet(&mut self, key: &[i64]) -> bool {
        (0..LANES).any(|lane| !self.locate(key, lane) || self.occupied.contains(&self.remainder))
    }

    /// Puts the layer of a state in `remainder`. Returns false if there is no need or no way to tell it.
    fn locate(&mut self, key: &[i64], lane: usize) -> bool {
        let Some(span) = &self.span else { return false };
        key.clone_into(&mut self.remainder);
        self.remainder[key.len() - 1] = key[key.len() - 1] * LANES as i64 + lane as i64;
        span.split(&mut self.remainder, &mut self.quotient).is_ok()
    }
}
