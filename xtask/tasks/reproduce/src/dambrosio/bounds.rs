//! The errors that Algorithms 1 and 2 report, beside our certificate on the same truncation.

use anyhow::{Context, Result};
use crn_model::{Inference, Model, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::{Ffsp, Projected, Projection};

use crate::check::{claim, short};
use crate::experiment::{Outcome, Sheet};
use crate::networks::{toggle, translation, watched};
use crate::scene::{Scene, Track};
use crate::statistics::largest;

/// Stands for an entry that the paper prints as "below 1e-15", and is the foot of the plots.
const TINY: f64 = 1e-16;

const SEEDED_BY_ROUNDING: &str = "Almost no mass leaves a truncation this wide, so both published bounds are numerical \
    error that each jump multiplies. Where they start depends on the solver, and how fast they grow on the path.";

/// One of the paper's tables of bounds.
pub(super) struct Design {
    table: &'static str,
    figure: &'static str,
    settings: &'static str,
    model: fn() -> crn_model::Result<Model>,
    /// The hidden species, and its largest count in the truncation.
    hidden: (&'static str, i64),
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
    model: || watched(translation(5.0, "25 * mRNA / (10 + mRNA)", 4.0, 1.0), "Protein"),
    hidden: ("mRNA", 500),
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
    model: || watched(translation(5.0, "40 * mRNA / (20 + mRNA)", 4.0, 1.0), "Protein"),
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
    model: || watched(toggle([18.0, 15.0, 1.5, 0.01]), "S2"),
    hidden: ("S1", 200),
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
    if value < 1e-15 { "< 1e-15".into() } else { short(value) }
}

/// The three filters on one truncation, each with a result at every row.
struct Runs {
    first: Vec<Projected>,
    second: Vec<Projected>,
    ours: Inference,
}

impl Runs {
    fn new(scene: &Scene, (hidden, most): (&str, i64)) -> Result<Self> {
        let (ranges, values, request) = ([(hidden, 0..=most)], scene.model.parameters(), &Request::new());
        let projection = Projection::new(&scene.model, &ranges)?;
        Ok(Self {
            first: projection.algorithm_1(&values, &scene.record, request)?,
            second: projection.algorithm_2(&values, &scene.record, request)?,
            ours: scene.run(&Ffsp::new(&scene.model)?.truncation(&ranges)?, request)?,
        })
    }

    /// The time of a row, the errors of the two algorithms, their distance, and our bound.
    fn at(&self, row: usize) -> [f64; 5] {
        let (first, second) = (&self.first[row], &self.second[row]);
        let distance = Some(first.solution.distance(&second.solution));
        [Some(first.estimate.time), first.error, second.error, distance, self.ours.estimates[row].error_bound]
            .map(|value| value.unwrap_or(f64::NAN))
    }

    fn column(&self, column: usize) -> Vec<f64> {
        (0..self.first.len()).map(|row| self.at(row)[column]).collect()
    }

    fn panels(&self, scene: &Scene, hidden: (&str, i64)) -> Result<[Panel; 3]> {
        let species = scene.model.species_index(hidden.0)?;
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
        Ok([scene.events_panel(), scene.panel(hidden.0, &tracks)?, errors.y_range(1e-17, 10.0)])
    }
}

impl Design {
    pub(super) fn run(&self) -> Result<Outcome> {
        let (model, (hidden, most)) = ((self.model)()?, self.hidden);
        let &(last, [_, _, last_error, _]) = self.published.last().context("the table has no entries")?;
        let suits = |jumps: usize| jumps == last || (jumps > last && !self.ends_there);
        let scene = Scene::first_with(&model, self.until, suits)?;
        let runs = Runs::new(&scene, self.hidden)?;

        let mut outcome = Outcome::new(format!(
            "{}, with {hidden} cut off at {most}, up to time {}. The paper's path is not published; ours is the first \
             simulated one with {} {last} jumps. Each entry is published / ours.",
            self.settings,
            self.until,
            if self.ends_there { "exactly" } else { "at least" },
        ));
        let row = |&(jump, published): &(usize, [f64; 4])| {
            let ours = runs.at(jump);
            let pairs =
                published.into_iter().zip(ours).map(|(theirs, ours)| format!("{} / {}", show(theirs), show(ours)));
            [jump.to_string()].into_iter().chain(pairs).chain([show(ours[4])]).collect()
        };
        outcome.sheets.push(Sheet {
            name: self.table.into(),
            headers: &["Jump", "Time", "Algorithm 1", "Algorithm 2", "Their distance", "Our certificate"],
            rows: self.published.iter().map(row).collect(),
        });

        let (vacuous, _) = self.published.iter().find(|row| row.1[1] == 2.0).context("no bound is 2")?;
        let [_, _, error, distance, certificate] = runs.at(last);
        let first = claim(format!("Bound of Algorithm 1 at jump {vacuous}"), "2").at_least(runs.at(*vacuous)[1], 2.0);
        outcome.check(first.otherwise(SEEDED_BY_ROUNDING));
        let second = claim(format!("Error of Algorithm 2 at jump {last}"), short(last_error));
        outcome
            .check(second.between(error, last_error / 1e3, (last_error * 1e3).min(1.0)).otherwise(SEEDED_BY_ROUNDING));
        let same = claim("Distance between the two, less that error", "0");
        outcome.check(same.at_most((distance - error).abs(), 1e-12 + 0.03 * error));
        outcome.check(claim("Our certificate there", "none").not_judged(
            show(certificate),
            "The certificate is not in the paper. It bounds the truncation error, rounding aside, and subtracts \
             nothing.",
        ));
        outcome.draw(self.figure, 3, runs.panels(&scene, self.hidden)?).featured = !self.ends_there;
        Ok(outcome)
    }
}

pub(super) fn strong_toggle() -> Result<Outcome> {
    let scene = Scene::events(&watched(toggle([16.0, 14.0, 1.0, 1.0]), "S2")?, 5.0, 0)?;
    let runs = Runs::new(&scene, MILD.hidden)?;
    let mut outcome = Outcome::new(format!(
        "Toggle rates (16, 14, 1, 1), with S1 cut off at 200, up to time 5. The paper's path is not published; ours \
         has {} jumps.",
        scene.record.len() - 2
    ));
    let error = claim("Largest error of Algorithm 2", "< 1e-15").at_most(largest(runs.column(2)), 1e-12);
    outcome.check(error.otherwise(SEEDED_BY_ROUNDING));
    outcome.draw("Fig 8", 3, runs.panels(&scene, MILD.hidden)?);
    Ok(outcome)
}
