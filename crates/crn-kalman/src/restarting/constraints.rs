//! What happens to a mean and a packed covariance at a row, apart from the update itself, in any number of lanes.

use crn_linalg::{pack, packed, packed_len, unpack};
use crn_numerics::lanes::write_lane;

use crate::dual::Number;
use crate::gaussian::{Conservation, Gaussian, Repair};
use crate::lna::Design;

/// What a state must satisfy: no negative mean, the conservation laws, and a positive semidefinite covariance.
#[derive(Clone, Debug)]
pub(super) struct Constraints<T> {
    species: usize,
    variables: usize,
    /// For each variable that is a sum, how many earlier periods follow it.
    earlier_periods: Vec<usize>,
    conservation: Conservation,
    repair: Repair,
    factors: Vec<T>,
    lane: Vec<f64>,
    full: Vec<f64>,
}

impl<T: Number> Constraints<T> {
    pub(super) fn new(design: &Design) -> Self {
        let n = design.variables();
        let mut earlier_periods = vec![0; n];
        for (sum, observation) in design.sums.iter().zip(design.model.observations()) {
            sum.iter().for_each(|&sum| earlier_periods[sum] = observation.earlier_periods());
        }
        Self {
            earlier_periods,
            species: design.model.species().len(),
            variables: n,
            conservation: Conservation::of(&design.model),
            repair: Repair::default(),
            factors: vec![T::ZERO; packed_len(n) + n],
            lane: vec![0.0; packed_len(n)],
            full: vec![0.0; n * n],
        }
    }

    /// Puts the distribution of the species into a lane of `state`, with every sum at zero.
    pub(super) fn load(&self, gaussian: &Gaussian, lane: usize, state: &mut [T]) {
        state.iter_mut().for_each(|entry| entry.set(lane, 0.0));
        write_lane(&gaussian.mean, lane, state);
        for (i, row) in gaussian.covariance.chunks_exact(self.species.max(1)).enumerate() {
            write_lane(&row[..=i], lane, &mut state[self.variables + packed_len(i)..]);
        }
    }

    /// Ends the period of a sum in the lanes where `chosen` is positive: its earlier periods move back, and it is zero.
    #[inline(always)]
    pub(super) fn reset(&self, variable: usize, chosen: T, state: &mut [T]) {
        let n = self.variables;
        if self.earlier_periods[variable] > 0 {
            self.shift_periods(variable, chosen, state);
        }
        state[variable] = chosen.if_positive(T::ZERO, state[variable]);
        for other in 0..n {
            let entry = &mut state[n + packed(variable, other)];
            *entry = chosen.if_positive(T::ZERO, *entry);
        }
    }

    /// Copies each period onto the one before it: in the mean, the covariance, and any vectors that follow them.
    fn shift_periods(&self, sum: usize, chosen: T, state: &mut [T]) {
        let (n, len) = (self.variables, state.len());
        let mut copy = |from: usize, to: usize| state[to] = chosen.if_positive(state[from], state[to]);
        for from in (sum..sum + self.earlier_periods[sum]).rev() {
            let to = from + 1;
            [0].into_iter().chain((n + packed_len(n)..len).step_by(n)).for_each(|first| copy(first + from, first + to));
            (0..n).for_each(|other| {
                copy(n + packed(from, if other == to { from } else { other }), n + packed(to, other))
            });
        }
    }

    /// Sets negative means of species to zero and restores the conservation laws, in the lanes where `chosen` is
    /// positive. Returns whether any was negative by more than rounding.
    #[inline(always)]
    pub(super) fn clamp(&mut self, chosen: T, state: &mut [T]) -> bool {
        let mean = &mut state[..self.species];
        let mut lowest = T::ZERO;
        for &entry in &*mean {
            lowest = lowest.at_most(entry);
        }
        let lowest = chosen.if_positive(lowest, T::ZERO);
        if !lowest.any(|lowest| lowest < 0.0) {
            return false;
        }
        for lane in (0..T::LANES).filter(|&lane| lowest.get(lane) < 0.0) {
            T::lift(mean, lane, &mut self.lane[..self.species], &mut |mean| _ = self.conservation.clamp(mean));
        }
        lowest.any(|lowest| lowest < -1e-6)
    }

    /// Repairs the covariance in any lane where it is not positive semidefinite. Returns whether that mattered.
    #[inline(always)]
    pub(super) fn repair(&mut self, state: &mut [T]) -> bool {
        let n = self.variables;
        let triangle = &mut state[n..n + packed_len(n)];
        let least = self.least_pivot(triangle);
        least.any(|pivot| pivot < 0.0) && self.repair_lanes(least, triangle)
    }

    /// The least pivot of L D Lᵀ, after each variance has been raised by the error that integration may leave in it.
    #[inline(always)]
    fn least_pivot(&mut self, triangle: &[T]) -> T {
        let n = self.variables;
        let (factors, inverses) = self.factors.split_at_mut(packed_len(n));
        let mut least = T::ZERO;
        for i in 0..n {
            let (earlier, row) = factors.split_at_mut(packed_len(i));
            let given = &triangle[packed_len(i)..][..=i];
            let mut pivot = given[i] * T::splat(1.0 + 1e-7) + T::splat(1e-9);
            // `row` holds the entries of L D until the row is complete, and then those of L.
            for j in 0..i {
                let mut entry = given[j];
                for (&own, &other) in row[..j].iter().zip(&earlier[packed_len(j)..]) {
                    entry -= own * other;
                }
                row[j] = entry;
            }
            for (entry, &inverse) in row[..i].iter_mut().zip(&*inverses) {
                pivot -= *entry * *entry * inverse;
                *entry = *entry * inverse;
            }
            least = least.at_most(pivot);
            inverses[i] = T::splat(1.0) / pivot;
        }
        least
    }

    #[cold]
    fn repair_lanes(&mut self, least: T, triangle: &mut [T]) -> bool {
        let (n, mut material) = (self.variables, false);
        for lane in (0..T::LANES).filter(|&lane| least.get(lane) < 0.0) {
            T::lift(triangle, lane, &mut self.lane, &mut |triangle| {
                unpack(triangle, n, &mut self.full);
                material |= self.repair.apply(&mut self.full, n);
                pack(&self.full, n, triangle);
            });
        }
        material
    }
}
