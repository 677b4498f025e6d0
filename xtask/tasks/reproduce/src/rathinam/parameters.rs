//! Posteriors of one parameter at a time: the particles' histogram beside the exact likelihood on a grid.

use anyhow::Result;
use crn_model::{Filter, ModelBuilder, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;
use rayon::prelude::*;
use xtask::significant;

use crate::check::{claim, short};
use crate::experiment::{Context, METHOD_SEED, Outcome};
use crate::networks::{self, watched};
use crate::scene::{Scene, counts, particles};
use crate::statistics::largest;

const BINS: usize = 30;
const SETTINGS: &str = "Assumed: each prior is uniform from half to one and a half times the true value. Steps are the \
    particles, and dashed lines the exact posterior, from the exact filter's likelihood at 30 values.";

const FEW_VALUES: &str = "Particles never redraw a parameter, so resampling at every jump leaves few distinct values. \
    We use fewer particles than the paper.";

/// The mean and sd of a law on some points.
fn moments(points: &[f64], masses: &[f64]) -> (f64, f64) {
    let raw = |power| points.iter().zip(masses).map(|(x, mass)| mass * x.powi(power)).sum::<f64>();
    (raw(1), (raw(2) - raw(1).powi(2)).max(0.0).sqrt())
}

/// A parameter to learn from one path.
struct Study<'a> {
    figure: &'a str,
    network: ModelBuilder,
    observed: &'a str,
    parameter: &'a str,
    horizons: &'a [f64],
    particles: usize,
    draw: u64,
}

impl Study<'_> {
    /// Checks the last posterior. Returns the panel, and the exact posterior sd over the prior's at each horizon.
    fn run(self, outcome: &mut Outcome) -> Result<(Panel, Vec<f64>)> {
        let (name, end) = (self.parameter, largest(self.horizons.iter().copied()));
        let plain = watched(self.network, self.observed)?;
        let (values, scene) = (plain.parameters(), Scene::events(&plain, end, self.draw)?);
        let (index, truth) = (values.index_of(name)?, values.value(name)?);
        let (low, step) = (0.5 * truth, truth / BINS as f64);
        let edges: Vec<f64> = (0..=BINS).map(|bin| low + bin as f64 * step).collect();
        let centres: Vec<f64> = edges[..BINS].iter().map(|edge| edge + 0.5 * step).collect();

        let model = plain.to_builder().prior(name, &format!("uniform({low}, {})", 1.5 * truth)).build()?;
        let mut histograms = vec![vec![0.0; BINS]; self.horizons.len()];
        let request = Request::new().at(self.horizons).seed(METHOD_SEED);
        let filter = particles(&model, self.particles)?.learn_parameters(true);
        filter.run_with(&model.parameters(), &scene.record, &request, |cloud| {
            if let Some(place) = self.horizons.iter().position(|&horizon| horizon == cloud.time()) {
                for (value, weight) in cloud.parameter(index).into_iter().flatten().zip(cloud.weights()) {
                    histograms[place][(((value - low) / step) as usize).min(BINS - 1)] += weight;
                }
            }
        })?;

        let mut panel = Panel::new().title(name).y_label("density").mark(Mark::vertical(truth).solid().label("truth"));
        panel = panel.mark(Mark::horizontal(1.0 / truth).label("prior"));
        let (exact, mut shrinkage) = (Ffsp::new(&plain)?.tolerance(1e-4), Vec::new());
        for (place, (&horizon, sampled)) in self.horizons.iter().zip(&histograms).enumerate() {
            let record = [scene.until(horizon)?];
            let at = |&value: &f64| exact.log_likelihood(&values.clone().with(name, value)?, &record);
            let logs = centres.par_iter().map(at).collect::<crn_model::Result<Vec<f64>>>()?;
            let top = largest(logs.iter().copied());
            let total: f64 = logs.iter().map(|log| (log - top).exp()).sum();
            let masses: Vec<f64> = logs.iter().map(|log| (log - top).exp() / total).collect();
            let (mean, sd) = moments(&centres, &masses);
            shrinkage.push(sd / (truth / 12.0_f64.sqrt()));
            if horizon == end {
                let what = format!("{}, {name} at T = {horizon}: distance from the exact mean, in sd", self.figure);
                outcome.check(
                    claim(what, "no number")
                        .at_most((moments(&centres, sampled).0 - mean).abs() / sd, 0.5)
                        .otherwise(FEW_VALUES),
                );
            }
            let density =
                |masses: &[f64]| masses.iter().chain(masses.last()).map(|mass| mass / step).collect::<Vec<_>>();
            let steps = Mark::steps(&edges, &density(sampled)).label(format!("T = {horizon}"));
            let marks = [steps, Mark::line(&centres, &density(&masses)).dashed()];
            panel = panel.marks(marks.map(|mark| mark.color(Color::nth(place))));
        }
        Ok((panel, shrinkage))
    }
}

pub(super) fn circuit(context: &Context) -> Result<Outcome> {
    let (mut outcome, particles) = (Outcome::new(SETTINGS), context.size(20_000, 2000));
    outcome.count("Particles", particles, 1_000_000);
    let mut panels = Vec::new();
    for parameter in ["c1", "c2"] {
        let (network, horizons) = (networks::circuit(), &[20.0, 100.0]);
        let study = Study { figure: "Fig 5", network, observed: "A", parameter, horizons, particles, draw: 0 };
        panels.push(study.run(&mut outcome)?.0);
    }
    outcome.draw("Fig 5", 2, panels).feature();
    Ok(outcome)
}

/// How often the toggle passes between one species above half its top level and the other, with the rival below a quarter.
fn switches(scene: &Scene, [alpha1, alpha2, ..]: [f64; 4]) -> usize {
    let side = |(_, state): (f64, &[i64])| match (state[0] as f64 / alpha1, state[1] as f64 / alpha2) {
        (first, second) if first > 0.5 && second < 0.25 => Some(true),
        (first, second) if second > 0.5 && first < 0.25 => Some(false),
        _ => None,
    };
    let mut sides: Vec<bool> = scene.truth.iter().filter_map(side).collect();
    sides.dedup();
    sides.len().saturating_sub(1)
}

pub(super) fn toggle(context: &Context) -> Result<Outcome> {
    let (mut outcome, particles) = (Outcome::new(SETTINGS), context.size(4000, 1000));
    outcome.notes.push(context.size("Fig 8 runs to time 1,000.", "This quick run stops at T = 100.").into());
    outcome.count("Particles", particles, 10_000);
    let designs: [(_, _, &[f64]); 2] = [
        ("Fig 7", [50.0, 16.0, 2.5, 1.0], &[20.0, 100.0, 1000.0, 2000.0]),
        ("Fig 9", [20.0, 9.0, 2.5, 1.0], &[20.0, 100.0, 600.0]),
    ];
    let (mut paths, mut flips, mut first, mut second) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (figure, rates, long) in designs {
        let study = |parameter, horizons, draw| Study {
            figure,
            network: networks::toggle(rates),
            observed: "S2",
            parameter,
            horizons,
            particles,
            draw,
        };
        let (left, alpha1) = study("alpha1", context.size(long, &long[..2]), 0).run(&mut outcome)?;
        let (right, alpha2) = study("alpha2", &long[..2], 1).run(&mut outcome)?;
        outcome.draw(figure, 2, [left, right]);
        first.push(alpha1);
        second.push(alpha2);

        let scene = Scene::events(&watched(networks::toggle(rates), "S2")?, 1000.0, 0)?;
        let lines = [(0, "S1"), (1, "S2")].map(|(species, name)| {
            let (times, values) = counts(&scene.truth, species);
            Mark::steps(&times, &values).label(name).width(0.75)
        });
        paths.push(Panel::new().title(format!("α = ({}, {})", rates[0], rates[1])).x_label("time").marks(lines));
        flips.push(switches(&scene, rates));
    }
    outcome.draw("Fig 8", 1, paths);

    let mut rising = |quantity: String, [less, more]: [f64; 2], show: fn(f64) -> String| {
        let ours = format!("{} and {}", show(less), show(more));
        let check = claim(quantity, "the first is less").judge(ours, "as published", less < more);
        outcome
            .check(check.otherwise("Each number comes from a single path, here as in the paper, and varies with it."));
    };
    let share = "posterior sd over the prior's";
    rising(format!("Fig 7, {share} at T = 100: alpha2 and alpha1"), [second[0][1], first[0][1]], significant);
    rising("Fig 8, switches at α = (50, 16) and (20, 9)".into(), [flips[0] as f64, flips[1] as f64], short);
    let (place, when) = context.size((2, ["600", "1000"]), (1, ["100", "100"]));
    rising(
        format!("alpha1, {share}: Fig 9 at T = {} and Fig 7 at {}", when[0], when[1]),
        [first[1][place], first[0][place]],
        significant,
    );
    Ok(outcome)
}
