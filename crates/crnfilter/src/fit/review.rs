//! A look at the filter itself at the estimates: its own doubts, and a report.

use crn_infer::{Estimator, Stop};
use crn_model::{Error, Method, Request, Result};
use crn_report::{FilterReport, FitReport, FittedParameter, Run};

use super::gap::Comparison;
use super::{FitRun, FitSummary};
use crate::report::{Page, Provenance};
use crate::{FilterRun, Options};

impl FitRun<'_> {
    /// Filters the data once at the estimates, and adds what the method warns of there to `summary`.
    ///
    /// The likelihood alone cannot tell that, say, counts are too low for a Gaussian method. For an approximate method
    /// this also measures the [`likelihood_gap`](FitSummary::likelihood_gap).
    pub fn review(&self, summary: &mut FitSummary) -> Result<()> {
        if summary.fitted.stop == Stop::Cancelled {
            return Ok(());
        }
        let (parameters, request) = (summary.parameters(self.model)?, self.request());
        self.measure_gap(summary)?;
        let options = self.review_options();
        let filtered = FilterRun::new(self.model, &parameters, self.records, &options, &request)
            .and_then(|run| run.for_each(|_, _| Ok::<(), Error>(())));
        let filtered = match filtered.and_then(|filtered| filtered.failed.first().cloned().map_or(Ok(filtered), Err)) {
            Ok(filtered) => filtered,
            Err(_) if request.monitor.is_cancelled() => return Ok(()),
            Err(error) => {
                summary.warnings.push(format!("the filter fails at the estimates: {error}"));
                return Ok(());
            }
        };
        let news: Vec<String> =
            filtered.all_warnings().into_iter().filter(|text| !summary.warnings.contains(text)).collect();
        summary.warnings.extend(news);

        // The mean of a bent or split posterior can lie where there are no draws.
        if let (Some(draws), Some(at_mean), None) =
            (&summary.fitted.draws, filtered.log_likelihood, summary.fitted.particles)
        {
            let lowest =
                draws.chains.iter().flat_map(|chain| &chain.log_likelihood).copied().fold(f64::INFINITY, f64::min);
            if at_mean < lowest {
                summary.warnings.push(format!(
                    "taken together, the posterior means fit worse than any draw (log-likelihood {at_mean:.1}), as when the \
                     posterior is curved; for one set of values to filter with, ask for the estimate `map`"
                ));
            }
        }
        Ok(())
    }

    fn measure_gap(&self, summary: &mut FitSummary) -> Result<()> {
        if !summary.approximate {
            return Ok(());
        }
        let (fitted, model, records, options) = (&summary.fitted, self.model, self.records, self.options());
        let mut best = fitted.parameters.iter().zip(&fitted.best);
        let values = &best.try_fold(summary.parameters(model)?, |all, (row, &value)| all.with(&row.name, value))?;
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

    /// Draws the estimates, the chains or profiles, and the data as the filter sees them at the estimates.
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

        let (request, options) = (self.request().level(fitted.level), self.review_options());
        let cells = FilterRun::new(self.model, &parameters, self.records, &options, &request).and_then(|mut run| {
            run.for_report();
            let cells =
                FilterReport::new(self.model, &run.request, self.records.len()).fixed_cells(run.has_fixed_cells());
            let mut cells = provenance.time_unit.iter().fold(cells, |cells, unit| cells.time_unit(unit.to_string()));
            run.for_each(|record, cell| cells.add(record, &cell, None))?;
            Ok(cells)
        });
        // An interrupted fit, or estimates at which the filter fails, still have the rest of the report.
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
        run = summary.to_string().lines().skip(1).fold(run, Run::note);
        Ok(Page::of_fit(report, summary.all_warnings().into_iter().fold(run, Run::warning)))
    }

    fn request(&self) -> Request {
        Request::new().monitor(self.fit.watching().clone())
    }

    /// The few particles that suit a chain are too few to judge the filter by.
    fn review_options(&self) -> Options {
        let mut options = self.options().clone();
        if options.method == Some(Method::Particle) {
            options.particles = options.particles.max(Some(2_000));
        }
        options
    }
}
