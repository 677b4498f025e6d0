//! Models with simulated data and the truth behind them, built into the library.

use crn_io::TableReader;
use crn_model::engine::unknown_name;
use crn_model::{ErrorKind, Model, Record, Result};

use crate::Truth;

/// A built-in model, with data that were simulated from it at its own parameter values.
///
/// Together the examples cover every kind of observation, and each has priors to fit.
#[derive(Clone, Copy, Debug)]
pub struct Example {
    name: &'static str,
    model: &'static str,
    data: &'static str,
    truth: &'static str,
    input_column: Option<(&'static str, &'static str)>,
    has_fixed_cells: bool,
}

macro_rules! example {
    ($name:literal) => {
        Example {
            name: $name,
            model: include_str!(concat!("../data/", $name, "/model.toml")),
            data: include_str!(concat!("../data/", $name, "/data.csv")),
            truth: include_str!(concat!("../data/", $name, "/truth.csv")),
            input_column: None,
            has_fixed_cells: false,
        }
    };
}

const EXAMPLES: &[Example] = &[
    example!("gene-switch"),
    example!("seir"),
    example!("two-state"),
    example!("light-pulse"),
    example!("telegraph"),
    example!("outbreak"),
    example!("predator-prey"),
    Example { input_column: Some(("background", "Background")), ..example!("luciferase") },
    example!("dividing-cells"),
    example!("seasonal-epidemic"),
    example!("town-outbreak"),
    example!("ms2-spot"),
    Example { has_fixed_cells: true, ..example!("two-genotypes") },
];

impl Example {
    /// Every example.
    pub fn all() -> &'static [Self] {
        EXAMPLES
    }

    /// The example of this name.
    pub fn named(name: &str) -> Result<Self> {
        let unknown = || unknown_name(ErrorKind::Usage, "example", name, EXAMPLES.iter().map(Self::name));
        EXAMPLES.iter().copied().find(|example| example.name == name).ok_or_else(unknown)
    }

    /// Its name, such as `gene-switch`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The model.
    pub fn model(&self) -> Model {
        Model::from_toml(self.model).expect("a built-in model is valid")
    }

    /// The data, one record for each cell.
    pub fn records(&self) -> Vec<Record> {
        self.reader(&self.model()).read_bytes(self.data, self.name).expect("a built-in table is valid").records
    }

    /// The true counts at each row of the data.
    pub fn truth(&self) -> Truth {
        Truth::read_bytes(&self.model(), self.truth.as_bytes(), self.name).expect("a built-in truth is valid")
    }

    /// The text of the model file.
    pub fn model_text(&self) -> &'static str {
        self.model
    }

    /// The data as CSV.
    pub fn data_text(&self) -> &'static str {
        self.data
    }

    /// The truth as CSV.
    pub fn truth_text(&self) -> &'static str {
        self.truth
    }

    /// An input and the header of the columns that it is averaged from, where the data need such a mapping.
    pub fn input_column(&self) -> Option<(&'static str, &'static str)> {
        self.input_column
    }

    /// Whether each row of the data is a cell of its own.
    pub fn has_fixed_cells(&self) -> bool {
        self.has_fixed_cells
    }

    /// A reader that is set up for the data, under the example's model or a variant of it.
    pub fn reader(&self, model: &Model) -> TableReader {
        let reader = TableReader::new(model).fixed_cells(self.has_fixed_cells);
        self.input_column.into_iter().fold(reader, |reader, (name, header)| reader.input(name, header))
    }
}
