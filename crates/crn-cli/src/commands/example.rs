//! `crn example`.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::{Error, ErrorKind, Example};

use crate::console;
use crate::failure::Outcome;
use crate::files::Files;

/// List the built-in examples, or write one out
#[derive(clap::Args)]
#[command(after_help = "\
An example is a folder with model.toml, simulated data in data.csv, and the true counts in truth.csv.

Examples:
  crn example
  crn example gene-switch && crn filter gene-switch/model.toml gene-switch/data.csv")]
pub(crate) struct Args {
    /// The example to write out
    #[arg(value_parser = crate::args::example())]
    name: Option<Example>,
    /// The folder to write to [default: the example's name]
    #[arg(long, short, value_name = "DIR", requires = "name", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// Replace files that exist and differ
    #[arg(long, requires = "name")]
    force: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    let Some(example) = args.name else { return list() };
    let folder = args.out.unwrap_or_else(|| example.name().into());
    let texts =
        [("model.toml", example.model_text()), ("data.csv", example.data_text()), ("truth.csv", example.truth_text())];
    let texts = texts.map(|(name, text)| (folder.join(name), text));
    let is_edited = |(path, text): &&(PathBuf, &str)| fs::read(path).is_ok_and(|old| old != text.as_bytes());
    if let Some((path, _)) = texts.iter().find(is_edited).filter(|_| !args.force) {
        let error = Error::new(ErrorKind::Io, format!("{} exists, and is not the example's", path.display()));
        return Err(error.with_help("pick another folder with `--out`, or replace it with `--force`").into());
    }
    fs::create_dir_all(&folder)
        .map_err(|error| Error::new(ErrorKind::Io, format!("cannot create {}: {error}", folder.display())))?;
    let mut files = Files::beside([]);
    for (path, text) in &texts {
        files.create(path)?.write_all(text.as_bytes())?;
    }
    files.commit()?;
    let [model, data, truth] = texts.map(|(path, _)| path.display().to_string());
    console::say(format_args!("wrote {model}, {data} and {truth}"));
    let mapping = example.input_column().map(|(name, header)| format!(" --input {name}={header}")).unwrap_or_default();
    let mapping = mapping + if example.has_fixed_cells() { " --fixed-cells" } else { "" };
    console::say(format_args!("try: crn filter {model} {data}{mapping} --truth {truth} --report report.html"));
    Ok(())
}

fn list() -> Outcome {
    let mut out = io::stdout().lock();
    for example in Example::all() {
        let model = example.model();
        let mut kinds: Vec<&str> = model.observations().iter().map(|seen| seen.kind().name()).collect();
        kinds.dedup();
        writeln!(out, "{:18} {:9} {}", example.name(), kinds.join("+"), model.name().unwrap_or_default())?;
    }
    Ok(())
}
