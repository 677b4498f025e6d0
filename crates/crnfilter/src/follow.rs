//! Filters for cells whose rows arrive one at a time, in any interleaving.

use std::collections::HashMap;

use crn_io::InputTable;
use crn_model::{Error, ErrorKind, Estimate, Filter, Inference, Model, OnlineFilter, Parameters, Record};
use crn_model::{Request, Result, Row};

use crate::auto::{Choice, Purpose, choose};
use crate::{Options, Summary, with_levels};

type Levels = Vec<(String, String)>;

/// An online filter for each cell that appears in a stream of rows.
///
/// For a control loop over one cell, [`Filter::online`] offers more: inputs, forecasts and copies.
///
/// ```
/// use crnfilter::{Example, Follower, Options, Request};
///
/// let example = Example::named("gene-switch")?;
/// let (model, record) = (example.model(), &example.records()[0]);
/// let mut follower = Follower::new(&model, &model.parameters(), &Options::new(), &Request::new())?;
/// for row in record.rows().take(5) {
///     assert_eq!(follower.observe(record.cell(), &row)?.time, row.time());
/// }
/// # Ok::<(), crnfilter::Error>(())
/// ```
pub struct Follower {
    model: Model,
    parameters: Parameters,
    options: Options,
    request: Request,
    inputs: Option<InputTable>,
    choice: Option<Choice>,
    /// For each set of conditions, the filter and its values.
    filters: HashMap<Levels, (Box<dyn Filter>, Parameters)>,
    positions: HashMap<String, usize>,
    cells: Vec<(String, Result<Box<dyn OnlineFilter>>)>,
}

impl Follower {
    /// A follower that has seen no row. If the options name no method, it is chosen at the first row.
    pub fn new(model: &Model, parameters: &Parameters, options: &Options, request: &Request) -> Result<Self> {
        options.check()?;
        request.check()?;
        if options.method.is_some() {
            options.build(model)?;
        }
        let (model, parameters) = (model.clone(), parameters.clone());
        let (options, request) = (options.clone(), request.clone());
        let (inputs, choice, filters, positions, cells) = Default::default();
        Ok(Self { model, parameters, options, request, inputs, choice, filters, positions, cells })
    }

    /// Gives each cell its schedules from a table of inputs.
    #[must_use]
    pub fn input_table(mut self, table: InputTable) -> Self {
        self.inputs = Some(table);
        self
    }

    /// The method and why, once a row has been seen.
    pub fn choice(&self) -> Option<&Choice> {
        self.choice.as_ref()
    }

    /// Whether a row of this cell has been refused.
    pub fn has_failed(&self, cell: &str) -> bool {
        self.positions.get(cell).is_some_and(|&position| self.cells[position].1.is_err())
    }

    /// Takes in the next row of a cell, and returns the estimate at its time.
    ///
    /// A cell that fails stays failed, since its later estimates would lack a row. The other cells go on.
    pub fn observe(&mut self, cell: &str, row: &Row) -> Result<Estimate> {
        self.observe_under(cell, &[], row)
    }

    /// The same for a cell with a level in each column by which parameters differ. Those of its first row count.
    pub fn observe_under(&mut self, cell: &str, conditions: &[(String, String)], row: &Row) -> Result<Estimate> {
        let position = match self.positions.get(cell) {
            Some(&position) => position,
            None => {
                let filter = self.start(cell, conditions, row).map_err(|error| error.in_cell(cell));
                self.positions.insert(cell.to_owned(), self.cells.len());
                self.cells.push((cell.to_owned(), filter));
                self.cells.len() - 1
            }
        };
        let filter = &mut self.cells[position].1;
        let estimate = filter.as_mut().map_err(|error| error.clone())?.observe(row);
        estimate.map_err(|error| error.in_cell(cell)).inspect_err(|error| {
            if error.kind() != ErrorKind::Cancelled {
                *filter = Err(error.clone());
            }
        })
    }

    /// The log-likelihood and the accuracy so far. It fails if no row has been taken in.
    pub fn summary(&self) -> Result<Summary> {
        let choice = self.choice().ok_or_else(|| Error::new(ErrorKind::Data, "the data have no rows"))?;
        let mut summary = Summary::of_choice(choice, self.options.unused_by(choice.method.name())).with_outputs(
            &self.model,
            &self.parameters,
            &self.options,
        );
        for (cell, filter) in &self.cells {
            match filter {
                Ok(filter) => {
                    let mut inference = Inference::new(cell, filter.log_likelihood(), Vec::new());
                    inference.diagnostics = filter.diagnostics();
                    summary.add(&inference);
                }
                Err(error) => summary.add_failure(error.clone()),
            }
        }
        Ok(summary)
    }

    fn start(&mut self, cell: &str, conditions: &[(String, String)], row: &Row) -> Result<Box<dyn OnlineFilter>> {
        let mut options = self.options.clone();
        let own = conditions.iter().cloned().chain([("cell".to_owned(), cell.to_owned())]);
        for (column, level) in own.filter(|(column, _)| self.model.conditions().contains(&column.as_str())) {
            options.condition.retain(|default| default.0 != column);
            options.condition.push((column, level));
        }
        let own = self.inputs.as_ref().map(|inputs| inputs.model(&self.model, Some(cell))).transpose()?;
        if own.is_some() || !self.filters.contains_key(&options.condition) {
            let (model, parameters) =
                with_levels(own.as_ref().unwrap_or(&self.model), &self.parameters, &[], &options)?;
            let choice = match &mut self.choice {
                Some(choice) => choice,
                unchosen => {
                    let mut record = Record::new(&model, cell);
                    record.push(row)?;
                    let mut choice = choose(&model, &parameters, &[record], &options, Purpose::Filter, &self.request)?;
                    if choice.automatic {
                        choice.reason.push_str(", judging by the first row");
                    }
                    unchosen.insert(choice)
                }
            };
            self.filters.insert(options.condition.clone(), (choice.configure(&options).build(&model)?, parameters));
        }
        let (filter, parameters) = &self.filters[&options.condition];
        filter.online(parameters, cell, &self.request)
    }
}
