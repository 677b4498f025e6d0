//! The tables of what the measurements were expected to be, and of what happened between them.

use std::io::{self, Write};

use crn_model::{Estimate, Inference, Marginal, Model};

use super::csv::CsvWriter;
use super::results::start;

/// Writes `cell,time,observation,value,mean,sd,lower,median,upper,pit,log_likelihood` for each measurement, and for
/// each forecast, which has no `value`, `pit` or `log_likelihood`.
pub struct PredictionWriter<W: Write> {
    csv: CsvWriter<W>,
    observations: Vec<String>,
}

impl<W: Write> PredictionWriter<W> {
    /// Starts the table.
    pub fn new(out: W, model: &Model) -> io::Result<Self> {
        let csv = start(out, "cell,time,observation,value,mean,sd,lower,median,upper,pit,log_likelihood".split(','))?;
        Ok(Self { csv, observations: model.observations().iter().map(|each| each.name().into()).collect() })
    }

    /// Adds the predictions and the forecasts of a cell.
    pub fn write(&mut self, inference: &Inference) -> io::Result<()> {
        inference.estimates.iter().try_for_each(|estimate| self.write_estimate(&inference.cell, estimate))
    }

    /// Adds those of one estimate.
    pub fn write_estimate(&mut self, cell: &str, estimate: &Estimate) -> io::Result<()> {
        let mut row = |observation: usize, numbers: [f64; 8]| {
            let csv = self.csv.text(cell).number(estimate.time).text(&self.observations[observation]);
            numbers.into_iter().fold(csv, CsvWriter::number).end_row()
        };
        for p in &estimate.predictions {
            row(p.observation, [p.value, p.mean, p.sd, p.lower, p.median, p.upper, p.pit(), p.log_likelihood])?;
        }
        for forecast in &estimate.forecasts {
            let Marginal { mean, sd, lower, median, upper, .. } = forecast.marginal;
            row(forecast.observation, [f64::NAN, mean, sd, lower, median, upper, f64::NAN, f64::NAN])?;
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// Writes `cell,time,reaction,mean`: how often each reaction is expected to have fired since the previous row.
pub struct FiringWriter<W: Write> {
    csv: CsvWriter<W>,
    reactions: Vec<String>,
}

impl<W: Write> FiringWriter<W> {
    /// Starts the table.
    pub fn new(out: W, model: &Model) -> io::Result<Self> {
        let reactions = model.reactions().iter().map(|reaction| reaction.name().into()).collect();
        Ok(Self { csv: start(out, ["cell", "time", "reaction", "mean"])?, reactions })
    }

    /// Adds the firings up to each row of a cell.
    pub fn write(&mut self, inference: &Inference) -> io::Result<()> {
        for estimate in &inference.estimates {
            for (name, &mean) in self.reactions.iter().zip(&estimate.firings) {
                self.csv.text(&inference.cell).number(estimate.time).text(name).number(mean).end_row()?;
            }
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}
