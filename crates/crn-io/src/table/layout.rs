//! Which column holds what.

use std::collections::HashSet;

use crn_model::engine::{nearest_name, unknown_name};
use crn_model::{Error, ErrorKind, Model, Result};

use super::header::Header;
use super::options::Options;
use super::{calendar, names};
use crate::message::{counted, listed, refusal, shown};

#[derive(Debug)]
pub(super) struct Layout {
    pub headers: Vec<String>,
    pub time: usize,
    /// The day of each row, where `time` holds only the clock.
    pub date: Option<usize>,
    pub cell: Option<usize>,
    /// The column of each observation or, in a wide table, of each cell.
    pub measured: Vec<Option<usize>>,
    pub wide: bool,
    /// For each input, the columns to average.
    pub inputs: Vec<Vec<usize>>,
    /// Columns that nothing uses, and that the caller did not ask to leave out.
    pub unused: Vec<usize>,
    ignored: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Free,
    Ignored,
    Taken,
}

/// Hands out the columns, each at most once.
struct Allocation<'a> {
    headers: &'a [String],
    roles: Vec<Role>,
}

fn fault(message: impl Into<String>, help: impl Into<String>) -> Error {
    refusal(ErrorKind::Data, message, help)
}

impl Allocation<'_> {
    fn with(&self, role: Role) -> Vec<usize> {
        (0..self.roles.len()).filter(|&column| self.roles[column] == role).collect()
    }

    fn free(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        self.with(Role::Free).into_iter().filter(|&column| test(&self.headers[column])).collect()
    }

    fn take(&mut self, columns: Vec<usize>) -> Vec<usize> {
        columns.iter().for_each(|&column| self.roles[column] = Role::Taken);
        columns
    }

    /// The columns that an option names. A pattern passes over those that are left out or in use.
    fn chosen(&mut self, choice: &str, option: &str) -> Result<Vec<usize>> {
        let mut columns = names::select(self.headers, choice);
        if columns.len() > 1 {
            columns.retain(|&column| self.roles[column] == Role::Free);
        }
        if columns.is_empty() { Err(self.unknown(choice, option)) } else { Ok(self.take(columns)) }
    }

    fn unknown(&self, choice: &str, option: &str) -> Error {
        let help = match nearest_name(choice, self.headers.iter().map(String::as_str)) {
            Some(nearest) => format!("did you mean {}?", shown(nearest)),
            None => format!("the table has {}", listed(self.headers)),
        };
        fault(format!("`{option}` names the column {}, which the table does not have", shown(choice)), help)
    }

    fn single(&self, columns: &[usize], what: &str, help: &str) -> Result<Option<usize>> {
        if columns.len() <= 1 {
            return Ok(columns.first().copied());
        }
        let places = listed(columns.iter().map(|column| format!("@{}", column + 1)));
        let message = if columns.iter().all(|&column| self.headers[column] == self.headers[columns[0]]) {
            format!("the header {} repeats, in the columns {places}", shown(&self.headers[columns[0]]))
        } else {
            format!("{} could each hold {what}", listed(columns.iter().map(|&column| &self.headers[column])))
        };
        Err(fault(message, help))
    }
}

impl Layout {
    pub(super) fn new(model: &Model, options: &Options, header: &Header) -> Result<Self> {
        let layout = Self::assign(model, options, header);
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

        let mut times = header.time_columns.clone();
        if times.iter().any(|&column| allocation.roles[column] == Role::Free) {
            times.retain(|&column| allocation.roles[column] == Role::Free);
        }
        allocation.single(
            &times,
            "the time",
            "pick one with `--time-column`, by header or by position such as `@1`",
        )?;
        let time = allocation.take(times)[0];
        let cells =
            options.cell_column.as_ref().map(|choice| allocation.chosen(choice, "--cell-column")).transpose()?;

        let mut inputs = mapped(&mut allocation, &options.inputs, &input_names, "input", "--input")?;
        let mut measured = mapped(&mut allocation, &options.observed, &observations, "observation", "--observe")?;
        let (inputs_mapped, is_mapped): (Vec<bool>, bool) =
            (inputs.iter().map(|columns| !columns.is_empty()).collect(), !options.observed.is_empty());
        // Exact names go first, so that `S` and `s` each find their own column.
        for strictness in 0..3 {
            for (name, columns) in observations.iter().zip(&mut measured).chain(input_names.iter().zip(&mut inputs)) {
                if columns.is_empty() {
                    *columns = allocation.take(allocation.free(|header| names::is_named(header, name, strictness)));
                }
            }
        }
        let cells = cells.unwrap_or_else(|| allocation.take(allocation.free(names::is_cell_header)));
        let cell = allocation.single(
            &cells,
            "the cell",
            "pick one with `--cell-column`; in a wide table, give each cell its own header",
        )?;
        let date = date_column(&allocation, header, time).map(|column| allocation.take(vec![column])[0]);

        for ((input, columns), is_mapped) in model.inputs().iter().zip(&inputs).zip(inputs_mapped) {
            let name = input.name();
            if let (Some(&first), false) = (columns.first(), is_mapped) {
                let help = format!(
                    "average them with `--input '{name}={}'`, or leave some out with `--ignore`",
                    headers[first]
                );
                allocation.single(columns, &format!("the input `{name}`"), &help)?;
            } else if columns.is_empty() && input.changes().is_empty() {
                return Err(absent(&allocation, "input", name, format!("`--input {name}=HEADER`")));
            }
        }

        let wide = cell.is_none()
            && match measured.as_slice() {
                [only] if is_mapped => only.len() > 1,
                [only] => only.is_empty() && !is_waived(observations[0]),
                _ => false,
            };
        let measured: Vec<Option<usize>> = if wide {
            let columns =
                if is_mapped { measured.remove(0) } else { cell_columns(&mut allocation, model, header, time)? };
            refuse_repeats(&allocation, &columns)?;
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
        let has_values = |&column: &usize| {
            !headers[column].is_empty() || header.sample.iter().any(|row| !row.get(column).is_blank())
        };
        let unused = allocation.with(Role::Free).into_iter().filter(has_values).collect();
        Ok(Self {
            headers: headers.clone(),
            time,
            date,
            cell,
            measured,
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

    /// Says which columns are used and which are not.
    pub(super) fn describe(&self, model: &Model, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
        let labels = |columns: &[usize]| listed(columns.iter().map(|&column| self.label(column)));
        let mut used =
            vec![format!("time from {}", labels(&self.date.into_iter().chain([self.time]).collect::<Vec<_>>()))];
        used.extend(self.cell.map(|column| format!("cell from {}", labels(&[column]))));
        if self.wide {
            let columns: Vec<usize> = self.measured.iter().flatten().copied().collect();
            used.push(format!("{} from one column a cell: {}", model.observations()[0].name(), labels(&columns)));
            let odd: Vec<usize> =
                columns.into_iter().filter(|&column| names::is_unlike_a_cell(&self.headers[column])).collect();
            if !odd.is_empty() {
                warnings.push(format!(
                    "{} taken for a cell; `--ignore` leaves a column out, and `--input` maps it",
                    labels(&odd)
                ));
            }
        } else {
            let pairs = model.observations().iter().zip(&self.measured);
            used.extend(pairs.filter_map(|(observation, column)| {
                Some(format!("{} from {}", observation.name(), labels(&[(*column)?])))
            }));
        }
        for (input, columns) in model.inputs().iter().zip(&self.inputs).filter(|(_, columns)| !columns.is_empty()) {
            let mean = if columns.len() > 1 {
                format!("the mean of {}: ", counted(columns.len(), "column"))
            } else {
                String::new()
            };
            let mut distinct: Vec<usize> = columns.to_vec();
            distinct.dedup_by_key(|column| self.label(*column));
            used.push(format!("input {} from {mean}{}", input.name(), labels(&distinct)));
        }
        notes.push(format!("columns used: {}", used.join("; ")));

        let mut left_out = [&self.unused[..], &self.ignored].concat();
        left_out.sort_unstable();
        if !left_out.is_empty() {
            notes.push(format!("columns left out: {}", labels(&left_out)));
        }
        if let Some(column) = self.possible_cell_column() {
            warnings.push(format!(
                "{} is left out; if it tells cells apart, pass it to `--cell-column`",
                labels(&[column])
            ));
        }
        for (input, _) in model.inputs().iter().zip(&self.inputs).filter(|(_, columns)| columns.is_empty()) {
            let name = input.name();
            if let Some(near) = nearest_name(name, self.headers.iter().map(String::as_str)).filter(|&near| near != name)
            {
                warnings.push(format!(
                    "the input `{name}` follows the model, not the column {}; `--input` maps it",
                    shown(near)
                ));
            }
        }
    }

    pub(super) fn possible_cell_column(&self) -> Option<usize> {
        let may_name_cells =
            |header: &str| names::is_identifier_header(header) || names::fold(header).starts_with("cell");
        self.unused
            .iter()
            .copied()
            .find(|&column| self.cell.is_none() && !self.wide && may_name_cells(&self.headers[column]))
    }
}

/// For each of `names`, the columns that options map to it.
fn mapped(
    allocation: &mut Allocation,
    pairs: &[(String, String)],
    names: &[&str],
    what: &str,
    option: &str,
) -> Result<Vec<Vec<usize>>> {
    let mut columns = vec![Vec::new(); names.len()];
    for (name, choice) in pairs {
        let index = names.iter().position(|known| known == name);
        let index = index.ok_or_else(|| unknown_name(ErrorKind::Data, what, name, names.iter().copied()))?;
        columns[index].extend(allocation.chosen(choice, option)?);
        columns[index].sort_unstable();
        columns[index].dedup();
    }
    Ok(columns)
}

fn absent(allocation: &Allocation, what: &str, name: &str, advice: String) -> Error {
    let free = allocation.with(Role::Free);
    let guess = nearest_name(name, free.iter().map(|&column| allocation.headers[column].as_str()));
    let guess = guess.map_or(String::new(), |near| format!("is it {}? ", shown(near)));
    fault(
        format!("no column holds the {what} `{name}`; the table has {}", listed(allocation.headers)),
        format!("{guess}Rename the column, or map it with {advice}"),
    )
}

/// The column of dates that goes with a column of clock times.
fn date_column(allocation: &Allocation, header: &Header, time: usize) -> Option<usize> {
    let first = header.sample.first()?;
    let has_day = |column: usize| calendar::parse_any(&first.get(column).text()).map(|moment| moment.day.is_some());
    let columns =
        allocation.free(|header| ["date", "day", "datum"].contains(&&*names::fold(names::split_unit(header).0)));
    columns.into_iter().find(|&column| has_day(time) == Some(false) && has_day(column) == Some(true))
}

/// In a wide table, every column that is not plainly something else.
fn cell_columns(allocation: &mut Allocation, model: &Model, header: &Header, time: usize) -> Result<Vec<usize>> {
    let (name, headers) = (model.observations()[0].name(), allocation.headers);
    let numbers_the_rows = |column: usize| {
        let counts_from =
            |first: usize| header.sample.iter().zip(first..).all(|(row, n)| row.get(column).text() == n.to_string());
        column < time && (header.sample.len() > 2 || headers[column] == "X") && (counts_from(0) || counts_from(1))
    };
    let mut columns = allocation.free(|header| {
        !header.is_empty() && !names::is_index_header(header) && (header.len() == 1 || names::time_rank(header) == 0)
    });
    columns.retain(|&column| !numbers_the_rows(column));
    let names = || columns.iter().map(|&column| headers[column].as_str());
    // Several quantities of one cell must not pass for one quantity of several cells.
    let is_long = columns.len() > 1
        && (names().all(|header| model.species().iter().any(|species| species == header))
            || name.len() > 3 && names().filter(|&header| nearest_name(name, [header]).is_some()).count() == 1);
    if columns.is_empty() || is_long {
        let wide =
            if is_long { format!("; if each column is a cell, say `--observe '{name}=*'`") } else { String::new() };
        return Err(absent(allocation, "observation", name, format!("`--observe {name}=HEADER`{wide}")));
    }
    if let Some(&column) = columns.iter().find(|&&column| names::is_identifier_header(&headers[column])) {
        let advice = format!(
            "`--observe {name}=HEADER`; say what {} is with `--cell-column` or `--ignore`",
            shown(&headers[column])
        );
        return Err(absent(allocation, "observation", name, advice));
    }
    Ok(allocation.take(columns))
}

fn refuse_repeats(allocation: &Allocation, columns: &[usize]) -> Result<()> {
    let mut seen = HashSet::new();
    let name = |column: usize| names::cell_name(&allocation.headers[column]);
    let Some(&repeated) = columns.iter().find(|&&column| !seen.insert(name(column))) else {
        return Ok(());
    };
    let same: Vec<usize> = columns.iter().copied().filter(|&column| name(column) == name(repeated)).collect();
    let header = &allocation.headers[repeated];
    let help = format!(
        "leave those columns out with `--ignore '{header}'`, or average them into an input with `--input 'NAME={header}'`"
    );
    allocation.single(&same, "the same cell", &help).map(|_| ())
}
