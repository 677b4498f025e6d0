//! Likelihoods with many peaks along an effect.
//!
//! Where a measurement can tell one molecule from the next, n molecules at one gain look like n + 1 at a lower one, and
//! the likelihood of the gain is a comb.

use crn_model::{Expr, Model, Observation, ObservationKind, Symbol};

/// A step of the signal shows once it is this many sds of the noise.
const RESOLVED: f64 = 2.0;

/// Whether some observation reads a parameter, and can count molecules or firings at these values.
pub(super) fn counts_with(model: &Model, parameters: &[f64], position: usize) -> bool {
    let resolves = |observation: &Observation, signal: &Expr| {
        if !signal.uses(Symbol::Parameter(position)) {
            return false;
        }
        let value = |expr: &Expr, more: Option<Symbol>, signal: f64| {
            expr.evaluate_with(|symbol| match symbol {
                Symbol::Parameter(i) => parameters[i],
                Symbol::Signal => signal + f64::from(Some(symbol) == more),
                _ => 1.0 + f64::from(Some(symbol) == more),
            })
        };
        let level = value(signal, None, 1.0);
        let sd = value(&observation.noise().moments().1, None, level).max(0.0).sqrt();
        let mut counts = signal.symbols().filter(|symbol| matches!(symbol, Symbol::Species(_) | Symbol::Signal));
        counts.any(|count| (value(signal, Some(count), 1.0) - level).abs() > RESOLVED * sd)
    };
    model.observations().iter().any(|observation| match observation.kind() {
        ObservationKind::Snapshot => observation.signal().is_some_and(|signal| resolves(observation, signal)),
        ObservationKind::Count => resolves(observation, observation.response()),
        _ => false,
    })
}

/// The positions of the peaks among some values, each parted from the next by a valley at least `depth` deep.
pub(super) fn peaks(values: &[f64], depth: f64) -> Vec<usize> {
    let (mut peaks, mut rising, mut lowest) = (Vec::new(), Some(0), f64::INFINITY);
    for (at, &value) in values.iter().enumerate() {
        match rising {
            Some(best) if value > values[best] => rising = Some(at),
            Some(best) if value < values[best] - depth => {
                peaks.push(best);
                (rising, lowest) = (None, value);
            }
            None if value > lowest + depth => rising = Some(at),
            _ => lowest = lowest.min(value),
        }
    }
    peaks.extend(rising.filter(|_| !values.is_empty()));
    peaks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_deep_valley_parts_two_peaks() {
        assert_eq!(peaks(&[0.0, 5.0, 4.0, 6.0, 1.0], 2.0), [3]);
        assert_eq!(peaks(&[9.0, 5.0, 8.0, f64::NEG_INFINITY, -50.0], 2.0), [0, 2, 4]);
        assert!(peaks(&[], 2.0).is_empty());
    }
}
