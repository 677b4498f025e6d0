//! Which column holds what.

use crn_model::{Model, ObservationKind, Result};

use super::allocation::{Allocation, Role, absent, mapped};
use super::header::Header;
use super::observables::{self, Observables};
use super::options::Options;
use super::selection::Selection;
use super::wide::{cell_columns, refuse_repeats};
use super::{calendar, names};
use crate::message::{fault, listed};

#[derive(Debug)]
pub(super) struct Layout {
    pub headers: Vec<String>,
    pub time: usize,
    /// The day of each row, where `time` holds only the clock.
    pub date: Option<usize>,
    pub timeless: bool,
    /// The columns that together name a cell.
    pub cells: Vec<usize>,
    pub fixed_cells: bool,
    pub replicates: bool,
    pub selection: Selection,
    /// The columns that `by` names, each under the model's name for it.
    pub conditions: Vec<(String, usize)>,
    /// If each row holds one observable, `measured` has the columns of its values.
    pub observables: Option<Observables>,
    /// The column of each observation or, in a wide table, of each cell.
    pub measured: Vec<Option<usize>>,
    /// For each observation, whether it is measured at every row of a design that has no column for it.
    pub planned: Vec<bool>,
    pub wide: bool,
    /// For each input, the columns to average.
    pub inputs: Vec<Vec<usize>>,
    /// Columns that nothing uses, and that the caller did not ask to leave out.
    pub unused: Vec<usize>,
    pub ignored: Vec<usize>,
}

const PICK_CELL: &str = "pick one with `--cell-column`; in a wide table, give each cell its own header";

impl Layout {
    pub(super) fn new(model: &Model, options: &Options, header: &Header) -> Result<Self> {
        let layout = Self::assign(model, &options.restricted_to(&header.names), header);
        layout.map_err(|error| if header.line > 0 { error.at_line(header.line) } else { error })
    }

    fn assign(model: &Model, options: &Options, header: &Header) -> Result<Self> {
        let headers = &header.names;
        let observations: Vec<&str> = model.observations().iter().map(|observation| observation.name()).collect();
        let input_names: Vec<&str> = model.inputs().iter().map(|input| input.name()).collect();
        let is_waived = |name: &str| options.allow_absent || options.ignored.iter().any(|ignored| ignored == name);
        let mut allocation = Allocation { headers, roles: vec![Role::Free; headers.len()] };
        for choice in &options.ignored {
            let mut columns = names::select(headers, choice);
            // Doing without `Y` must not take the column of `y` with it.
            if observations.contains(&choice.as_str()) {
                columns
                    .retain(|&column| headers[column] == *choice || !observations.contains(&headers[column].as_str()));
            }
            if columns.is_empty() && !observations.contains(&choice.as_str()) {
                return Err(allocation.unknown(choice, "--ignore"));
            }
            columns.into_iter().for_each(|column| allocation.roles[column] = Role::Ignored);
        }

        let mut selection = Selection::default();
        for (choice, value) in &options.kept {
            let column = allocation.single(
                &names::select(headers, choice),
                "the values of `--where`",
                "pick one by position, such as `@1`",
            )?;
            selection.add(column.ok_or_else(|| allocation.unknown(choice, "--where"))?, value);
        }
        let time = time_column(&mut allocation, header)?;
        let mut cells = Vec::new();
        for choice in &options.cell_columns {
            let columns = allocation.chosen(choice, "--cell-column")?;
            cells.extend(allocation.single(&columns, "the cell", PICK_CELL)?.filter(|column| !cells.contains(column)));
        }

        let conditions = condition_columns(&mut allocation, model, options)?;
        let mut observables = observable_column(&mut allocation, model, options, header);
        let is_column = |pair: &&(String, String)| observables.is_none() || !names::select(headers, &pair.1).is_empty();
        let input_columns: Vec<_> = options.inputs.iter().filter(is_column).cloned().collect();
        let observed = if observables.is_some() { &[] } else { &options.observed[..] };
        let mut inputs = mapped(&mut allocation, &input_columns, &input_names, "input", "--input")?;
        let mut measured = mapped(&mut allocation, observed, &observations, "observation", "--observe")?;
        let (inputs_mapped, is_mapped): (Vec<bool>, bool) =
            (inputs.iter().map(|columns| !columns.is_empty()).collect(), !observed.is_empty());
        // Exact names go first, so that `S` and `s` each find their own column.
        for strictness in 0..3 {
            for (name, columns) in observations.iter().zip(&mut measured).chain(input_names.iter().zip(&mut inputs)) {
                if columns.is_empty() {
                    *columns = allocation.take(allocation.free(|header| names::is_named(header, name, strictness)));
                }
            }
        }
        if cells.is_empty() && !options.fixed_cells {
            cells = allocation.take(allocation.free(names::is_cell_header));
            allocation.single(&cells, "the cell", PICK_CELL)?;
        }
        if cells.is_empty() && observables.is_some() && !options.fixed_cells {
            let has_values = |&column: &usize| header.sample.iter().any(|row| !row.get(column).is_blank());
            cells =
                allocation.take(allocation.free(names::is_petab_cell_header).into_iter().filter(has_values).collect());
        }
        allocation.take(conditions.iter().map(|condition| condition.1).collect());
        for column in selection.columns().filter(|&column| allocation.roles[column] == Role::Free).collect::<Vec<_>>() {
            // It may still tell the cells that are kept apart, but it is none of them.
            if measured.iter().all(Vec::is_empty) {
                allocation.roles[column] = Role::Ignored;
            }
        }
        let date = date_column(&allocation, header, time).map(|column| allocation.take(vec![column])[0]);

        for (index, ((input, columns), is_mapped)) in model.inputs().iter().zip(&inputs).zip(inputs_mapped).enumerate()
        {
            let name = input.name();
            if let (Some(&first), true) = (columns.first(), options.is_supplied(name)) {
                let message = format!("the input `{name}` is both in the table of inputs and in a column of the data");
                return Err(fault(message, format!("leave the column out with `--ignore '{}'`", headers[first])));
            } else if let (Some(&first), false) = (columns.first(), is_mapped) {
                let help = format!(
                    "average them with `--input '{name}={}'`, or leave some out with `--ignore`",
                    headers[first]
                );
                allocation.single(columns, &format!("the input `{name}`"), &help)?;
            } else if columns.is_empty() && input.changes().is_empty() && !options.is_supplied(name) {
                let advice = format!("`--input {name}=HEADER`, or give it in an `--input-table`");
                let observables = observables.as_mut().ok_or_else(|| absent(&allocation, "input", name, advice))?;
                observables.required.push(observations.len() + index);
            }
        }

        let has_values = |&column: &usize| {
            !headers[column].is_empty() || header.sample.iter().any(|row| !row.get(column).is_blank())
        };
        // Events have no design but their first counts.
        let is_times_alone = options.design.is_some()
            && observables.is_none()
            && measured.iter().all(Vec::is_empty)
            && !allocation.with(Role::Free).iter().any(has_values)
            && !model.observes(ObservationKind::Events);
        let planned: Vec<bool> = observations.iter().map(|name| is_times_alone && !is_waived(name)).collect();
        let is_waived = |name: &str| is_times_alone || is_waived(name);
        let mut wide = cells.is_empty()
            && match measured.as_slice() {
                [only] if is_mapped => only.len() > 1,
                [only] => only.is_empty() && !is_waived(observations[0]),
                _ => false,
            };
        let mut value = None;
        if let Some(observables) = &mut observables {
            observables.required.extend((0..observations.len()).filter(|&slot| !is_waived(observations[slot])));
            value = value_column(&mut allocation, header, !cells.is_empty() || options.fixed_cells)?;
            wide = value.is_none();
        }
        let measured: Vec<Option<usize>> = if value.is_some() {
            vec![value]
        } else if wide {
            let columns =
                if is_mapped { measured.remove(0) } else { cell_columns(&mut allocation, model, header, time)? };
            refuse_repeats(&allocation, &columns)?;
            if options.fixed_cells && columns.len() > 1 {
                let advice = format!(
                    "`--observe {}=HEADER`; with `--fixed-cells` a cell is a row, not a column",
                    observations[0]
                );
                return Err(absent(&allocation, "observation", observations[0], advice));
            }
            wide = !options.fixed_cells;
            columns.into_iter().map(Some).collect()
        } else {
            let column = |(name, columns): (&&str, &Vec<usize>)| {
                if columns.is_empty() && !is_waived(name) {
                    let advice = format!("`--observe {name}=HEADER`, or do without it with `--ignore {name}`");
                    return Err(absent(&allocation, "observation", name, advice));
                }
                let help =
                    format!("pick one with `--observe {name}=@{}`", columns.first().map_or(1, |column| column + 1));
                allocation.single(columns, &format!("the observation `{name}`"), &help)
            };
            observations.iter().zip(&measured).map(column).collect::<Result<_>>()?
        };
        if options.allow_absent && !observations.is_empty() && measured.iter().all(Option::is_none) {
            let message =
                format!("no column holds any of {}; the table has {}", listed(&observations), listed(headers));
            return Err(fault(message, "name each column as the model does"));
        }
        let unused = allocation.with(Role::Free).into_iter().filter(has_values).collect();
        Ok(Self {
            headers: headers.clone(),
            time,
            date,
            timeless: header.timeless,
            cells: if options.fixed_cells { Vec::new() } else { cells },
            fixed_cells: options.fixed_cells,
            replicates: options.replicates,
            selection,
            conditions,
            observables,
            measured,
            planned,
            wide,
            inputs,
            unused,
            ignored: allocation.with(Role::Ignored),
        })
    }

    /// A header as messages show it.
    pub(super) fn label(&self, column: usize) -> String {
        if self.headers[column].is_empty() { format!("@{}", column + 1) } else { self.headers[column].clone() }
    }

    /// The options that add a column to those that name a cell.
    pub(super) fn cell_options(&self, column: usize) -> String {
        let options = [column].into_iter().chain(self.cells.iter().copied());
        options.map(|column| format!("--cell-column '{}'", self.label(column))).collect::<Vec<_>>().join(" ")
    }

    /// Whether a column's fields become numbers of the records.
    pub(super) fn reads(&self, column: usize) -> bool {
        column == self.time
            || self.measured.contains(&Some(column))
            || self.inputs.iter().flatten().any(|&own| own == column)
    }
}

fn time_column(allocation: &mut Allocation, header: &Header) -> Result<usize> {
    let mut times = header.time_columns.clone();
    if header.timeless {
        return Ok(times[0]);
    }
    if times.iter().any(|&column| allocation.roles[column] == Role::Free) {
        times.retain(|&column| allocation.roles[column] == Role::Free);
    }
    allocation.single(&times, "the time", "pick one with `--time-column`, by header or by position such as `@1`")?;
    Ok(allocation.take(times)[0])
}

/// A condition may share its column with any other use, such as naming the cells.
fn condition_columns(allocation: &mut Allocation, model: &Model, options: &Options) -> Result<Vec<(String, usize)>> {
    let is_replaced = |name: &str| options.design.iter().flatten().any(|level| level.0 == name);
    let (replaced, read): (Vec<&str>, _) =
        model.conditions().into_iter().filter(|&name| name != "cell").partition(|name| is_replaced(name));
    for column in replaced.into_iter().flat_map(|name| names::select(allocation.headers, name)) {
        if allocation.roles[column] == Role::Free {
            allocation.roles[column] = Role::Ignored;
        }
    }
    let column = |name: &str| {
        let found = allocation.single(
            &names::select(allocation.headers, name),
            &format!("the condition `{name}`"),
            "rename one",
        )?;
        found.map(|column| (name.to_owned(), column)).ok_or_else(|| {
            let message =
                format!("a parameter differs by `{name}`, but the table has only {}", listed(allocation.headers));
            fault(message, "add that column, or correct `by` in the model")
        })
    };
    read.into_iter().map(column).collect()
}

/// Where no column bears an observation's name, the column whose fields do.
fn observable_column(
    allocation: &mut Allocation,
    model: &Model,
    options: &Options,
    header: &Header,
) -> Option<Observables> {
    let choices = observables::choices(model, options);
    let observed = || choices.iter().filter(|choice| choice.1 < model.observations().len());
    let is_known = |pair: &(String, String)| choices.iter().any(|choice| choice.0 == pair.1);
    if observed().next().is_none()
        || observed().any(|(choice, _)| !names::select(allocation.headers, choice).is_empty())
        || !options.observed.iter().chain(&options.inputs).all(is_known)
    {
        return None;
    }
    let texts = |column: usize| {
        header.sample.iter().map(move |row| row.get(column)).filter(|field| !field.is_blank() && !field.is_number())
    };
    let by_header = allocation.free(names::is_observable_header).into_iter();
    let names_one =
        |&column: &usize| texts(column).any(|field| observables::slot_of(&choices, &field.text()).is_some());
    // A remark on one row may happen to be a name too.
    let is_full = |&column: &usize| texts(column).count() == header.sample.len();
    let column = by_header.clone().find(names_one).or_else(|| {
        allocation.free(|header| !names::is_cell_header(header)).into_iter().filter(is_full).find(names_one)
    });
    let column = column.or_else(|| by_header.clone().find(|&column| texts(column).next().is_some()))?;
    Some(Observables::new(allocation.take(vec![column])[0], choices))
}

/// The values that go with a column of observables, unless each column is a cell.
fn value_column(allocation: &mut Allocation, header: &Header, is_long: bool) -> Result<Option<usize>> {
    let mut columns = allocation.free(names::is_value_header);
    if columns.is_empty() && is_long {
        columns = allocation
            .free(|header| !header.is_empty() && !names::is_index_header(header) && !names::is_group_header(header));
        columns.retain(|&column| header.sample.iter().any(|row| row.get(column).is_number()));
        if columns.is_empty() {
            return Err(fault("no column holds the values of the observables", "name it `value`"));
        }
    }
    let columns = allocation.take(columns);
    allocation.single(&columns, "the values", "name one `value`, or leave the others out with `--ignore`")
}

/// The column of dates that goes with a column of clock times.
fn date_column(allocation: &Allocation, header: &Header, time: usize) -> Option<usize> {
    let first = header.sample.first()?;
    let has_day = |column: usize| calendar::parse_any(&first.get(column).text()).map(|moment| moment.day.is_some());
    let columns =
        allocation.free(|header| ["date", "day", "datum"].contains(&&*names::fold(names::split_unit(header).0)));
    columns.into_iter().find(|&column| has_day(time) == Some(false) && has_day(column) == Some(true))
}
