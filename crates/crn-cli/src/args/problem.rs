//! The model and the data: files, or an example.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint};
use crnfilter::arguments::{TableOptions, command::CHECK};
use crnfilter::io::{TableReader, TimeUnit, read_model};
use crnfilter::report::Provenance;
use crnfilter::{Error, ErrorKind, Example, Model, Parameters, Record, Truth};

use super::flags::Flags;
use super::values::assignment;
use crate::console;
use crate::failure::Failure;

/// The name of an example.
pub(crate) fn example() -> impl TypedValueParser<Value = Example> {
    PossibleValuesParser::new(Example::all().iter().map(Example::name)).try_map(|name| Example::named(&name))
}

#[derive(Args)]
pub(crate) struct ModelArgs {
    /// The model, as TOML or SBML
    #[arg(required_unless_present = "example", value_hint = ValueHint::FilePath)]
    model: Option<PathBuf>,
    /// Use a built-in example in place of the files; `crn example` lists them
    #[arg(long, value_name = "NAME", conflicts_with = "model", value_parser = example(), hide_possible_values = true)]
    example: Option<Example>,
    /// Change a parameter, or hold an input at one value (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, f64)>,
}

/// A model with its data, read and ready.
pub(crate) struct Loaded {
    pub model: Model,
    /// The model's values, changed by `--set`.
    pub parameters: Parameters,
    pub records: Vec<Record>,
    /// The files that were read, which no output may replace.
    pub sources: Vec<PathBuf>,
    notes: Vec<String>,
    warnings: Vec<String>,
    time_unit: Option<TimeUnit>,
}

impl Loaded {
    /// The command, and what was said while reading, for a report.
    pub(crate) fn provenance(&self) -> Provenance {
        let mut provenance = Provenance::default();
        provenance.command = Some(console::command_line());
        (provenance.notes, provenance.warnings) = (self.notes.clone(), self.warnings.clone());
        provenance.time_unit = self.time_unit;
        provenance
    }
}

impl ModelArgs {
    /// For a command that has no data to take an input from.
    pub(crate) fn load_alone(&self) -> Result<Loaded, Failure> {
        let loaded = self.load()?;
        if let Some(name) = loaded.model.inputs().iter().find(|input| input.changes().is_empty()).map(|i| i.name()) {
            let help = format!("add `--set {name}=VALUE`, or give it `times` and `values` in the model");
            return Err(Error::new(ErrorKind::Model, format!("input `{name}` has no values")).with_help(help).into());
        }
        Ok(loaded)
    }

    pub(crate) fn load(&self) -> Result<Loaded, Failure> {
        let (model, network, warnings) = match (&self.example, &self.model) {
            (Some(example), _) => (example.model(), None, Vec::new()),
            (None, path) => {
                let file = read_model(path.as_deref().expect("a model is required without an example"))?;
                (file.model, file.network, file.warnings)
            }
        };
        warnings.iter().for_each(console::warn);
        let (model, parameters) =
            crnfilter::assign(&model, self.set.iter().map(|(name, value)| (name.as_str(), *value)))?;
        let sources = self.model.iter().cloned().chain(network).collect();
        Ok(Loaded { model, parameters, records: Vec::new(), sources, notes: Vec::new(), warnings, time_unit: None })
    }
}

#[derive(Args)]
pub(crate) struct Problem {
    #[command(flatten)]
    pub model: ModelArgs,
    /// The data, as CSV, other delimited text or .xlsx; `-` is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub data: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Reading the table (a HEADER may hold `*`, or be a position such as @3)")]
    pub table: Flags<TableOptions, CHECK>,
}

impl Problem {
    pub(crate) fn has_data(&self) -> bool {
        self.data.is_some() || self.model.example.is_some()
    }

    pub(crate) fn reader(&self, model: &Model) -> TableReader {
        self.table.configure(TableReader::new(model))
    }

    pub(crate) fn load(&self) -> Result<Loaded, Failure> {
        if !self.has_data() {
            return Err(Failure::usage(
                "the data are missing",
                "give a table after the model, or `-` for standard input",
            ));
        }
        let mut loaded = self.model.load()?;
        let table = match (&self.model.example, &self.data) {
            (Some(example), _) => {
                let reader = self.table.configure(example.reader(&loaded.model));
                reader.read_bytes(example.data_text(), example.name())?
            }
            (None, path) => self.reader(&loaded.model).read_path(path.as_deref().expect("there are data"))?,
        };
        table.notes.iter().for_each(|note| console::say(format_args!("data: {note}")));
        table.warnings.iter().for_each(console::warn);
        loaded.warnings.extend(table.warnings);
        loaded.sources.extend(self.data.clone());
        Ok(Loaded { records: table.records, notes: table.notes, time_unit: self.table.time_unit, ..loaded })
    }

    /// The truth in `file`, or else the example's own.
    pub(crate) fn truth(&self, model: &Model, file: Option<&Path>) -> Result<Option<Truth>, Failure> {
        let TableOptions { time_scale, time_shift, time_unit, .. } = self.table.0;
        let has_own_clock = time_scale.is_none() && time_shift.is_none() && time_unit.is_none();
        match (file, &self.model.example) {
            (Some(file), _) => Ok(Some(Truth::read_path(model, file)?)),
            (None, example) => Ok(example.filter(|_| has_own_clock).map(|example| example.truth())),
        }
    }
}
