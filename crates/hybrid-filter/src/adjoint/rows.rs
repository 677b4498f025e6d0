//! Backward through the measurements of a row.
//!
//! The update is m′ = m + c s and P′ = P − c K cᵀ, where c is the covariance of the variables with the few quantities that
//! are read. That is transposed by hand. The log density, the score s and the curvature K depend on the moments of
//! those quantities alone, in whatever way the noise makes them, and are differenced.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{add_scaled, dot};
use crn_model::engine::Step;
use crn_model::{Result, Symbol};

use super::quadratic::Quadratic;
use super::shift::{STEP, Shift};
use crate::dense::{add_rows, times};
use crate::layout::Layout;
use crate::measure::Measurer;
use crate::mixture::Component;
use crate::space::Space;
use crate::transfer::pairs;

pub(super) struct Rows {
    measurer: Measurer,
    /// For each parameter that a measurement reads, the measurer on each side of it.
    shifted: Vec<(Shift, [Measurer; 2])>,
    /// For each sum, the derivative by the weight of each variable in it. Empty unless a lag is differentiated.
    by_weights: Vec<Vec<f64>>,
}

impl Rows {
    /// `shifts` are the parameters that the signals and the noise read.
    pub(super) fn new(layout: &Layout, measurer: &Measurer, shifts: Vec<Shift>, has_free_lags: bool) -> Self {
        let shifted = |shift: Shift| {
            let sides = shift.sides.each_ref().map(|parameters| {
                let mut side = measurer.clone();
                side.set_parameters(parameters);
                side
            });
            (shift, sides)
        };
        let by_weights = vec![vec![0.0; layout.variables]; if has_free_lags { layout.sums.len() } else { 0 }];
        Self { measurer: measurer.clone(), shifted: shifts.into_iter().map(shifted).collect(), by_weights }
    }

    /// Turns the function of each component from after a row, whose log density is given, into that from before it.
    pub(super) fn retrace(
        &mut self,
        (space, components): (&Space, &[Component]),
        (step, log_density): (&Step, f64),
        functions: &mut [(usize, Quadratic)],
        gradient: &mut [f64],
    ) -> Result<()> {
        if !self.measurer.is_exact_row(step) {
            let mut each = components.iter().zip(functions);
            return each
                .try_for_each(|(one, later)| self.update((space, one), (step, log_density), &mut later.1, gradient));
        }
        let (mut logs, mut shares) = (Vec::new(), Vec::new());
        self.measurer.exact_logs(space, components, step, &mut logs)?;
        for ((Component { weight, gaussian, .. }, (_, function)), log) in components.iter().zip(functions).zip(&logs) {
            function.scale((log - log_density).exp());
            shares.push(weight * function.mean(&gaussian.mean, &gaussian.covariance).0);
        }
        for (Shift { entry, span, .. }, sides) in &mut self.shifted {
            for (side, sign) in sides.iter_mut().zip([1.0, -1.0]) {
                side.exact_logs(space, components, step, &mut logs)?;
                let terms = shares.iter().zip(&logs).filter(|term| *term.0 != 0.0);
                gradient[*entry] += sign * terms.map(|(share, log)| share * log).sum::<f64>() / *span;
            }
        }
        Ok(())
    }

    fn update(
        &mut self,
        (space, component): (&Space, &Component),
        (step, log_density): (&Step, f64),
        function: &mut Quadratic,
        gradient: &mut [f64],
    ) -> Result<()> {
        let (Self { measurer, shifted, by_weights }, Gaussian { mean, covariance }) = (self, &component.gaussian);
        let (k, n) = (measurer.quantities.len(), mean.len());
        measurer.project(space, component);
        let ratio = (measurer.weigh(step)? - log_density).exp();
        if component.weight * ratio < 1e-200 {
            function.scale(0.0);
            return Ok(());
        }
        let cross = measurer.cross.clone();
        let (c, mut updated) = (|i: usize| &cross[i * n..][..n], mean.clone());
        add_rows((0..k).map(|i| (i, measurer.score(i))), &cross, &mut updated);
        let (mut value, mut slope) = function.mean(&updated, covariance);
        let bent: Vec<f64> = (0..k).flat_map(|i| times(&function.square, c(i))).collect();
        let by_score: Vec<f64> = (0..k).map(|i| dot(c(i), &slope)).collect();
        let by_curvature: Vec<f64> = (0..k * k).map(|at| -dot(c(at / k), &bent[at % k * n..])).collect();
        let curved =
            |side: &Measurer| (0..k * k).map(|at| by_curvature[at] * side.curvature(at / k, at % k)).sum::<f64>();
        value += curved(measurer);
        let mut by_cross = vec![0.0; k * n];
        for (i, by_cross) in by_cross.chunks_exact_mut(n.max(1)).enumerate() {
            add_scaled(measurer.score(i), &slope, by_cross);
            add_rows((0..k).map(|j| (j, -2.0 * measurer.curvature(i, j))), &bent, by_cross);
        }

        let response = |side: &mut Measurer| -> Result<f64> {
            Ok(value * side.weigh(step)? + (0..k).map(|i| by_score[i] * side.score(i)).sum::<f64>() + curved(side))
        };
        let share = component.weight * ratio;
        for (Shift { entry, span, .. }, [ahead, behind]) in shifted {
            ahead.prior.clone_from(&measurer.prior);
            behind.prior.clone_from(&measurer.prior);
            gradient[*entry] += share * (response(ahead)? - response(behind)?) / *span;
        }
        let scale = |side: &Measurer, i: usize| {
            (side.prior[side.covariance_at(i, i)].abs() + 1e-10 * side.prior[side.mean_at(i)].powi(2) + 1e-6).sqrt()
        };
        let difference = |side: &mut Measurer, at: usize, step: f64| -> Result<f64> {
            let here = side.prior[at];
            side.prior[at] = here + step;
            let ahead = response(side)?;
            side.prior[at] = here - step;
            let behind = response(side)?;
            side.prior[at] = here;
            Ok((ahead - behind) / (2.0 * step))
        };
        let mut by_covariance = vec![0.0; k * k];
        for (i, j) in pairs(k) {
            let (at, size) = (measurer.covariance_at(i, j), scale(measurer, i) * scale(measurer, j));
            let half = 0.5 * difference(measurer, at, STEP * size)?;
            by_covariance[i * k + j] += half;
            by_covariance[j * k + i] += half;
        }

        let mut square = std::mem::take(&mut function.square);
        for (i, by_cross) in by_cross.chunks_exact_mut(n.max(1)).enumerate() {
            let by_mean = difference(measurer, measurer.mean_at(i), STEP * scale(measurer, i))?;
            for (j, (_, weights)) in measurer.quantities.iter().enumerate() {
                weights.iter().for_each(|&(v, weight)| by_cross[v] += by_covariance[i * k + j] * weight);
            }
            for &(v, weight) in &measurer.quantities[i].1 {
                slope[v] += by_mean * weight;
                add_scaled(weight, by_cross, &mut square[v * n..][..n]);
            }
            if let Some(sum) = by_weights.get_mut(i) {
                add_scaled(share * by_mean, mean, sum);
                add_scaled(share, &times(covariance, by_cross), sum);
                add_rows((0..k).map(|j| (j, share * by_covariance[i * k + j])), &cross, sum);
            }
        }
        crn_linalg::symmetrise(&mut square, n);
        *function = Quadratic::with_mean(value, &slope, square, &component.gaussian);
        function.scale(ratio);
        Ok(())
    }

    /// Adds what the parameters give through the weights of the lags.
    pub(super) fn read_out(&self, layout: &Layout, parameters: &[f64], wrt: &[usize], gradient: &mut [f64]) {
        for (sum, by_weights) in layout.sums.iter().zip(&self.by_weights) {
            for (lag, v) in layout.model.observations()[sum.observation].lags().iter().zip(sum.periods()) {
                for (slope, &by) in gradient.iter_mut().zip(wrt) {
                    *slope += by_weights[v] * lag.derivative(Symbol::Parameter(by)).evaluate(&[], parameters, &[]);
                }
            }
        }
    }
}
