//! The filter's moments, and the valid mean and covariance of all species that they stand for.

use std::sync::Arc;

use crn_kalman::gaussian::{Conservation, Gaussian};

use super::validity::Validity;
use crate::system::MomentSystem;

#[derive(Clone, Debug)]
pub(super) struct MomentState {
    pub(super) system: Arc<MomentSystem>,
    /// The moment vector that the equations move.
    pub(super) moments: Vec<f64>,
    /// The mean and covariance of the independent species.
    pub(super) reduced: Gaussian,
    /// Those of all species.
    pub(super) full: Gaussian,
    pub(super) validity: Validity,
    conservation: Conservation,
    values: Vec<f64>,
}

impl MomentState {
    pub(super) fn new(system: &Arc<MomentSystem>) -> Self {
        Self {
            moments: vec![0.0; system.basis.len()],
            reduced: Gaussian::zero(system.basis.variables),
            full: Gaussian::zero(system.model.species().len()),
            validity: Validity::new(&system.basis),
            conservation: Conservation::of(&system.model),
            values: system.refill.0.tape.values(),
            system: Arc::clone(system),
        }
    }

    /// Sets `reduced` and `full` from `moments`, and returns whether the covariance needed a real repair.
    pub(super) fn read(&mut self, offsets: &[f64]) -> bool {
        let basis = &self.system.basis;
        self.reduced.mean.copy_from_slice(&self.moments[..basis.variables]);
        basis.unpack(&self.moments, &mut self.reduced.covariance);
        let repaired = self.validity.repair(&mut self.reduced.covariance, &[]);
        self.system.coordinates.expand(offsets, &self.reduced, &mut self.full);
        repaired
    }

    /// Sets negative means in `full` and `reduced` to 0 within the conservation laws. Returns the lowest that there was.
    pub(super) fn clamp(&mut self) -> f64 {
        let lowest = self.full.mean.iter().copied().fold(0.0, f64::min);
        if self.conservation.clamp(&mut self.full.mean) {
            self.system.coordinates.restrict(&self.full, &mut self.reduced);
        }
        lowest
    }

    /// Sets `reduced`, and the first two orders of `moments`, from `full`.
    pub(super) fn write(&mut self) {
        let basis = &self.system.basis;
        self.system.coordinates.restrict(&self.full, &mut self.reduced);
        self.moments[..basis.variables].copy_from_slice(&self.reduced.mean);
        basis.pack(&self.reduced.covariance, &mut self.moments);
    }

    /// Lets the closure supply the moments above the second.
    pub(super) fn refill(&mut self) {
        self.refill_species(&[]);
    }

    /// The same, but only for the moments that involve one of the `chosen` species. An empty list stands for all.
    pub(super) fn refill_species(&mut self, chosen: &[bool]) {
        let (closed, slots) = &self.system.refill;
        if slots.is_empty() {
            return;
        }
        closed.evaluate(&self.moments, &mut self.values);
        let (basis, kept) = (&self.system.basis, &self.system.coordinates.kept);
        for (at, slot) in (basis.higher()..).zip(slots) {
            if chosen.is_empty() || basis.monomials[at].factors().iter().any(|&i| chosen[kept[i]]) {
                self.moments[at] = slot.get(&self.values);
            }
        }
    }

    /// Takes the central moments of `candidate` if some distribution has them, and returns whether it did.
    ///
    /// `moments` must hold the linear update, which tells what the measurements have fixed exactly.
    pub(super) fn adopt(&mut self, candidate: &mut [f64]) -> bool {
        let (basis, n) = (&self.system.basis, self.system.basis.variables);
        for (moment, monomial) in candidate.iter_mut().zip(&basis.monomials).skip(n) {
            if monomial.factors().iter().any(|&i| self.moments[basis.variance(i)] == 0.0) {
                *moment = 0.0;
            }
        }
        basis.unpack(candidate, &mut self.reduced.covariance);
        let valid =
            !self.validity.repair(&mut self.reduced.covariance, &[]) && self.validity.has_valid_kurtosis(candidate);
        if valid {
            self.moments[n..].copy_from_slice(&candidate[n..]);
        }
        valid
    }
}
