//! One implicit Euler step, (I − γA)⁻¹, by a sparse LU factorisation.
//!
//! The matrix is diagonally dominant by columns, so the pivots stay on the diagonal. The solves then only add
//! non-negative terms, and small probabilities keep their relative accuracy.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crn_linalg::SparseLu;
use crn_model::{Error, ErrorKind, Monitor, Result};
use sprs::TriMat;

use super::Generator;

/// The most entries that the factors are expected to have.
const MAX_FILL: f64 = 5e7;

/// A factorisation of this much work could keep a cancelled run waiting.
const LONG_WORK: f64 = 2e8;

pub(super) struct Resolvent {
    pub step: f64,
    factors: SparseLu,
    nodes: usize,
}

impl Resolvent {
    /// The work of factorising and of one solve, from the set's size and cross-section. Infinite if memory forbids.
    pub(super) fn cost(generator: &Generator) -> (f64, f64) {
        let n = generator.nodes() as f64;
        let section = generator.states as f64 / generator.longest_extent() as f64;
        let fill = n * (4.0 + (2.0 * section).min(10.0 * (1.0 + section).log2())) + 10.0 * section * section;
        // The outcomes of a burst of another kind fill the matrix itself.
        let fill = fill + n * section * generator.moves.iter().filter(|known| known.is_far).count() as f64;
        if fill > MAX_FILL {
            return (f64::INFINITY, f64::INFINITY);
        }
        (2e4 + 400.0 * n + 30.0 * fill + 40.0 * n * section + 10.0 * section.powi(3), 500.0 + 10.0 * n + 1.5 * fill)
    }

    pub(super) fn new(generator: &Generator, step: f64, monitor: &Monitor) -> Result<Self> {
        let (n, slots) = (generator.nodes(), generator.slots());
        let mut entries = TriMat::new((n, n));
        (0..slots).for_each(|slot| entries.add_triplet(slot, slot, 1.0 + step * generator.exit_rate(slot)));
        (slots..n).for_each(|node| entries.add_triplet(node, node, step));
        generator.transitions().for_each(|(source, target, rate)| entries.add_triplet(target, source, -step * rate));
        let factorise = move || SparseLu::new(&entries.to_csc());
        let factors = if Self::cost(generator).0 < LONG_WORK { factorise() } else { cancellable(factorise, monitor)? };
        let factors = factors.ok_or_else(|| {
            let error = Error::new(ErrorKind::Numerical, format!("the matrix of {n} states cannot be factorised"));
            error.with_help("use simulation, or the method `lna`")
        })?;
        Ok(Self { step, factors, nodes: n })
    }

    pub(super) fn apply(&self, transposed: bool, values: &mut Vec<f64>) {
        let slots = values.len();
        values.resize(self.nodes, 0.0);
        self.factors.solve(transposed, values);
        values.truncate(slots);
    }
}

/// Runs a call that cannot be interrupted on a thread of its own, which a cancelled run leaves to finish unheard.
fn cancellable(
    call: impl FnOnce() -> Option<SparseLu> + Send + 'static,
    monitor: &Monitor,
) -> Result<Option<SparseLu>> {
    let (sender, receiver) = channel();
    _ = std::thread::Builder::new().spawn(move || _ = sender.send(call()));
    loop {
        match receiver.recv_timeout(Duration::from_millis(50)) {
            Err(RecvTimeoutError::Timeout) => monitor.advance(0)?,
            outcome => return Ok(outcome.ok().flatten()),
        }
    }
}
