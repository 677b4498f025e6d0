//! Backward through the time between rows.

use std::sync::Arc;

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{Exponential, add_scaled, dot, long_dot, packed_len, transpose};
use crn_model::Result;

use super::quadratic::Quadratic;
use super::shift::Shift;
use crate::dense::{add_outer, add_rows, times};
use crate::layout::Layout;
use crate::mixture::Component;
use crate::transfer::{Transfer, pairs};

/// The derivative of the log-likelihood by each entry of a transfer's matrix, summed over the steps that took it.
pub(super) struct TransferSlopes {
    pub transfer: Arc<Transfer>,
    sums: Vec<f64>,
}

impl TransferSlopes {
    pub(super) fn new(transfer: &Arc<Transfer>) -> Self {
        Self { transfer: transfer.clone(), sums: vec![0.0; transfer.matrix.len()] }
    }

    /// Adds to `earlier` the functions of the components of one origin, from those at the states that they reach.
    pub(super) fn retrace(&mut self, group: &[Component], later: &[(usize, Quadratic)], earlier: &mut Vec<Quadratic>) {
        let (transfer, n) = (&*self.transfer, group[0].gaussian.mean.len());
        let (m, q, order) = (transfer.width, packed_len(transfer.width), transfer.order());
        // A packed entry off the diagonal stands for two.
        let (moving, count) = (m - 1, |a: usize, b: usize| if a == b { 1.0 } else { 2.0 });
        let (mut packed, mut moments) = (vec![0.0; order], Vec::with_capacity(q));
        for (to, function) in later {
            pairs(m).zip(&mut packed[to * q..]).for_each(|((a, b), entry)| *entry = count(a, b) * function.entry(a, b));
        }
        for component @ Component { state: from, weight, gaussian: Gaussian { mean, covariance }, .. } in group {
            let mut function = Quadratic::constant(0.0, n);
            if n > moving {
                self.retrace_still(component, later, &mut function);
            }
            let (first, rows) = (|a: usize| if a == 0 { 1.0 } else { mean[a - 1] }, from * q * order..);
            moments.clear();
            for ((a, b), row) in pairs(m).zip(self.transfer.matrix[rows.clone()].chunks_exact(order)) {
                function.set(a, b, long_dot(row, &packed) / count(a, b));
                moments.push(first(a) * first(b) + if b > 0 { covariance[(a - 1) * n + b - 1] } else { 0.0 });
            }
            add_outer(*weight, &moments, &packed, &mut self.sums[rows]);
            earlier.push(function);
        }
    }

    /// Fills in the rows and columns of `function` that belong to the variables that stand still.
    fn retrace_still(&mut self, component: &Component, later: &[(usize, Quadratic)], function: &mut Quadratic) {
        let Component { state: from, weight, gaussian: Gaussian { mean, covariance }, .. } = component;
        let (transfer, n, m) = (&*self.transfer, mean.len(), self.transfer.width);
        let (moving, mut rows, mut still_mean) = (m - 1, vec![0.0; m * (n + 1 - m)], mean.clone());
        still_mean[..moving].fill(0.0);
        for (to, later) in later {
            let stays = transfer.first_order((*from, 0), (*to, 0));
            add_rows([(0, transfer.matrix[stays])], &later.square, &mut function.square);
            let mut inner = long_dot(&later.square[moving * n..], &covariance[moving * n..]);
            for (a, row) in rows.chunks_exact_mut(n - moving).enumerate() {
                for b in 0..m {
                    let (at, own) = (transfer.first_order((*from, a), (*to, b)), &later.row(b)[moving..]);
                    let spread = if a > 0 { long_dot(own, &covariance[(a - 1) * n + moving..]) } else { 0.0 };
                    let first = if a > 0 { mean[a - 1] } else { 1.0 };
                    self.sums[at] += 2.0 * weight * (first * long_dot(own, &mean[moving..]) + spread);
                    add_scaled(transfer.matrix[at], own, row);
                    inner -= if a == b { spread } else { 0.0 };
                }
            }
            self.sums[stays] += weight * (inner + dot(&times(&later.square, &still_mean), &still_mean));
        }
        for (a, row) in rows.chunks_exact(n - moving).enumerate() {
            (m..).zip(row).for_each(|(still, &entry)| function.set(still, a, entry));
        }
    }

    /// Adds to the gradient, by way of one derivative of the exponential and differences of the equations' matrix.
    pub(super) fn read_out(
        self,
        layout: &Layout,
        parameters: &[f64],
        shifts: &[Shift],
        gradient: &mut [f64],
    ) -> Result<()> {
        let (transfer, order) = (&self.transfer, self.transfer.order());
        if shifts.is_empty() {
            return Ok(());
        }
        let mut generator = transfer.generator(layout, parameters)?.0;
        transpose(&mut generator, order);
        let slopes = Exponential::default().derivative(&generator, &self.sums, order, transfer.duration);
        for Shift { entry, sides, span } in shifts {
            let (mut change, behind) =
                (transfer.generator(layout, &sides[0])?.0, transfer.generator(layout, &sides[1])?.0);
            add_scaled(-1.0, &behind, &mut change);
            gradient[*entry] += long_dot(&slopes, &change) / span;
        }
        Ok(())
    }
}
