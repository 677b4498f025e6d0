//! Exact quantiles of the binomial and Poisson distributions, which turn one uniform draw into a count.
//!
//! A distribution is given by its mean and its probability of success p ≤ ½, which is 0 for the Poisson. For a small
//! mean the probabilities are added up from 0. Otherwise an asymptotic expansion places the quantile to within a margin,
//! after Giles (2016). That settles the count unless a whole number lies in the margin, and then the sum decides.

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::lanes::{Row, VECTORS, compact, exp, minus_ln};

/// From this mean on, the expansion is used.
const LARGE_MEAN: f64 = 4.0;

/// Under a smaller mean, a larger count has a chance of less than 1e-18.
const LARGEST_SMALL_COUNT: u32 = 32;

/// Beyond this variance a sum takes too long.
pub(super) const LARGEST_VARIANCE: f64 = 1e8;

/// Φ⁻¹(u) / (2u - 1) as a ratio of polynomials in t = -ln(4u(1 - u)), to within 2e-9 up to [`LARGEST_T`].
const NORMAL: [[f64; 6]; 2] = [
    [
        1.2533141389792488,
        0.42911132629274495,
        0.08341540093679665,
        0.010923577603251146,
        9.178978500219611e-4,
        3.847285156523118e-5,
    ],
    [1.0, 0.08058195565125535, 0.03242730728570053, 0.001811441356974921, 1.9197383022682055e-4, 1.5091948154144147e-6],
];

/// It stands for 4.45 standard deviations.
const LARGEST_T: f64 = 11.0;

/// Writes the quantile of `u` in each lane that can be settled quickly, and returns the other lanes as bits.
///
/// Each stage is a loop of its own over the vectors, so that the processor can overlap them.
#[inline(never)]
pub(super) fn quantiles(level: Level, mean: &Row, p: &Row, u: &Row, out: &mut Row) -> u32 {
    dispatch!(level, simd => {
        let (mut large, mut positive) = (0, 0);
        for v in 0..VECTORS {
            let mean = mean.get(simd, v);
            large |= (mean.simd_ge(LARGE_MEAN).to_bitmask() as u32) << (8 * v);
            // The probability of 0 is at least 1 less the mean.
            positive |= ((u.get(simd, v) + mean).simd_ge(1.0).to_bitmask() as u32) << (8 * v);
        }
        if positive & !large == 0 {
            *out = Row::ZERO;
        } else {
            sum_from_zero(simd, mean, p, u, out);
        }
        if large == 0 { 0 } else { large & !expand(simd, mean, p, u, out) }
    })
}

/// The quantiles in the lanes with a small mean, and 0 in the others.
#[inline(always)]
fn sum_from_zero<S: Simd>(simd: S, mean: &Row, p: &Row, u: &Row, out: &mut Row) {
    let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
    let [mut left, mut mass, mut top, mut odds, mut count] = [[zero; VECTORS]; 5];
    for v in 0..VECTORS {
        let (small, p) = (mean.get(simd, v).simd_lt(LARGE_MEAN), p.get(simd, v));
        let (mean, q) = (small.select(mean.get(simd, v), zero), one - p);
        // -ln(q) / p, taken at the p that q stands for after rounding, so that a tiny p keeps its precision.
        let per_mean = q.simd_lt(1.0).select(minus_ln(simd, q) / (one - q), one);
        let per_q = one / q;
        (left[v], mass[v], top[v], odds[v]) = (u.get(simd, v), -mean * per_mean, mean * per_q, p * per_q);
    }
    for mass in &mut mass {
        *mass = exp(simd, *mass);
    }
    for k in 0..LARGEST_SMALL_COUNT {
        let (k, mut most) = (f64::from(k), zero);
        let per_next = 1.0 / (k + 1.0);
        for v in 0..VECTORS {
            left[v] -= mass[v];
            let goes_on = left[v].simd_gt(0.0);
            count[v] += goes_on.select(one, zero);
            // Lanes that are done must not sink into subnormal numbers, which are slow.
            mass[v] = goes_on.select(mass[v] * ((top[v] - odds[v] * k) * per_next), zero);
            most += mass[v];
        }
        if most.simd_gt(0.0).all_false() {
            break;
        }
    }
    for (v, count) in count.into_iter().enumerate() {
        out.set(v, count);
    }
}

/// Overwrites the lanes with a large mean by the Cornish-Fisher expansion, and returns those that it settles.
#[inline(always)]
fn expand<S: Simd>(simd: S, mean: &Row, p: &Row, u: &Row, out: &mut Row) -> u32 {
    let (one, mut settled) = (f64x8::splat(simd, 1.0), 0);
    let [mut t, mut w, mut sd, mut per_sd] = [[one; VECTORS]; 4];
    for (v, t) in t.iter_mut().enumerate() {
        let u = u.get(simd, v);
        *t = minus_ln(simd, (u * 4.0) * (one - u));
    }
    for v in 0..VECTORS {
        sd[v] = (mean.get(simd, v) * (one - p.get(simd, v))).sqrt();
        let (top, bottom) = (quintic(t[v], &NORMAL[0]), quintic(t[v], &NORMAL[1]));
        let per_both = one / (bottom * sd[v]);
        (w[v], per_sd[v]) = ((u.get(simd, v) * 2.0 - 1.0) * top * sd[v] * per_both, bottom * per_both);
    }
    for v in 0..VECTORS {
        let (mean, sd) = (mean.get(simd, v), sd[v]);
        let (place, margin) = cornish_fisher(mean, p.get(simd, v), w[v], sd, per_sd[v]);
        let count = (place + margin).floor();
        let in_range = t[v].simd_lt(LARGEST_T) & sd.simd_le(LARGEST_VARIANCE.sqrt()) & count.simd_ge(0.0);
        settled |= ((in_range & count.simd_le(place - margin)).to_bitmask() as u32) << (8 * v);
        out.set(v, mean.simd_ge(LARGE_MEAN).select(count, out.get(simd, v)));
    }
    settled
}

#[inline(always)]
fn quintic<S: Simd>(x: f64x8<S>, c: &[f64; 6]) -> f64x8<S> {
    compact::<S, _>(
        #[inline(always)]
        || (x * c[1] + c[0]) + (x * x) * ((x * c[3] + c[2]) + (x * x) * (x * c[5] + c[4])),
    )
}

/// A number whose whole part is the quantile at the normal deviate `w`, and a margin for its error.
///
/// The margin is half as large again as the worst error at any step of the distribution function, which a test checks
/// over the whole range of means and probabilities.
#[inline(always)]
fn cornish_fisher<S: Simd>(
    mean: f64x8<S>,
    p: f64x8<S>,
    w: f64x8<S>,
    sd: f64x8<S>,
    per_sd: f64x8<S>,
) -> (f64x8<S>, f64x8<S>) {
    compact::<S, _>(
        #[inline(always)]
        || {
            let (pq, skew, w2) = (p - p * p, p * -2.0 + 1.0, w * w);
            let first = skew * (w2 * (1.0 / 6.0) - 1.0 / 6.0) + 0.5;
            let second = w * ((pq * (14.0 / 72.0) - 2.0 / 72.0) - (pq * (2.0 / 72.0) + 1.0 / 72.0) * w2);
            let third = skew * (pq + 2.0) * ((w2 * (3.0 / 1620.0) + 7.0 / 1620.0) * w2 - 16.0 / 1620.0);
            let place = (mean + sd * w) + (first + per_sd * (second + per_sd * third));
            (place, (w2 * w2 * (w2 * 0.0016) + 0.032) * (per_sd * per_sd * per_sd) + sd * 1e-8)
        },
    )
}

/// The quantile of `u`, from the probabilities relative to that of the mode. It takes 18 terms for each sd.
pub(super) fn sum_from_mode(mean: f64, p: f64, u: f64) -> f64 {
    let (mode, q) = ((mean + p).floor(), 1.0 - p);
    let up = |k: f64| (mean - p * k) / (q * (k + 1.0));
    let down = |k: f64| q * k / (mean - p * (k - 1.0));
    let (above, below) = (walk(mode, 1.0, up, f64::INFINITY).1, walk(mode, -1.0, down, f64::INFINITY).1);
    match u * (below + 1.0 + above) - below {
        past if past > 1.0 => walk(mode, 1.0, up, past - 1.0).0,
        past if past > 0.0 => mode,
        past => walk(mode, -1.0, down, -past).0,
    }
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
        let means = std::iter::successors(Some(LARGE_MEAN), next).take_while(move |mean| *mean < most);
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
        let open = quantiles(crn_numerics::simd::level(), &Row([mean; LANES]), &Row([p; LANES]), u, &mut out);
        lanes_of(open).for_each(|lane| out.0[lane] = sum_from_mode(mean, p, u.0[lane]));
        (out, open)
    }

    #[test]
    fn the_margin_covers_the_error_at_every_step_of_the_distribution_function() {
        let simd = crn_numerics::simd::Fallback::new();
        for (mean, p) in distributions(3e3) {
            let sd = (mean * (1.0 - p)).sqrt();
            for k in (mean - 6.0 * sd).max(0.0) as u32..(mean + 9.0 * sd) as u32 {
                let w = Normal::standard().inverse_cdf(cdf(mean, p, k.into()));
                let [m, chance, z, sd, per_sd] = [mean, p, w, sd, 1.0 / sd].map(|x| f64x8::splat(simd, x));
                let (place, margin) = cornish_fisher(m, chance, z, sd, per_sd);
                let error = (place[0] - f64::from(k + 1)).abs();
                assert!(w.abs() > 4.5 || 1.5 * error < margin[0], "{mean} {p} {k}: {error} for {}", margin[0]);
            }
        }
    }

    #[test]
    fn the_count_steps_up_exactly_where_the_distribution_function_does() {
        let small = [(1e-6, 0.0), (0.3, 0.3), (0.7, 0.0), (1.5, 1e-3), (3.5, 0.5), (3.99, 0.0)];
        for (mean, p) in distributions(2e3).step_by(13).chain(small) {
            for k in (0..(mean + 9.0 * mean.sqrt() + 9.0) as u32).map(f64::from) {
                let step = cdf(mean, p, k);
                if step > 1e-9 && step < 1.0 - 1e-9 {
                    let nudge = 1e-5 * step.min(1.0 - step);
                    let u = Row(std::array::from_fn(|lane| step + nudge * [-1.0, 1.0][lane % 2]));
                    assert_eq!(quantile_row(mean, p, &u).0.0[..2], [k, k + 1.0], "{mean} {p}");
                }
            }
        }
    }

    #[test]
    fn the_expansion_agrees_with_the_sum_far_into_the_tails_and_settles_most_lanes() {
        let (mut stream, mut open, mut all) = (Stream::new(3), 0, 0);
        for (mean, p) in distributions(LARGEST_VARIANCE).step_by(5) {
            let wide = Row(std::array::from_fn(|_| Normal::standard().cdf(10.0 * stream.uniform() - 5.0)));
            assert_eq!(quantile_row(mean, p, &wide).0.0, wide.0.map(|u| sum_from_mode(mean, p, u)), "{mean} {p}");
            open += quantile_row(mean, p, &Row(std::array::from_fn(|_| stream.uniform()))).1.count_ones();
            all += LANES as u32;
        }
        assert!(100 * open < all, "{open} of {all}");
    }
}
