//! How much to simulate, and whether exactly or in leaps.
//!
//! Work is counted in firings of the simulator, of about 5 ns each, so that a plan is the same on every machine.

use crn_model::{Error, ErrorKind, Model, ObservationKind, Record, Result, Start};
use ssa::engine::{LANES, designs};

use super::activity::Activity;

/// The work of the smallest check above which leaps are considered, and above which it is given up, whatever the budget.
const EXACT_WORK: f64 = 4e6;
const MOST_WORK: f64 = 4e7;

/// The work of setting a design up, of one of its rows, of measuring one value, of resampling one cell, and of one
/// reaction in one leap together with half a leap of twice the length.
const DESIGN_WORK: f64 = 4000.0;
const ROW_WORK: f64 = 150.0;
const VALUE_WORK: f64 = 8.0;
const CELL_WORK: f64 = 1000.0;
const LEAP_WORK: f64 = 6.0;

/// A check is cut no further once it has this many values, cells, or rows of a cell.
const FEWEST_VALUES: usize = 5000;
const FEWEST_CELLS: usize = 32;
const FEWEST_ROWS: usize = 512;
/// The fewest runs for each cell and in all, and the factor by which a large budget raises them.
const RUNS_A_CELL: f64 = 4.0;
const RUNS: f64 = 128.0;
const MOST_FACTOR: f64 = 4.0;
/// The most simulated values that are held at once.
const MOST_VALUES: f64 = 2e7;

/// The share of its molecules that the quickest species may turn over in a leap.
const TURNOVER: f64 = 0.05;

/// Whether the cell at this position is among an evenly spread `share`, in a way that no period in the data can follow.
pub(super) fn is_among(position: usize, share: f64) -> bool {
    (position as f64 * 0.618_033_988_749_894_9).fract() < share
}

/// Cells with one design and one condition, and how often that design is simulated.
pub(super) struct Group {
    pub cells: Vec<usize>,
    pub runs: usize,
}

pub(super) struct Plan {
    pub groups: Vec<Group>,
    /// The most rows of a cell that are used.
    pub rows: usize,
    /// The longest leap, if the checks choose to leap where the fit did not.
    pub own_step: Option<f64>,
    /// The firings after which a run is taken to have exploded.
    pub max_events: u64,
}

#[derive(Clone, Copy)]
struct Size {
    share: f64,
    rows: usize,
    factor: f64,
}

pub(super) struct Planner<'a> {
    pub model: &'a Model,
    pub records: &'a [Record],
    pub activity: &'a Activity,
    /// The leaps of the fit itself.
    pub step: Option<f64>,
    /// The time that each run is simulated before its start.
    pub burn_in: f64,
    /// The runs for each cell, if the user gave them.
    pub runs: Option<usize>,
}

impl Planner<'_> {
    /// The largest plan within the budget, or else the smallest that still has power.
    pub(super) fn plan(&self, budget: f64) -> Result<Plan> {
        let (model, records) = (self.model, self.records);
        let columns = model.conditions();
        let designs = designs(model, records, |record| Vec::from_iter(columns.iter().map(|by| record.condition(by))));
        let rows = records.iter().map(Record::len).max().unwrap_or(0);
        let largest = Size { share: 1.0, rows, factor: if self.runs.is_some() { 1.0 } else { MOST_FACTOR } };
        let sizes = std::iter::successors(Some(largest), |&size| self.smaller(size));
        let plans: Vec<(Vec<Group>, usize)> = sizes.map(|size| (self.groups(&designs, size), size.rows)).collect();
        let budget = if self.runs.is_some() { f64::INFINITY } else { budget };

        let leaping = |step: f64| LEAP_WORK * model.reactions().len() as f64 / step;
        let least = |rate: f64| self.work(&plans[plans.len() - 1], rate).0;
        let (exact, step) = (self.activity.rate(), self.short_step());
        let is_noisy = model.reactions().iter().any(|reaction| reaction.noise().is_some());
        let is_dear = least(exact) > budget.max(EXACT_WORK) && 2.0 * leaping(step) < exact;
        let own_step = (self.step.is_none() && (is_noisy || is_dear)).then_some(step);
        let rate = self.step.or(own_step).map_or(exact, leaping);

        let fits = |plan: &(Vec<Group>, usize), budget: f64| {
            let (work, values) = self.work(plan, rate);
            work <= budget && values <= MOST_VALUES
        };
        let smallest = fits(&plans[plans.len() - 1], budget.max(MOST_WORK)).then_some(plans.len() - 1);
        let Some(chosen) = plans.iter().position(|plan| fits(plan, budget)).or(smallest) else {
            let why = match self.runs {
                Some(_) => format!("so many runs would hold over {MOST_VALUES} values; lower `--check-runs`"),
                None => "that would take long beside the fit; `--check-runs 100` does it anyway".into(),
            };
            return Err(Error::new(ErrorKind::Limit, why));
        };
        let (groups, rows) = plans.into_iter().nth(chosen).expect("it is one of them");
        let longest = records.iter().map(|record| self.span(record, rows)).fold(0.0, f64::max);
        Ok(Plan { groups, rows, own_step, max_events: (30.0 * rate * (self.burn_in + longest)).max(1e5) as u64 })
    }

    /// Fewer runs, then fewer cells, then fewer rows.
    fn smaller(&self, size: Size) -> Option<Size> {
        let kept = self.records.iter().enumerate().filter(|(position, _)| is_among(*position, size.share));
        let (cells, values) = kept.fold((0, 0), |sum, (_, record)| (sum.0 + 1, sum.1 + record.len().min(size.rows)));
        match () {
            () if size.factor > 1.0 => Some(Size { factor: 0.5 * size.factor, ..size }),
            () if cells > FEWEST_CELLS && values > FEWEST_VALUES => Some(Size { share: 0.7 * size.share, ..size }),
            () => (size.rows > FEWEST_ROWS).then(|| Size { rows: FEWEST_ROWS.max(size.rows / 2), ..size }),
        }
    }

    fn groups(&self, designs: &[Vec<usize>], size: Size) -> Vec<Group> {
        let kept = |cells: &Vec<usize>| Vec::from_iter(cells.iter().copied().filter(|&k| is_among(k, size.share)));
        let kept: Vec<Vec<usize>> = designs.iter().map(kept).filter(|cells| !cells.is_empty()).collect();
        let cells: usize = kept.iter().map(Vec::len).sum();
        let each = self.runs.map_or(size.factor * RUNS_A_CELL.max(RUNS / cells as f64), |runs| runs as f64);
        let runs = |cells: usize| ((each * cells as f64).min(2.0 * MOST_VALUES) as usize).next_multiple_of(LANES);
        kept.into_iter().map(|cells| Group { runs: runs(cells.len()), cells }).collect()
    }

    /// The work of a plan, given that of one run for each unit of time, and the values that it holds.
    fn work(&self, (groups, rows): &(Vec<Group>, usize), rate: f64) -> (f64, f64) {
        groups.iter().fold((0.0, 0.0), |(work, held), group| {
            let (record, runs) = (&self.records[group.cells[0]], group.runs as f64);
            let length = record.len().min(*rows) as f64;
            let values = runs * length * self.model.observations().len() as f64;
            let fixed = DESIGN_WORK + ROW_WORK * length + CELL_WORK * group.cells.len() as f64;
            (
                work + fixed + VALUE_WORK * values + runs * rate * (self.burn_in + self.span(record, *rows)),
                held + values,
            )
        })
    }

    /// The time from the start to the last of so many rows.
    fn span(&self, record: &Record, rows: usize) -> f64 {
        let times = &record.times()[..record.len().min(rows)];
        let start = match self.model.start() {
            Some(Start::At(time)) => time,
            None if !self.model.observes(ObservationKind::Events) => 0.0,
            _ => times[0],
        };
        times[times.len() - 1] - start
    }

    /// A leap in which no species changes much, and of which a row has at least four.
    fn short_step(&self) -> f64 {
        let spacing = |record: &Record| self.span(record, usize::MAX) / record.len() as f64;
        let spacing = self.records.iter().map(spacing).sum::<f64>() / self.records.len() as f64;
        (TURNOVER / self.activity.turnover).min(if spacing > 0.0 { 0.25 * spacing } else { self.burn_in.max(1.0) })
    }
}
