//! What a fit found, for programs (JSON) and for people.

use std::collections::BTreeMap;
use std::fmt;

use crn_infer::{Draws, Fitted, ParameterEstimate, Sampler};
use crn_model::{Method, Model, Parameters, Result};
use serde::{Deserialize, Serialize};

use super::evidence::{CrossValidation, FittedData};
use super::gap::LikelihoodGap;
use crate::goodness::FitChecks;
use crate::summary::read_summary;
use crate::wording::{counted, rough};

/// The result of a [`FitRun`](super::FitRun).
///
/// `Display` gives a few lines on the log-likelihood, the convergence and the cost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FitSummary {
    /// The method whose likelihood was used throughout.
    pub method: Method,
    /// Why it was picked, if the choice was automatic.
    pub reason: Option<String>,
    /// Whether the log-likelihood and the AIC are approximations or Monte Carlo estimates, as with any method but `ffsp`.
    #[serde(default)]
    pub approximate: bool,
    /// How far off they are, if [`FitRun::review`](super::FitRun::review) could afford to measure it.
    #[serde(default)]
    pub likelihood_gap: Option<LikelihoodGap>,
    /// The longest leap, if the particles advanced in leaps.
    #[serde(default)]
    pub step: Option<f64>,
    /// The checks of fit that [`FitRun::review`](super::FitRun::review) made, at the best values.
    #[serde(default)]
    pub checks: Option<FitChecks>,
    /// The estimates, draws and findings.
    #[serde(flatten)]
    pub fitted: Fitted,
    /// How the posterior was sampled. Unlike the draws, this is kept in a summary file.
    pub sampling: Option<Sampling>,
    /// Which data were fitted. Summaries of release 0.1 do not say.
    #[serde(default)]
    pub data: Option<FittedData>,
    /// What [`FitRun::cross_validate`](super::FitRun::cross_validate) found.
    #[serde(default)]
    pub cross_validation: Option<CrossValidation>,
    /// The options that made the method another approximation than its usual one, such as `--order 3`.
    #[serde(default)]
    pub variant: Vec<String>,
    /// The values of the parameters that were not estimated.
    pub fixed: BTreeMap<String, f64>,
    /// Doubts about the method and its options. Those about the estimates are in [`Fitted::findings`].
    pub warnings: Vec<String>,
}

/// The chains of a fit, in brief.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sampling {
    /// How they proposed their steps.
    pub sampler: Sampler,
    /// How many there were.
    pub chains: usize,
    /// The steps of each before its first draw.
    pub warmup: usize,
    /// The draws of each.
    pub iterations: usize,
    /// The share of its proposals that each accepted.
    pub acceptance: Vec<f64>,
    /// The draws of all chains whose trajectory diverged, under NUTS.
    #[serde(default)]
    pub divergences: usize,
}

impl Sampling {
    pub(super) fn of(draws: &Draws) -> Self {
        Self {
            sampler: draws.sampler,
            chains: draws.chains.len(),
            warmup: draws.warmup,
            iterations: draws.length(),
            divergences: draws.chains.iter().map(|chain| chain.divergences).sum(),
            acceptance: draws.chains.iter().map(|chain| chain.acceptance).collect(),
        }
    }
}

impl FitSummary {
    /// Every parameter of `model`, with the free ones at their estimates.
    pub fn parameters(&self, model: &Model) -> Result<Parameters> {
        let estimates = self.fitted.parameters.iter().map(|row| (&row.name, &row.estimate));
        self.fixed
            .iter()
            .chain(estimates)
            .try_fold(model.parameters(), |parameters, (name, &value)| parameters.with(name, value))
    }

    /// The same, with the free ones where the likelihood was greatest.
    pub(super) fn best_parameters(&self, model: &Model) -> Result<Parameters> {
        let mut best = self.fitted.parameters.iter().zip(&self.fitted.best);
        best.try_fold(self.parameters(model)?, |all, (row, &value)| all.with(&row.name, value))
    }

    /// `model` with those values as its own, ready for filtering.
    pub fn model(&self, model: &Model) -> Result<Model> {
        model.with_parameters(&self.parameters(model)?)
    }

    /// The findings and then the warnings.
    pub fn all_warnings(&self) -> Vec<String> {
        self.fitted.findings.iter().map(ToString::to_string).chain(self.warnings.iter().cloned()).collect()
    }

    /// The text of a summary file. It is the serialised value without the draws.
    pub fn to_json(&self) -> String {
        let mut brief = self.clone();
        brief.fitted.draws = None;
        let mut json = serde_json::json!(brief);
        json.as_object_mut().map(|fields| fields.shift_remove("draws"));
        format!("{json:#}\n")
    }

    /// Reads a summary file that this release or an earlier one wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        read_summary(text, "crn fit").map(|read: Self| Self { approximate: read.method != Method::Ffsp, ..read })
    }
}

impl fmt::Display for FitSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fitted = &self.fitted;
        let free = counted(fitted.parameters.len(), "free parameter");
        let error = fitted.particles.and_then(|particles| particles.standard_error);
        let error = error.map_or(String::new(), |error| format!(" ± {error:.3}"));
        writeln!(f, "best log-likelihood: {:.3}{error}; AIC: {:.3}, with {free}", fitted.log_likelihood, fitted.aic)?;
        if self.approximate {
            let kind = if fitted.particles.is_some() { "Monte Carlo estimates" } else { "approximate" };
            let gap = self.likelihood_gap.as_ref().map_or("the gap was not measured".into(), ToString::to_string);
            writeln!(f, "by `{}` these are {kind}, not exact; {gap}", self.method)?;
        }
        if let Some(particles) = fitted.particles {
            let noise = particles
                .noise
                .map_or(String::new(), |sd| format!(", at which one run's log-likelihood has sd {sd:.2}"));
            let leaps = self.step.map_or(String::new(), |step| format!("; in leaps of at most {}", rough(step)));
            writeln!(f, "{}{noise}{leaps}", counted(particles.count, "particle"))?;
        }
        if let Some(sampling) = &self.sampling {
            let acceptance = sampling.acceptance.iter().sum::<f64>() / sampling.chains as f64;
            let (chains, length) = (counted(sampling.chains, "chain"), counted(sampling.iterations, "draw"));
            let moves = match sampling.sampler {
                Sampler::Nuts => format!("NUTS, with {}", counted(sampling.divergences, "divergence")),
                _ => format!("{:.0}% accepted", 100.0 * acceptance),
            };
            writeln!(f, "{chains} of {length} after {}; {moves}", counted(sampling.warmup, "warm-up step"))?;
            let worst = |statistic: fn(&ParameterEstimate) -> Option<f64>, pick: fn(f64, f64) -> f64, digits: usize| {
                let values: Option<Vec<f64>> = fitted.parameters.iter().map(statistic).collect();
                values
                    .and_then(|values| values.into_iter().reduce(pick))
                    .map_or("unknown".into(), |value| format!("{value:.digits$}"))
            };
            writeln!(
                f,
                "at worst: R-hat {}, Gelman-Rubin {}, bulk ESS {}, tail ESS {}",
                worst(|row| row.rhat, f64::max, 3),
                worst(|row| row.gelman_rubin, f64::max, 3),
                worst(|row| row.ess_bulk, f64::min, 0),
                worst(|row| row.ess_tail, f64::min, 0),
            )?;
        } else if fitted.maxima.len() > 1 {
            let margin = if fitted.particles.is_some() { 2.0 } else { 0.1 };
            let reached =
                fitted.maxima.iter().filter(|end| end.objective > fitted.maxima[0].objective - margin).count();
            writeln!(f, "{reached} of {} reached this maximum", counted(fitted.maxima.len(), "start"))?;
        }
        self.checks.iter().try_for_each(|checks| writeln!(f, "{checks}"))?;
        let counts = &fitted.evaluations;
        write!(f, "{} of the likelihood", counted(counts.total, "evaluation"))?;
        if counts.gradients > 0 {
            write!(f, ", {} with its gradient", counts.gradients)?;
        }
        if counts.impossible + counts.failed > 0 {
            write!(
                f,
                "; rejected: {} where it was zero, {} where the filter failed",
                counts.impossible, counts.failed
            )?;
        }
        Ok(())
    }
}
