//! A look at the filter itself at the estimates: its own doubts, and a report.

use crn_infer::{Estimator, Stop};
use crn_model::{Error, Method, Record, Request, Result};
use crn_report::{FilterReport, FitReport, FittedParameter, Run};

use super::gap::Comparison;
use super::{FitRun, FitSummary};
use crate::goodness::Checker;
use crate::report::{Page, Provenance};
use crate::{FilterRun, Options};

/// The firings that the checks of fit may simulate for each row of each likelihood of the fit, and for each particle.
const FIRINGS_A_ROW: f64 = 1.0;
const FIRINGS_A_PARTICLE: f64 = 0.5;
/// The same for a cell that is measured once, which shares most of its computation.
const FIRINGS_A_FIXED_CELL: f64 = 0.25;

/// The draws of a posterior over which a report filters the cells.
const REPORT_DRAWS: usize = 32;

impl FitRun<'_> {
    /// Filters the data once at the estimates, and adds what the method warns of there to `summary`.
    ///
    /// The likelihood alone cannot tell that, say, counts are too low for a Gaussian method. For an approximate method
    /// this also measures the [`likelihood_gap`](FitSummary::likelihood_gap). Then it makes the
    /// [`checks`](FitSummary::checks) of fit, and warns of what fails.
    pub fn review(&self, summary: &mut FitSummary) -> Result<()> {
        if summary.fitted.stop == Stop::Cancelled {
            return Ok(());
        }
        let mut checker = self.checker(summary)?;
        let (parameters, request) = (summary.parameters(self.model)?, self.request().predictions(checker.is_some()));
        self.measure_gap(summary)?;
        let options = Options { without_unread: true, ..self.review_options() };
        let filtered = FilterRun::new(self.model, &parameters, self.records, &options, &request).and_then(|run| {
            run.for_each(|record, cell| {
                checker.iter_mut().for_each(|checker| checker.add(record, &cell));
                Ok::<(), Error>(())
            })
        });
        let filtered = match filtered.and_then(|filtered| filtered.failed.first().cloned().map_or(Ok(filtered), Err)) {
            Ok(filtered) => filtered,
            Err(_) if request.monitor.is_cancelled() => return Ok(()),
            Err(error) => {
                summary.warnings.push(format!("the filter fails at the estimates: {error}"));
                return Ok(());
            }
        };
        let mut news = filtered.all_warnings();

        // The mean of a bent or split posterior can lie where there are no draws.
        if let (Some(draws), Some(at_mean), None) =
            (&summary.fitted.draws, filtered.log_likelihood, summary.fitted.particles)
        {
            let lowest =
                draws.chains.iter().flat_map(|chain| &chain.log_likelihood).copied().fold(f64::INFINITY, f64::min);
            if at_mean < lowest {
                checker.iter_mut().for_each(Checker::forget_residuals);
                news.push(format!(
                    "taken together, the posterior means fit worse than any draw (log-likelihood {at_mean:.1}), as when the \
                     posterior is curved; for one set of values to filter with, ask for the estimate `map`"
                ));
            }
        }
        if let Some(Ok(outcome)) = checker.map(|checker| checker.finish(self.budget(summary), false)) {
            summary.checks = Some(outcome.checks);
            news.extend(outcome.warnings);
        }
        news.retain(|text| !summary.warnings.contains(text));
        summary.warnings.extend(news);
        Ok(())
    }

    fn checker(&self, summary: &FitSummary) -> Result<Option<Checker>> {
        let (best, request) = (summary.best_parameters(self.model)?, self.request().seed(self.fit.seeded()));
        Ok(Checker::new(self.model, &best, self.records, self.options(), &request))
    }

    /// The firings that take under a fifth of the time of the fit, even by the quickest of the likelihoods.
    fn budget(&self, summary: &FitSummary) -> f64 {
        let (counts, rows) = (&summary.fitted.evaluations, self.records.iter().map(Record::len).sum::<usize>());
        let plain = if rows == self.records.len() { FIRINGS_A_FIXED_CELL } else { FIRINGS_A_ROW };
        let each = summary.fitted.particles.map_or(plain, |particles| FIRINGS_A_PARTICLE * particles.count as f64);
        each * (counts.total + counts.gradients) as f64 * rows as f64
    }

    fn measure_gap(&self, summary: &mut FitSummary) -> Result<()> {
        if !summary.approximate {
            return Ok(());
        }
        let (fitted, model, records, options) = (&summary.fitted, self.model, self.records, self.options());
        let values = &summary.best_parameters(model)?;
        let (monitor, log_likelihood) = (self.fit.watching(), fitted.log_likelihood);
        let comparison = Comparison { model, records, options, monitor, values, log_likelihood };
        summary.likelihood_gap = comparison.measure(fitted.evaluations.total);
        if let Some(gap) = summary.likelihood_gap.as_ref().filter(|gap| gap.is_large()) {
            summary.warnings.push(format!(
                "the log-likelihood of `{}` is off by {:.1} beside that of `{}`, so the AIC is unreliable and the estimates \
                 may be biased; fit with `{2}` if you can afford it",
                summary.method,
                gap.gap.abs(),
                gap.method
            ));
        }
        Ok(())
    }

    /// Draws the estimates, the chains or profiles, and the data as the filter sees them over the posterior or at the
    /// estimates.
    pub fn page(&self, summary: &FitSummary, provenance: &Provenance) -> Result<Page> {
        let (fitted, parameters) = (&summary.fitted, summary.parameters(self.model)?);
        let mut report = FitReport::new(self.model).level(fitted.level);
        for (index, row) in fitted.parameters.iter().chain(&fitted.outputs).enumerate() {
            let mut drawn = FittedParameter::new(&row.name, row.estimate).sd(row.sd).rhat(row.rhat).ess(row.ess_bulk);
            if let (Some(lower), Some(upper)) = (row.lower, row.upper) {
                drawn = drawn.interval(lower, upper);
            }
            if let Some(draws) = &fitted.draws {
                let columns =
                    draws.chains.iter().filter_map(|chain| chain.values.iter().chain(&chain.outputs).nth(index));
                drawn = drawn.draws(columns.cloned().collect());
            }
            if let Some(profile) = fitted.profiles.iter().find(|profile| profile.name == row.name) {
                drawn = drawn.profile(&profile.values, &profile.objective, profile.threshold);
            }
            report = report.parameter(drawn);
        }

        report =
            fitted.searches.iter().fold(report, |report, search| report.search(&search.log_likelihood, &search.values));

        provenance.check(self.model, self.records, &self.request())?;
        // An interrupted fit, or estimates at which the filter fails, still have the rest of the report.
        let (cells, basis) = self.drawn_cells(summary, provenance).ok().unzip();
        report = cells.into_iter().fold(report, FitReport::filtered);

        let estimate = match fitted.estimator {
            Estimator::Mle => "maximum likelihood",
            Estimator::Map => "posterior mode",
            _ => "posterior mean",
        };
        let caveat = if summary.approximate { " (approximate)" } else { "" };
        let mut run = provenance.run(&parameters).method(summary.method.name()).fact("Estimate", estimate);
        run = run
            .fact("Best log-likelihood", format!("{:.3}{caveat}", fitted.log_likelihood))
            .fact("AIC", format!("{:.3}{caveat}", fitted.aic));
        run = summary
            .reason
            .iter()
            .fold(run, |run, why| run.note(format!("`{}` was picked, since {why}", summary.method)));
        run = basis.into_iter().flatten().fold(summary.to_string().lines().skip(1).fold(run, Run::note), Run::note);
        Ok(Page::of_fit(report, summary.all_warnings().into_iter().fold(run, Run::warning)))
    }

    /// The cells with the checks of fit, and what their bands take in.
    fn drawn_cells(&self, summary: &FitSummary, provenance: &Provenance) -> Result<(FilterReport, Option<String>)> {
        let parameters = summary.parameters(self.model)?;
        let filtered = |options: Options, smooth: bool, checker: &mut Option<Checker>| -> Result<FilterReport> {
            let request = self.request().level(summary.fitted.level).smooth(smooth);
            let mut run = FilterRun::new(self.model, &parameters, self.records, &options, &request)?;
            run.for_report();
            let mut cells =
                provenance.filter_report(self.model, &request, self.records)?.fixed_cells(run.has_fixed_cells());
            let outcome = run.for_each(|record, cell| {
                checker.iter_mut().for_each(|checker| checker.add(record, &cell));
                cells.add(record, &cell, None)
            })?;
            outcome.failed.into_iter().find(|_| options.with_draws.is_some()).map_or(Ok(cells), Err)
        };
        // The checks are those of the summary, from the filter at the estimates.
        let (mut checker, mut basis) = (self.checker(summary)?, None);
        let mut cells = filtered(self.review_options(), false, &mut checker)?;
        // With `lags`, most of what the data say of a moment comes in later rows.
        let has_lags = self.model.observations().iter().any(|observation| observation.lags().len() > 1);
        let smooth = has_lags && summary.method != Method::Particle;
        // Cells that are measured once have no bands.
        let has_bands = self.records.iter().any(|record| record.len() > 1);
        if let Some(draws) = summary.parameter_draws(REPORT_DRAWS).filter(|_| has_bands) {
            let count = draws.runs();
            basis = Some(match filtered(self.review_options().with_draws(draws), smooth, &mut None) {
                Ok(mixed) => {
                    cells = mixed;
                    format!("the bands of the cells include the doubt about the parameters, by {count} draws of them")
                }
                Err(error) => {
                    format!("the bands of the cells take the estimates as known, since a draw fails: {error}")
                }
            });
        } else if smooth {
            cells = filtered(self.review_options(), true, &mut None).unwrap_or(cells);
        }
        if let Some(checker) = checker {
            cells.set_checks(checker.finish(self.budget(summary), true)?.drawn);
        }
        Ok((cells, basis))
    }

    fn request(&self) -> Request {
        Request::new().monitor(self.fit.watching().clone())
    }

    /// The few particles that suit a chain are too few to judge the filter by.
    fn review_options(&self) -> Options {
        let mut options = Options { check_runs: None, ..self.options().clone() };
        if options.method == Some(Method::Particle) {
            options.particles = options.particles.max(Some(2_000));
        }
        options
    }
}
