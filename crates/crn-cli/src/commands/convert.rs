//! `crn convert`.

use std::io::Write;
use std::path::PathBuf;

use clap::ValueHint;
use crnfilter::io::{ModelFormat, annotated_parts, read_model, to_sbml};

use crate::console;
use crate::failure::{Failure, Outcome};
use crate::files::Files;

/// Convert a model between SBML and TOML
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crn convert model.xml model.toml
  crn convert model.toml - --to sbml")]
pub(crate) struct Args {
    /// The model, as TOML or SBML
    #[arg(value_name = "IN", value_hint = ValueHint::FilePath)]
    input: PathBuf,
    /// The file to write, ending in .toml, .xml or .sbml; `-` is standard output
    #[arg(value_name = "OUT", value_hint = ValueHint::FilePath)]
    output: PathBuf,
    /// The format to write, where the name does not say
    #[arg(long, value_name = "FORMAT", value_parser = ["toml", "sbml"])]
    to: Option<String>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let named = args.to.map_or(args.output.clone(), |format| format!("model.{format}").into());
    let Some(format) = ModelFormat::of_path(named) else {
        let message = format!("the name {} does not say which format to write", args.output.display());
        return Err(Failure::usage(message, "end it in .toml, .xml or .sbml, or add `--to toml` or `--to sbml`"));
    };
    let loaded = read_model(&args.input)?;
    loaded.warnings.iter().for_each(console::warn);
    let text = match format {
        ModelFormat::Toml => loaded.model.to_toml(),
        _ => {
            let parts = annotated_parts(&loaded.model);
            if !parts.is_empty() {
                console::say(format_args!("note: kept in an annotation that only crn reads: {}", parts.join(", ")));
            }
            to_sbml(&loaded.model)?
        }
    };
    let mut files = Files::beside(loaded.network.iter().chain([&args.input]));
    files.create(&args.output)?.write_all(text.as_bytes())?;
    files.commit()
}
