//! The signs that a Gaussian approximation is poor.

use crn_model::engine::{Step, invalid_propensity};
use crn_model::{Diagnostics, Error, Method, Model};

use super::Findings;
use crate::gaussian::Gaussian;

/// A count is low where its mean is below this, and a normal distribution would put over 2% of its mass below zero.
const LOW_COUNT: f64 = 10.0;
/// The share of the estimates in which a species must be low for a warning.
const LOW_SHARE: f64 = 0.1;

/// Watches the estimates of one cell.
#[derive(Clone, Debug, Default)]
pub(super) struct Warnings {
    estimates: usize,
    /// For each species, the estimates in which it was low.
    low: Vec<usize>,
    /// A reaction whose propensity was negative at the mean.
    negative_at_mean: Option<usize>,
    /// The error for a propensity that was negative at the whole counts just below the mean as well.
    pub(super) negative_propensity: Option<Error>,
}

impl Warnings {
    pub(super) fn inspect(&mut self, model: &Model, parameters: &[f64], step: &Step, belief: &Gaussian) {
        self.estimates += 1;
        self.low.resize(model.species().len(), 0);
        for (i, (low, &mean)) in self.low.iter_mut().zip(&belief.mean).enumerate() {
            let sd = belief.variance(i).max(0.0).sqrt();
            *low += usize::from(mean < LOW_COUNT && mean < 2.0 * sd - 1e-2);
        }
        if self.negative_propensity.is_some() {
            return;
        }
        for (j, reaction) in model.reactions().iter().enumerate().filter(|(_, reaction)| reaction.rate().is_none()) {
            if reaction.propensity().evaluate(&belief.mean, parameters, step.inputs) < -1e-6 {
                self.negative_at_mean = Some(j);
                let whole: Vec<f64> = belief.mean.iter().map(|mean| mean.floor().max(0.0)).collect();
                let value = reaction.propensity().evaluate(&whole, parameters, step.inputs);
                if value < 0.0 && reaction.reactants().iter().all(|&(i, needed)| whole[i] >= f64::from(needed)) {
                    self.negative_propensity = Some(step.locate(invalid_propensity(model, j, value, |i| whole[i])));
                }
            }
        }
    }

    pub(super) fn diagnostics(&self, model: &Model, findings: &Findings) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        let innovations = &findings.innovations;
        if innovations.count() > 0 {
            diagnostics.innovations = Some(innovations.count());
            diagnostics.innovation_mean = Some(innovations.mean());
            diagnostics.innovation_sd = (innovations.count() > 1).then(|| innovations.sd());
        }
        diagnostics.repairs = Some(findings.repaired_means + findings.repaired_covariances);
        let warnings = &mut diagnostics.warnings;
        warnings.extend(innovations.warning());
        let is_low = |&(_, &low): &(&String, &usize)| low > 0 && low as f64 >= LOW_SHARE * self.estimates as f64;
        let low: Vec<&str> =
            model.declared().species().iter().zip(&self.low).filter(is_low).map(|(name, _)| &name[..]).collect();
        let exact = || if Method::Ffsp.check(model).is_ok() { "`ffsp` or `particle`" } else { "`particle`" };
        if let Some(k) = findings.overstated.filter(|_| low.is_empty()) {
            warnings.push(format!(
                "some counts of `{}` are so nearly sure that their normal density is above 1, so the log-likelihood is too \
                 high; check it with the method {}",
                model.observations()[k].name(), exact()
            ));
        }
        if !low.is_empty() {
            let more = if low.len() > 5 { " and others" } else { "" };
            warnings.push(format!(
                "the counts of `{}`{more} are so low that a Gaussian is a poor approximation; check the result with the \
                 method {}",
                low[..low.len().min(5)].join("`, `"), exact()
            ));
        }
        if let Some(j) = self.negative_at_mean {
            let name = model.reactions()[j].name();
            warnings.push(format!("the propensity of reaction `{name}` is negative at the mean"));
        }
        if findings.repaired_covariances > 0 {
            warnings.push("a covariance was not positive semidefinite, and was repaired (see `repairs`)".into());
        }
        if findings.repaired_means > 0 {
            diagnostics.notes.push("a negative mean was set to 0 after an update".into());
        }
        if findings.stiff {
            diagnostics.notes.push("the equations are stiff, and an implicit solver took over".into());
        }
        diagnostics
    }
}
