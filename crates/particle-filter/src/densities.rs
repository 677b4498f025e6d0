//! The log-density of one measurement at a batch of particles: in SIMD lanes for the usual noises, and else one by one.

use crn_model::engine::{Family, LOG_ROOT_TWO_PI, Reading, Recorded, Recording};
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};
use ssa::engine::ln;

/// Particles share few distinct states, so a table of this many recent densities saves most evaluations.
const REMEMBERED: usize = 256;

/// Up to this count and size, the terms that cancel in a count's log-probability leave it right to 1e-9.
const LARGEST_COUNT: f64 = 1e6;

/// The distribution of a measurement at each particle of a batch.
pub(crate) struct Distributions<'a> {
    pub(crate) family: Family,
    pub(crate) signals: &'a [f64],
    /// The first argument of the noise.
    pub(crate) spreads: &'a [f64],
    /// The second, and then the four parts of a recording, as far as there are any.
    pub(crate) rest: &'a [f64],
}

/// A log-density that has a vector form.
#[derive(Clone, Copy)]
enum Formula {
    Normal,
    /// The chance that a normal value lies within `half` of `centre`.
    RoundedNormal {
        centre: f64,
        half: f64,
    },
    /// A negative binomial, or a Poisson if `size` is infinite, relative to its value `log` at the mean `anchor`.
    Count {
        size: f64,
        anchor: f64,
        log: f64,
    },
}

impl Distributions<'_> {
    /// Writes the log-densities of `value`. Returns false if the distribution is not valid at a particle that is `alive`.
    pub(crate) fn log_densities(
        &self,
        level: Level,
        value: f64,
        alive: &dyn Fn(usize) -> bool,
        logs: &mut [f64],
    ) -> bool {
        logs.fill(f64::NAN);
        if let Some(formula) = self.formula(value) {
            let (signals, spreads) = (self.signals.as_chunks().0, self.spreads.as_chunks().0);
            dispatch!(level, simd => for ((signal, spread), logs) in signals.iter().zip(spreads).zip(logs.as_chunks_mut().0) {
                let (signal, spread) = (f64x8::load_array_ref(simd, signal), f64x8::load_array_ref(simd, spread));
                formula.log_density(simd, signal, spread, value).store_array(logs);
            });
        }
        !logs.iter().fold(false, |any, log| any | log.is_nan()) || self.fill_gaps(value, alive, logs)
    }

    fn get(&self, at: usize) -> (Reading, Option<Recording>) {
        let part = |k: usize| self.rest.get(k * self.signals.len() + at).copied().unwrap_or(0.0);
        let reading = Reading { family: self.family, signal: self.signals[at], arguments: [self.spreads[at], part(0)] };
        (reading, (self.rest.len() > self.signals.len()).then(|| Recording::from_parts([1, 2, 3, 4].map(part))))
    }

    fn formula(&self, value: f64) -> Option<Formula> {
        let is_shared = |part: &[f64]| part.iter().fold(true, |all, &x| all & (x == part[0]));
        let (first, recording) = self.get(0);
        match (self.family, recording) {
            (Family::Normal, None) => Some(Formula::Normal),
            (Family::Normal, Some(recording)) if recording.dropout == 0.0 && recording.fault().is_none() => {
                let Recorded::Between(low, high) = recording.cell(value) else { return None };
                let is_plain = (high - low).is_finite() && self.rest.chunks(self.signals.len()).all(is_shared);
                is_plain.then_some(Formula::RoundedNormal { centre: 0.5 * (low + high), half: 0.5 * (high - low) })
            }
            (Family::Poisson | Family::NegBinomial, None) if value.max(first.arguments[0]) < LARGEST_COUNT => {
                let anchor = Reading { signal: value.max(1.0), ..first };
                let log = (anchor.fault().is_none() && is_shared(self.spreads)).then(|| anchor.log_density(value))?;
                let size = if self.family == Family::Poisson { f64::INFINITY } else { first.arguments[0] };
                log.is_finite().then_some(Formula::Count { size, anchor: anchor.signal, log })
            }
            _ => None,
        }
    }

    /// Works out the densities that are NaN by the model's own definitions.
    fn fill_gaps(&self, value: f64, alive: &dyn Fn(usize) -> bool, logs: &mut [f64]) -> bool {
        let mut remembered = [None::<((Reading, Option<Recording>), f64)>; REMEMBERED];
        for (at, log) in logs.iter_mut().enumerate().filter(|(_, log)| log.is_nan()) {
            let (reading, recording) = self.get(at);
            let hash = (reading.signal.to_bits() ^ reading.arguments[0].to_bits().rotate_left(21))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            *log = match &mut remembered[(hash >> (64 - REMEMBERED.ilog2())) as usize] {
                _ if !alive(at) => f64::NEG_INFINITY,
                Some((known, log)) if *known == (reading, recording) => *log,
                _ if reading.fault().or_else(|| recording?.fault()).is_some() => return false,
                slot => {
                    let log =
                        recording.map_or_else(|| reading.log_density(value), |own| own.log_density(&reading, value));
                    slot.insert(((reading, recording), log)).1
                }
            };
        }
        true
    }
}

impl Formula {
    /// NaN in the lanes where the formula does not hold.
    #[inline(always)]
    fn log_density<S: Simd>(self, simd: S, signal: f64x8<S>, spread: f64x8<S>, value: f64) -> f64x8<S> {
        let (one, has_width) = (f64x8::splat(simd, 1.0), spread.is_finite() & spread.simd_gt(0.0));
        let (log, holds) = match self {
            Self::Normal => {
                let z = (signal - value) / spread;
                (z * z * -0.5 - ln(simd, spread) - LOG_ROOT_TWO_PI, has_width)
            }
            Self::RoundedNormal { centre, half } => {
                // The mean of the density over the cell, as a series in Hermite polynomials.
                let (z, d) = ((signal - centre) / spread, one * half / spread);
                let (mut even, mut odd, mut sum, mut factorial) = (one, z * d, one, 1.0);
                for n in [2.0, 4.0, 6.0, 8.0, 10.0, 12.0, 14.0] {
                    even = z * d * odd - d * d * (n - 1.0) * even;
                    odd = z * d * even - d * d * n * odd;
                    factorial *= n * (n + 1.0);
                    sum += even * (1.0 / factorial);
                }
                let holds = has_width & d.simd_le(0.25) & (z * d).abs().simd_le(1.0);
                (z * z * -0.5 + ln(simd, holds.select(sum * d * 2.0, one)) - LOG_ROOT_TWO_PI, holds)
            }
            Self::Count { size, anchor, log } => {
                let rise = if value == 0.0 { one * log } else { ln(simd, signal / anchor) * value + log };
                let fall = match size {
                    f64::INFINITY => signal - anchor,
                    _ => ln(simd, (signal + size) / (anchor + size)) * (value + size),
                };
                (rise - fall, signal.simd_ge(0.0))
            }
        };
        (holds & signal.is_finite()).select(log, f64x8::splat(simd, f64::NAN))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_forms_agree_with_the_definitions() {
        const LEN: usize = 203;
        let signals: Vec<f64> = (0..LEN).map(|k| (0.05 * k as f64).exp_m1()).collect();
        let widths: Vec<f64> = signals.iter().map(|signal| (0.5 * signal + 0.01 * signal * signal).sqrt()).collect();
        let rounded = [0.0, 1.0, 0.0, f64::INFINITY, 0.0].map(|part| [part; LEN]).concat();
        for (family, spreads, rest) in [
            (Family::Normal, &widths[..], &[][..]),
            (Family::Normal, &widths, &rounded),
            (Family::Poisson, &[0.0; LEN], &[]),
            (Family::NegBinomial, &[0.3; LEN], &[]),
            (Family::NegBinomial, &[9e5; LEN], &[]),
        ] {
            let batch = Distributions { family, signals: &signals, spreads, rest };
            for value in [0.0, 1.0, 2.5, 9.0, 140.0, 20_000.0] {
                let (mut quick, mut plain) = ([0.0; LEN], [f64::NAN; LEN]);
                assert!(batch.log_densities(crn_numerics::simd::level(), value, &|_| true, &mut quick));
                assert!(batch.fill_gaps(value, &|_| true, &mut plain));
                for (quick, plain) in quick.into_iter().zip(plain) {
                    let is_near = quick == plain || (quick - plain).abs() < 1e-9 + 1e-13 * plain.abs();
                    assert!(is_near, "{family:?} at {value}: {quick} for {plain}");
                }
            }
        }
    }
}
