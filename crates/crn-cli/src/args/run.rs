//! The threads, and where results go.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use crnfilter::arguments::{PlotOptions, command::FILTER};
use crnfilter::report::Provenance;
use crnfilter::{Error, ErrorKind, Model, Monitor, Options, ParameterDraws, Request};

use super::flags::Flags;
use super::problem::Loaded;
use crate::failure::Failure;
use crate::interrupt;

pub(crate) const OUTPUT: &str = "Output";

#[derive(Args)]
pub(crate) struct RunArgs {
    /// Write the results here, and not to standard output
    #[arg(long, short, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub out: Option<PathBuf>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl RunArgs {
    /// Starts the threads, and returns a monitor that Ctrl-C cancels.
    pub(crate) fn start(&self) -> Result<Monitor, Failure> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.build_global().map_err(|error| {
            Error::new(ErrorKind::Limit, format!("cannot start the threads: {error}")).with_help("lower `--threads`")
        })?;
        Ok(interrupt::monitor())
    }
}

#[derive(Args)]
pub(crate) struct DrawArgs {
    /// Mix the results over the rows of this CSV file, which has a column for each parameter, as `crn fit --draws` writes it
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub with_draws: Option<PathBuf>,
}

impl DrawArgs {
    /// The options, with any draws.
    pub(crate) fn add_to(&self, options: &Options, model: &Model) -> Result<Options, Failure> {
        let draws = self.with_draws.as_ref().map(|path| ParameterDraws::read_path(model, path)).transpose()?;
        Ok(draws.into_iter().fold(options.clone(), Options::with_draws))
    }
}

#[derive(Args)]
pub(crate) struct PageArgs<const COMMAND: u8 = FILTER> {
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub report: Option<PathBuf>,
    /// Write the main figure
    #[arg(long, value_name = "FILE.svg", value_parser = svg_file, value_hint = ValueHint::FilePath, help_heading = OUTPUT)]
    pub plot: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Figures")]
    figures: Flags<PlotOptions, COMMAND>,
    #[command(flatten, next_help_heading = None::<&str>)]
    rest: EndOfFigures,
}

// Ends a heading of the help.
#[derive(Args)]
struct EndOfFigures;

impl<const COMMAND: u8> PageArgs<COMMAND> {
    /// What a report needs to know. A choice that cannot be drawn is refused here, before the work.
    pub(crate) fn provenance(&self, loaded: &Loaded, request: &Request) -> Result<Provenance, Failure> {
        if !self.is_wanted() && *self.figures != PlotOptions::default() {
            return Err(Failure::usage(
                "there is no figure for the `--plot-…` options",
                "add `--plot FILE` or `--report FILE`",
            ));
        }
        let mut provenance = loaded.provenance();
        provenance.selection = self.figures.selection();
        provenance.check(&loaded.model, &loaded.records, request)?;
        Ok(provenance)
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.report.is_some() || self.plot.is_some()
    }
}

/// SVG under the name of another format would be a file that nothing opens.
fn svg_file(name: &str) -> Result<PathBuf, String> {
    let ending = Path::new(name).extension().map(|ending| ending.to_string_lossy().to_lowercase());
    match ending.as_deref() {
        Some("png" | "pdf" | "jpg" | "jpeg" | "tif" | "tiff" | "eps" | "gif") => {
            Err("the figure is SVG; end the name in .svg".into())
        }
        _ => Ok(name.into()),
    }
}
