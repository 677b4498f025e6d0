//! Fitted models side by side.

use std::io::{self, Write};

use crn_infer::{FindingKind, Stop};
use crn_io::CsvWriter;
use crn_model::{Error, ErrorKind, Method, Result};
use serde::Serialize;

use super::summary::FitSummary;

/// Fits to the same data, best first: by cross-validation if all have it, and otherwise by AIC.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Ranking {
    /// One for each fit.
    pub rows: Vec<RankedFit>,
    /// Reasons to doubt the order.
    pub warnings: Vec<String>,
}

/// One fit of a [`Ranking`]. Each difference is from the best fit by that criterion, and is never negative.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RankedFit {
    /// The name that it was given.
    pub model: String,
    /// The method of its likelihood.
    pub method: Method,
    /// The number of its free parameters.
    pub parameters: usize,
    /// Its greatest log-likelihood.
    pub log_likelihood: f64,
    /// Akaike's criterion.
    pub aic: f64,
    /// How far that is above the lowest.
    pub delta_aic: f64,
    /// Schwarz's criterion, with the number of measurements as the size of the sample, if a summary holds that.
    pub bic: Option<f64>,
    /// How far that is above the lowest.
    pub delta_bic: Option<f64>,
    /// The sum over the cells of each one's log predictive density given the others. Higher is better.
    pub elpd_loo: Option<f64>,
    /// Its standard error.
    pub se_elpd: Option<f64>,
    /// The effective number of parameters.
    pub p_loo: Option<f64>,
    /// How far `elpd_loo` is below the highest.
    pub delta_elpd: Option<f64>,
    /// The standard error of that, from the differences cell by cell.
    pub se_delta_elpd: Option<f64>,
}

/// Ranks named fits. It refuses fits that are known to be to different data.
pub fn rank(fits: &[(String, FitSummary)]) -> Result<Ranking> {
    let known: Vec<_> = fits.iter().filter_map(|(name, fit)| Some((name, fit.data.as_ref()?))).collect();
    if let Some((name, data)) = known.iter().find(|(_, data)| data.fingerprint != known[0].1.fingerprint) {
        let (first, size) = (known[0].0, known[0].1.measurements);
        let message =
            format!("`{first}` and `{name}` are fits to different data, of {size} and {} values", data.measurements);
        let help = "likelihoods compare only on the same values at the same times; fit each model to the same table";
        return Err(Error::new(ErrorKind::Data, message).with_help(help));
    }
    if let Some((name, data)) = known.iter().find(|(_, data)| data.given != known[0].1.given) {
        let (first, used) = (known[0].0, [known[0].1, data].map(|data| data.measurements.saturating_sub(data.given)));
        let message =
            format!("the likelihood of `{first}` is of {} values, and that of `{name}` of {}", used[0], used[1]);
        let help = "a window at the start is skipped, and the first value of a stream or of events is taken as given; leave \
                    those values blank, or set `start` earlier";
        return Err(Error::new(ErrorKind::Data, message).with_help(help));
    }
    let validated = || fits.iter().filter_map(|(_, fit)| fit.cross_validation.as_ref());
    let best = validated().max_by(|a, b| total(&a.elpd).0.total_cmp(&total(&b.elpd).0));
    let row = |(name, fit): &(String, FitSummary)| {
        let (fitted, own) = (&fit.fitted, fit.cross_validation.as_ref());
        let (parameters, log_likelihood) = (fitted.parameters.len(), fitted.log_likelihood);
        let (elpd_loo, se_elpd) = own.map(|own| total(&own.elpd)).unzip();
        let differences = own.zip(best).filter(|(own, best)| own.cells == best.cells).map(|(own, best)| {
            total(&best.elpd.iter().zip(&own.elpd).map(|(best, own)| best - own).collect::<Vec<_>>())
        });
        let bic =
            fit.data.as_ref().map(|data| parameters as f64 * (data.measurements as f64).ln() - 2.0 * log_likelihood);
        let (model, method, aic, p_loo) = (name.clone(), fit.method, fitted.aic, own.map(|own| own.p_loo));
        let (delta_elpd, se_delta_elpd) = differences.unzip();
        RankedFit {
            model,
            method,
            parameters,
            log_likelihood,
            aic,
            delta_aic: 0.0,
            bic,
            delta_bic: None,
            elpd_loo,
            se_elpd,
            p_loo,
            delta_elpd,
            se_delta_elpd,
        }
    };
    let mut rows: Vec<RankedFit> = fits.iter().map(row).collect();
    let aic = rows.iter().map(|row| row.aic).fold(f64::INFINITY, f64::min);
    let bic = rows.iter().filter_map(|row| row.bic).fold(f64::INFINITY, f64::min);
    rows.iter_mut().for_each(|row| (row.delta_aic, row.delta_bic) = (row.aic - aic, row.bic.map(|own| own - bic)));
    let is_validated = rows.iter().all(|row| row.delta_elpd.is_some());
    let key = |row: &RankedFit| row.delta_elpd.filter(|_| is_validated).unwrap_or(row.aic);
    rows.sort_by(|a, b| key(a).total_cmp(&key(b)));
    Ok(Ranking { rows, warnings: doubts(fits) })
}

/// The sum of a term for each cell, and its standard error.
fn total(terms: &[f64]) -> (f64, f64) {
    let (count, sum) = (terms.len() as f64, terms.iter().sum::<f64>());
    (sum, (terms.iter().map(|term| (term - sum / count).powi(2)).sum::<f64>() * count / (count - 1.0)).sqrt())
}

fn doubts(fits: &[(String, FitSummary)]) -> Vec<String> {
    let mut warnings = Vec::new();
    let named = |fit: &FitSummary| [vec![fit.method.to_string()], fit.variant.clone()].concat().join(" ");
    // Without leaps, the particle filter estimates the likelihood that the exact filter computes.
    let approximation = |fit: &FitSummary| Some(named(fit)).filter(|name| name != "ffsp" && name != "particle");
    if let Some(pair) = fits.windows(2).find(|pair| approximation(&pair[0].1) != approximation(&pair[1].1)) {
        warnings.push(format!(
            "the likelihoods come from different approximations, `{}` and `{}`, which can differ by more than the models \
             do; fit them all by one method",
            named(&pair[0].1),
            named(&pair[1].1)
        ));
    }
    let recordings: Vec<_> =
        fits.iter().filter_map(|(name, fit)| Some((name, &fit.data.as_ref()?.recording))).collect();
    if let Some([(first, _), (second, _)]) = recordings.array_windows().find(|[a, b]| a.1 != b.1) {
        warnings.push(format!(
            "`{first}` and `{second}` differ in `resolution`, `below`, `above` or `dropout`, so one may score a value by a \
             density and the other by a probability, and their order means nothing; give both the same"
        ));
    }
    if fits.iter().any(|(_, fit)| fit.cross_validation.is_some()) {
        let lacking = fits.iter().find(|(_, fit)| fit.cross_validation.is_none());
        warnings.extend(lacking.map(|(name, _)| format!("`{name}` has no cross-validation, so the order is by AIC")));
    }
    let cells: Vec<_> = fits.iter().filter_map(|(_, fit)| Some(&fit.cross_validation.as_ref()?.cells)).collect();
    if cells.iter().any(|own| *own != cells[0]) {
        warnings
            .push("the fits divide the data into different cells, so their cross-validations do not compare".into());
    }
    for (name, fit) in fits {
        let is_unfinished = fit.fitted.findings.iter().any(|finding| finding.kind == FindingKind::Unfinished);
        let doubtful = fit.cross_validation.as_ref().map_or(0, |own| own.doubtful());
        let notes = [
            fit.data
                .is_none()
                .then(|| "does not say which data it was fitted to, so check that yourself; it has no BIC".into()),
            (fit.fitted.stop != Stop::Converged || is_unfinished)
                .then(|| "had not converged, so it may rank too low".into()),
            fit.fitted.particles.map(|_| "has a Monte Carlo likelihood, so small differences mean nothing".into()),
            fit.likelihood_gap
                .as_ref()
                .filter(|gap| gap.is_large())
                .map(|gap| format!("has a likelihood that is far from exact: {gap}")),
            (doubtful > 0).then(|| {
                format!(
                    "depends so much on {doubtful} of its cells (high Pareto k) that its `elpd_loo` may be too high"
                )
            }),
        ];
        warnings.extend(notes.into_iter().flatten().map(|note: String| format!("`{name}` {note}")));
    }
    warnings
}

impl Ranking {
    /// Writes the rows, with their fields as columns. What a summary does not hold is left blank.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        let header = "model,method,parameters,log_likelihood,aic,delta_aic,bic,delta_bic,elpd_loo,se_elpd,p_loo,delta_elpd,se_delta_elpd";
        csv.row(header.split(','))?;
        for row in &self.rows {
            csv.text(&row.model).text(row.method.name()).text(&row.parameters.to_string());
            csv.number(row.log_likelihood).number(row.aic).number(row.delta_aic);
            for value in
                [row.bic, row.delta_bic, row.elpd_loo, row.se_elpd, row.p_loo, row.delta_elpd, row.se_delta_elpd]
            {
                csv.number(value.unwrap_or(f64::NAN));
            }
            csv.end_row()?;
        }
        csv.flush()
    }
}
