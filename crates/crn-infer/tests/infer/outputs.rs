//! Functions of the parameters, against closed forms.

use crn_infer::{Estimator, FindingKind, Fit, Free, Objective, Query};
use crn_model::Result;

use crate::problems::{birth_death, gaussian, rates};

type Formula = fn(&[f64]) -> f64;

struct WithOutputs(fn(Query) -> Result<f64>, &'static [(&'static str, Formula)]);

impl Objective for WithOutputs {
    fn log_likelihood(&self, at: Query) -> Result<f64> {
        self.0(at)
    }

    fn outputs(&self) -> Vec<String> {
        self.1.iter().map(|output| output.0.into()).collect()
    }

    fn output(&self, index: usize, values: &[f64]) -> f64 {
        self.1[index].1(values)
    }
}

const RATIO: WithOutputs =
    WithOutputs(birth_death, &[("broken", |x| (-x[0]).ln()), ("ratio", |x| x[0] / x[1]), ("constant", |_| 0.1)]);

#[test]
fn a_ratio_of_gamma_posteriors_has_its_moments() {
    let fitted = Fit::new(rates()).ess(4000).run_on(&RATIO).unwrap();
    // gamma(14, 5) over gamma(9, 21).
    let (mean, square) = (14.0 / 5.0 * 21.0 / 8.0, 14.0 * 15.0 / 25.0 * 441.0 / 56.0_f64);
    let [ratio, constant] = &fitted.outputs[..] else { panic!("{:?}", fitted.outputs) };
    assert!((ratio.estimate - mean).abs() < 4.0 * ratio.mcse.unwrap(), "{ratio:?}");
    assert!((ratio.sd.unwrap() / (square - mean * mean).sqrt() - 1.0).abs() < 0.1, "{ratio:?}");
    assert_eq!((constant.estimate, constant.sd), (0.1, Some(0.0)));
    let chain = &fitted.draws.unwrap().chains[1];
    assert_eq!(chain.outputs[0][7], chain.values[0][7] / chain.values[1][7]);
    assert!(fitted.findings.len() == 1 && fitted.findings[0].parameters == ["broken"], "{:?}", fitted.findings);
}

#[test]
fn a_ratio_of_poisson_rates_has_its_normal_and_its_profile_interval() {
    let fit = Fit::new(rates()).estimator(Estimator::Mle);
    let (row, spread) = (fit.run_on(&RATIO).unwrap().outputs.remove(0), (1.0 / 12.0 + 1.0 / 7.0_f64).sqrt());
    assert!((row.estimate * 0.35 / 3.0 - 1.0).abs() < 1e-3, "{row:?}");
    assert!((row.sd.unwrap() / row.estimate - spread).abs() < 1e-3, "{row:?}");
    assert!(((row.estimate / row.lower.unwrap()).ln() - 1.644854 * spread).abs() < 2e-3, "{row:?}");

    // Given the 19 events, the births are binomial.
    let profile = |ratio: f64| 12.0 * (4.0 * ratio).ln() - 19.0 * (4.0 * ratio + 20.0).ln();
    let row = fit.profile(true).run_on(&RATIO).unwrap().outputs.remove(0);
    for end in [row.lower, row.upper] {
        assert!((profile(row.estimate) - profile(end.unwrap()) - 2.7055 / 2.0).abs() < 0.02, "{row:?}");
    }
}

#[test]
fn on_a_ridge_only_the_identifiable_output_has_a_standard_error() {
    let product = |at: Query| Ok(gaussian(at.values[0] * at.values[1], 4.0, 0.05));
    let objective = WithOutputs(product, &[("product", |x| x[0] * x[1]), ("ratio", |x| x[0] / x[1])]);
    let fit = Fit::new([Free::new("a", 1.0), Free::new("b", 2.0)]).estimator(Estimator::Mle);
    let fitted = fit.run_on(&objective).unwrap();
    assert!((fitted.outputs[0].sd.unwrap() - 0.05).abs() < 1e-3 && fitted.outputs[1].sd.is_none(), "{fitted:?}");
    assert!(fitted.findings.iter().any(|one| one.kind == FindingKind::Uninformed && one.parameters == ["ratio"]));
}
