//! The model and the data: files, or an example.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint};
use crnfilter::arguments::{
    TableOptions,
    command::{CHECK, SOLVE},
};
use crnfilter::io::{InputTable, TableReader, TimeUnit, read_model};
use crnfilter::report::Provenance;
use crnfilter::{Error, ErrorKind, Example, Model, Options, Parameters, Record, Truth};

use super::flags::Flags;
use super::values::assignment;
use crate::console;
use crate::failure::Failure;

/// The name of an example.
pub(crate) fn example() -> impl TypedValueParser<Value = Example> {
    PossibleValuesParser::new(Example::all().iter().map(Example::name)).try_map(|name| Example::named(&name))
}

#[derive(Args)]
struct ModelFiles {
    /// The model, as TOML or SBML
    #[arg(required_unless_present = "example", value_hint = ValueHint::FilePath)]
    model: Option<PathBuf>,
    /// Use a built-in example in place of the files; `crn example` lists them
    #[arg(long, value_name = "NAME", conflicts_with = "model", value_parser = example(), hide_possible_values = true)]
    example: Option<Example>,
    /// Change a parameter or one of its levels, as in `k[wt]=2`, or hold an input at one value (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, f64)>,
    /// Take inputs from this table, which has its own times and may have a cell column
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    input_table: Option<PathBuf>,
}

/// A model with its data, read and ready.
pub(crate) struct Loaded {
    pub model: Model,
    /// The model's values, changed by `--set`.
    pub parameters: Parameters,
    pub records: Vec<Record>,
    /// The files that were read, which no output may replace.
    pub sources: Vec<PathBuf>,
    /// The table of inputs. If it holds for all cells, it is in the model already.
    pub inputs: Option<InputTable>,
    notes: Vec<String>,
    warnings: Vec<String>,
    time_unit: Option<TimeUnit>,
}

impl Loaded {
    fn say(&mut self, table: &str, notes: &[String], warnings: &[String]) {
        notes.iter().for_each(|note| console::say(format_args!("{table}: {note}")));
        warnings.iter().for_each(console::warn);
        self.notes.extend_from_slice(notes);
        self.warnings.extend_from_slice(warnings);
    }

    fn reader(&self, options: &TableOptions, example: Option<Example>) -> Result<TableReader, Error> {
        // A detection limit may be a parameter.
        let model = self.model.with_parameters(&self.parameters)?;
        let reader = example.map_or_else(|| TableReader::new(&model), |example| example.reader(&model));
        Ok(self.inputs.iter().cloned().fold(options.configure(reader), TableReader::input_table))
    }

    /// The command, and what was said while reading, for a report.
    pub(super) fn provenance(&self) -> Provenance {
        let mut provenance = Provenance::default();
        provenance.command = Some(console::command_line());
        (provenance.notes, provenance.warnings) = (self.notes.clone(), self.warnings.clone());
        provenance.time_unit = self.time_unit;
        provenance
    }
}

// For a command that has no data. A doc comment here would replace the command's own.
#[derive(Args)]
pub(crate) struct ModelArgs<const READING: u8 = SOLVE> {
    #[command(flatten)]
    files: ModelFiles,
    #[command(flatten, next_help_heading = "Reading tables")]
    table: Flags<TableOptions, READING>,
    #[command(flatten, next_help_heading = None::<&str>)]
    rest: NoArgs,
}

// Ends a heading of the help.
#[derive(Args)]
struct NoArgs;

impl<const READING: u8> ModelArgs<READING> {
    /// With a table that is the design of a simulation.
    pub(crate) fn load_design(&self, data: &Path, options: &Options) -> Result<Loaded, Failure> {
        self.files.read_with_data(&self.table, Some(data), Some(options))
    }

    pub(crate) fn load_alone(&self, options: &Options) -> Result<Loaded, Failure> {
        if self.files.input_table.is_none() && *self.table != TableOptions::default() {
            return Err(Failure::usage("there is no table for these options to read", "add `--input-table FILE`"));
        }
        let mut loaded = self.files.with_levels(self.files.read(&self.table)?, options)?;
        if let Some(inputs) = loaded.inputs.take() {
            loaded.model = inputs.model(&loaded.model, None)?;
        }
        if let Some(name) = loaded.model.inputs().iter().find(|input| input.changes().is_empty()).map(|i| i.name()) {
            let help = format!(
                "add `--set {name}=VALUE` or `--input-table FILE`, or give it `times` and `values` in the model"
            );
            return Err(Error::new(ErrorKind::Model, format!("input `{name}` has no values")).with_help(help).into());
        }
        Ok(loaded)
    }
}

impl ModelFiles {
    /// For a command whose cells are not known yet, so that any level may be set.
    fn load(&self, options: &TableOptions) -> Result<Loaded, Failure> {
        let mut loaded = self.read(options)?;
        if !loaded.model.conditions().is_empty() {
            loaded.model = loaded.model.with_parameters(&loaded.parameters)?;
        }
        for (name, level) in self.set.iter().filter_map(|(name, _)| name.strip_suffix(']')?.split_once('[')) {
            let variation = loaded.model.variations().iter().find(|variation| variation.name == name);
            if let Some(column) = variation.and_then(|variation| variation.by.as_ref()) {
                loaded.model = loaded.model.with_level(column, level)?;
                loaded.parameters = loaded.model.parameters();
            }
        }
        self.with_levels(loaded, &Options::new())
    }

    /// The model with a file of data, or else with those of the example. A `simulation` takes only their design.
    fn read_with_data(
        &self,
        table: &TableOptions,
        data: Option<&Path>,
        simulation: Option<&Options>,
    ) -> Result<Loaded, Failure> {
        let mut loaded = self.read(table)?;
        let read = match (data, self.example) {
            (Some(path), _) => {
                let levels = simulation.map(|options| &options.condition[..]);
                levels.into_iter().fold(loaded.reader(table, None)?, TableReader::design).read_path(path)?
            }
            (None, example) => {
                let example = example.expect("there are data");
                loaded.reader(table, Some(example))?.read_bytes(example.data_text(), example.name())?
            }
        };
        loaded.say("data", &read.notes, &read.warnings);
        loaded.sources.extend(data.map(Path::to_owned));
        self.with_levels(
            Loaded { records: read.records, time_unit: table.time_unit, ..loaded },
            simulation.unwrap_or(&Options::new()),
        )
    }

    /// Gives the model the levels of its data or its condition, and then all of `--set`.
    fn with_levels(&self, loaded: Loaded, options: &Options) -> Result<Loaded, Failure> {
        let (model, _) = crnfilter::with_levels(&loaded.model, &loaded.parameters, &loaded.records, options)?;
        let (model, parameters) =
            crnfilter::assign(&model, self.set.iter().map(|(name, value)| (name.as_str(), *value)))?;
        Ok(Loaded { model, parameters, ..loaded })
    }

    /// The model, with those values of `--set` that name no level.
    fn read(&self, options: &TableOptions) -> Result<Loaded, Failure> {
        let (model, network, warnings) = match (&self.example, &self.model) {
            (Some(example), _) => (example.model(), None, Vec::new()),
            (None, path) => {
                let file = read_model(path.as_deref().expect("a model is required without an example"))?;
                (file.model, file.network, file.warnings)
            }
        };
        warnings.iter().for_each(console::warn);
        let plain = self.set.iter().filter(|(name, _)| !name.contains('['));
        let (model, parameters) = crnfilter::assign(&model, plain.map(|(name, value)| (name.as_str(), *value)))?;
        let sources = self.model.iter().chain(&self.input_table).cloned().chain(network).collect();
        let (records, inputs, notes, time_unit) = Default::default();
        let mut loaded = Loaded { model, parameters, records, sources, inputs, notes, warnings, time_unit };
        if let Some(path) = &self.input_table {
            let table = options.configure(TableReader::new(&loaded.model)).read_inputs_path(path)?;
            if let Some((name, _)) = self.set.iter().find(|(name, _)| table.has_input(name)) {
                let message = format!("the input `{name}` is given both by `--set` and by `--input-table`");
                return Err(Failure::usage(message, "leave out one of them"));
            }
            loaded.say("inputs", &table.notes, &table.warnings);
            if table.cells().is_empty() {
                loaded.model = table.model(&loaded.model, None)?;
            }
            loaded.inputs = Some(table);
        }
        Ok(loaded)
    }
}

#[derive(Args)]
pub(crate) struct Problem {
    #[command(flatten)]
    model: ModelFiles,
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

    /// The model and any table of inputs, without the data.
    pub(crate) fn load_model(&self) -> Result<Loaded, Failure> {
        self.model.load(&self.table)
    }

    /// A reader for a file of data, or for those of an `example`.
    pub(crate) fn reader(&self, loaded: &Loaded, example: Option<Example>) -> Result<TableReader, Error> {
        loaded.reader(&self.table, example)
    }

    pub(crate) fn load(&self) -> Result<Loaded, Failure> {
        if !self.has_data() {
            return Err(Failure::usage(
                "the data are missing",
                "give a table after the model, or `-` for standard input",
            ));
        }
        self.model.read_with_data(&self.table, self.data.as_deref(), None)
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
