//! The length of leaps, and its automatic choice.

use std::fmt;
use std::str::FromStr;

use crn_model::engine::{Origin, Schedule};
use crn_model::{Error, ErrorKind, Model, ObservationKind, Parameters, Result};

use crate::advance::Limits;
use crate::dynamics::Dynamics;
use crate::initial::InitialSampler;
use crate::layout::Layout;
use crate::leap_grid::{leaps_in, next_cut};
use crate::population::Population;

/// The relative change of means and sds under which halving stops.
const TOLERANCE: f64 = 0.01;

/// The draws that a trial of one length aims at, the most that it may take, and the range of its runs.
const DRAWS: [f64; 2] = [2e8, 4e9];
const RUNS: [f64; 2] = [2048.0, 65_536.0];

/// How long a leap may be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StepSize {
    /// At most this long, in the model's unit of time.
    Fixed(f64),
    /// Halved until the means and sds of the species, without the data, move by less than 1%.
    Auto,
}

impl From<f64> for StepSize {
    fn from(longest: f64) -> Self {
        Self::Fixed(longest)
    }
}

/// `auto`, or a number.
impl fmt::Display for StepSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(longest) => longest.fmt(f),
            Self::Auto => f.write_str("auto"),
        }
    }
}

impl FromStr for StepSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<f64>() {
            _ if text == "auto" => Ok(Self::Auto),
            Ok(longest) if longest > 0.0 && longest.is_finite() => Ok(Self::Fixed(longest)),
            _ => Err(Error::new(ErrorKind::Usage, format!("the step must be a positive time or `auto`, not `{text}`"))),
        }
    }
}

/// Refuses a step that is not valid, a model that needs one and has none, and `events` that are to be observed in
/// leaps.
pub fn check_step(step: Option<StepSize>, model: &Model, observed: bool) -> Result<()> {
    let refuse = |message: String, help| Err(Error::new(ErrorKind::Unsupported, message).with_help(help));
    match (step, model.reactions().iter().find(|reaction| reaction.noise().is_some())) {
        (None, Some(noisy)) => refuse(
            format!("exact simulation cannot follow the gamma noise on `{}`", noisy.name()),
            "advance in leaps, with --step H or --step auto",
        ),
        (Some(_), _) if observed && model.observes(ObservationKind::Events) => refuse(
            "leaps pass over the single reactions that `events` observe".into(),
            "leave --step out, or observe a `count`",
        ),
        (Some(step), _) => step.to_string().parse::<StepSize>().map(drop),
        (None, None) => Ok(()),
    }
}

/// The longest leap for the steps of a schedule, or nothing for exact simulation.
pub fn resolve_step(
    step: Option<StepSize>,
    (model, initial): (&Model, &InitialSampler),
    parameters: &Parameters,
    schedule: &Schedule,
    limits: Limits,
) -> Result<Option<f64>> {
    let mut longest = match step {
        None => return Ok(None),
        Some(StepSize::Fixed(longest)) => return Ok(Some(longest)),
        Some(StepSize::Auto) => first_step(schedule),
    };
    let (mut dynamics, span) =
        (Dynamics::new(model, &Layout::new(model), &[]), schedule.step(schedule.len() - 1).time - schedule.origin.time);
    let mut coarser = None::<Vec<Moments>>;
    loop {
        let draws = (leaps_in(span, longest).max(1) as f64) * model.reactions().len().max(1) as f64;
        if draws * RUNS[0] > DRAWS[1] {
            let message =
                format!("the means and sds still move by over 1% when the step is halved to {:.3e}", 2.0 * longest);
            return Err(Error::new(ErrorKind::Limit, message).with_help("give --step a number, or simulate exactly"));
        }
        dynamics.set_leaps(Some(longest));
        let (origin, runs) =
            (Origin { cell: "step".into(), ..schedule.origin.clone() }, (DRAWS[0] / draws).clamp(RUNS[0], RUNS[1]));
        let trial = initial.populate(&mut dynamics, parameters, &origin, (longest.to_bits(), runs as usize), limits)?.0;
        let finer = moments(trial, &mut dynamics, parameters, schedule, limits)?;
        let species = model.declared().species().len();
        if coarser
            .is_some_and(|coarser| (0..species).all(|i| agree(coarser.iter().zip(&finer).skip(i).step_by(species))))
        {
            return Ok(Some(longest));
        }
        (coarser, longest) = (Some(finer), 0.5 * longest);
    }
}

/// The mean time between outputs or hard cuts, so that halving it changes the leaps and no output lags far behind.
fn first_step(schedule: &Schedule) -> f64 {
    let cuts = schedule.steps().filter(|step| step.duration > 0.0 && (step.report || !step.soft)).count();
    if cuts == 0 { 1.0 } else { schedule.steps().map(|step| step.duration).sum::<f64>() / cuts as f64 }
}

/// The mean and the sd of a count, and the variances of their estimates.
struct Moments([f64; 2], [f64; 2]);

/// Those of each species, at one output after another.
fn moments(
    mut runs: Population,
    dynamics: &mut Dynamics,
    parameters: &[f64],
    schedule: &Schedule,
    limits: Limits,
) -> Result<Vec<Moments>> {
    let (mut all, mut counts, n) = (Vec::new(), Vec::new(), runs.len() as f64);
    for (index, step) in schedule.steps().enumerate() {
        dynamics.enter(parameters, &step, &[], &|| next_cut(schedule, index));
        runs.advance(dynamics, &step, limits)?;
        runs.intervene(dynamics, &step, limits)?;
        for species in (0..dynamics.model().declared().species().len()).filter(|_| step.report) {
            runs.gather(species, 0..runs.len(), &mut counts);
            let mean = counts.iter().sum::<f64>() / n;
            let [second, fourth] = [2, 4].map(|power| counts.iter().map(|x| (x - mean).powi(power)).sum::<f64>() / n);
            all.push(Moments(
                [mean, second.sqrt()],
                [second / n, (fourth - second * second) / (4.0 * second.max(1e-300) * n)],
            ));
        }
    }
    Ok(all)
}

/// Whether one species' means, and its sds, differ by under the tolerance in the root mean square over time, beyond two
/// standard errors. Counts and sds under one molecule are judged as if they were one.
fn agree<'a>(pairs: impl Iterator<Item = (&'a Moments, &'a Moments)> + Clone) -> bool {
    let excess = |k: usize, (a, b): (&Moments, &Moments)| {
        (a.0[k] - b.0[k]).powi(2) - 4.0 * (a.1[k] + b.1[k]) - (TOLERANCE * b.0[k].max(1.0)).powi(2)
    };
    (0..2).all(|k| pairs.clone().map(|pair| excess(k, pair)).sum::<f64>() <= 0.0)
}
