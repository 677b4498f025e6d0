//! Stacks the blocks of a table into one wide table, with a column that says which observation each row holds.

use std::collections::HashMap;

use crn_model::{Model, Result};

use super::blocks::{Block, BlockFinder, check_size, has_second_block, label, time_first};
use super::grid::{BLANK, Field, Grid, Line, Visit};
use super::header::{Header, HeaderHints};
use super::options::Options;
use super::{names, observables};
use crate::message::{counted, fault, listed, shown};

/// The blocks of a table as one grid, with the header and the options that go with it.
pub(super) struct Stacked {
    rows: Vec<Line<'static>>,
    delimiter: Option<u8>,
    pub options: Options,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Grid for Stacked {
    fn scan(&self, _: usize, visit: &mut Visit) -> Result<()> {
        for row in &self.rows {
            if !visit(row)? {
                break;
            }
        }
        Ok(())
    }

    fn delimiter(&self) -> Option<u8> {
        self.delimiter
    }
}

/// Stacks the blocks, unless the table is a plain one.
pub(super) fn stack(
    model: &Model,
    options: &Options,
    grid: &dyn Grid,
    header: &Header,
) -> Result<Option<(Stacked, Header)>> {
    let mut choices = observables::choices(model, options);
    choices.retain(|choice| choice.1 < model.observations().len());
    let has_columns = |headers: &[String]| {
        let headers: Vec<String> = headers.iter().filter(|header| !names::is_temperature(header)).cloned().collect();
        choices.iter().any(|(choice, _)| !names::select(&headers, choice).is_empty())
            || headers.iter().any(|header| names::is_cell_header(header))
    };
    let mut finder = BlockFinder::new(header);
    if header.sideways {
        finder.sideways(grid, header, &HeaderHints::new(model, options))?;
    } else {
        let is_picked = (model.observations().len() > 1 || !options.observed.is_empty())
            && label(&header.above, &header.names).is_some_and(|label| slot(&choices, &label).is_some());
        let is_plain = header.line == 0 || header.timeless || choices.is_empty() || !options.cell_columns.is_empty();
        if is_plain || has_columns(&header.names) || !is_picked && !has_second_block(grid, header)? {
            return Ok(None);
        }
        finder.upright(grid, header)?;
    }
    let BlockFinder { mut blocks, left_out, .. } = finder;
    let options = Options { time_column: Some("@1".into()), header_line: None, ..options.clone() };
    let (rows, notes, warnings) = Default::default();
    let mut stacked = Stacked { rows, delimiter: grid.delimiter(), options, notes, warnings };
    if let Some((count, line)) = left_out {
        stacked
            .warnings
            .push(format!("left out {} of numbers outside the blocks, from line {line}", counted(count, "row")));
    }
    let mut headers = vec![blocks[0].headers[0].clone()];
    if header.sideways {
        let message = format!("the times run across line {}, and each row below it is read as a column", header.line);
        if headers[0].is_empty() { &mut stacked.warnings } else { &mut stacked.notes }.push(message);
    }
    let by_label = !choices.is_empty() && !has_columns(&blocks[0].headers);
    let mut observed = vec![None; blocks.len()];
    if by_label {
        observed = assign(model, &stacked.options, &choices, &blocks, [&mut stacked.notes, &mut stacked.warnings])?;
        stacked.options.observed.clear();
        headers.push("block label".into());
    }
    // A wide table has no place for what the rows of wells say beside their values.
    let is_described = !stacked.options.kept.is_empty() || model.conditions().iter().any(|&name| name != "cell");
    let is_long = header.sideways && by_label && is_described;
    let descriptions = blocks[0].described_by.clone();
    if is_long {
        headers.extend(["value", "cell name"].map(String::from).into_iter().chain(descriptions.iter().cloned()));
        stacked.options.cell_columns = vec!["@4".into()];
    }
    let mut places = HashMap::new();
    let mut fields = 0;
    for (block, observation) in blocks.iter_mut().zip(observed).filter(|(_, name)| name.is_some() || !by_label) {
        if !block.headers[0].eq_ignore_ascii_case(&headers[0]) {
            let message =
                format!("the blocks name their times {} and {}", shown(&headers[0]), shown(&block.headers[0]));
            return Err(fault(message, "give all blocks the same unit of time"));
        }
        if let Some(observation) = observation.filter(|_| is_long) {
            if block.described_by != descriptions {
                return Err(fault("the blocks have different columns before their times", "give all blocks the same"));
            }
            fields += block.rows.len() * block.headers.len() * headers.len();
            check_size(fields)?;
            stacked.rows.extend(block.long_rows(observation));
            continue;
        }
        let mut repeats: HashMap<String, usize> = HashMap::new();
        let mut columns = vec![0];
        for name in &block.headers[1..] {
            let repeat = *repeats.entry(names::cell_likeness(name)).and_modify(|count| *count += 1).or_default();
            columns.push(*places.entry((names::cell_likeness(name), repeat)).or_insert(headers.len()));
            headers.extend((columns.last() == Some(&headers.len())).then(|| name.clone()));
        }
        for mut row in block.rows.drain(..) {
            if row.fields.len() > columns.len() {
                let message = format!("the row has {} fields, but its header has {}", row.fields.len(), columns.len());
                return Err(fault(message, "give every column a header").at_line(row.number));
            }
            fields += headers.len();
            check_size(fields)?;
            let values = std::mem::replace(&mut row.fields, vec![BLANK.clone(); headers.len()]);
            values.into_iter().zip(&columns).for_each(|(value, &column)| row.fields[column] = value);
            observation.iter().for_each(|&name| row.fields[1] = Field::Text(name.to_owned().into()));
            row.trim();
            stacked.rows.push(row);
        }
    }
    if headers[0].is_empty() {
        headers[0] = "time".into();
    }
    let mut joined = Header::given(headers, &stacked, &HeaderHints::new(model, &stacked.options))?;
    joined.subheaders.extend(header.subheaders.iter().map(|row| time_first(row, header.time_columns[0])));
    Ok(Some((stacked, joined)))
}

/// The observation that each block holds.
fn assign<'m>(
    model: &'m Model,
    options: &Options,
    choices: &[(String, usize)],
    blocks: &[Block],
    [notes, warnings]: [&mut Vec<String>; 2],
) -> Result<Vec<Option<&'m str>>> {
    let labels = || blocks.iter().map(|block| block.label.as_deref().unwrap_or_default());
    let is_one_channel = model.observations().len() == 1
        && options.observed.is_empty()
        && labels().all(|label| label.is_empty() || Some(label) == labels().next());
    // Beside `GFP`, a block `GFP blank-corrected` is another quantity.
    let whole: Vec<usize> = labels().filter_map(|label| observables::slot_of(choices, label)).collect();
    let best =
        |label| observables::slot_of(choices, label).or(slot(choices, label).filter(|slot| !whole.contains(slot)));
    let slots: Vec<_> = labels().map(|label| if is_one_channel { Some(0) } else { best(label) }).collect();
    let name = |slot: usize| model.observations()[slot].name();
    if let Some(&(_, absent)) = choices.iter().find(|choice| !options.allow_absent && !slots.contains(&Some(choice.1)))
    {
        let name = name(absent);
        return Err(fault(
            format!("no block holds the observation `{name}`; the blocks are labelled {}", listed(labels())),
            format!("pick its block with `--observe '{name}=LABEL'`, or do without it with `--ignore {name}`"),
        ));
    }
    if !is_one_channel {
        let mut first = HashMap::new();
        for (block, slot) in blocks.iter().zip(&slots).filter_map(|(block, slot)| Some((block, (*slot)?))) {
            let other: &Block = first.entry(slot).or_insert(block);
            let shares = |cell: &String| !names::is_temperature(cell) && other.headers[1..].contains(cell);
            if other.label != block.label && block.headers[1..].iter().any(shares) {
                let labels = listed([other, block].map(|one| one.label.as_deref().unwrap_or_default()));
                let name = name(slot);
                warnings
                    .push(format!("the blocks {labels} are joined as `{name}`; `--observe '{name}=LABEL'` picks one"));
                break;
            }
        }
        let uses = labels().zip(&slots).map(|(label, slot)| match slot {
            Some(slot) => format!("{} from {}", name(*slot), shown(label)),
            None => format!("{} left out", shown(label)),
        });
        notes.push(format!("blocks: {}", uses.take(20).collect::<Vec<_>>().join("; ")));
    }
    Ok(slots.into_iter().map(|slot| slot.map(name)).collect())
}

/// The observation that a label names, as a whole or among its words. A label that names two, as a ratio does, has none.
fn slot(choices: &[(String, usize)], label: &str) -> Option<usize> {
    let words = |text: &str| format!(" {} ", names::fold(&text.replace(|c: char| !c.is_alphanumeric(), " ")));
    let mut named = choices.iter().filter(|(choice, _)| words(label).contains(&words(choice))).map(|choice| choice.1);
    observables::slot_of(choices, label)
        .or(named.next().filter(|&first| named.all(|slot| slot == first) && !label.contains('/')))
}
