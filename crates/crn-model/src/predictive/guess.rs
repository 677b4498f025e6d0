//! Where the search for a quantile starts: the quantile of a mixture of Gaussians, found in single precision.
//!
//! The normal tail is equation 7.1.28 of Abramowitz and Stegun (1964), which needs no exponential, so that the compiler
//! can take several components at once.

use super::normal::normal_quantile;

const LANES: usize = 8;

/// The coefficients of that equation, for its argument z / √2.
const TERMS: [f32; 6] = [0.070_523_08, 0.042_282_01, 0.009_270_527, 0.000_152_014_3, 0.000_276_567_2, 0.000_043_063_8];

/// Gaussians, in units in which their mixture has mean 0 and sd 1.
pub(super) struct Guess {
    /// The weights, the means, and the inverses of √2 times the sds.
    blocks: Vec<[[f32; LANES]; 3]>,
    skewness: f32,
    mean: f64,
    sd: f64,
}

impl Guess {
    /// From weights that add up to 1, means and sds, and the mean and the sd of the mixture.
    pub(super) fn new(components: impl Iterator<Item = (f64, f64, f64)>, mean: f64, sd: f64) -> Self {
        let (mut blocks, mut skewness, unit) = (Vec::with_capacity(16), 0.0, sd.recip());
        for (at, (weight, own, width)) in components.filter(|component| component.0 > 1e-7).enumerate() {
            let [weight, own, width] = [weight, (own - mean) * unit, (width * unit).max(1e-4)].map(|x| x as f32);
            skewness += weight * own * (own * own + 3.0 * width * width);
            blocks.resize(at / LANES + 1, [[0.0; LANES]; 3]);
            let (block, lane) = (&mut blocks[at / LANES], at % LANES);
            (block[0][lane], block[1][lane], block[2][lane]) = (weight, own, std::f32::consts::FRAC_1_SQRT_2 / width);
        }
        Self { blocks, skewness: f32::clamp(skewness, -1.0, 1.0), mean, sd }
    }

    /// Newton's method inside a bracket, from the expansion of Cornish and Fisher.
    pub(super) fn quantile(&self, p: f64) -> f64 {
        let (z, p) = (normal_quantile(p) as f32, p as f32);
        // By Cantelli's inequality.
        let (mut low, mut high) = (-((1.0 - p) / p).sqrt().min(50.0), (p / (1.0 - p)).sqrt().min(50.0));
        let mut x = z + self.skewness * (z * z - 1.0) / 6.0;
        for _ in 0..12 {
            x = if low < x && x < high { x } else { low.midpoint(high) };
            let (at_most, density) = self.distribution(x);
            *(if at_most >= p { &mut high } else { &mut low }) = x;
            let step = (p - at_most) / density;
            x += step;
            if step.abs() < 3e-3 {
                break;
            }
        }
        self.mean + self.sd * f64::from(x.max(low).min(high))
    }

    fn distribution(&self, x: f32) -> (f32, f32) {
        let (mut at_most, mut density) = ([0.0_f32; LANES], [0.0_f32; LANES]);
        for [weights, means, scales] in &self.blocks {
            for lane in 0..LANES {
                let (signed, [a, b, c, d, e, f]) = ((x - means[lane]) * scales[lane], TERMS);
                let u = if signed.abs() < 4.0 { signed.abs() } else { 4.0 };
                let inverse = (1.0 + u * (a + u * (b + u * (c + u * (d + u * (e + u * f)))))).recip();
                let slope = a + u * (2.0 * b + u * (3.0 * c + u * (4.0 * d + u * (5.0 * e + u * (6.0 * f)))));
                let fourth = (inverse * inverse) * (inverse * inverse);
                let tail = 0.5 * (fourth * fourth) * (fourth * fourth);
                at_most[lane] += weights[lane] * (0.5 + (0.5 - tail).copysign(signed));
                density[lane] += weights[lane] * scales[lane] * 16.0 * tail * slope * inverse;
            }
        }
        (at_most.iter().sum(), density.iter().sum())
    }
}
