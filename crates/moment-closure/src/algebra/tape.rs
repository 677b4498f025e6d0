//! Straight-line programs of sums of products.
//!
//! Moment equations, closures and updates are all of this form. Each is derived once, and then evaluated with no
//! allocation and no look-up.

use crn_numerics::lanes::Real;

/// The index of a value of a [`Tape`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(u32);

impl Slot {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const ONE: Self = Self(1);

    /// The slot of the tape's input number `index`.
    pub(crate) fn input(index: usize) -> Self {
        Self((CONSTANTS + index) as u32)
    }

    #[inline]
    pub(crate) fn get<T: Copy>(self, values: &[T]) -> T {
        values[self.0 as usize]
    }
}

const CONSTANTS: usize = 2;

/// A weight times two values.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Term(pub(crate) f64, pub(crate) Slot, pub(crate) Slot);

/// Values laid out as 0, 1, the inputs, and then each sum in the order that it was added.
#[derive(Clone, Debug)]
pub(crate) struct Tape {
    inputs: usize,
    terms: Vec<Term>,
    lengths: Vec<u32>,
}

impl Tape {
    pub(crate) fn new(inputs: usize) -> Self {
        Self { inputs, terms: Vec::new(), lengths: Vec::new() }
    }

    /// Adds a sum, with like terms collected. One that is zero or a bare value takes no new slot.
    pub(crate) fn sum(&mut self, terms: impl IntoIterator<Item = Term>) -> Slot {
        let mut terms: Vec<Term> = terms.into_iter().map(|Term(w, a, b)| Term(w, a.min(b), a.max(b))).collect();
        terms.sort_by_key(|term| (term.1, term.2));
        terms.dedup_by(|next, kept| {
            let alike = (next.1, next.2) == (kept.1, kept.2);
            if alike {
                kept.0 += next.0;
            }
            alike
        });
        terms.retain(|term| term.0 != 0.0 && term.1 != Slot::ZERO);
        match terms[..] {
            [] => Slot::ZERO,
            [Term(1.0, Slot::ONE, value)] => value,
            _ => {
                self.lengths.push(terms.len() as u32);
                self.terms.extend(terms);
                Slot::input(self.inputs + self.lengths.len() - 1)
            }
        }
    }

    /// Room for the values of one run.
    pub(crate) fn values<T: Real>(&self) -> Vec<T> {
        let mut values = vec![T::ZERO; CONSTANTS + self.inputs + self.lengths.len()];
        values[1] = T::splat(1.0);
        values
    }

    /// The part of `values` that the caller fills before a run.
    pub(crate) fn inputs<'a, T>(&self, values: &'a mut [T]) -> &'a mut [T] {
        &mut values[CONSTANTS..CONSTANTS + self.inputs]
    }

    pub(crate) fn run<T: Real>(&self, values: &mut [T]) {
        let mut remaining = &self.terms[..];
        for (target, &length) in (CONSTANTS + self.inputs..).zip(&self.lengths) {
            let (terms, rest) = remaining.split_at(length as usize);
            values[target] = terms
                .iter()
                .fold(T::ZERO, |sum, &Term(weight, a, b)| sum + T::splat(weight) * a.get(values) * b.get(values));
            remaining = rest;
        }
    }
}
