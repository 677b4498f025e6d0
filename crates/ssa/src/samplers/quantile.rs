//! Exact quantiles of the binomial and Poisson distributions, which turn one uniform draw into a count.
//!
//! A distribution is given by its mean and its probability of success p ≤ ½, which is 0 for the Poisson. A first pass in
//! single precision adds up the probabilities from 0 where the mean is small, and elsewhere uses an asymptotic expansion,
//! after Giles (2016). It settles a lane only if the count is the same throughout a margin for its error, so neither
//! rounding nor the SIMD level shows in a count. The few other lanes are worked out one by one, in double precision.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use crn_model::engine::normal_quantile;
use crn_numerics::dispatch;
use fearless_simd::{Level, f32x16, f64x8, i32x16, prelude::*, u32x16};

use crate::lanes::{Row, compact};

/// From this mean on, the expansion is used.
const LARGE_MEAN: f32 = 4.0;

/// From this mean on the first pass settles nothing, and a sum takes too long.
pub(super) const HUGE_MEAN: f64 = 1e8;

/// The margin for the error of a sum in single precision.
const SUM_MARGIN: f32 = 5e-5;

/// Φ⁻¹(u) / (2u - 1) as a polynomial in t = -ln(4u(1 - u)), to within 5e-6 up to [`LARGEST_T`].
const NORMAL: [f32; 8] =
    [1.2533168, 0.32807782, 0.016409513, -0.0033217587, -2.2723647e-4, 1.0673039e-4, -1.0810709e-5, 3.8372497e-7];

/// It stands for 3.5 standard deviations.
const LARGEST_T: f32 = 7.0;

/// The count of a lane that the first pass does not settle.
const OPEN: f32 = -1.0;

/// A row in single precision.
pub(super) type Halves<S> = [f32x16<S>; 2];

/// Writes the quantile of `u` in each lane that the first pass settles, and returns the other lanes as bits.
#[inline(always)]
pub(super) fn quantiles<S: Simd>(simd: S, [mean, p, u]: [Halves<S>; 3], out: &mut Row) -> u32 {
    // The floor is within the margins, and keeps slow subnormal numbers away.
    let p = [p[0].max(1e-9), p[1].max(1e-9)];
    // The probability of 0 is at least 1 less the mean.
    let needs_sum = [
        mean[0].simd_lt(LARGE_MEAN) & (u[0] + mean[0]).simd_ge(1.0 - SUM_MARGIN),
        mean[1].simd_lt(LARGE_MEAN) & (u[1] + mean[1]).simd_ge(1.0 - SUM_MARGIN),
    ];
    let mut count = [f32x16::splat(simd, 0.0); 2];
    if (needs_sum[0] | needs_sum[1]).any_true() {
        compact::<S, _>(
            #[inline(always)]
            || sum_from_zero(simd, mean, p, u, &mut count),
        );
    }
    if mean[0].max(mean[1]).simd_ge(LARGE_MEAN).any_true() {
        compact::<S, _>(
            #[inline(always)]
            || expand(simd, mean, p, u, &mut count),
        );
    }
    for (h, count) in count.into_iter().enumerate() {
        let (low, high) = count.widen();
        out.set(2 * h, low);
        out.set(2 * h + 1, high);
    }
    // Turning masks into bits is slow, and seldom needed.
    if count[0].min(count[1]).simd_gt(OPEN).all_true() {
        return 0;
    }
    (count[0].simd_le(OPEN).to_bitmask() | count[1].simd_le(OPEN).to_bitmask() << 16) as u32
}

/// The row whose vectors `vector` gives.
#[inline(always)]
pub(super) fn narrow<S: Simd>(mut vector: impl FnMut(usize) -> f64x8<S>) -> Halves<S> {
    [vector(0).narrow(vector(1)), vector(2).narrow(vector(3))]
}

/// The polynomial with these coefficients, lowest first.
#[inline(always)]
fn polynomial<S: Simd>(simd: S, x: f32x16<S>, coefficients: &[f32]) -> f32x16<S> {
    compact::<S, _>(
        #[inline(always)]
        || {
            // In pairs, which halves the chain of operations that wait for each other.
            let mut sum = None::<f32x16<S>>;
            for pair in coefficients.chunks(2).rev() {
                let low = f32x16::splat(simd, pair[0]);
                let term = if let [_, high] = *pair { x.mul_add(high, low) } else { low };
                sum = Some(if let Some(sum) = sum { sum.mul_add(x * x, term) } else { term });
            }
            sum.unwrap_or(x)
        },
    )
}

/// atanh(s) / s as a series in s².
const ATANH: [f32; 5] = [1.0, 1.0 / 3.0, 1.0 / 5.0, 1.0 / 7.0, 1.0 / 9.0];

/// Writes the quantiles in the lanes with a small mean, or [`OPEN`].
#[inline(always)]
fn sum_from_zero<S: Simd>(simd: S, mean: Halves<S>, p: Halves<S>, u: Halves<S>, count: &mut Halves<S>) {
    let (zero, one) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0));
    let [mut left, mut mass, mut top, mut odds] = [[zero; 2]; 4];
    for h in 0..2 {
        let (small, p) = (mean[h].simd_lt(LARGE_MEAN), p[h]);
        let (mean, per_q, per_sum) = (mean[h].min(LARGE_MEAN).max(1e-9), one / (one - p), one / (one - p + 1.0));
        // P(0) = q^(mean / p), where ln q = -2 atanh(p / (2 - p)). This is the logarithm of its 32nd root.
        let log = mean * per_sum * (-2.0 / 32.0) * polynomial(simd, (p * per_sum) * (p * per_sum), &ATANH);
        mass[h] = polynomial(simd, log, &[1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0]);
        (left[h], top[h], odds[h]) = (small.select(u[h] + SUM_MARGIN, zero), mean * per_q, p * per_q);
    }
    for _ in 0..5 {
        mass = [mass[0] * mass[0], mass[1] * mass[1]];
    }
    // As unsigned numbers the negative floats are the largest, so `least` is the last value of `left` that is not.
    let (mut least, mut passed) = ([one.to_bits(); 2], [u32x16::splat(simd, 0); 2]);
    for pair in RATIOS.as_chunks::<2>().0 {
        for &[per_next, k_per_next] in pair {
            for h in 0..2 {
                left[h] -= mass[h];
                least[h] = least[h].min(left[h].to_bits());
                passed[h] += !left[h].to_bits() >> 31;
                mass[h] = (mass[h] * top[h].mul_add(per_next, odds[h] * -k_per_next)).max(1e-20);
            }
        }
        if left[0].max(left[1]).simd_lt(0.0).all_true() {
            break;
        }
    }
    for h in 0..2 {
        let is_clear = f32x16::from_bits(least[h]).simd_gt(2.0 * SUM_MARGIN) & left[h].simd_lt(0.0);
        count[h] = is_clear.select(f32x16::float_from(passed[h].bitcast::<i32x16<S>>()), f32x16::splat(simd, OPEN));
    }
}

/// 1 / (k + 1) and k / (k + 1) for the counts k that the first pass adds up.
const RATIOS: [[f32; 2]; 16] = {
    let (mut ratios, mut k) = ([[0.0; 2]; 16], 0);
    while k < 16 {
        ratios[k] = [1.0 / (k + 1) as f32, k as f32 / (k + 1) as f32];
        k += 1;
    }
    ratios
};

/// Writes the quantiles in the lanes with a large mean, or [`OPEN`].
///
/// Each stage is a loop of its own, so that the processor can overlap the halves.
#[inline(always)]
fn expand<S: Simd>(simd: S, mean: Halves<S>, p: Halves<S>, u: Halves<S>, count: &mut Halves<S>) {
    let one = f32x16::splat(simd, 1.0);
    let [mut t, mut w, mut sd, mut per_sd] = [[one; 2]; 4];
    for h in 0..2 {
        // 4u(1 - u) = 2^k m with m in [1/√2, √2), and ln m = 2 atanh(s).
        let bits = ((u[h] * 4.0) * (one - u[h])).to_bits() - FRAC_1_SQRT_2.to_bits();
        let k = f32x16::float_from(bits.bitcast::<i32x16<S>>() >> 23);
        let m = f32x16::from_bits((bits & 0x7f_ffff) + FRAC_1_SQRT_2.to_bits());
        let s = (m - 1.0) / (m + 1.0);
        t[h] = k.mul_add(-LN_2, s * -2.0 * polynomial(simd, s * s, &ATANH[..3]));
        sd[h] = (mean[h].max(LARGE_MEAN) * (one - p[h])).sqrt();
        per_sd[h] = one / sd[h];
    }
    for h in 0..2 {
        w[h] = u[h].mul_add(2.0, -1.0) * polynomial(simd, t[h], &NORMAL);
    }
    for h in 0..2 {
        let (correction, growth) = cornish_fisher(simd, p[h], w[h], per_sd[h]);
        let place = sd[h].mul_add(w[h], correction) + mean[h];
        let central = (per_sd[h] * per_sd[h]).mul_add(per_sd[h] * EXPANSION_MARGIN, sd[h] * 1.5e-5);
        let margin = growth.mul_add(central, mean[h] * 5e-7);
        let whole = (place + margin).floor();
        let is_clear = t[h].simd_lt(LARGEST_T) & whole.simd_le(place - margin) & margin.simd_lt(0.5);
        count[h] = mean[h].simd_ge(LARGE_MEAN).select(is_clear.select(whole, f32x16::splat(simd, OPEN)), count[h]);
    }
}

/// Times the growth and over sd³, this is half as large again as the expansion's worst error at any step of the
/// distribution function within [`LARGEST_DEVIATE`]. A test checks that over the means and probabilities.
const EXPANSION_MARGIN: f32 = 0.032;
const LARGEST_DEVIATE: f64 = 4.5;

/// What to add to mean + sd w, so that the whole part is the quantile at the normal deviate w, and the factor by which
/// errors there are larger than at w = 0.
#[inline(always)]
fn cornish_fisher<S: Simd>(simd: S, p: f32x16<S>, w: f32x16<S>, per_sd: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (pq, skew, w2) = (p.mul_add(-p, p), p.mul_add(-2.0, 1.0), w * w);
            let first = skew.mul_add(w2.mul_add(1.0 / 6.0, -1.0 / 6.0), 0.5);
            let second = pq.mul_add(w2.mul_add(-1.0 / 36.0, 7.0 / 36.0), w2.mul_add(-1.0 / 72.0, -1.0 / 36.0));
            let third = skew * (pq + 2.0) * polynomial(simd, w2, &[-16.0 / 1620.0, 7.0 / 1620.0, 3.0 / 1620.0]);
            (per_sd.mul_add(per_sd.mul_add(third, w * second), first), (w2 * w2).mul_add(w2 * 0.05, 1.0))
        },
    )
}

/// The number whose whole part is the quantile at the normal deviate `w`, in double precision, and a margin for its error.
fn place(level: Level, mean: f64, p: f64, w: f64) -> (f64, f64) {
    let sd = (mean * (1.0 - p)).sqrt();
    let (correction, growth) = dispatch!(level, simd => {
        let (p, per_sd) = (f32x16::splat(simd, p as f32), f32x16::splat(simd, sd.recip() as f32));
        let (correction, growth) = cornish_fisher(simd, p, f32x16::splat(simd, w as f32), per_sd);
        (correction[0], growth[0])
    });
    (mean + sd * w + f64::from(correction), f64::from(growth * EXPANSION_MARGIN) / sd.powi(3) + 2e-6 + 1e-9 * sd)
}

/// The quantile of `u` in double precision, for a mean under [`HUGE_MEAN`].
pub(super) fn quantile(level: Level, mean: f64, p: f64, u: f64) -> f64 {
    if mean > 50.0 {
        let w = normal_quantile(u);
        let (place, margin) = place(level, mean, p, w);
        if w.abs() < LARGEST_DEVIATE && (place + margin).floor() <= place - margin {
            return place.floor();
        }
    } else if u < 0.999 {
        // Short of the upper tail, where its rounding would show, a sum from 0 has the fewest terms.
        let past = u * libm::exp(if p > 1e-100 { -mean / p * libm::log1p(-p) } else { mean }) - 1.0;
        return if past > 0.0 { walk(0.0, 1.0, |k| ratio_up(mean, p, k), past).0 } else { 0.0 };
    }
    sum_from_mode(mean, p, u)
}

/// The quantile of `u`, from the probabilities relative to that of the mode. It takes 18 terms for each sd.
fn sum_from_mode(mean: f64, p: f64, u: f64) -> f64 {
    let (mode, q) = ((mean + p).floor(), 1.0 - p);
    let up = |k: f64| ratio_up(mean, p, k);
    let down = |k: f64| q * k / (mean - p * (k - 1.0));
    let (above, below) = (walk(mode, 1.0, up, f64::INFINITY).1, walk(mode, -1.0, down, f64::INFINITY).1);
    match u * (below + 1.0 + above) - below {
        past if past > 1.0 => walk(mode, 1.0, up, past - 1.0).0,
        past if past > 0.0 => mode,
        past => walk(mode, -1.0, down, -past).0,
    }
}

/// P(k + 1) / P(k).
#[inline(always)]
fn ratio_up(mean: f64, p: f64, k: f64) -> f64 {
    (mean - p * k) / ((1.0 - p) * (k + 1.0))
}

/// Leaves the count `k` in steps of `side`, and adds up probabilities until they pass `enough` or no longer matter.
#[inline(always)]
fn walk(mut k: f64, side: f64, ratio: impl Fn(f64) -> f64, enough: f64) -> (f64, f64) {
    let (mut mass, mut sum) = (ratio(k), 0.0);
    while mass > 1e-17 && sum <= enough {
        (k, sum) = (k + side, sum + mass);
        mass *= ratio(k);
    }
    (k, sum)
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal, Poisson};

    use super::*;
    use crate::lanes::{LANES, Stream, lanes_of};

    /// Means from just over the least that is expanded, each with probabilities from 0 to ½.
    fn distributions(most: f64) -> impl Iterator<Item = (f64, f64)> {
        let next = |mean: &f64| Some(mean * if *mean < 30.0 { 1.01 } else { 1.7 });
        let means = std::iter::successors(Some(LARGE_MEAN.into()), next).take_while(move |mean| *mean < most);
        let chances = (0..=20).map(|k| f64::from(k) / 40.0);
        means
            .flat_map(move |mean| chances.clone().map(move |p| (if p > 0.0 { (mean / p).ceil() * p } else { mean }, p)))
    }

    fn cdf(mean: f64, p: f64, k: f64) -> f64 {
        match p {
            _ if k < 0.0 => 0.0,
            0.0 => Poisson::new(mean).unwrap().cdf(k as u64),
            _ => Binomial::new(p, (mean / p).round() as u64).unwrap().cdf(k as u64),
        }
    }

    fn quantile_row(mean: f64, p: f64, u: &Row) -> (Row, u32) {
        let mut out = Row::ZERO;
        let (means, chances) = (Row([mean; LANES]), Row([p; LANES]));
        let level = crn_numerics::simd::level();
        let open = dispatch!(level, simd => {
            quantiles(simd, [&means, &chances, u].map(|row| narrow(|v| row.get(simd, v))), &mut out)
        });
        lanes_of(open).for_each(|lane| out.0[lane] = quantile(level, mean, p, u.0[lane]));
        (out, open)
    }

    #[test]
    fn the_margin_covers_the_error_at_every_step_of_the_distribution_function() {
        for (mean, p) in distributions(3e3) {
            let sd = (mean * (1.0 - p)).sqrt();
            for k in (mean - 6.0 * sd).max(0.0) as u32..(mean + 9.0 * sd) as u32 {
                let w = Normal::standard().inverse_cdf(cdf(mean, p, k.into()));
                let (place, margin) = place(crn_numerics::simd::level(), mean, p, w);
                let error = (place - f64::from(k + 1)).abs();
                assert!(w.abs() > LARGEST_DEVIATE || 1.5 * error < margin, "{mean} {p} {k}: {error} for {margin}");
            }
        }
    }

    #[test]
    fn the_count_steps_up_exactly_where_the_distribution_function_does() {
        let small = (1..40).map(|k| 0.1 * f64::from(k)).flat_map(|mean| [0.0, 1e-3, 0.1, 0.3, 0.5].map(|p| (mean, p)));
        let small = small.map(|(mean, p)| (if p > 0.0 { (mean / p).ceil() * p } else { mean }, p));
        for (mean, p) in distributions(2e4).step_by(13).chain(small).chain([(1e-6, 0.0)]) {
            let reach = 7.0 * mean.sqrt() + 9.0;
            for k in ((mean - reach).max(0.0) as u32..(mean + reach) as u32).map(f64::from) {
                let [before, step, after] = [k - 1.0, k, k + 1.0].map(|k| cdf(mean, p, k));
                if (step - before).min(after - step) > 1e-8 {
                    // From next to the step to far from it, so that some lanes lie just beyond any margin.
                    let share = |lane: usize| 0.9 * 0.48f64.powi(lane as i32 / 2);
                    let u = Row(std::array::from_fn(|lane| step + share(lane) * ([before, after][lane % 2] - step)));
                    assert_eq!(quantile_row(mean, p, &u).0.0[..], [k, k + 1.0].repeat(LANES / 2), "{mean} {p}");
                }
            }
        }
    }

    #[test]
    fn the_expansion_agrees_with_the_sum_far_into_the_tails_and_settles_most_lanes() {
        let (mut stream, mut open, mut all) = (Stream::new(3), 0, 0);
        for (mean, p) in distributions(HUGE_MEAN).step_by(5) {
            let wide = Row(std::array::from_fn(|_| Normal::standard().cdf(10.0 * stream.uniform() - 5.0)));
            assert_eq!(quantile_row(mean, p, &wide).0.0, wide.0.map(|u| sum_from_mode(mean, p, u)), "{mean} {p}");
            if mean < 1e4 {
                open += quantile_row(mean, p, &Row(std::array::from_fn(|_| stream.uniform()))).1.count_ones();
                all += LANES as u32;
            }
        }
        assert!(100 * open < all, "{open} of {all}");
    }
}
