//! Iterated filtering on independent normal values, whose maximum and profile are known.

use crn_infer::{Estimator, Fit, Free, Objective, Particles, Perturbations, Query, Walk};
use crn_model::{Prior, Result};

use crate::problems::{Uniforms, gaussian};

/// Forty values with mean 5 and mean squared deviation 1.
fn values() -> impl Iterator<Item = f64> {
    (0..40).map(|row| if row % 2 == 0 { 4.0 } else { 6.0 })
}

fn log_density(y: f64, mean: f64, sd: f64) -> f64 {
    gaussian(y, mean, sd) - sd.ln()
}

struct Sample;

impl Objective for Sample {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        let noise = 0.5 * Uniforms(at.seed ^ at.values[0].to_bits()).normal() - 0.125;
        Ok(values().map(|y| log_density(y, at.values[0], at.values[1])).sum::<f64>() + noise)
    }

    fn outputs(&self) -> Vec<String> {
        vec!["doubled".into(), "fixed".into()]
    }

    fn output(&self, index: usize, values: &[f64]) -> f64 {
        [2.0 * values[0], 1.0][index]
    }

    fn perturbations(&self, _: usize) -> Option<Perturbations> {
        Some(Perturbations { starts: 1, rows: 40 })
    }

    fn perturbed_pass(&self, count: usize, _: u64, walk: &mut Walk) -> Result<f64> {
        let (mut own, mut total) = ([vec![0.0; count], vec![0.0; count]], 0.0);
        walk(None, &mut own);
        for y in values() {
            let weights: Vec<f64> = (0..count).map(|k| log_density(y, own[0][k], own[1][k]).exp()).collect();
            let (mean, mut due, mut parents) = (weights.iter().sum::<f64>() / count as f64, 0.5, Vec::new());
            for (parent, weight) in (0..).zip(weights) {
                due += weight / mean;
                parents.resize(due as usize, parent);
            }
            let further = parents.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]);
            let vacant = (0..count as u32).filter(|slot| parents.binary_search(slot).is_err());
            walk(Some(&further.zip(vacant).collect::<Vec<_>>()), &mut own);
            total += mean.ln();
        }
        Ok(total)
    }
}

#[test]
fn the_maximum_its_monte_carlo_error_and_the_profile_are_those_of_the_closed_form() {
    let fit = Fit::new([Free::new("mean", 1.0), Free::new("sd", 4.0)]).estimator(Estimator::Mle);
    let fitted = fit.particles(Particles::Fixed(200)).profile(true).run_on(&Sample).unwrap();
    let (row, error) = (&fitted.parameters[0], fitted.particles.unwrap().standard_error.unwrap());
    assert!((fitted.log_likelihood + 20.0).abs() < 0.35 && (0.05..0.16).contains(&error), "{fitted:?}");
    assert!((row.estimate - 5.0).abs() < 0.05 && (fitted.searches[0].values[79][0] - 5.0).abs() < 0.05, "{fitted:?}");
    let half_width = (2.7055 / 40.0_f64).exp_m1().sqrt();
    for (row, scale) in [(row, 1.0), (&fitted.outputs[0], 2.0)] {
        for end in [5.0 - row.lower.unwrap() / scale, row.upper.unwrap() / scale - 5.0] {
            assert!((0.8..1.3).contains(&(end / half_width)), "{row:?}");
        }
    }
    assert_eq!(fitted.profiles.iter().map(|profile| &profile.name[..]).collect::<Vec<_>>(), ["mean", "sd", "doubled"]);
}

#[test]
fn a_prior_draws_the_searches_to_the_posterior_mode() {
    // With a prior of precision 80, the mode is at 5 + d, where 40 d / (1 + d²) = 80 (0.7 - d).
    let free = [
        Free::new("mean", 5.0).prior(Prior::Normal(5.7, 80f64.powf(-0.5))),
        Free::new("sd", 2.0).prior(Prior::Uniform(0.0, 9.0)),
    ];
    let fitted = Fit::new(free).estimator(Estimator::Map).particles(Particles::Fixed(300)).run_on(&Sample).unwrap();
    for estimate in [fitted.parameters[0].estimate, fitted.searches[0].values[79][0]] {
        assert!((estimate - 5.5).abs() < 0.04, "{fitted:?}");
    }
}
