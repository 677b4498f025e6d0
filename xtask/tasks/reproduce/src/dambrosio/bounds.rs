//! The errors that Algorithms 1 and 2 report, beside our certificate on the same truncation.

use anyhow::{Context as _, Result, ensure};
use crn_model::{Filter, Inference, Model, Record, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::{Ffsp, Projected, Projection};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use xtask::significant;

use crate::check::{CHANCE, Check, claim, number};
use crate::dataset::{Dataset, Track};
use crate::experiment::{Context, DATA_SEED, Outcome, TextTable};
use crate::networks::{observed, toggle, translation};
use crate::statistics::{Sampled, largest};

/// Stands for an entry that the paper prints as "below 1e-15", and is the foot of the plots.
const TINY: f64 = 1e-16;

const SOLVER: &str = "No mass leaves the truncation: the published bound is the error of a solver. The authors' code \
    takes 100 Euler steps between jumps but integrates by the trapezoid rule, and does not divide by ‖ρ‖. Tested: that \
    gives the value in brackets.";

const ROUNDING: &str = "The error of Algorithm 2 is rounding here, which each jump multiplies: summed with no \
    subtraction, as our certificate does, it stays below 1e-15 (tested). How large it gets depends on when the \
    difference c − ‖ρ‖ first rounds to more than 0. The authors' code takes both terms from the same Euler steps and \
    cuts a negative difference to 0, so it can stay at 0 for longer than ours (a reading).";

const LAST_COLUMN: &str = "The last column of Table 4 is headed as the final time, which is 2, but has the time 1.7. Its \
    error grows by 186 times in one jump, which fits the later time (a reading).";

const LOW_SUPREMUM: &str = "For the toggle, the authors' code gets ā by a matrix division, which gives the propensity at \
    the cut-off: its least value and not its greatest (a reading, which the bound at jump 1 of Table 5 bears out). Each \
    jump then multiplies the rounding error by less than the algorithm says, and in Fig 8 shrinks it.";

/// One of the paper's tables of bounds.
pub(super) struct Design {
    table: &'static str,
    figure: &'static str,
    settings: &'static str,
    model: fn() -> crn_model::Result<Model>,
    /// The hidden species, and its largest count in the truncation.
    hidden: (&'static str, i64),
    /// The propensity that makes the observed species, at that count. The authors' code takes it for the supremum ā.
    supremum: f64,
    /// Why the error of Algorithm 2 may differ from the paper's, apart from rounding.
    cause: Option<&'static str>,
    until: f64,
    /// Whether the path must end at the last listed jump, as the paper's does.
    ends_there: bool,
    /// The number of a jump, and its time, the bound of Algorithm 1, the error of Algorithm 2 and their distance.
    published: &'static [(usize, [f64; 4])],
}

pub(super) const SLOW: Design = Design {
    table: "Table 2",
    figure: "Fig 4",
    settings: "Translation at 25 m / (10 + m)",
    model: || observed(translation(5.0, "25 * mRNA / (10 + mRNA)", 4.0, 1.0), "Protein"),
    hidden: ("mRNA", 500),
    supremum: 24.5,
    cause: None,
    until: 2.0,
    ends_there: true,
    published: &[
        (1, [0.09, 0.1, TINY, TINY]),
        (4, [0.43, 2.0, TINY, TINY]),
        (8, [0.78, 2.0, 4.9e-15, 4.9e-15]),
        (14, [0.92, 2.0, 8.2e-12, 8.2e-12]),
        (17, [1.3, 2.0, 6.9e-9, 6.9e-9]),
        (21, [1.9, 2.0, 1.6e-4, 1.6e-4]),
    ],
};

pub(super) const FAST: Design = Design {
    table: "Table 3",
    figure: "Fig 5",
    settings: "Translation at 40 m / (20 + m)",
    model: || observed(translation(5.0, "40 * mRNA / (20 + mRNA)", 4.0, 1.0), "Protein"),
    supremum: 38.5,
    published: &[
        (1, [1.8e-3, 8.8e-5, TINY, TINY]),
        (2, [0.19, 0.47, TINY, TINY]),
        (5, [0.52, 2.0, TINY, TINY]),
        (18, [1.2, 2.0, 1.2e-7, 1.2e-7]),
        (21, [1.5, 2.0, 1.9e-4, 1.9e-4]),
        (23, [1.8, 2.0, 2.9e-2, 2.9e-2]),
        (24, [1.9, 2.0, 0.37, 0.38]),
    ],
    ..SLOW
};

pub(super) const SPARSE: Design = Design {
    table: "Table 4",
    figure: "Fig 6",
    cause: Some(LAST_COLUMN),
    published: &[
        (1, [0.033, 2.4e-2, TINY, TINY]),
        (2, [0.31, 2.0, TINY, TINY]),
        (3, [0.39, 2.0, 2.1e-15, 2.1e-15]),
        (5, [0.83, 2.0, 1.5e-12, 1.4e-12]),
        (8, [1.2, 2.0, 2.7e-9, 2.7e-9]),
        (10, [1.5, 2.0, 8.6e-7, 2.5e-5]),
        (11, [1.7, 2.0, 1.6e-4, 1.6e-4]),
    ],
    ..FAST
};

pub(super) const MILD: Design = Design {
    table: "Table 5",
    figure: "Fig 9",
    settings: "Toggle rates (18, 15, 1.5, 0.01)",
    model: || observed(toggle([18.0, 15.0, 1.5, 0.01]), "S2"),
    hidden: ("S1", 200),
    supremum: 7.3,
    cause: Some(LOW_SUPREMUM),
    until: 5.0,
    ends_there: false,
    published: &[
        (1, [4.1e-2, 2.6e-2, TINY, TINY]),
        (2, [0.66, 0.96, 3.6e-14, 3.6e-14]),
        (5, [0.87, 2.0, 3.2e-13, 3.2e-13]),
        (12, [1.4, 2.0, 1.2e-9, 1.2e-9]),
        (21, [2.2, 2.0, 9e-5, 9e-5]),
        (42, [2.9, 2.0, 0.78, 0.78]),
        (60, [3.6, 2.0, 1.0, 1.0]),
    ],
};

fn show(value: f64) -> String {
    if value < 1e-15 { "< 1e-15".into() } else { significant(value) }
}

/// The three filters on one truncation, each with a result at every row.
struct Runs {
    first: Vec<Projected>,
    second: Vec<Projected>,
    ours: Inference,
}

impl Runs {
    fn new(data: &Dataset, (hidden, most): (&str, i64)) -> Result<Self> {
        let (ranges, values, request) = ([(hidden, 0..=most)], data.model.parameters(), &Request::new());
        let projection = Projection::new(&data.model, &ranges)?;
        Ok(Self {
            first: projection.algorithm_1(&values, &data.record, request)?,
            second: projection.algorithm_2(&values, &data.record, request)?,
            ours: data.run(&Ffsp::new(&data.model)?.truncation(&ranges)?, request)?,
        })
    }

    /// The time of a row, the errors of the two algorithms, their distance, and our bound.
    fn at(&self, row: usize) -> [f64; 5] {
        let (first, second) = (&self.first[row], &self.second[row]);
        let distance = Some(first.solution.distance(&second.solution));
        [Some(first.estimate.time), first.error, second.error, distance, self.ours.estimates[row].error_bound]
            .map(|value| value.unwrap_or(f64::NAN))
    }

    /// log₁₀ of the mass that Algorithm 2 has lost over the mass that it keeps, which goes on growing as the error nears 1.
    fn log_odds(&self, row: usize) -> f64 {
        (self.at(row)[2] / self.second[row].solution.iter().map(|state| state.1).sum::<f64>()).log10()
    }

    fn column(&self, column: usize) -> Vec<f64> {
        (0..self.first.len()).map(|row| self.at(row)[column]).collect()
    }

    fn panels(&self, data: &Dataset, hidden: (&str, i64)) -> Result<[Panel; 3]> {
        let species = data.model.species_index(hidden.0)?;
        // The moments of Algorithm 2 are those of its solution as it stands, so they fall as it loses mass.
        let moments = |step: &Projected| {
            let raw = |power| step.solution.iter().map(|(x, p)| p * (x[species] as f64).powi(power)).sum::<f64>();
            [step.estimate.time, raw(1), (raw(2) - raw(1).powi(2)).max(0.0).sqrt()]
        };
        let tracks = [("Algorithm 1", &self.first), ("Algorithm 2", &self.second)]
            .map(|(label, steps)| Track::from_points(label, steps.iter().map(moments)));
        let errors = [(1, Color::BLUE), (2, Color::RED), (4, Color::GREEN)].map(|(column, color)| {
            let floored: Vec<f64> = self.column(column).iter().map(|error| error.clamp(TINY, 2.0)).collect();
            let line = Mark::steps(&self.column(0), &floored).color(color);
            if column == 4 { line.label("our certificate") } else { line }
        });
        let errors = Panel::new().x_label("time").y_label("bound, drawn from 1e-16 up").y_log().marks(errors);
        Ok([data.events_panel(), data.panel(hidden.0, &tracks)?, errors.y_range(1e-17, 10.0)])
    }
}

impl Design {
    /// Up to its first jump the paper's path is known.
    fn first_jump(&self, model: &Model) -> Result<Check> {
        let ([time, published, ..], name) = (self.published[0].1, model.observations()[0].name());
        let record = |time| Record::from_columns(model, "1", &[0.0, time], &[(name, &[0.0, 1.0])]);
        let data = Dataset { model: model.clone(), record: record(time)?, truth: Default::default() };
        let ours = Sampled::exact(Runs::new(&data, self.hidden)?.at(1)[1]);

        // Euler steps sum the density of the jump time by their left ends, which exceeds the trapezoid rule by this much.
        let density = |time| Ffsp::new(model)?.log_likelihood(&model.parameters(), &[record(time)?]).map(f64::exp);
        let mismatch = time / 200.0 * (density(1e-9)? - density(time)?);
        let check =
            number(format!("{}: bound of Algorithm 1 at jump 1", self.table), &format!("{published:e}"), 0.0, ours);
        Ok(check.measured(format!("{} ({:.1e})", show(ours.value), 2.0 * self.supremum * mismatch)).because(SOLVER))
    }

    /// A path up to the last listed jump, stretched so that each listed jump falls within rounding of its published time.
    fn at_published_times(&self, path: &Dataset, seed: u64) -> Result<Dataset> {
        let (mut rng, simulated, mut times) = (Xoshiro256PlusPlus::seed_from_u64(seed), path.record.times(), vec![0.0]);
        for &(jump, [printed, ..]) in self.published {
            let time = printed + rng.random_range(-0.05..0.05) * 10.0_f64.powf(printed.log10().floor());
            let (from, start) = (times.len() - 1, times[times.len() - 1]);
            let stretch = (time - start) / (simulated[jump] - simulated[from]);
            times.extend(simulated[from + 1..=jump].iter().map(|old| start + stretch * (old - simulated[from])));
        }
        let (model, counts) = (path.model.clone(), &path.observed()[..times.len()]);
        let record = Record::from_columns(&model, "1", &times, &[(model.observations()[0].name(), counts)])?;
        Ok(Dataset { model, record, truth: Default::default() })
    }

    pub(super) fn run(&self, context: &Context) -> Result<Outcome> {
        let (model, (hidden, most)) = ((self.model)()?, self.hidden);
        let last = self.published.last().context("the table has no entries")?.0;
        let suits = |jumps: usize| jumps == last || (jumps > last && !self.ends_there);
        let paths = Dataset::suitable(&model, self.until, context.size(20, 5), suits)?;
        let all = context.repeat(|path| {
            Runs::new(&self.at_published_times(&paths[path as usize], DATA_SEED + path)?, self.hidden)
        })?;

        let mut outcome = Outcome::new(format!(
            "{}, with {hidden} cut off at {most}, up to time {}. The paper prints the times of some jumps only. We take the first \
             simulated paths with {} {last} jumps, and stretch them to those times. The table has the first, each entry \
             as published / ours, and the figure has it as simulated. The \
             error of Algorithm 2 is judged as log₁₀ of its odds, where the paper's lies between 1e-13 and 1.",
            self.settings,
            self.until,
            if self.ends_there { "exactly" } else { "at least" },
        ));
        let row = |&(jump, published): &(usize, [f64; 4])| {
            let ours = all[0].at(jump);
            let pairs =
                published.into_iter().zip(ours).map(|(theirs, ours)| format!("{} / {}", show(theirs), show(ours)));
            [jump.to_string()].into_iter().chain(pairs).chain([show(ours[4])]).collect()
        };
        outcome.tables.push(TextTable {
            name: self.table.into(),
            headers: &["Jump", "Time", "Algorithm 1", "Algorithm 2", "Their distance", "Our certificate"],
            rows: self.published.iter().map(row).collect(),
        });

        outcome.check(self.first_jump(&model)?);
        let mut judged = self.published.iter().filter(|row| (1e-13..1.0).contains(&row.1[2]));
        let (early, late) = judged.next().zip(judged.next_back()).context("the table has too few entries")?;
        let log_odds = |row: &(usize, [f64; 4])| (row.1[2] / (1.0 - row.1[2])).log10();
        let over_paths = |what: String, published: f64, of: &dyn Fn(&Runs) -> f64| {
            let (ours, spread) = Sampled::median_and_spread(&Vec::from_iter(all.iter().map(of)));
            number(format!("{}: Algorithm 2, {what}", self.table), &format!("{published:.1}"), spread, ours)
        };
        let level = format!("log odds of the error at jump {}", late.0);
        outcome.check(over_paths(level, log_odds(late), &|runs| runs.log_odds(late.0)).because(ROUNDING));
        let growth = format!("growth of the log odds from jump {} to {}", early.0, late.0);
        let ours = |runs: &Runs| runs.log_odds(late.0) - runs.log_odds(early.0);
        outcome
            .check(over_paths(growth, log_odds(late) - log_odds(early), &ours).because(self.cause.unwrap_or(CHANCE)));
        let ratio = |runs: &Runs| runs.at(late.0)[3] / runs.at(late.0)[2];
        outcome.check(over_paths("distance from Algorithm 1 over the error".into(), late.1[3] / late.1[2], &ratio));
        ensure!(all.iter().all(|runs| largest(runs.column(4)) < 1e-15), "mass leaves the truncation");
        let panels = Runs::new(&paths[0], self.hidden)?.panels(&paths[0], self.hidden)?;
        outcome.draw(self.figure, 3, panels).featured = !self.ends_there;
        Ok(outcome)
    }
}

pub(super) fn strong_toggle() -> Result<Outcome> {
    let data = Dataset::events(&observed(toggle([16.0, 14.0, 1.0, 1.0]), "S2")?, 5.0, 0)?;
    let runs = Runs::new(&data, MILD.hidden)?;
    let mut outcome = Outcome::new(format!(
        "Toggle rates (16, 14, 1, 1), with S1 cut off at 200, up to time 5. The paper's path is not published; ours \
         has {} jumps.",
        data.record.len() - 2
    ));
    let error = largest(runs.column(2));
    let check = claim("Fig 8: largest error of Algorithm 2", "< 1e-15").positive(Sampled::exact(1e-15 - error));
    outcome.check(check.measured(show(error)).because(LOW_SUPREMUM));
    ensure!(largest(runs.column(4)) < 1e-15, "mass leaves the truncation");
    outcome.draw("Fig 8", 3, runs.panels(&data, MILD.hidden)?);
    Ok(outcome)
}
