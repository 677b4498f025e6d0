//! The tables that the methods produce. Each writer starts with its header, and takes one cell at a time.

use std::io::{self, Write};

use crn_model::{Estimate, Inference, Model, Path, Record};

use super::csv::CsvWriter;

pub(super) fn start<W: Write, S: AsRef<str>>(out: W, header: impl IntoIterator<Item = S>) -> io::Result<CsvWriter<W>> {
    let mut csv = CsvWriter::new(out);
    csv.row(header)?;
    Ok(csv)
}

/// Writes `cell,time,species,mean,sd,lower,median,upper`.
///
/// The species are followed, under their own names, by the outputs, by the cell's own value of each parameter that has a
/// spread, and by the parameters that a filter carries as states.
pub struct EstimateWriter<W: Write> {
    csv: CsvWriter<W>,
    /// The names in each of those four parts.
    names: [Vec<String>; 4],
}

impl<W: Write> EstimateWriter<W> {
    /// Starts the table.
    pub fn new(out: W, model: &Model) -> io::Result<Self> {
        let csv = start(out, ["cell", "time", "species", "mean", "sd", "lower", "median", "upper"])?;
        let values = model.parameters();
        let parameters = model.priors().iter().map(|(index, _)| values.names()[*index].clone()).collect();
        let outputs = model.outputs().iter().filter(|output| !output.is_constant()).map(|output| output.name().into());
        let spreads =
            model.variations().iter().filter(|varied| varied.spread.is_some()).map(|varied| varied.name.clone());
        Ok(Self { csv, names: [model.species().to_vec(), outputs.collect(), spreads.collect(), parameters] })
    }

    /// Adds every estimate of a cell.
    pub fn write(&mut self, inference: &Inference) -> io::Result<()> {
        inference.estimates.iter().try_for_each(|estimate| self.write_estimate(&inference.cell, estimate))
    }

    /// Adds one estimate.
    pub fn write_estimate(&mut self, cell: &str, estimate: &Estimate) -> io::Result<()> {
        let parts = [&estimate.species, &estimate.outputs, &estimate.spreads, &estimate.parameters];
        for (name, marginal) in self.names.iter().zip(parts).flat_map(|(names, part)| names.iter().zip(part)) {
            let csv = self.csv.text(cell).number(estimate.time).text(name);
            let numbers = [marginal.mean, marginal.sd, marginal.lower, marginal.median, marginal.upper];
            numbers.into_iter().fold(csv, CsvWriter::number).end_row()?;
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// Writes `cell,time,species,count,probability`, for each count whose probability is not zero.
pub struct PmfWriter<W: Write> {
    csv: CsvWriter<W>,
    species: Vec<String>,
}

impl<W: Write> PmfWriter<W> {
    /// Starts the table.
    pub fn new(out: W, model: &Model) -> io::Result<Self> {
        Ok(Self {
            csv: start(out, ["cell", "time", "species", "count", "probability"])?,
            species: model.species().to_vec(),
        })
    }

    /// Adds the marginal distributions of every estimate of a cell.
    pub fn write(&mut self, inference: &Inference) -> io::Result<()> {
        inference.estimates.iter().try_for_each(|estimate| self.write_estimate(&inference.cell, estimate))
    }

    /// Adds the marginal distributions of one estimate.
    pub fn write_estimate(&mut self, cell: &str, estimate: &Estimate) -> io::Result<()> {
        for (name, pmf) in self.species.iter().zip(&estimate.pmfs) {
            for (count, probability) in pmf.iter().filter(|&(_, probability)| probability != 0.0) {
                let csv = self.csv.text(cell).number(estimate.time).text(name);
                csv.number(count as f64).number(probability).end_row()?;
            }
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// Writes `cell,path,time` and a column for each species. A state holds from its time on.
pub struct PathWriter<W: Write> {
    csv: CsvWriter<W>,
    numbered: bool,
}

impl<W: Write> PathWriter<W> {
    /// Starts a table of draws, which are numbered from 1 within each cell.
    pub fn new(out: W, model: &Model) -> io::Result<Self> {
        let header = ["cell", "path", "time"].into_iter().chain(model.species().iter().map(String::as_str));
        Ok(Self { csv: start(out, header)?, numbered: true })
    }

    /// Starts a table with one path a cell and no `path` column, such as the truth behind simulated data.
    pub fn one_per_cell(out: W, model: &Model) -> io::Result<Self> {
        let header = ["cell", "time"].into_iter().chain(model.species().iter().map(String::as_str));
        Ok(Self { csv: start(out, header)?, numbered: false })
    }

    /// Adds every path of a cell.
    pub fn write(&mut self, inference: &Inference) -> io::Result<()> {
        self.write_paths(&inference.cell, &inference.paths)
    }

    /// Adds these paths of a cell.
    pub fn write_paths(&mut self, cell: &str, paths: &[Path]) -> io::Result<()> {
        for (index, path) in paths.iter().enumerate() {
            for (time, state) in path.iter() {
                self.csv.text(cell);
                if self.numbered {
                    self.csv.number((index + 1) as f64);
                }
                state.iter().fold(self.csv.number(time), |csv, &count| csv.number(count as f64)).end_row()?;
            }
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// Writes a data table that [`TableReader`](crate::TableReader) reads back: `cell,time`, the observations, inputs
/// and conditions.
pub struct RecordWriter<W: Write> {
    csv: CsvWriter<W>,
    inputs: Vec<usize>,
    conditions: Vec<String>,
}

impl<W: Write> RecordWriter<W> {
    /// Starts the table, with a column for each input that the model requires or that any of `like` sets.
    pub fn new(out: W, model: &Model, like: &[Record]) -> io::Result<Self> {
        let is_set = |input: usize| {
            like.iter().any(|record| {
                (0..record.len()).any(|row| record.inputs(row).get(input).is_some_and(|value| !value.is_nan()))
            })
        };
        let has_table = |input: usize| like.iter().any(|record| record.input_table(input).is_some());
        let is_required = |input: usize| model.inputs()[input].changes().is_empty() && !has_table(input);
        let inputs: Vec<usize> = (0..model.inputs().len()).filter(|&i| is_required(i) || is_set(i)).collect();
        let observations = model.observations().iter().map(|observation| observation.name());
        let header =
            ["cell", "time"].into_iter().chain(observations).chain(inputs.iter().map(|&i| model.inputs()[i].name()));
        let conditions: Vec<String> =
            model.conditions().into_iter().filter(|&name| name != "cell").map(Into::into).collect();
        Ok(Self { csv: start(out, header.chain(conditions.iter().map(String::as_str)))?, inputs, conditions })
    }

    /// Adds the rows of a cell.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        for (row, &time) in record.times().iter().enumerate() {
            let inputs = self.inputs.iter().map(|&input| record.inputs(row).get(input).unwrap_or(&f64::NAN));
            let csv = self.csv.text(record.cell()).number(time);
            let csv = record.values(row).iter().chain(inputs).fold(csv, |csv, &value| csv.number(value));
            self.conditions
                .iter()
                .fold(csv, |csv, name| csv.text(record.condition(name).unwrap_or_default()))
                .end_row()?;
        }
        Ok(())
    }

    /// Passes on everything written so far.
    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// Writes records as one data table, with a [`RecordWriter`].
pub fn write_records(out: impl Write, model: &Model, records: &[Record]) -> io::Result<()> {
    let mut writer = RecordWriter::new(out, model, records)?;
    records.iter().try_for_each(|record| writer.write(record))?;
    writer.flush()
}
