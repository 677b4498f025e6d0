//! The explicit 5(4) pair of Dormand and Prince (1980), with a step size for each lane.

use super::{Cause, Field, Tolerance};
use crate::lanes::Real;

const A2: [f64; 1] = [1.0 / 5.0];
const A3: [f64; 2] = [3.0 / 40.0, 9.0 / 40.0];
const A4: [f64; 3] = [44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0];
const A5: [f64; 4] = [19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0];
const A6: [f64; 5] = [9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0];
const B: [f64; 6] = [35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0];
/// The fifth-order weights less the fourth-order ones.
const E: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];

/// Steps into an interval before the lanes are first examined for stiffness and collapse.
const UNWATCHED_STEPS: u32 = 16;
/// The method is stable up to h·|λ| of about 3.3, and an accurate step stays far below that.
const NEAR_STABILITY_LIMIT: f64 = 2.0;
/// Steps near the stability limit that mark a lane as stiff.
const STIFF_STEPS: f64 = 6.0;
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
    /// Seven slopes and two trial states.
    work: Vec<T>,
    opening_step: T,
    halts: Vec<Option<(Halt, f64)>>,
    steps: u64,
}

impl<T: Real> Default for DormandPrince<T> {
    fn default() -> Self {
        Self { work: Vec::new(), opening_step: T::splat(f64::INFINITY), halts: vec![None; T::LANES], steps: 0 }
    }
}

impl<T: Real> DormandPrince<T> {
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
    /// A stiff lane halts if it has more than `patience` steps to go.
    #[inline(always)]
    pub fn advance<F: Field<T> + ?Sized>(
        &mut self,
        field: &mut F,
        y: &mut [T],
        span: T,
        tolerance: Tolerance,
        patience: f64,
    ) -> bool {
        let n = y.len();
        self.halts.fill(None);
        if n == 0 || !span.any(|span| span > 0.0) {
            return true;
        }
        self.work.resize(9 * n, T::ZERO);
        let (slopes, trials) = self.work.split_at_mut(7 * n);
        let (trial, next) = trials.split_at_mut(n);
        let one = T::splat(1.0);
        let (mut left, mut proposal) = (span, self.opening_step);
        // Positive until the lane's first step is accepted.
        let mut opening = span;
        let (mut strikes, mut arrived) = (T::ZERO, true);
        field.derivative(y, &mut slopes[..n]);

        for step in 1.. {
            let h = proposal.at_most(left);
            for stage in 1..7 {
                let (known, unknown) = slopes.split_at_mut(stage * n);
                let point = if stage == 6 { &mut *next } else { &mut *trial };
                match stage {
                    1 => combine(y, h, A2, known, point),
                    2 => combine(y, h, A3, known, point),
                    3 => combine(y, h, A4, known, point),
                    4 => combine(y, h, A5, known, point),
                    5 => combine(y, h, A6, known, point),
                    _ => combine(y, h, B, known, point),
                }
                field.derivative(point, &mut unknown[..n]);
            }
            self.steps += 1;

            let error = scaled_error(y, next, h, slopes, tolerance);
            let accepted = left.zip(error, |left, error| if left > 0.0 && error <= 1.0 { 1.0 } else { 0.0 });
            // error^(-3/16) stands in for error^(-1/5), because square roots vectorise.
            let eighth_root = error.map(|error| error.sqrt().sqrt().sqrt());
            let factor = T::splat(0.85) / (eighth_root * eighth_root.map(f64::sqrt));
            proposal = h * factor.map(|factor| if factor > 0.1 { factor } else { 0.1 }).at_most(T::splat(MAX_GROWTH));
            self.opening_step = (opening * accepted).if_positive(proposal, self.opening_step);
            opening = accepted.if_positive(T::ZERO, opening);
            left = accepted.if_positive(left - h, left);

            if step > UNWATCHED_STEPS {
                let stiffness = h * dominant_rate(trial, next, &slopes[5 * n..]);
                let struck = (stiffness - T::splat(NEAR_STABILITY_LIMIT)).if_positive(one, T::splat(-0.25));
                strikes = (strikes + accepted * struck).at_least(T::ZERO).at_most(T::splat(STIFF_STEPS));
                for lane in 0..T::LANES {
                    let (to_go, size) = (left.get(lane), proposal.get(lane));
                    let halt = if to_go <= 0.0 {
                        continue;
                    } else if strikes.get(lane) >= STIFF_STEPS && to_go > patience * size {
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

            let (first, last) = slopes.split_at_mut(6 * n);
            for (((y, next), first), last) in y.iter_mut().zip(&*next).zip(first).zip(&*last) {
                *y = accepted.if_positive(*next, *y);
                *first = accepted.if_positive(*last, *first);
            }
            if !left.any(|left| left > 0.0) {
                break;
            }
        }
        arrived
    }
}

/// Σ weightⱼ·slopeⱼ for component `i`.
#[inline(always)]
fn weighted<T: Real, const STAGES: usize>(weights: [f64; STAGES], slopes: &[&[T]; STAGES], i: usize) -> T {
    let mut sum = T::splat(weights[0]) * slopes[0][i];
    for stage in 1..STAGES {
        if weights[stage] != 0.0 {
            sum += T::splat(weights[stage]) * slopes[stage][i];
        }
    }
    sum
}

#[inline(always)]
fn by_stage<T, const STAGES: usize>(slopes: &[T], n: usize) -> [&[T]; STAGES] {
    let mut stages = [&slopes[..n]; STAGES];
    for (stage, slope) in stages.iter_mut().enumerate() {
        *slope = &slopes[stage * n..][..n];
    }
    stages
}

#[inline(always)]
fn combine<T: Real, const STAGES: usize>(y: &[T], h: T, weights: [f64; STAGES], slopes: &[T], point: &mut [T]) {
    let slopes = by_stage(slopes, y.len());
    for (i, (point, &y)) in point.iter_mut().zip(y).enumerate() {
        *point = y + h * weighted(weights, &slopes, i);
    }
}

/// The largest error of a component in units of its tolerance, or NaN if any is not finite.
#[inline(always)]
fn scaled_error<T: Real>(y: &[T], next: &[T], h: T, slopes: &[T], tolerance: Tolerance) -> T {
    let slopes = by_stage(slopes, y.len());
    let (mut largest, mut poison) = (T::ZERO, T::ZERO);
    for (i, (&y, &next)) in y.iter().zip(next).enumerate() {
        let size = next.map(f64::abs).at_least(y.map(f64::abs));
        let error = weighted(E, &slopes, i).map(f64::abs)
            / (T::splat(tolerance.absolute) + T::splat(tolerance.relative) * size);
        largest = largest.at_least(error);
        poison += error + size;
    }
    h * largest + poison * T::ZERO
}

/// Estimates the largest |λ| of the Jacobian from the last two stages, which stand at the same time.
#[inline(always)]
fn dominant_rate<T: Real>(sixth: &[T], seventh: &[T], slopes: &[T]) -> T {
    let [sixth_slope, seventh_slope] = by_stage(slopes, sixth.len());
    let (mut rise, mut run) = (T::ZERO, T::ZERO);
    for i in 0..sixth.len() {
        let (slope, state) = (seventh_slope[i] - sixth_slope[i], seventh[i] - sixth[i]);
        rise += slope * slope;
        run += state * state;
    }
    (rise / run).map(f64::sqrt)
}
