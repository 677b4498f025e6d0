//! Branching resampling: Rathinam and Yu (2021), Algorithm 4.
//!
//! The printed algorithm never updates g and h, leaves the last count unset, and divides 0 by 0 when g is whole. The
//! code does the updates and multiplies the tests out. It also works in fixed point, because in floating point the
//! fractional parts need not add up, and a particle can then lose all its offspring.

use ssa::engine::Stream;

/// The bits after the binary point in an expected number of offspring.
pub(crate) const FRACTION_BITS: u32 = 32;

/// One offspring, in fixed point.
pub(crate) const ONE: u64 = 1 << FRACTION_BITS;

/// Appends the offspring of each of `particles` particles, given their expected `shares` in fixed point.
pub(crate) fn branch(
    shares: impl Iterator<Item = u64>,
    particles: usize,
    stream: &mut Stream,
    offspring: &mut Vec<u32>,
) {
    // g is the expected number of offspring of the particles to come, and h the number left for them.
    let (mut g, mut h) = (particles as u64 * ONE, particles as u64);
    offspring.extend(shares.map(|share| {
        let (fraction, g_fraction) = ((share % ONE) as u32, (g % ONE) as u32);
        let (fraction, g_fraction) = (f64::from(fraction), f64::from(g_fraction));
        let spare = h - (g >> FRACTION_BITS);
        let u = stream.uniform();
        let extra = if fraction <= g_fraction {
            spare * u64::from(u * g_fraction < fraction)
        } else {
            spare | u64::from(u * (ONE as f64 - g_fraction) < fraction - g_fraction)
        };
        // For the last particle the share is g, so this is all of h.
        let count = (share >> FRACTION_BITS) + extra;
        g -= share;
        h -= count;
        count as u32
    }));
}
