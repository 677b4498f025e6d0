//! When to resample, and how many offspring each particle leaves.

use std::fmt;
use std::str::FromStr;

use crn_model::{Error, ErrorKind};
use ssa::engine::Stream;

use crate::branching::{FRACTION_BITS, ONE, branch};
use crate::weights::Weights;

/// How offspring are shared out.
///
/// Under either scheme the number of particles stays at N, and a particle with normalised weight w leaves ⌊N w⌋ or
/// ⌊N w⌋ + 1 offspring, N w on average.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resampling {
    /// One uniform draw places N evenly spaced points on the cumulative weights (Kitagawa 1996).
    #[default]
    Systematic,
    /// The minimal-variance branching of Rathinam and Yu (2021), Algorithm 4.
    Branching,
}

crn_model::choices!(Resampling, "resampling scheme", Systematic = "systematic", Branching = "branching");

/// When to resample. The rule is applied after each row that carries data.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Trigger {
    /// After every observed jump and every measurement.
    Always,
    /// When more than 10 weights are zero, or the largest is over 1,000 times the smallest that is not
    /// (Rathinam and Yu 2021, section 5.5).
    Adaptive,
    /// When the effective sample size is under this share of the particles. The default, at 0.5.
    EffectiveSize(f64),
    /// Never. The weights degenerate on all but short records.
    Never,
}

impl Default for Trigger {
    fn default() -> Self {
        Self::EffectiveSize(0.5)
    }
}

/// `always`, `adaptive`, `never`, or the share of [`Trigger::EffectiveSize`] as a number.
impl fmt::Display for Trigger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Always => f.write_str("always"),
            Self::Adaptive => f.write_str("adaptive"),
            Self::EffectiveSize(share) => share.fmt(f),
            Self::Never => f.write_str("never"),
        }
    }
}

impl FromStr for Trigger {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.parse()) {
            ("always", _) => Ok(Self::Always),
            ("adaptive", _) => Ok(Self::Adaptive),
            ("never", _) => Ok(Self::Never),
            (_, Ok(share @ 0.0..=1.0)) => Ok(Self::EffectiveSize(share)),
            _ => Err(Error::new(ErrorKind::Usage, format!("`{text}` does not say when to resample"))
                .with_help("use `always`, `adaptive`, `never`, or a share of the particles from 0 to 1, such as 0.5")),
        }
    }
}

impl Trigger {
    pub(crate) fn fires(self, weights: &Weights) -> bool {
        match self {
            Self::Always => true,
            Self::Adaptive => weights.dead() > 10 || weights.log_spread() > 1000f64.ln(),
            Self::EffectiveSize(share) => weights.ess() < share * weights.values().len() as f64,
            Self::Never => false,
        }
    }
}

impl Resampling {
    /// Fills `offspring` with a count for each of the `weights`, whose sum must be positive.
    pub(crate) fn offspring(self, weights: &[f64], stream: &mut Stream, offspring: &mut Vec<u32>) {
        offspring.clear();
        let shares = expected_offspring(weights);
        match self {
            Self::Branching => branch(shares, weights.len(), stream, offspring),
            Self::Systematic => {
                let mut position = (stream.uniform() * ONE as f64) as u64;
                offspring.extend(shares.map(|share| {
                    position = position % ONE + share;
                    (position >> FRACTION_BITS) as u32
                }));
            }
        }
    }
}

/// N w for each normalised weight w, in fixed point.
///
/// They are differences of rounded cumulative sums, so they add to exactly N and a zero weight gets exactly nothing.
fn expected_offspring(weights: &[f64]) -> impl Iterator<Item = u64> {
    let total: f64 = weights.iter().sum();
    let all = weights.len() as u64 * ONE;
    let scale = all as f64 / total;
    let (mut sum, mut given) = (0.0, 0);
    weights.iter().map(move |weight| {
        sum += weight;
        let reached = if sum < total { ((sum * scale + 0.5) as i64 as u64).min(all) } else { all };
        reached - std::mem::replace(&mut given, reached)
    })
}

/// Lists the copies (from, to) that realise `offspring` in place: a survivor keeps its slot, and its further
/// offspring take the slots of the particles that leave none.
pub(crate) fn copies(offspring: &[u32], copies: &mut Vec<(u32, u32)>) {
    copies.clear();
    // Written without branches on the counts, which no predictor can learn.
    copies.resize(offspring.len() + 1, (0, 0));
    let (mut vacant, mut filled) = (0, 0);
    for (slot, &count) in (0..).zip(offspring) {
        copies[vacant].1 = slot;
        vacant += usize::from(count == 0);
        let extra = count.saturating_sub(1) as usize;
        copies[filled].0 = slot;
        if extra > 1 {
            copies[filled..filled + extra].iter_mut().for_each(|copy| copy.0 = slot);
        }
        filled += extra;
    }
    debug_assert_eq!(vacant, filled);
    copies.truncate(vacant);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const SCHEMES: [Resampling; 2] = [Resampling::Branching, Resampling::Systematic];

    fn expectation(weights: &[f64]) -> Vec<f64> {
        let total: f64 = weights.iter().sum();
        weights.iter().map(|weight| weights.len() as f64 * weight / total).collect()
    }

    fn weights() -> impl Strategy<Value = Vec<f64>> {
        let weight = prop_oneof![Just(0.0), Just(1.0), Just(0.1), 0.0..1.0, (-300.0..0.0).prop_map(f64::exp)];
        prop::collection::vec(weight, 1..60).prop_filter("some weight", |weights| weights.iter().any(|&w| w > 0.0))
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Default::default() })]

        #[test]
        fn counts_add_up_and_stay_within_one_of_their_mean(weights in weights(), seed: u64) {
            for scheme in SCHEMES {
                let mut offspring = Vec::new();
                scheme.offspring(&weights, &mut Stream::new(seed), &mut offspring);
                prop_assert_eq!(offspring.iter().sum::<u32>() as usize, weights.len());
                for (&count, mean) in offspring.iter().zip(expectation(&weights)) {
                    prop_assert!(f64::from(count) == mean.floor() || f64::from(count) == mean.floor() + 1.0);
                    prop_assert!(mean > 0.0 || count == 0);
                }
            }
        }

        #[test]
        fn copies_give_each_particle_its_offspring(weights in weights(), seed: u64) {
            let (mut offspring, mut list) = (Vec::new(), Vec::new());
            Resampling::Branching.offspring(&weights, &mut Stream::new(seed), &mut offspring);
            copies(&offspring, &mut list);
            let mut parents: Vec<usize> = (0..weights.len()).collect();
            list.iter().for_each(|&(from, to)| parents[to as usize] = parents[from as usize]);
            for (slot, &count) in offspring.iter().enumerate() {
                prop_assert_eq!(parents.iter().filter(|&&parent| parent == slot).count(), count as usize);
            }
        }
    }

    #[test]
    fn options_read_back_from_their_text() {
        for scheme in SCHEMES {
            assert_eq!(scheme.to_string().parse(), Ok(scheme));
        }
        for trigger in [Trigger::Always, Trigger::Adaptive, Trigger::EffectiveSize(0.25), Trigger::Never] {
            assert_eq!(trigger.to_string().parse(), Ok(trigger));
        }
        assert!(["1.5", "nan", "-0.1", "often"].iter().all(|text| text.parse::<Trigger>().is_err()));
    }

    #[test]
    fn counts_have_the_right_mean() {
        // In floating point, the tests of Algorithm 4 as printed give the first particle of the first set nothing.
        let sets: [&[f64]; 4] = [
            &[0.1, 0.7, 0.1, 0.1, 0.0, 0.0],
            &[0.9, 0.8, 0.7, 0.65, 0.3, 0.02, 2.5],
            &[1.0, 1.0, 0.5, 1.5],
            &[0.0, 0.0, 1e-200, 3e-200, 1e-203],
        ];
        let (mut stream, mut offspring, draws) = (Stream::new(1), Vec::new(), 40_000);
        for (scheme, weights) in SCHEMES.into_iter().flat_map(|scheme| sets.map(|weights| (scheme, weights))) {
            let mut sums = vec![0; weights.len()];
            for _ in 0..draws {
                scheme.offspring(weights, &mut stream, &mut offspring);
                sums.iter_mut().zip(&offspring).for_each(|(sum, count)| *sum += count);
            }
            for (sum, mean) in sums.into_iter().zip(expectation(weights)) {
                let error = (mean.fract() * (1.0 - mean.fract()) / f64::from(draws)).sqrt();
                let got = f64::from(sum) / f64::from(draws);
                assert!((got - mean).abs() <= 4.0 * error + 1e-9, "{scheme:?} on {weights:?}: {got} for {mean}");
            }
        }
    }
}
