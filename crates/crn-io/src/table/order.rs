//! Puts the rows on the model's clock, and in the order of cell and time.

use std::collections::HashMap;

use crn_model::{Error, Result};

use super::convert::Converter;
use super::layout::Layout;
use super::names;
use super::periods::{Period, Periods};
use super::rows::{Key, Rows};
use crate::message::{fault, shown};

/// Turns readings into times. Those that start again with each period are counted on from the first.
pub(super) fn set_times(
    rows: &mut Rows,
    converter: &mut Converter,
    notes: &mut Vec<String>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let Converter { layout, periods, timeline, .. } = converter;
    let range = |values: &mut dyn Iterator<Item = f64>| {
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], value| [least.min(value), most.max(value)])
    };
    if periods.packed && (rows.periods.len() < rows.keys.len() || rows.periods.iter().any(|year| year.is_nan())) {
        return Err(fault("only some of the weeks have a year", "write all of them in one way, such as 2024-W05"));
    }
    let restarts = periods.packed || !timeline.is_dated() && restarts(rows, layout, periods);
    let skips = !restarts && !timeline.is_dated() && skips_with_the_year(rows, periods);
    if skips {
        warnings.push(format!(
            "the time in column {} is taken to lie within each {}; if it runs on through the years, pass that to `--ignore`",
            shown(&layout.headers[layout.time]),
            periods.label(&layout.headers)
        ));
    }
    if restarts || skips {
        let [earliest, latest] = range(&mut rows.keys.iter().map(|key| key.time));
        if periods.holds(latest - earliest) && rows.periods.iter().all(|period| period.is_finite()) {
            let keys = range(&mut rows.periods.iter().copied());
            let mut offsets = HashMap::new();
            for (key, &period) in rows.keys.iter_mut().zip(&rows.periods) {
                key.time += *offsets.entry(period.to_bits()).or_insert_with(|| periods.between(keys[0], period));
            }
            periods.report(&layout.headers, keys, notes, warnings);
            layout.unused.retain(|&column| periods.columns().all(|used| used != column));
        } else {
            periods.object(&layout.headers, layout.time, warnings)?;
        }
    }
    rows.keys.iter_mut().for_each(|key| key.time = timeline.time(key.time) + 0.0);
    Ok(())
}

/// Whether, in some cell, a later period has an earlier time, or the same.
fn restarts(rows: &Rows, layout: &Layout, periods: &Periods) -> bool {
    if rows.periods.is_empty() || layout.fixed_cells && periods.per_year().is_none() {
        return false;
    }
    let (period, has_years) = (|key: &Key| rows.periods[key.row as usize], periods.has_years());
    let mut keys = rows.keys.clone();
    keys.iter_mut().filter(|_| layout.fixed_cells).for_each(|key| key.cell = 0);
    keys.sort_by_key(|key| (key.cell, key.slot));
    keys.chunk_by_mut(|a, b| (a.cell, a.slot) == (b.cell, b.slot)).any(|keys| {
        // Without years, it may be the period that comes round again, beside a time that runs on.
        let runs_on = keys.is_sorted_by(|a, b| a.time < b.time)
            || keys.is_sorted_by(|a, b| a.time > b.time) && !keys.is_sorted_by_key(period);
        keys.sort_by(|a, b| period(a).total_cmp(&period(b)).then(a.time.total_cmp(&b.time)));
        (has_years || !runs_on) && keys.array_windows().any(|[a, b]| period(a) < period(b) && b.time <= a.time)
    })
}

/// Whether times that could lie within their year take a longer stride where the year changes than anywhere else. A
/// count that runs on would not.
fn skips_with_the_year(rows: &Rows, periods: &Periods) -> bool {
    let fits = |most: f64| rows.keys.iter().all(|key| (0.0..=most).contains(&key.time));
    if !periods.per_year().is_some_and(fits) || !rows.periods.iter().all(|year| year.is_finite()) {
        return false;
    }
    let mut times: Vec<(f64, f64)> = rows.keys.iter().map(|key| (rows.periods[key.row as usize], key.time)).collect();
    times.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let strides =
        |across: bool| times.array_windows().filter(move |[a, b]| (a.0 != b.0) == across).map(|[a, b]| b.1 - a.1);
    let usual = strides(false).fold(1.0, f64::max);
    strides(true).any(|stride| stride > 2.0 * usual)
}

/// Sorts the rows, and refuses those whose order is in doubt.
pub(super) fn sort(
    rows: &mut Rows,
    converter: &Converter,
    replicates: bool,
    notes: &mut Vec<String>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let layout = &converter.layout;
    let by_time = |a: &Key, b: &Key| a.time.total_cmp(&b.time).then(a.row.cmp(&b.row));
    rows.keys.sort_unstable_by(|a, b| (a.cell, a.slot).cmp(&(b.cell, b.slot)).then_with(|| by_time(a, b)));
    let locate = |error: Error, key: &Key| {
        let error =
            if layout.cells.is_empty() { error } else { error.in_cell(&rows.cells.names.list[key.cell as usize]) };
        error.at_line(key.line as usize)
    };
    // Blocks of one observation may hold different wells.
    let overlap = |a: &Key, b: &Key| {
        !(layout.wide && layout.observables.is_some())
            || rows.values(a).0.iter().zip(rows.values(b).0).any(|(a, b)| !a.is_nan() && !b.is_nan())
    };
    let series = || rows.keys.chunk_by(|a, b| (a.cell, a.slot) == (b.cell, b.slot));
    let pairs = || series().flat_map(<[Key]>::array_windows);
    let duplicate =
        pairs().filter(|[a, b]| !replicates && a.time == b.time && overlap(a, b)).min_by_key(|[_, b]| b.line);
    if let Some([first, second]) = duplicate {
        let message = format!("duplicate time {}: line {} has the same time", second.time, first.line);
        return Err(locate(fault(message, duplicate_advice(rows, layout)), second));
    }
    let is_swapped = |[a, b]: &&[Key; 2]| a.row > b.row && overlap(a, b);
    if let Some([key, _]) = pairs().filter(is_swapped).min_by_key(|[a, _]| a.line) {
        if converter.timeline.is_clock() {
            let message =
                "the clock time is earlier than the one before it, which may mean midnight or rows out of order";
            return Err(locate(fault(message, "add a `date` column, count hours past 24, or sort the rows"), key));
        }
        let comes_round = |keys: &[Key]| {
            let swaps = keys.array_windows().filter(is_swapped).count();
            let is_oldest_first = keys[0].row > keys[keys.len() - 1].row;
            if is_oldest_first { keys.len() > 2 && swaps == 1 } else { keys.len() > 3 && swaps == keys.len() - 2 }
        };
        if Period::named(&layout.headers[layout.time]).is_some()
            && !converter.timeline.is_dated()
            && series().any(comes_round)
        {
            warnings.push(format!(
                "the time starts again on line {}, and those rows are sorted before the others; \
                 if a new year, month or day begins there, add a column for it, or use dates",
                key.line
            ));
        } else {
            notes.push(format!("the rows were out of order (first on line {}), and are sorted by time", key.line));
        }
    }
    if layout.observables.is_some() {
        rows.keys.sort_unstable_by(|a, b| a.cell.cmp(&b.cell).then_with(|| by_time(a, b)));
    }
    Ok(())
}

fn duplicate_advice(rows: &Rows, layout: &Layout) -> String {
    let column = rows.cells.splitting.first().or(layout.unused.first().filter(|_| layout.cells.is_empty()));
    let cells = match column {
        Some(&column) if !layout.wide => format!("say `{}`", layout.cell_options(column)),
        _ => "name those in a `cell` column".into(),
    };
    format!(
        "if the rows belong to different cells, {cells}, or `--fixed-cells` if each row is a cell of its own; \
         if they measure one cell twice, say `--replicates`; `--where` keeps only some rows"
    )
}

/// Refuses `Well A` beside `well a` unless they share a time, which shows that they are two cells.
pub(super) fn refuse_lookalikes(rows: &Rows) -> Result<()> {
    let names = &rows.cells.names.list;
    let mut seen: HashMap<String, &[Key]> = HashMap::new();
    for keys in rows.by_cell() {
        let name = &names[keys[0].cell as usize];
        if let Some(other) = seen.insert(names::cell_likeness(name), keys)
            && !keys.iter().any(|key| {
                let from = other.partition_point(|known| known.time < key.time);
                other[from..].iter().take_while(|known| known.time == key.time).any(|known| known.slot == key.slot)
            })
        {
            let (other_name, line) = (shown(&names[other[0].cell as usize]), other[0].line);
            let message =
                format!("{} and {other_name} on line {line} look like one cell spelt in two ways", shown(name));
            let help = "spell them alike or, if they are two cells, more differently";
            return Err(fault(message, help).at_line(keys[0].line as usize));
        }
    }
    Ok(())
}
