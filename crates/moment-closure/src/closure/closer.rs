//! Compiles any central moment into a sum over the moments that are carried (Huang et al. 2016, eq 70, 76 and 108).
//!
//! The paper writes its closures in raw moments. In central moments they are the same closures, and lose no digits
//! when counts are large.

use std::collections::HashMap;

use crn_kalman::dual::Number;

use super::{Closure, HIGHEST_MOMENT, lognormal};
use crate::algebra::{Basis, Monomial, Slot, Tape, Term};

/// Builds a tape whose inputs are a moment vector, then the lognormal moments, then the caller's own.
pub(crate) struct Closer<'a> {
    pub(crate) tape: Tape,
    basis: &'a Basis,
    closure: Closure,
    switches: &'a [Option<usize>],
    moments: HashMap<Monomial, Slot>,
    cumulants: HashMap<Monomial, Slot>,
    highest: usize,
}

/// A finished tape, with what it takes to feed it.
#[derive(Clone, Debug)]
pub(crate) struct Closed {
    pub(crate) tape: Tape,
    carried: usize,
    lognormal: usize,
}

impl<'a> Closer<'a> {
    /// `switches` gives each on/off variable the number of its group, of which at most one member is on. It may be
    /// empty. `extra` is the number of the caller's own inputs.
    pub(crate) fn new(basis: &'a Basis, closure: Closure, switches: &'a [Option<usize>], extra: usize) -> Self {
        let tape = Tape::new(basis.len() + HIGHEST_MOMENT + extra);
        Self { tape, basis, closure, switches, moments: HashMap::new(), cumulants: HashMap::new(), highest: 0 }
    }

    /// The slot of the caller's input number `index`.
    pub(crate) fn extra(&self, index: usize) -> Slot {
        Slot::input(self.basis.len() + HIGHEST_MOMENT + index)
    }

    pub(crate) fn finish(self) -> Closed {
        Closed { tape: self.tape, carried: self.basis.len(), lognormal: self.highest.saturating_sub(self.basis.order) }
    }

    /// The slot of E[(x − mean)^monomial].
    pub(crate) fn moment(&mut self, monomial: &Monomial) -> Slot {
        match monomial.degree() {
            0 => return Slot::ONE,
            1 => return Slot::ZERO,
            _ => {}
        }
        if let Some(position) = self.basis.position(monomial) {
            return Slot::input(position);
        }
        if let Some(&slot) = self.moments.get(monomial) {
            return slot;
        }
        let slot = if let Some((i, j)) = self.switch_pair(monomial) {
            self.reduce_switches(monomial, i, j)
        } else if self.closure == Closure::Lognormal {
            self.highest = self.highest.max(monomial.degree());
            Slot::input(self.basis.len() + monomial.degree() - self.basis.order - 1)
        } else {
            let mut terms = self.products_of_cumulants(monomial);
            terms.push(Term(1.0, Slot::ONE, self.cumulant(monomial)));
            self.tape.sum(terms)
        };
        self.moments.insert(monomial.clone(), slot);
        slot
    }

    /// A central moment less its own cumulant: the sum over the blocks that its first factor can belong to.
    fn products_of_cumulants(&mut self, monomial: &Monomial) -> Vec<Term> {
        let first = monomial.factors()[0];
        let mut terms = Vec::new();
        for split in monomial.without(first).splits() {
            if split.part.degree() >= 1 && split.rest.degree() >= 2 {
                let cumulant = self.cumulant(&split.part.with(first));
                if cumulant != Slot::ZERO {
                    terms.push(Term(split.ways, cumulant, self.moment(&split.rest)));
                }
            }
        }
        terms
    }

    fn cumulant(&mut self, monomial: &Monomial) -> Slot {
        if let Some(&slot) = self.cumulants.get(monomial) {
            return slot;
        }
        let mut terms = Vec::new();
        if monomial.degree() <= self.basis.order {
            terms.extend(self.products_of_cumulants(monomial).into_iter().map(|Term(w, a, b)| Term(-w, a, b)));
            terms.push(Term(1.0, Slot::ONE, self.moment(monomial)));
        } else if monomial.degree() == 4 && self.closure == Closure::ModifiedNormal {
            for pair in monomial.splits().iter().filter(|split| split.part.degree() == 2) {
                terms.push(Term(pair.ways / 6.0, Slot::ONE, self.moment(&pair.part)));
            }
        }
        let slot = self.tape.sum(terms);
        self.cumulants.insert(monomial.clone(), slot);
        slot
    }

    /// Two factors of `monomial` that belong to one group of switches.
    fn switch_pair(&self, monomial: &Monomial) -> Option<(usize, usize)> {
        let group = |variable: usize| self.switches.get(variable).copied().flatten();
        let factors = monomial.factors();
        factors.iter().enumerate().find_map(|(at, &i)| {
            let partner = factors[at + 1..].iter().find(|&&j| group(i).is_some() && group(i) == group(j));
            partner.map(|&j| (i, j))
        })
    }

    /// Lowers the degree by one with xᵢxⱼ = δᵢⱼxᵢ, which for d = x − μ reads dᵢdⱼ = δᵢⱼ(dᵢ + μᵢ) − μᵢdⱼ − μⱼdᵢ − μᵢμⱼ.
    fn reduce_switches(&mut self, monomial: &Monomial, i: usize, j: usize) -> Slot {
        let rest = monomial.without(i).without(j);
        let (alone, with_i, with_j) = (self.moment(&rest), self.moment(&rest.with(i)), self.moment(&rest.with(j)));
        let (mean_i, mean_j) = (Slot::input(i), Slot::input(j));
        let same = f64::from(u8::from(i == j));
        let constant = self.tape.sum([Term(same, Slot::ONE, mean_i), Term(-1.0, mean_i, mean_j)]);
        self.tape.sum([
            Term(same, Slot::ONE, with_i),
            Term(-1.0, mean_i, with_j),
            Term(-1.0, mean_j, with_i),
            Term(1.0, constant, alone),
        ])
    }
}

impl Closed {
    /// The caller's own inputs.
    pub(crate) fn extra<'a, T>(&self, values: &'a mut [T]) -> &'a mut [T] {
        &mut self.tape.inputs(values)[self.carried + HIGHEST_MOMENT..]
    }

    /// Works out every slot from a moment vector.
    pub(crate) fn evaluate<T: Number>(&self, moments: &[T], values: &mut [T]) {
        let inputs = &mut self.tape.inputs(values)[..self.carried + self.lognormal];
        inputs[..self.carried].copy_from_slice(&moments[..self.carried]);
        if self.lognormal > 0 {
            let plain = &mut [0.0; HIGHEST_MOMENT][..inputs.len()];
            T::lift(inputs, 0, plain, &mut |inputs| match inputs.split_at_mut(self.carried) {
                ([mean, known @ ..], higher) if *mean > 0.0 => lognormal::extend(*mean, known, higher),
                // A count whose mean is 0 is surely 0.
                (_, higher) => higher.fill(0.0),
            });
        }
        self.tape.run(values);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn close(basis: &Basis, closure: Closure, switches: &[Option<usize>], moments: &[f64], factors: &[usize]) -> f64 {
        let mut closer = Closer::new(basis, closure, switches, 0);
        let slot = closer.moment(&Monomial::of(factors.iter().copied()));
        let closed = closer.finish();
        let mut values = closed.tape.values();
        closed.evaluate(moments, &mut values);
        slot.get(&values)
    }

    #[test]
    fn normal_moments_are_sums_over_pairings() {
        let (basis, [a, c, b]) = (Basis::new(2, 2), [3.0, 0.5, 7.0]);
        let normal = |factors| close(&basis, Closure::Normal, &[], &[10.0, 20.0, a, c, b], factors);
        assert_eq!(normal(&[0, 0, 1]), 0.0);
        assert_eq!(normal(&[0, 0, 1, 1]), a * b + 2.0 * c * c);
        assert_eq!(normal(&[0, 1, 1, 1, 1, 1]), 15.0 * c * b * b);
        let modified = close(&basis, Closure::ModifiedNormal, &[], &[10.0, 20.0, a, c, b], &[0, 0, 1, 1]);
        assert!((modified - (a * b + 2.0 * c * c + (a + 4.0 * c + b) / 6.0)).abs() < 1e-13);
    }

    #[test]
    fn cumulants_above_the_order_are_dropped() {
        let (k2, k3, k4) = (2.0, 3.0, 5.0);
        let sixth = close(&Basis::new(1, 4), Closure::Normal, &[], &[1.0, k2, k3, k4 + 3.0 * k2 * k2], &[0; 6]);
        assert_eq!(sixth, 15.0 * k4 * k2 + 10.0 * k3 * k3 + 15.0 * k2 * k2 * k2);
    }

    #[test]
    fn the_states_of_one_promoter_close_exactly() {
        let (p, q) = (0.2, 0.5);
        let moments = [p, q, p * (1.0 - p), -p * q, q * (1.0 - q)];
        for factors in [&[0, 0, 0][..], &[0, 0, 1], &[0, 1, 1, 1], &[0, 0, 1, 1, 1]] {
            let at = |x: f64, y: f64| Monomial::of(factors.iter().copied()).value_at(&[x - p, y - q]);
            let exact = p * at(1.0, 0.0) + q * at(0.0, 1.0) + (1.0 - p - q) * at(0.0, 0.0);
            let closed = close(&Basis::new(2, 2), Closure::Normal, &[Some(0), Some(0)], &moments, factors);
            assert!((closed - exact).abs() < 1e-15, "{factors:?}");
        }
    }
}
