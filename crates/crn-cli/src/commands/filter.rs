//! `crn filter`.

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueHint;
use crnfilter::io::{EstimateWriter, PathWriter, PmfWriter};
use crnfilter::report::FilterPage;
use crnfilter::{FilterRun, Options, Record, Request};

use crate::args::{
    EXACT, MONTE_CARLO, MethodArgs, OUTPUT, PageArgs, Problem, RunArgs, count, finite, fraction, positive,
};
use crate::console::{self, counted};
use crate::failure::{Failure, Outcome};
use crate::files::{Files, fill};
use crate::progress;

/// Estimate the hidden species from data
#[derive(clap::Args)]
#[command(after_help = "\
Prints cell,time,species,mean,sd,lower,median,upper for every species at each row of the data.

Examples:
  crn filter --example gene-switch
  crn filter model.toml data.csv --smooth --report report.html --out estimates.csv
  crn filter model.toml data.csv --method particle --particles 1e5 --seed 1
  microscope | crn filter model.toml --follow")]
pub(crate) struct Args {
    /// Condition each estimate on the whole record, not only on the rows up to its time
    #[arg(long)]
    smooth: bool,
    /// Also estimate at this spacing
    #[arg(long, value_name = "DT", value_parser = positive)]
    every: Option<f64>,
    /// Also estimate at these times; those after the last row are forecasts
    #[arg(long, value_name = "T,…", value_delimiter = ',', value_parser = finite, allow_hyphen_values = true)]
    at: Vec<f64>,
    /// Forecast up to this time, at the spacing of --every
    #[arg(long, value_name = "T", value_parser = finite, allow_hyphen_values = true)]
    until: Option<f64>,
    /// The probability between `lower` and `upper`
    #[arg(long, value_name = "P", default_value_t = 0.9, value_parser = fraction)]
    level: f64,
    /// Answer each row of standard input as it arrives
    #[arg(long, conflicts_with_all = ["smooth", "every", "at", "until", "paths", "report", "plot", "truth"])]
    follow: bool,
    #[command(flatten)]
    pub run: RunArgs,
    /// Write the log-likelihood and the accuracy of each cell, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub summary: Option<PathBuf>,
    /// Write the distribution of each species at each time
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub pmf: Option<PathBuf>,
    /// Write N draws of the hidden path, given the whole record
    #[arg(long, num_args = 2, value_names = ["N", "FILE"], action = clap::ArgAction::Set, help_heading = OUTPUT)]
    paths: Option<Vec<PathBuf>>,
    #[command(flatten)]
    page: PageArgs,
    /// The cell that --plot shows [default: the first]
    #[arg(long, value_name = "CELL", requires = "plot", help_heading = OUTPUT)]
    plot_cell: Option<String>,
    /// Draw these true counts in the report and the plot, as `crn simulate --truth` writes them
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    truth: Option<PathBuf>,
    /// Prove that the error is within the tolerance, or fail
    #[arg(long, help_heading = EXACT)]
    certify: bool,
    #[command(flatten)]
    method: MethodArgs,
    /// Carry the parameters that have priors as states of `particle`, and print their posterior through time
    #[arg(long, help_heading = MONTE_CARLO)]
    learn_parameters: bool,
    #[command(flatten)]
    pub problem: Problem,
}

impl Args {
    pub(super) fn options(&self) -> Options {
        self.method.options().certify(self.certify).learn_parameters(self.learn_parameters)
    }

    pub(super) fn request(&self) -> Request {
        let mut request = Request::new().smooth(self.smooth).at(&self.at).level(self.level).seed(self.run.seed);
        (request.every, request.until) = (self.every, self.until);
        request.pmf(self.pmf.is_some())
    }

    fn paths(&self) -> Result<Option<(usize, &PathBuf)>, Failure> {
        let Some([number, file]) = self.paths.as_deref() else { return Ok(None) };
        let invalid =
            |why| Failure::usage(format!("invalid N for `--paths N FILE`: {why}"), "such as `--paths 20 paths.csv`");
        Ok(Some((count(&number.to_string_lossy()).map_err(invalid)?, file)))
    }
}

pub(crate) fn run(args: Args) -> Outcome {
    let options = args.options();
    options.check()?;
    if args.follow {
        return super::follow::run(&args);
    }
    let (draws, paths_file) = args.paths()?.unzip();
    let loaded = args.problem.load()?;
    let (model, records) = (&loaded.model, &loaded.records);
    let truth = if args.page.is_wanted() { args.problem.truth(model, args.truth.as_deref())? } else { None };
    if args.truth.is_some() && !args.page.is_wanted() {
        console::warn("`--truth` has no effect without `--report` or `--plot`; `crn compare` scores against it");
    }

    let monitor = args.run.start()?;
    let mut files = Files::beside(loaded.sources.iter().chain(&args.truth));
    let summary_file = files.optional(args.summary.as_ref())?;
    let (report_file, plot_file) =
        (files.optional(args.page.report.as_ref())?, files.optional(args.page.plot.as_ref())?);
    let mut pmfs = files.optional(args.pmf.as_ref())?.map(|file| PmfWriter::new(file, model)).transpose()?;
    let mut paths = files.optional(paths_file)?.map(|file| PathWriter::new(file, model)).transpose()?;
    let mut results = Some(files.results(&args.run)?);

    let started = Instant::now();
    let request = args.request().paths(draws.unwrap_or(0)).monitor(monitor.clone());
    let prepare = || FilterRun::new(model, &loaded.parameters, records, &options, &request);
    let mut run = progress::watch(&monitor, None, "trying the methods", prepare)?;
    let choice = run.choice();
    console::method(choice.method, choice.automatic.then_some(&choice.reason));
    let mut page = args
        .page
        .is_wanted()
        .then(|| FilterPage::new(&mut run, args.plot_cell.as_deref(), &loaded.provenance()))
        .transpose()?;

    // The header waits for the first result, so that a run which fails prints nothing.
    let mut estimates = None;
    let rows: usize = records.iter().map(Record::len).sum();
    let summary =
        progress::watch(&monitor, Some(rows as u64), if args.smooth { "smoothing" } else { "filtering" }, || {
            run.for_each(|record, cell| -> Outcome {
                if let Some(results) = results.take() {
                    estimates = Some(EstimateWriter::new(results, model)?);
                }
                estimates.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                pmfs.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                paths.iter_mut().try_for_each(|writer| writer.write(&cell))?;
                Ok(page.iter_mut().try_for_each(|page| page.add(record, &cell, truth.as_ref()))?)
            })
        })?;
    estimates.iter_mut().try_for_each(EstimateWriter::flush)?;
    pmfs.iter_mut().try_for_each(PmfWriter::flush)?;
    paths.iter_mut().try_for_each(PathWriter::flush)?;

    fill(summary_file, || Ok(summary.to_json()))?;
    if let Some(page) = page {
        let page = page.finish(&summary);
        fill(report_file, || Ok(page.html()))?;
        fill(plot_file, || page.svg())?;
    }
    files.commit()?;
    let (verb, seconds) = (if args.smooth { "smoothed" } else { "filtered" }, started.elapsed().as_secs_f64());
    console::say(format_args!(
        "{verb} {} of {} in {seconds:.2} s",
        counted(rows, "row"),
        counted(records.len(), "cell")
    ));
    console::conclude(&summary);
    console::failed_cells(&summary.failed, records.len())
}
