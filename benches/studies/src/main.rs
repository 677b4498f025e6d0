//! Whole studies: cells that are measured once, and cells that differ.

use bench_harness::{Bench, Result, Row};
use crnfilter::fit::{BlockLikelihood, Blocks, Evaluation};
use crnfilter::io::{EstimateWriter, TableReader};
use crnfilter::{Experiment, FilterRun, Method, Model, Monitor, Options, Purpose, Record, Request, choose};

/// The published DUSP1 counts if the run has them, or else simulated cells of a like design.
fn dusp1(bench: &Bench) -> Result<(Model, Vec<Record>)> {
    let model = Model::from_toml(include_str!("../../exact/cases/dusp1.toml"))?;
    if let Some(path) = bench.data("dusp1/data.csv")? {
        let reader = TableReader::new(&model).fixed_cells(true).time_column("time_index").observe("spots", "RNA_nuc");
        return Ok((model, reader.read_path(path)?.records));
    }
    let experiment = Experiment::until(165.0).every(15.0).cells(9600).seed(1);
    let fix = |(index, film): (usize, crnfilter::SyntheticCell)| {
        let row = index % film.record.len();
        Record::from_columns(
            &model,
            film.record.cell(),
            &[film.record.times()[row]],
            &[("spots", film.record.values(row))],
        )
    };
    let films = crnfilter::simulate(&model, &model.parameters(), &Options::new(), &experiment)?;
    let records = films.into_iter().enumerate().map(fix).collect::<crnfilter::Result<_>>()?;
    Ok((model, records))
}

/// The seconds for one log-likelihood by the exact filter, as a fit evaluates it.
fn likelihood(bench: &Bench, model: &Model, records: &[Record]) -> Result<f64> {
    let (parameters, options) = (model.parameters(), Options::new().method(Method::Ffsp).tolerance(1e-6));
    let options = choose(model, &parameters, records, &options, Purpose::Fit, &Request::new())?.configure(&options);
    let blocks = Blocks::new(model, records, &options, &Monitor::new())?;
    Ok(bench.time(|| Ok(blocks.evaluate(&Evaluation::new(&parameters))?))?.seconds)
}

fn a_million_cells(bench: &mut Bench) -> Result<()> {
    let (model, records) = dusp1(bench)?;
    let rows =
        records.iter().cycle().take(1_000_000).map(|record| format!("{},{}\n", record.times()[0], record.values(0)[0]));
    let table: String = ["time,spots\n".to_owned()].into_iter().chain(rows).collect();
    let records = TableReader::new(&model).fixed_cells(true).read_bytes(table, "cells.csv")?.records;
    let (parameters, mut writer) = (model.parameters(), EstimateWriter::new(std::io::sink(), &model)?);
    let run = FilterRun::new(&model, &parameters, &records, &Options::new().method(Method::Ffsp), &Request::new())?;
    run.for_each(|_, cell| -> Result<()> { Ok(writer.write(&cell)?) })?;
    bench.report(
        Row::figure("Peak memory to filter a million fixed cells", bench.peak_megabytes()?, "MB").at_most(1000.0),
    );
    Ok(())
}

fn spread(bench: &mut Bench, parameter: &str) -> Result<()> {
    let plain = Model::from_toml(include_str!("../../fit/models/yeast.toml"))?;
    let model = plain.to_builder().spread(parameter, "0.3").build()?;
    let records = match bench.data("yeast/data.csv")? {
        Some(path) => TableReader::new(&model).read_path(path)?.records,
        None => {
            let experiment = Experiment::until(240.0).every(2.0).cells(130).seed(1);
            let cells = crnfilter::simulate(&model, &model.parameters(), &Options::new(), &experiment)?;
            cells.into_iter().map(|cell| cell.record).collect()
        }
    };
    let ratio = likelihood(bench, &model, &records)? / likelihood(bench, &plain, &records)?;
    bench.report(
        Row::figure(format!("Time of the yeast likelihood with a spread of 0.3 in `{parameter}`"), ratio, "times")
            .at_most(15.0),
    );
    Ok(())
}

bench_harness::suite![
    "a-million-cells" => a_million_cells,
    "spread-in-switching" => |bench| spread(bench, "k_on"),
    "spread-in-transcription" => |bench| spread(bench, "k_tx"),
];
