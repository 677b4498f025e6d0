//! Mixtures of noise distributions, against sums over their components.

use crn_model::engine::{Family, Measurement, Origin, Predictions, Predictive, Reading, Recording, Step};
use crn_model::{Prediction, Request};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Components = Vec<(f64, Reading, Recording)>;

fn predict(components: &Components, value: f64, level: f64) -> Prediction {
    let (origin, measurement) =
        (Origin::default(), Measurement { observation: 0, value, span: 0.0, stretches: vec![] });
    let both = [measurement.clone(), measurement];
    let (step, mut predictions) = (Step { measurements: &both, ..Step::waiting(&origin, 0.0) }, Predictions::default());
    predictions.add(&Request::new().level(level), &step, &both[0], Predictive::new(components.clone()));
    predictions.measured[0]
}

fn mean(components: &Components, of: impl Fn(&Reading, &Recording) -> f64) -> f64 {
    let total: f64 = components.iter().map(|component| component.0).sum();
    components.iter().map(|(weight, reading, recording)| weight / total * of(reading, recording)).sum()
}

fn components() -> impl Strategy<Value = Components> {
    let family = proptest::sample::select(Family::TABLE.map(|entry| entry.0).to_vec());
    let states = proptest::collection::vec((-8.0..0.0_f64, 0..25_u32, 0.0..0.5_f64), 1..30);
    let scales = (proptest::sample::select(vec![1.0, 7.0, 4000.0]), -2.0..0.3_f64, any::<bool>());
    (family, states, scales, any::<[bool; 4]>()).prop_map(|(family, states, (gain, noise, grows), keys)| {
        let component = |(log, count, dropout): (f64, u32, f64)| {
            let (signal, share) = (gain * f64::from(count), 10_f64.powf(noise));
            let sd = share * if grows { 0.3 * signal } else { 3.0 * gain };
            let arguments = match family {
                Family::Normal | Family::Laplace => [sd, 0.0],
                Family::Student => [4.0, sd],
                Family::Lognormal => [share, 0.0],
                Family::NegBinomial => [share.recip(), 0.0],
                Family::Binomial => [(0.6 * share).min(1.0), 0.0],
                Family::None | Family::Poisson => [0.0; 2],
            };
            let given = [2.0, 4.0 * gain, 20.0 * gain, dropout];
            let recording = std::array::from_fn(|k| if keys[k] { given[k] } else { *Recording::FAITHFUL.parts()[k] });
            (log.exp(), Reading { family, signal, arguments }, Recording::from_parts(recording))
        };
        states.into_iter().map(component).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn quantiles_ranks_and_densities_are_those_of_the_components(components in components(), level in 0.3..0.999) {
        let first = predict(&components, 0.0, level);
        for (p, quantile) in [(0.5 - 0.5 * level, first.lower), (0.5, first.median), (0.5 + 0.5 * level, first.upper)] {
            // A dropout is saved as 0, which a limit above it hides.
            let at_most = |x: f64| mean(&components, |reading, recording| match x < recording.below {
                true => recording.dropout,
                false => recording.distribution(reading, x).1,
            });
            let below = mean(&components, |reading, recording| recording.distribution(reading, quantile).0);
            prop_assert!(below < p + 1e-7 && at_most(quantile) > p - 1e-7, "{quantile} for {p}: {below}");
            let own = predict(&components, quantile, level);
            let density = mean(&components, |reading, recording| recording.log_density(reading, quantile).exp());
            prop_assert!((own.below - below).abs() < 1e-8, "{} for {below}", own.below);
            prop_assert!(density.is_infinite() || (own.log_likelihood - density.ln()).abs() < 1e-9, "{own:?} for {density}");
        }
        if components[0].2.parts()[..3] == Recording::FAITHFUL.parts()[..3] {
            let moments = [1, 2].map(|power| mean(&components, |reading, recording| {
                let (mean, variance) = recording.moments(reading);
                if power == 1 { mean } else { variance + mean * mean }
            }));
            prop_assert!((first.mean - moments[0]).abs() <= 1e-9 * moments[0].abs());
            prop_assert!((first.sd.powi(2) + first.mean.powi(2) - moments[1]).abs() <= 1e-9 * moments[1]);
        }
    }
}

#[test]
fn components_with_different_limits_have_quantiles_on_those_limits() {
    let normal = Reading { family: Family::Normal, signal: 0.0, arguments: [1.0, 0.0] };
    let clipped = |below: f64| (1.0, normal, Recording { below, ..Recording::FAITHFUL });
    let prediction = predict(&vec![clipped(-1.0), clipped(0.5)], 1.0, 0.9);
    assert_eq!((prediction.lower, prediction.median), (-1.0, 0.5));
    assert!((prediction.upper - 1.644_853_626_951).abs() < 1e-9, "{prediction:?}");
}

#[test]
fn strata_keep_the_quantiles_of_many_components() {
    let poisson = |k: u32| Reading { family: Family::Poisson, signal: 1e4 + 0.1 * f64::from(k), arguments: [0.0; 2] };
    let mut predictive = Predictive::new((0..5000).map(|k| (1.0, poisson(k), Recording::FAITHFUL)));
    let all = predictive.quantiles(0.98);
    predictive.compact(256);
    assert!(predictive.quantiles(0.98).iter().zip(all).all(|(few, all)| (few - all).abs() <= 1.0), "{all:?}");
}
