//! The quantiles of a mixture: each is the least value at which the distribution function reaches a probability.

use super::mixture::{Mixture, moments};
use super::normal::normal_quantile;
use crate::reading::{Family, Reading};
use crate::recording::Recorded;

/// A sum of probabilities reaches one that it misses by rounding alone.
const REACHED: f64 = 1.0 - 1e-12;

/// Quantiles of the recorded value. Rounding and clipping keep the order of values, and dropouts are an atom at 0.
pub(super) fn of_mixture(mixture: &Mixture, probabilities: [f64; 3]) -> [f64; 3] {
    let (noisy, limits, dropout) = (Noisy::new(mixture), mixture.limits(), mixture.recording.dropout);
    let kept = |p: f64| limits.record(noisy.quantile(p), 1.0);
    if dropout == 0.0 {
        return probabilities.map(kept);
    }
    let (negative, not_positive) = recorded_around_zero(mixture);
    probabilities.map(|p| match () {
        () if (1.0 - dropout) * negative >= p * REACHED => kept(p / (1.0 - dropout)),
        () if (1.0 - dropout) * not_positive + dropout >= p * REACHED => 0.0,
        () => kept((p - dropout) / (1.0 - dropout)),
    })
}

/// The probabilities that a value which is kept is recorded as less than 0, and as at most 0.
fn recorded_around_zero(mixture: &Mixture) -> (f64, f64) {
    let step = if mixture.recording.resolution > 0.0 { 0.25 * mixture.recording.resolution } else { 1e-300 };
    (kept_at_most(mixture, -step), kept_at_most(mixture, 0.0))
}

/// The probability that a value which is kept is recorded as at most `x`, which need not be one that can be recorded.
fn kept_at_most(mixture: &Mixture, x: f64) -> f64 {
    let limits = mixture.limits();
    let nearest = limits.record(x, 1.0);
    let value = if nearest > x { limits.record(x - limits.resolution, 1.0) } else { nearest };
    match limits.cell(value) {
        _ if x < limits.below => 0.0,
        _ if x >= limits.above => 1.0,
        Recorded::Between(_, high) => mixture.at_most(high),
        Recorded::Point | Recorded::Impossible => mixture.at_most(value),
    }
}

/// A quantile of mixtures that have different families or limits. Bisecting the doubles lands on an atom exactly.
pub(super) fn by_bisection(mixtures: &[Mixture], p: f64) -> f64 {
    let value = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
    let at_most = |x: f64, mixture: &Mixture| {
        let dropout = mixture.recording.dropout;
        mixture.weight * ((1.0 - dropout) * kept_at_most(mixture, x) + dropout * f64::from(x >= 0.0))
    };
    let mut high = 1e100_f64.to_bits() as i64;
    let mut low = -high;
    while low + 1 < high {
        let middle = low.midpoint(high);
        let total: f64 = mixtures.iter().map(|mixture| at_most(value(middle), mixture)).sum();
        *(if total >= p * REACHED { &mut high } else { &mut low }) = middle;
    }
    value(high)
}

/// The noisy value, with what a search for its quantiles starts from.
enum Noisy<'a> {
    /// One Gaussian, with its mean and sd.
    Normal(f64, f64),
    /// Exact values in order, with their probabilities.
    Atoms(Vec<(f64, f64)>),
    Other(Search<'a>),
}

impl<'a> Noisy<'a> {
    fn new(mixture: &'a Mixture) -> Self {
        match (mixture.family, &mixture.components[..]) {
            (Family::Normal, [only]) => Self::Normal(only.signal, only.arguments[0]),
            _ if !mixture.family.is_discrete() && mixture.readings().all(|(_, reading)| reading.has_atoms()) => {
                let mut atoms: Vec<_> = mixture.readings().map(|(weight, reading)| (reading.signal, weight)).collect();
                atoms.sort_by(|a, b| a.0.total_cmp(&b.0));
                Self::Atoms(atoms)
            }
            _ => Self::Other(Search::new(mixture)),
        }
    }

    fn quantile(&self, p: f64) -> f64 {
        match self {
            Self::Normal(mean, sd) => mean + sd * normal_quantile(p.min(REACHED)),
            Self::Atoms(atoms) => {
                let mut total = 0.0;
                let reached = atoms.iter().find(|atom| {
                    total += atom.1;
                    total >= p * REACHED
                });
                reached.or(atoms.last()).map_or(f64::NAN, |atom| atom.0)
            }
            Self::Other(search) => search.quantile(p.min(REACHED)),
        }
    }
}

/// Halley's method, or Newton's, inside a bracket that it bisects where they are slow.
struct Search<'a> {
    mixture: &'a Mixture,
    mean: f64,
    sd: f64,
    skewness: f64,
    /// The least sd of a component that has one.
    narrowest: f64,
    /// The values onto which a continuous noise has collapsed, with their probabilities.
    atoms: Vec<(f64, f64)>,
}

/// The mean and the variance, with a stand-in where heavy tails have none.
fn location_and_scale(reading: &Reading) -> (f64, f64) {
    match reading.family {
        Family::Student => (reading.signal, reading.arguments[1].powi(2)),
        _ => reading.moments(),
    }
}

impl<'a> Search<'a> {
    fn new(mixture: &'a Mixture) -> Self {
        let each = || mixture.readings().map(|(weight, reading)| (weight, location_and_scale(&reading)));
        let (mean, variance) = moments(each());
        let (mut third, mut narrowest, mut atoms) = (0.0, variance, Vec::new());
        for (weight, (own, variance)) in each() {
            third += weight * (own - mean) * ((own - mean).powi(2) + 3.0 * variance);
            match variance {
                0.0 => atoms.push((own, weight)),
                _ if weight > 1e-9 => narrowest = narrowest.min(variance),
                _ => {}
            }
        }
        let sd = variance.sqrt().clamp(1e-100, 1e100);
        Self { mixture, mean, sd, skewness: (third / sd.powi(3)).clamp(-1.0, 1.0), narrowest: narrowest.sqrt(), atoms }
    }

    fn quantile(&self, p: f64) -> f64 {
        let Self { mixture, mean, sd, skewness, narrowest, atoms } = self;
        let is_count = mixture.family.is_discrete();
        let (mut low, mut high, mut reach) = (f64::NEG_INFINITY, f64::INFINITY, *sd);
        if let Some(&(atom, _)) = atoms.iter().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| !is_count) {
            match mixture.noisy_distribution(atom) {
                (_, at_most) if at_most < p * REACHED => low = atom,
                (below, _) if below >= p => high = atom,
                _ => return atom,
            }
        }
        // The start is the expansion of Cornish and Fisher.
        let z = normal_quantile(p);
        let mut x = mean + sd * (z + skewness * (z * z - 1.0) / 6.0);
        let accuracy = if matches!(mixture.family, Family::Normal | Family::Lognormal) { 1e-3 } else { 1e-5 };
        for round in 0..2200 {
            if !(low < x && x < high) || (round > 8 && round % 2 == 1) {
                reach *= 2.0;
                x = match (low.is_finite(), high.is_finite()) {
                    (true, true) => low.midpoint(high),
                    (true, false) => low + reach,
                    (false, true) => high - reach,
                    (false, false) => 0.0,
                };
            }
            x = if is_count { x.round().max(low + 1.0).min(high - 1.0) } else { x };
            let [at_most, density, slope] = mixture.expansion(x, true);
            if is_count {
                let is_reached = at_most >= p * REACHED;
                *(if is_reached { &mut high } else { &mut low }) = x;
                if high - low <= 1.0 || (is_reached && at_most - density < p * REACHED) {
                    return high;
                }
                let step = ((p - at_most) / density).ceil();
                x += if is_reached { step.min(-1.0) } else { step.max(1.0) }
                    .clamp(-4.0 * reach - 1.0, 4.0 * reach + 1.0);
                continue;
            }
            *(if at_most >= p { &mut high } else { &mut low }) = x;
            let newton = (p - at_most) / density;
            let step = newton / (1.0 + 0.5 * newton * slope / density).clamp(0.5, 2.0);
            let scale = if mixture.family == Family::Lognormal { narrowest.min(x.abs()) } else { *narrowest };
            if step.abs() <= accuracy * scale {
                return x + step;
            }
            if high - low <= 1e-13 * x.abs().max(scale) {
                break;
            }
            x += step.clamp(-4.0 * reach, 4.0 * reach);
        }
        atoms.iter().map(|atom| atom.0).find(|atom| (low..=high).contains(atom)).unwrap_or(high)
    }
}
