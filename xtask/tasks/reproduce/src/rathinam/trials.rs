//! The bias and the L2 error of the posterior mean, over many simulated paths.

use anyhow::{Context as _, Result};
use crn_model::{Filter, Model, Request};
use crn_report::engine::{Color, Mark, Panel};
use particle_filter::Trigger;
use rayon::prelude::*;

use super::uniform_pick;
use crate::check::{claim, number};
use crate::dataset::{Dataset, particles};
use crate::experiment::{Context, METHOD_SEED, Outcome};
use crate::networks::{circuit, linear, observed, seir, toggle};
use crate::statistics::{Sampled, largest, mean};

/// A model, and the name of what is estimated: the parameter that has a prior, or else a species.
#[derive(Clone, Copy)]
struct System {
    label: &'static str,
    model: fn() -> crn_model::Result<Model>,
    target: &'static str,
}

const LINEAR: System = System { label: "linear", model: || observed(linear(), "S"), target: "A" };
const CIRCUIT: System = System { label: "circuit", model: || observed(circuit(), "A"), target: "D" };
const TOGGLE: System =
    System { label: "toggle", model: || observed(toggle([50.0, 16.0, 2.5, 1.0]), "S2"), target: "S1" };
const SEIR: System = System { label: "SEIR", model: || observed(seir("20"), "I"), target: "S" };
const BIRTH_RATE: System =
    System { label: "linear c2", model: || observed(linear().prior("c2", "uniform(4, 6)"), "A"), target: "c2" };
const ONSET_RATE: System = System {
    label: "SEIR kappa",
    model: || observed(seir("20").prior("kappa", "uniform(0.1, 0.3)"), "I"),
    target: "kappa",
};

/// The trials in which some particle survived.
struct Trials {
    /// For each trial and each horizon, the truth and its estimate.
    pairs: Vec<Vec<(f64, f64)>>,
    /// The average percentage of the jumps after which the particles were resampled.
    resampled: Sampled,
    /// How many trials lost every particle.
    lost: usize,
}

impl System {
    fn trials(&self, count: usize, horizons: &[f64], trigger: Trigger) -> Result<Trials> {
        let model = (self.model)()?;
        let filter = particles(&model, 1000)?.resample_when(trigger).learn_parameters(!model.priors().is_empty());
        let trial = |index: usize| -> Result<Option<(Vec<_>, f64)>> {
            let mut values = model.parameters();
            for (place, prior) in model.priors() {
                values[*place] = prior.quantile((index as f64 + 0.5) / count as f64);
            }
            let data =
                Dataset::events(&model.with_parameters(&values)?, largest(horizons.iter().copied()), index as u64)?;
            let request = Request::new().at(horizons).seed(METHOD_SEED + index as u64);
            let found = match filter.run(&model.parameters(), &data.record, &request) {
                Err(error) if error.is_zero_likelihood() => return Ok(None),
                found => found?,
            };
            let pair = |&time: &f64| -> Result<(f64, f64)> {
                let (estimate, state) = found.at(time).zip(data.truth.at(time)).context("a horizon is missing")?;
                if let Some(parameter) = estimate.parameters.first() {
                    return Ok((values.value(self.target)?, parameter.mean));
                }
                let species = model.species_index(self.target)?;
                Ok((state[species] as f64, estimate.species[species].mean))
            };
            Ok(Some((horizons.iter().map(pair).collect::<Result<_>>()?, found.diagnostics.resampled.unwrap_or(0.0))))
        };
        let all = (0..count).into_par_iter().map(trial).collect::<Result<Vec<_>>>()?;
        let (pairs, shares): (Vec<_>, Vec<f64>) = all.into_iter().flatten().unzip();
        Ok(Trials {
            lost: count - pairs.len(),
            pairs,
            resampled: Sampled::mean(shares.into_iter().map(|share| 100.0 * share)),
        })
    }
}

impl Trials {
    /// The L2 error and the bias at the horizon with this position.
    fn errors(&self, horizon: usize) -> [Sampled; 2] {
        let errors: Vec<f64> = self.pairs.iter().map(|trial| trial[horizon].1 - trial[horizon].0).collect();
        [Sampled::rms(&errors), Sampled::mean(errors)]
    }

    fn check(&self, outcome: &mut Outcome, what: &str, horizon: usize, published: Published) {
        for ((name, [value, low, high]), ours) in
            ["L2 error", "bias"].into_iter().zip(published).zip(self.errors(horizon))
        {
            outcome.check(number(format!("{what}: {name}"), &format!("{value:.4}"), (high - low) / 3.92, ours));
        }
        if self.lost > 0 {
            outcome.notes.push(format!("Trials left out of \"{what}\" for losing every particle: {}.", self.lost));
        }
    }

    fn scatter(&self, name: &str, horizon: usize) -> Panel {
        let (truth, estimate): (Vec<f64>, Vec<f64>) = self.pairs.iter().map(|trial| trial[horizon]).unzip();
        let ends = [-largest(truth.iter().map(|value| -value)), largest(truth.iter().copied())];
        let (x, y) = (mean(truth.iter().copied()), mean(estimate.iter().copied()));
        let slope = mean(truth.iter().zip(&estimate).map(|(a, b)| (a - x) * (b - y)))
            / mean(truth.iter().map(|a| (a - x).powi(2)));
        (Panel::new().x_label(format!("true {name}")).y_label("estimate"))
            .mark(Mark::points(&truth, &estimate).opacity(0.5))
            .mark(Mark::line(&ends, &ends).label("slope 1"))
            .mark(Mark::line(&ends, &ends.map(|end| y + slope * (end - x))).dashed().label("regression"))
    }
}

/// The L2 error and the bias, each with the ends of its 95% interval.
type Published = [[f64; 3]; 2];

/// For each system: its horizon, the percentage of jumps that the adaptive rule resamples, and the results of resampling
/// at each jump, adaptively and never.
#[rustfmt::skip]
const TABLE_1: [(System, f64, f64, [Option<Published>; 3]); 6] = [
    (LINEAR, 20.0, 0.0, [
        Some([[9.7470, 9.0677, 10.3819], [-0.3346, -1.2068, 0.5375]]),
        Some([[10.0216, 9.3373, 10.6621], [-0.0699, -0.9671, 0.8273]]),
        Some([[10.0783, 9.4464, 10.6728], [-0.4910, -1.3922, 0.4103]]),
    ]),
    (CIRCUIT, 20.0, 75.85, [
        Some([[0.5638, 0.5241, 0.6009], [0.0100, -0.0405, 0.0604]]),
        Some([[0.5456, 0.5066, 0.5820], [-0.0085, -0.0574, 0.0403]]),
        None,
    ]),
    (TOGGLE, 20.0, 2.2, [
        Some([[5.5083, 5.0655, 5.9181], [0.3701, -0.1219, 0.8622]]),
        Some([[5.5307, 5.0344, 5.9860], [0.2406, -0.2541, 0.7353]]),
        Some([[5.4175, 4.9015, 5.8886], [-0.8134, -1.2930, -0.3339]]),
    ]),
    (SEIR, 20.0, 9.91, [
        Some([[2.0853, 1.9323, 2.2279], [-0.0176, -0.2043, 0.1691]]),
        Some([[2.3726, 2.2102, 2.5245], [0.1238, -0.0884, 0.3359]]),
        Some([[2.0823, 1.9572, 2.2003], [-0.0029, -0.1893, 0.1835]]),
    ]),
    (BIRTH_RATE, 40.0, 23.0, [
        Some([[0.4099, 0.3850, 0.4334], [0.0233, -0.0134, 0.0599]]),
        Some([[0.4237, 0.3977, 0.4481], [-0.0295, -0.0674, 0.0083]]),
        Some([[0.5380, 0.5022, 0.5716], [0.0628, 0.0149, 0.1106]]),
    ]),
    (ONSET_RATE, 40.0, 20.61, [
        Some([[0.0377, 0.0354, 0.0398], [0.0002, -0.003, 0.004]]),
        Some([[0.0351, 0.0329, 0.0372], [-0.003, -0.004, 0.0028]]),
        Some([[0.0371, 0.0343, 0.0396], [-0.0064, -0.0097, -0.003]]),
    ]),
];

/// Why the circuit's particles fare otherwise than the paper's.
fn proportional_pick(context: &Context) -> Result<String> {
    let model = (CIRCUIT.model)()?;
    let run = |resample| {
        context
            .repeat(|draw| Ok(uniform_pick::run(&Dataset::events(&model, 20.0, draw)?, resample, METHOD_SEED + draw)))
    };
    let (share, never) = (Sampled::mean(run(true)?.iter().map(|run| run.0)), run(false)?);
    Ok(format!(
        "Several reactions can explain a jump of this network. The paper picks one uniformly, which kills each particle \
         that cannot fire it, and we pick in proportion to the propensities. Tested: the uniform pick resamples at \
         {share}% of the jumps, and with no resampling it loses every particle in {} of {} trials.",
        never.iter().filter(|run| run.1).count(),
        never.len()
    ))
}

fn begin(context: &Context, settings: &str) -> (Outcome, usize) {
    let (mut outcome, count) = (Outcome::new(settings), context.size(500, 50));
    outcome.count("Trials", count, 500);
    (outcome, count)
}

pub(super) fn resampling(context: &Context) -> Result<Outcome> {
    let (mut outcome, count) = begin(
        context,
        "The paper gives no settings. Assumed: 1,000 particles; time 20 for states and 40 for parameters; kappa \
         uniform on [0.1, 0.3]; the percentage is that of the jumps resampled. Our three rules see the same paths.",
    );
    let cause = proportional_pick(context)?;
    let rules = [("each jump", Trigger::Always), ("adaptive", Trigger::Adaptive), ("never", Trigger::Never)];
    for (system, horizon, share, rows) in TABLE_1 {
        for ((rule, trigger), published) in rules.into_iter().zip(rows) {
            let (trials, what) =
                (system.trials(count, &[horizon], trigger)?, format!("Table 1, {}, {rule}", system.label));
            match published {
                Some(published) => trials.check(&mut outcome, &what, 0, published),
                None => {
                    let lost = claim(format!("{what}: trials with no estimate"), "some (NaN)");
                    outcome.check(lost.positive(Sampled::exact(trials.lost as f64)).because(&cause));
                }
            }
            if rule == "adaptive" {
                let ours = trials.resampled;
                let check = number(format!("{what}: % resampled"), &format!("{share:.2}"), ours.error, ours);
                outcome.check(if system.label == CIRCUIT.label { check.because(&cause) } else { check });
            }
        }
    }
    Ok(outcome)
}

pub(super) fn states(context: &Context) -> Result<Outcome> {
    let (mut outcome, count) = begin(context, "1,000 particles, up to time 20 in Fig 2 and 40 in Fig 11.");
    let trials = LINEAR.trials(count, &[20.0], Trigger::Always)?;
    trials.check(&mut outcome, "Fig 2, A", 0, [[10.3159, 9.58143, 11.0014], [-0.2810, -1.20427, 0.642256]]);
    outcome.draw("Fig 2", 1, [trials.scatter("A", 0)]);

    let mut panels = Vec::new();
    for (target, bias) in [("S", [0.0156, -0.160955, 0.192202]), ("E", [-0.0156, -0.192202, 0.160955])] {
        let trials = System { target, ..SEIR }.trials(count, &[40.0], Trigger::Always)?;
        trials.check(&mut outcome, &format!("Fig 11, {target}"), 0, [[1.9723, 1.81684, 2.11637], bias]);
        panels.push(trials.scatter(target, 0));
    }
    outcome.draw("Fig 11", 2, panels);
    Ok(outcome)
}

pub(super) fn parameters(context: &Context) -> Result<Outcome> {
    const HORIZONS: [f64; 8] = [5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0];
    let (mut outcome, count) = begin(
        context,
        "1,000 particles. The true values are evenly spread over the prior, which for kappa is assumed to be uniform \
         on [0.1, 0.3]. The published numbers are those of Table 1.",
    );
    for (figure, (system, _, _, rows)) in ["Fig 3", "Fig 12"].into_iter().zip(&TABLE_1[4..]) {
        let (trials, last) = (system.trials(count, &HORIZONS, Trigger::Always)?, HORIZONS.len() - 1);
        let what = format!("{figure}, {}", system.target);
        trials.check(&mut outcome, &what, last, rows[0].context("Table 1 lacks this row")?);
        if figure == "Fig 3" {
            let square = |(truth, estimate): (f64, f64)| (estimate - truth).powi(2);
            let fall = Sampled::mean(trials.pairs.iter().map(|trial| square(trial[0]) - square(trial[last])));
            outcome.check(claim(format!("{what}: squared error at T = 5 less at 40"), "> 0").positive(fall));
        }
        let curves = [(0, "L2 error"), (1, "bias")].map(|(which, label)| {
            let at = |side: f64| -> Vec<f64> {
                (0..=last).map(|horizon| trials.errors(horizon)[which]).map(|e| e.value + side * e.error).collect()
            };
            let color = Color::nth(3 + which);
            Mark::points(&HORIZONS, &at(0.0)).errors(&at(-1.96), &at(1.96)).label(label).color(color)
        });
        let over_time = Panel::new().x_label("T").mark(Mark::horizontal(0.0)).marks(curves);
        outcome.draw(figure, 2, [trials.scatter(system.target, last), over_time]);
    }
    Ok(outcome)
}
