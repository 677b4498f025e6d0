//! The quantiles of a mixture: each is the least value at which the distribution function reaches a probability.

use super::guess::Guess;
use super::mixture::{Mixture, moments};
use super::normal::normal_quantile;
use crate::reading::{Family, Reading};
use crate::recording::Recorded;

/// A sum of probabilities reaches one that it misses by rounding alone.
const REACHED: f64 = 1.0 - 1e-12;

/// Enough for a search to cross the range of the doubles.
const ROUNDS: usize = 2200;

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

/// Halley's method inside a bracket, which it bisects where that is slow. For counts it is Newton's.
struct Search<'a> {
    mixture: &'a Mixture,
    guess: Guess,
    sd: f64,
    /// The least sd of a component that has one. For lognormal noise it is that of the logarithm.
    narrowest: f64,
    /// The values onto which a continuous noise has collapsed, with their probabilities.
    atoms: Vec<(f64, f64)>,
}

/// The mean and the sd of a Gaussian that resembles a distribution, or for a lognormal one its logarithm.
fn likeness(reading: &Reading) -> (f64, f64) {
    let [a, b] = reading.arguments;
    match reading.family {
        Family::Normal | Family::Laplace => (reading.signal, a),
        Family::Lognormal => (reading.signal.max(1e-20).ln(), if reading.signal > 0.0 { a } else { 0.0 }),
        Family::Student => (reading.signal, b * (1.0 + a.recip())),
        _ => (reading.signal * if reading.family == Family::Binomial { a } else { 1.0 }, reading.moments().1.sqrt()),
    }
}

impl<'a> Search<'a> {
    fn new(mixture: &'a Mixture) -> Self {
        let (mut gaussians, mut narrowest, mut atoms) =
            (Vec::with_capacity(mixture.components.len()), f64::MAX, Vec::new());
        for (weight, reading) in mixture.readings() {
            let (mean, sd) = likeness(&reading);
            match sd {
                0.0 => atoms.push((reading.signal, weight)),
                _ if weight > 1e-9 && sd < narrowest => narrowest = sd,
                _ => {}
            }
            gaussians.push((weight, mean, sd));
        }
        let (mean, variance) = moments(gaussians.iter().map(|&(weight, mean, sd)| (weight, (mean, sd * sd))));
        let sd = variance.sqrt().clamp(1e-100, 1e100);
        Self { mixture, guess: Guess::new(gaussians.into_iter(), mean, sd), sd, narrowest: narrowest.min(sd), atoms }
    }

    fn quantile(&self, p: f64) -> f64 {
        let Self { mixture, guess, narrowest, atoms, .. } = self;
        if mixture.family.is_discrete() {
            return self.count(p);
        }
        let is_log = mixture.family == Family::Lognormal;
        let (mut low, mut high) = (if is_log { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY);
        if let Some(&(atom, _)) = atoms.iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
            match mixture.noisy_distribution(atom) {
                (_, at_most) if at_most < p * REACHED => low = atom,
                (below, _) if below >= p => high = atom,
                _ => return atom,
            }
        }
        let mut x = if is_log { guess.quantile(p).exp() } else { guess.quantile(p) };
        let mut reach = if is_log { x } else { self.sd };
        // The error after a step is about its cube, or at the peak of a Laplace density its square.
        let accuracy = if mixture.family == Family::Laplace { 1e-4 } else { 3e-3 };
        for round in 0..ROUNDS {
            if !(low < x && x < high) || (round > 8 && round % 2 == 1) {
                x = inside(low, high, &mut reach);
            }
            let [mut at_most, density, slope] = mixture.continuous(x);
            at_most += atoms.iter().filter(|atom| atom.0 <= x).map(|atom| atom.1).sum::<f64>();
            *(if at_most >= p { &mut high } else { &mut low }) = x;
            let newton = (p - at_most) / density;
            let step = newton / (1.0 + 0.5 * newton * slope / density).clamp(0.5, 2.0);
            let scale = if is_log { narrowest.min(1.0) * x } else { *narrowest };
            let passes_atom = atoms.iter().any(|atom| (atom.0 <= x) != (atom.0 <= x + step));
            if step.abs() <= accuracy * scale && !passes_atom {
                return x + step;
            }
            if high - low <= 1e-13 * x.abs().max(scale) {
                break;
            }
            x += step.clamp(-4.0 * reach, 4.0 * reach);
        }
        atoms.iter().map(|atom| atom.0).find(|atom| (low..=high).contains(atom)).unwrap_or(high)
    }

    fn count(&self, p: f64) -> f64 {
        let (mut low, mut high, mut reach, mut k) = (-1.0, f64::INFINITY, self.sd.max(1.0), self.guess.quantile(p));
        for round in 0..ROUNDS {
            if !(low < k && k < high) || (round > 8 && round % 2 == 1) {
                k = inside(low, high, &mut reach);
            }
            k = k.round().max(low + 1.0).min(high - 1.0);
            let at_most = self.mixture.atoms_at_most(k);
            let own: f64 = self.mixture.readings().map(|(weight, reading)| weight * reading.log_density(k).exp()).sum();
            let is_reached = at_most >= p * REACHED;
            *(if is_reached { &mut high } else { &mut low }) = k;
            if high - low <= 1.0 || (is_reached && at_most - own < p * REACHED) {
                break;
            }
            let step = ((p - at_most) / own).ceil().clamp(-4.0 * reach, 4.0 * reach);
            k += if is_reached { step.min(-1.0) } else { step.max(1.0) };
        }
        high
    }
}

/// The middle of a bracket, or a point ever further out in one that is open.
fn inside(low: f64, high: f64, reach: &mut f64) -> f64 {
    *reach *= 2.0;
    match (low.is_finite(), high.is_finite()) {
        (true, true) => low.midpoint(high),
        (true, false) => low + *reach,
        (false, true) => high - *reach,
        (false, false) => 0.0,
    }
}
