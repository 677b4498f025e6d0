//! The tables of a fit.

use std::io::{self, Write};

use crn_io::CsvWriter;

use super::FitSummary;
use crate::ParameterDraws;

impl FitSummary {
    /// Writes `parameter,estimate,sd,lower,upper,rhat,ess`, with the bulk ESS, for the parameters and then the outputs.
    /// What is not known is left blank.
    pub fn write_estimates(&self, out: impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(["parameter", "estimate", "sd", "lower", "upper", "rhat", "ess"])?;
        for row in self.fitted.parameters.iter().chain(&self.fitted.outputs) {
            csv.text(&row.name).number(row.estimate);
            for value in [row.sd, row.lower, row.upper, row.rhat, row.ess_bulk] {
                csv.number(value.unwrap_or(f64::NAN));
            }
            csv.end_row()?;
        }
        csv.flush()
    }

    /// Writes a row for each draw, in the layout of a data frame of R's `posterior`: `.chain,.iteration,.draw`, counted
    /// from 1, then the parameters and outputs, then the log-density `lp__` and the log-likelihood `loglik__`.
    pub fn write_draws(&self, out: impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        let names = self.fitted.parameters.iter().chain(&self.fitted.outputs).map(|row| row.name.as_str());
        csv.row([".chain", ".iteration", ".draw"].into_iter().chain(names).chain(["lp__", "loglik__"]))?;
        for (index, chain) in self.fitted.draws.iter().flat_map(|draws| &draws.chains).enumerate() {
            let length = chain.log_likelihood.len();
            for step in 0..length {
                for count in [index, step, index * length + step] {
                    csv.text(&(count + 1).to_string());
                }
                for column in
                    chain.values.iter().chain(&chain.outputs).chain([&chain.log_density, &chain.log_likelihood])
                {
                    csv.number(column[step]);
                }
                csv.end_row()?;
            }
        }
        csv.flush()
    }

    /// At most so many draws of a posterior, evenly spaced over its chains, for [`Options::with_draws`](crate::Options).
    pub fn parameter_draws(&self, most: usize) -> Option<ParameterDraws> {
        let draws = self.fitted.draws.as_ref()?;
        let (length, total) = (draws.length(), draws.length() * draws.chains.len());
        let count = most.min(total);
        let row = |k: usize| {
            let at = (2 * k + 1) * total / (2 * count);
            draws.chains[at / length].values.iter().map(|column| column[at % length]).collect()
        };
        let names = self.fitted.parameters.iter().map(|parameter| parameter.name.clone()).collect();
        (count > 0).then(|| ParameterDraws::new(names, (0..count).map(row).collect()))
    }

    /// Writes `parameter,value,objective,threshold` for each point of each profile.
    pub fn write_profiles(&self, out: impl Write) -> io::Result<()> {
        let mut csv = CsvWriter::new(out);
        csv.row(["parameter", "value", "objective", "threshold"])?;
        for profile in &self.fitted.profiles {
            for (&value, &objective) in profile.values.iter().zip(&profile.objective) {
                csv.text(&profile.name).number(value).number(objective).number(profile.threshold).end_row()?;
            }
        }
        csv.flush()
    }
}
