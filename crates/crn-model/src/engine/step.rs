//! What a filter does between two points of a cell's timeline.

use std::sync::Arc;

use crate::counting::is_count;
use crate::reading::Family;
use crate::record::locate;
use crate::{Error, ErrorKind, Model, Reaction};

/// Where a cell starts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Origin {
    pub cell: Arc<str>,
    pub file: Option<Arc<str>>,
    /// When the initial distribution holds. With a stationary start it is moved back to the opening of the first window.
    pub time: f64,
    /// The start that the user knows of.
    pub start: f64,
    /// The starting value of each input.
    pub inputs: Vec<f64>,
    /// Each species that is observed through events, with its count in the first row.
    pub counts: Vec<(usize, i64)>,
}

impl Origin {
    /// Adds the cell and the time to an error.
    pub fn locate(&self, error: Error) -> Error {
        self.locate_at(error, self.time, None)
    }

    pub(super) fn locate_at(&self, error: Error, time: f64, line: Option<usize>) -> Error {
        match error.kind() {
            ErrorKind::Cancelled => error,
            _ if self.cell.is_empty() => error.at_time(time),
            _ => locate(error.in_cell(&self.cell), self.file.as_deref(), time, line),
        }
    }
}

/// One value to condition on.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    /// The position of the observation in the model. It is never of the kind `events`.
    pub observation: usize,
    /// The value in the table, or for a stream its increment since the previous value.
    pub value: f64,
    /// The length of the window, or the time since a stream's previous value. 0 for a snapshot.
    pub span: f64,
    /// For a stream whose inputs changed during the span: each stretch's length and inputs. Otherwise empty, and the
    /// step's `held` applied throughout.
    pub stretches: Vec<(f64, Vec<f64>)>,
}

/// What a filter does to get from one point of the timeline to the next, in this order:
///
/// 1. let `duration` pass under the inputs `held`, summing the windows and counts in `open`, and, if `watched`,
///    conditioning on no change in the species observed through events;
/// 2. take the `jump`, if there is one, with the propensities under `held` (a counted reaction counts here too);
/// 3. carry out the `interventions`, and any whose trigger is set off;
/// 4. condition on the `measurements`;
/// 5. give an estimate, with the distribution of the `forecasts`, if `report`;
/// 6. set the sums of `resets` to zero. Every sum starts at zero. With `lags`, that ends a period, and each
///    earlier one moves back by one.
///
/// The first step has no duration, nor has a replicate of a row. A step ends at every row, output time, change of an
/// input, jump in time, intervention and opening of a window.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    pub origin: &'a Origin,
    /// The end of the step.
    pub time: f64,
    pub duration: f64,
    /// The inputs during the step.
    pub held: &'a [f64],
    /// Whether the clock's input runs on from its value in `held`, and rates change with it.
    pub smooth: bool,
    /// The inputs from `time` on, which a snapshot, a window's offset and their noise see.
    pub inputs: &'a [f64],
    /// Whether events are being observed. False without such observations, and after the last row, where the observed
    /// species become uncertain like the others.
    pub watched: bool,
    /// The windows and counts that are summing during the step, by their position among the observations.
    pub open: &'a [usize],
    /// The species that were seen to change at `time`, in increasing order, with their changes.
    pub jump: &'a [(usize, i64)],
    /// By their position in the model, in order.
    pub interventions: &'a [usize],
    pub measurements: &'a [Measurement],
    /// After the last row, if the request asks: what could be measured here, with NaN for the values.
    pub forecasts: &'a [Measurement],
    pub report: bool,
    pub resets: &'a [usize],
    /// Whether a row of the data ends the step.
    pub is_row: bool,
    /// Whether only an output time, a knot of a linear input or a jump in an expression of time ends it.
    pub soft: bool,
    pub line: Option<usize>,
}

impl<'a> Step<'a> {
    /// A step that only lets time pass, under the inputs at the start.
    pub fn waiting(origin: &'a Origin, duration: f64) -> Self {
        Self {
            origin,
            time: origin.time,
            duration,
            held: &origin.inputs,
            smooth: false,
            inputs: &origin.inputs,
            watched: false,
            open: &[],
            jump: &[],
            interventions: &[],
            measurements: &[],
            forecasts: &[],
            report: false,
            resets: &[],
            is_row: false,
            soft: true,
            line: None,
        }
    }

    /// The step with its forecasts as its measurements, for code that reads those.
    pub fn forecast(&self) -> Self {
        Self { measurements: self.forecasts, ..*self }
    }

    /// Whether the firings that are reported at the next row are counted from the end of this step, if not from later.
    pub fn restarts_firings(&self) -> bool {
        self.is_row || self.time <= self.origin.start
    }

    /// Adds the cell, the time and the line to an error.
    pub fn locate(&self, error: Error) -> Error {
        self.origin.locate_at(error, self.time, self.line)
    }

    /// Writes the inputs at `offset` after the start of the step.
    pub fn held_at(&self, model: &Model, offset: f64, inputs: &mut Vec<f64>) {
        inputs.clear();
        inputs.extend_from_slice(self.held);
        if let Some(clock) = model.clock().input().filter(|_| self.smooth) {
            inputs[clock] += offset;
        }
    }

    /// The reactions that change the observed species by exactly `jump`, or can with the right bursts.
    pub fn explanations<'m>(&'m self, model: &'m Model) -> impl Iterator<Item = usize> + 'm {
        let explains = move |reaction: &Reaction| match reaction.bursts() {
            [] => reaction.change().iter().filter(|entry| self.watches(entry.0)).eq(self.jump),
            _ => self.sizes_for_jump(reaction).is_some(),
        };
        (0..model.reactions().len()).filter(move |&j| !self.jump.is_empty() && explains(&model.reactions()[j]))
    }

    /// The size that the jump fixes for each burst of a reaction that explains it. A burst of hidden species has none.
    pub fn burst_sizes(&self, reaction: &Reaction) -> Vec<Option<f64>> {
        self.sizes_for_jump(reaction).unwrap_or_default()
    }

    fn watches(&self, species: usize) -> bool {
        self.origin.counts.iter().any(|count| count.0 == species)
    }

    /// No observed species gains from two bursts of one reaction, so each size can be read off by itself.
    fn sizes_for_jump(&self, reaction: &Reaction) -> Option<Vec<Option<f64>>> {
        let rest =
            |i: usize| self.jump.iter().find(|entry| entry.0 == i).map_or(0, |entry| entry.1) - reaction.change_of(i);
        let sizes: Vec<Option<i64>> = (reaction.bursts().iter())
            .map(|burst| {
                burst.species.iter().find(|entry| self.watches(entry.0)).map(|&(i, gain)| rest(i) / i64::from(gain))
            })
            .collect();
        let gained = |i| {
            reaction
                .bursts()
                .iter()
                .zip(&sizes)
                .map(|(burst, size)| i64::from(burst.gain(i)) * size.unwrap_or(0))
                .sum::<i64>()
        };
        let fits = sizes.iter().flatten().all(|&size| size >= 0)
            && self.origin.counts.iter().all(|count| gained(count.0) == rest(count.0));
        fits.then(|| sizes.iter().map(|size| size.map(|size| size as f64)).collect())
    }

    /// The error for a jump whose reactions all have zero propensity.
    pub fn impossible_jump(&self, model: &Model) -> Error {
        let names: Vec<&str> = self.explanations(model).map(|j| model.reactions()[j].name()).collect();
        let message = format!(
            "the model cannot change {} here: `{}` cannot fire in any state that the earlier rows allow",
            describe_jump(model, self.jump),
            names.join("`, `")
        );
        self.locate(
            Error::new(ErrorKind::Impossible, message)
                .with_help("check the initial values, and look for a rate or input that is zero"),
        )
    }

    /// The error for measurements that no state can produce, with the likely cause.
    pub fn impossible_measurements(&self, model: &Model) -> Error {
        let mut help =
            "check the initial values and the signal; with exact or counting noise, one stray value is enough";
        let mut values = Vec::new();
        for measurement in self.measurements {
            let (observation, value) = (&model.observations()[measurement.observation], measurement.value);
            let family = observation.noise().family;
            if observation.noise().recording.as_ref().is_some_and(|recording| recording.resolution != 0.0.into()) {
                help = "a value must be a multiple of `resolution`, and within reach of the signal and its noise";
            } else if family.is_discrete() && !is_count(value) {
                help = "this noise gives only whole numbers from zero up; for other values use normal noise";
            } else if family == Family::Lognormal && value <= 0.0 {
                help = "lognormal noise gives positive values from a positive signal; leave the value blank, or use normal noise";
            }
            values.push(format!("`{}` = {value}", observation.name()));
        }
        let message = format!("the model cannot produce {}, given the earlier rows", values.join(" with "));
        self.locate(Error::new(ErrorKind::Impossible, message).with_help(help))
    }
}

pub(super) fn describe_jump(model: &Model, jump: &[(usize, i64)]) -> String {
    jump.iter().map(|&(i, change)| format!("`{}` by {change:+}", model.species()[i])).collect::<Vec<_>>().join(" and ")
}
