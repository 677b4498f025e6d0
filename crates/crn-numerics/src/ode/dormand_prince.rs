//! The explicit eighth-order method of Dormand and Prince, with a step size for each lane.
//!
//! A likelihood needs seven or eight digits. At that accuracy this method crosses a typical interval between rows with
//! about a third of the evaluations of their better known 5(4) pair.

use crn_model::Monitor;

use super::tableau::{A1, A2, A3, A4, A5, A6, A7, A8, A9, A10, A11, B, C, E3, E5, Row};
use super::{Cause, Field, Tolerance};
use crate::lanes::Real;

const STAGES: usize = 12;
/// Steps into an interval before the lanes are first examined for stiffness and collapse.
const UNCHECKED_STEPS: u32 = 10;
/// The method is stable up to h·|λ| of about 6, and an accurate step stays far below that.
const NEAR_STABILITY_LIMIT: f64 = 3.5;
/// Steps near the stability limit that mark a lane as stiff.
const STIFF_STEPS: f64 = 4.0;
const SAFETY: f64 = 0.8;
const MAX_GROWTH: f64 = 5.0;

/// Why a lane stopped before the end of its interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// Stability limits the step, and a stiff method would finish sooner.
    Stiff,
    /// The integration cannot go on.
    Failed(Cause),
}

/// The workspace of the method, and the step size that it carries from one interval to the next.
///
/// Lanes take their steps together but choose their sizes alone, so a lane's result does not depend on its neighbours.
#[derive(Clone, Debug)]
pub struct DormandPrince<T> {
    /// The stages, the slope at the end of the step, two trial states, and the size of each component.
    work: Vec<T>,
    opening_step: T,
    halts: Vec<Option<(Halt, f64)>>,
    steps: u64,
    monitor: Monitor,
}

impl<T: Real> DormandPrince<T> {
    /// A workspace that gives up within a step once `monitor` is cancelled.
    pub fn new(monitor: &Monitor) -> Self {
        let (opening_step, monitor) = (T::splat(f64::INFINITY), monitor.clone());
        Self { work: Vec::new(), opening_step, halts: vec![None; T::LANES], steps: 0, monitor }
    }

    /// Forgets the step size, so that what follows does not depend on what went before.
    pub fn reset(&mut self) {
        self.opening_step = T::splat(f64::INFINITY);
    }

    /// The steps tried so far.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Why `lane` stopped early in the last [`advance`](Self::advance), and how much of its interval was left.
    pub fn halt(&self, lane: usize) -> Option<(Halt, f64)> {
        self.halts[lane]
    }

    /// Moves `y` forward by `span`, and returns whether every lane arrived.
    ///
    /// A stiff lane halts if it has more than `steps_to_switch` steps to go.
    #[inline(always)]
    pub fn advance<F: Field<T> + ?Sized>(
        &mut self,
        field: &mut F,
        y: &mut [T],
        span: T,
        tolerance: Tolerance,
        steps_to_switch: f64,
    ) -> bool {
        let n = y.len();
        self.halts.fill(None);
        if n == 0 || !span.any(|span| span > 0.0) {
            return true;
        }
        self.work.resize((STAGES + 4) * n, T::ZERO);
        let (slopes, trials) = self.work.split_at_mut((STAGES + 1) * n);
        let (trial, rest) = trials.split_at_mut(n);
        let (next, sizes) = rest.split_at_mut(n);
        let one = T::splat(1.0);
        let (mut left, mut proposal) = (span, self.opening_step);
        // Positive until the lane's first step is accepted.
        let mut opening = span;
        let (mut stiff_steps, mut arrived) = (T::ZERO, true);
        let timed = field.is_timed();
        if timed {
            field.set_time(T::ZERO);
        }
        field.derivative(y, &mut slopes[..n]);

        for step in 1.. {
            let h = proposal.at_most(left);
            for (stage, &share) in C.iter().enumerate().skip(1) {
                let (known, unknown) = slopes.split_at_mut(stage * n);
                match stage {
                    1 => combine(y, h, A1, known, trial),
                    2 => combine(y, h, A2, known, trial),
                    3 => combine(y, h, A3, known, trial),
                    4 => combine(y, h, A4, known, trial),
                    5 => combine(y, h, A5, known, trial),
                    6 => combine(y, h, A6, known, trial),
                    7 => combine(y, h, A7, known, trial),
                    8 => combine(y, h, A8, known, trial),
                    9 => combine(y, h, A9, known, trial),
                    10 => combine(y, h, A10, known, trial),
                    _ => combine(y, h, A11, known, trial),
                }
                if timed {
                    field.set_time(span - left + T::splat(share) * h);
                }
                field.derivative(trial, &mut unknown[..n]);
            }
            combine(y, h, B, slopes, next);
            self.steps += 1;

            for ((size, y), next) in sizes.iter_mut().zip(&*y).zip(&*next) {
                *size = next.size().at_least(y.size());
            }
            field.widen(sizes, span / (span - left + h));
            let error = scaled_error(sizes, h, slopes, tolerance);
            let accepted = left.zip(error, |left, error| if left > 0.0 && error <= 1.0 { 1.0 } else { 0.0 });
            let factor = T::splat(SAFETY) / error.map(|error| error.sqrt().sqrt().sqrt());
            proposal = h * factor.map(|factor| if factor > 0.1 { factor } else { 0.1 }).at_most(T::splat(MAX_GROWTH));
            self.opening_step = (opening * accepted).if_positive(proposal, self.opening_step);
            opening = accepted.if_positive(T::ZERO, opening);
            left = accepted.if_positive(left - h, left);

            y.iter_mut().zip(&*next).for_each(|(y, &next)| *y = accepted.if_positive(next, *y));
            if !left.any(|left| left > 0.0) {
                break;
            }
            // A lane that was refused is back where it began, and gets the slope that it had.
            let (known, last) = slopes.split_at_mut(STAGES * n);
            if timed {
                field.set_time(span - left);
            }
            field.derivative(y, last);
            known[..n].copy_from_slice(last);

            let cancelled = self.monitor.is_cancelled();
            if step > UNCHECKED_STEPS || cancelled {
                let stiffness = h * dominant_rate(trial, next, &slopes[(STAGES - 1) * n..]);
                let near_limit = (stiffness - T::splat(NEAR_STABILITY_LIMIT)).if_positive(one, T::splat(-0.25));
                stiff_steps = accepted
                    .if_positive(stiff_steps + near_limit, stiff_steps)
                    .at_least(T::ZERO)
                    .at_most(T::splat(STIFF_STEPS));
                for lane in 0..T::LANES {
                    let (to_go, size) = (left.get(lane), proposal.get(lane));
                    let halt = if to_go <= 0.0 {
                        continue;
                    } else if cancelled {
                        Halt::Failed(Cause::Cancelled)
                    } else if stiff_steps.get(lane) >= STIFF_STEPS && to_go > steps_to_switch * size {
                        Halt::Stiff
                    } else if size < 1e-14 * (span.get(lane) - to_go) || size < 1e-60 * to_go {
                        Halt::Failed(Cause::BlowUp)
                    } else if step >= tolerance.max_steps {
                        Halt::Failed(Cause::TooManySteps)
                    } else {
                        continue;
                    };
                    self.halts[lane] = Some((halt, to_go));
                    left.set(lane, 0.0);
                    arrived = false;
                }
            }
            if !left.any(|left| left > 0.0) {
                break;
            }
        }
        arrived
    }
}

/// The stages that a row uses, each with its weight.
#[inline(always)]
fn terms<T, const LEN: usize>(row: Row<LEN>, slopes: &[T], n: usize) -> [(&[T], f64); LEN] {
    let mut terms = [(&slopes[..n], 0.0); LEN];
    for (term, (stage, weight)) in terms.iter_mut().zip(row) {
        *term = (&slopes[stage * n..][..n], weight);
    }
    terms
}

/// Σ weight·slope for component `i`.
#[inline(always)]
fn weighted<T: Real, const LEN: usize>(terms: &[(&[T], f64); LEN], i: usize) -> T {
    let mut sum = T::splat(terms[0].1) * terms[0].0[i];
    for &(slope, weight) in &terms[1..] {
        sum += T::splat(weight) * slope[i];
    }
    sum
}

#[inline(always)]
fn combine<T: Real, const LEN: usize>(y: &[T], h: T, row: Row<LEN>, slopes: &[T], point: &mut [T]) {
    let terms = terms(row, slopes, y.len());
    for (i, (point, &y)) in point.iter_mut().zip(y).enumerate() {
        *point = y + h * weighted(&terms, i);
    }
}

/// The largest error of a component in units of its tolerance, or NaN if any is not finite.
///
/// The fifth-order estimate, scaled by its ratio to the third-order one, behaves like an estimate of order eight.
#[inline(always)]
fn scaled_error<T: Real>(sizes: &[T], h: T, slopes: &[T], tolerance: Tolerance) -> T {
    let (fifth_terms, third_terms) = (terms(E5, slopes, sizes.len()), terms(E3, slopes, sizes.len()));
    let (mut fifth, mut third, mut total) = (T::ZERO, T::splat(1e-100), T::ZERO);
    for (i, &size) in sizes.iter().enumerate() {
        let scale = h / (T::splat(tolerance.absolute) + T::splat(tolerance.relative) * size);
        fifth = fifth.at_least(weighted(&fifth_terms, i).size() * scale);
        third = third.at_least(weighted(&third_terms, i).size() * scale);
        total += size;
    }
    let norm = (fifth * fifth + T::splat(0.01) * third * third).map(f64::sqrt);
    fifth * fifth / norm + (total + norm) * T::ZERO
}

/// Estimates the largest |λ| of the Jacobian from two points that stand at the same time, and their `slopes`.
#[inline(always)]
fn dominant_rate<T: Real>(first: &[T], second: &[T], slopes: &[T]) -> T {
    let (first_slope, second_slope) = slopes.split_at(first.len());
    let (mut rise, mut run) = (T::ZERO, T::ZERO);
    for i in 0..first.len() {
        let (slope, state) = (second_slope[i] - first_slope[i], second[i] - first[i]);
        rise += slope * slope;
        run += state * state;
    }
    (rise / run).map(f64::sqrt)
}
