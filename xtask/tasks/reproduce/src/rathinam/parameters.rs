//! Posteriors of one parameter at a time: the particles' histogram beside the exact likelihood on a grid.

use anyhow::Result;
use crn_model::{Filter, ModelBuilder, Record, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;
use rayon::prelude::*;
use xtask::significant;

use crate::check::claim;
use crate::dataset::{Dataset, counts, particles};
use crate::experiment::{Context, METHOD_SEED, Outcome};
use crate::networks::{self, observed};
use crate::statistics::{Sampled, largest};

const BINS: usize = 30;
const SETTINGS: &str = "Assumed: each prior is uniform from half to one and a half times the true value. Steps are the \
    particles, and dashed lines the exact posterior, from the exact filter's likelihood at 30 values.";

const FEW_VALUES: &str = "Particles never redraw a parameter, so resampling at every jump leaves few distinct values, and \
    a long record leaves the estimate far from the exact one. We use fewer particles than the paper.";

/// The mean and sd of a distribution on some points.
fn moments(points: &[f64], masses: &[f64]) -> (f64, f64) {
    let raw = |power| points.iter().zip(masses).map(|(x, mass)| mass * x.powi(power)).sum::<f64>();
    (raw(1), (raw(2) - raw(1).powi(2)).max(0.0).sqrt())
}

/// The middles of the bins of a parameter's prior, and its exact posterior at them.
fn exact_posterior(data: &Dataset, name: &str, record: Record) -> Result<(Vec<f64>, Vec<f64>)> {
    let (exact, values, record) = (Ffsp::new(&data.model)?.tolerance(1e-4), data.model.parameters(), [record]);
    let truth = values.value(name)?;
    let centres: Vec<f64> = (0..BINS).map(|bin| truth * (0.5 + (bin as f64 + 0.5) / BINS as f64)).collect();
    let at = |&value: &f64| exact.log_likelihood(&values.clone().with(name, value)?, &record);
    let logs = centres.par_iter().map(at).collect::<crn_model::Result<Vec<f64>>>()?;
    let top = largest(logs.iter().copied());
    let total: f64 = logs.iter().map(|log| (log - top).exp()).sum();
    Ok((centres, logs.iter().map(|log| (log - top).exp() / total).collect()))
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
    fn run(self, outcome: &mut Outcome) -> Result<Panel> {
        let (name, end) = (self.parameter, largest(self.horizons.iter().copied()));
        let plain = observed(self.network, self.observed)?;
        let (values, data) = (plain.parameters(), Dataset::events(&plain, end, self.draw)?);
        let (index, truth) = (values.index_of(name)?, values.value(name)?);
        let (low, step) = (0.5 * truth, truth / BINS as f64);
        let edges: Vec<f64> = (0..=BINS).map(|bin| low + bin as f64 * step).collect();

        let model = plain.to_builder().prior(name, &format!("uniform({low}, {})", 1.5 * truth)).build()?;
        let mut histograms = vec![vec![0.0; BINS]; self.horizons.len()];
        let request = Request::new().at(self.horizons).seed(METHOD_SEED);
        let filter = particles(&model, self.particles)?.learn_parameters(true);
        filter.run_with(&model.parameters(), &data.record, &request, |cloud| {
            if let Some(place) = self.horizons.iter().position(|&horizon| horizon == cloud.time()) {
                for (value, weight) in cloud.parameter(index).into_iter().flatten().zip(cloud.weights()) {
                    histograms[place][(((value - low) / step) as usize).min(BINS - 1)] += weight;
                }
            }
        })?;

        let mut panel = Panel::new().title(name).y_label("density").mark(Mark::vertical(truth).solid().label("truth"));
        panel = panel.mark(Mark::horizontal(1.0 / truth).label("prior"));
        for (place, (&horizon, sampled)) in self.horizons.iter().zip(&histograms).enumerate() {
            let (centres, masses) = exact_posterior(&data, name, data.until(horizon)?)?;
            if horizon == end {
                let (mean, sd) = moments(&centres, &masses);
                let what = format!("{}, {name} at T = {horizon}: distance from the exact mean, in sd", self.figure);
                let distance = significant((moments(&centres, sampled).0 - mean).abs() / sd);
                outcome.check(claim(what, "no number").measured(distance).because(FEW_VALUES));
            }
            let density =
                |masses: &[f64]| masses.iter().chain(masses.last()).map(|mass| mass / step).collect::<Vec<_>>();
            let steps = Mark::steps(&edges, &density(sampled)).label(format!("T = {horizon}"));
            let marks = [steps, Mark::line(&centres, &density(&masses)).dashed()];
            panel = panel.marks(marks.map(|mark| mark.color(Color::nth(place))));
        }
        Ok(panel)
    }
}

pub(super) fn circuit(context: &Context) -> Result<Outcome> {
    let (mut outcome, particles) = (Outcome::new(SETTINGS), context.size(20_000, 2000));
    outcome.count("Particles", particles, 1_000_000);
    let mut panels = Vec::new();
    for parameter in ["c1", "c2"] {
        let (network, horizons) = (networks::circuit(), &[20.0, 100.0]);
        let study = Study { figure: "Fig 5", network, observed: "A", parameter, horizons, particles, draw: 0 };
        panels.push(study.run(&mut outcome)?);
    }
    outcome.draw("Fig 5", 2, panels).feature();
    Ok(outcome)
}

/// How often the toggle passes between one species above half its top level and the other, with the rival below a quarter.
fn switches(data: &Dataset, [alpha1, alpha2, ..]: [f64; 4]) -> usize {
    let side = |(_, state): (f64, &[i64])| match (state[0] as f64 / alpha1, state[1] as f64 / alpha2) {
        (first, second) if first > 0.5 && second < 0.25 => Some(true),
        (first, second) if second > 0.5 && first < 0.25 => Some(false),
        _ => None,
    };
    let mut sides: Vec<bool> = data.truth.iter().filter_map(side).collect();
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
    let mut paths = Vec::new();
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
        let left = study("alpha1", context.size(long, &long[..2]), 0).run(&mut outcome)?;
        let right = study("alpha2", &long[..2], 1).run(&mut outcome)?;
        outcome.draw(figure, 2, [left, right]);

        let data = Dataset::events(&observed(networks::toggle(rates), "S2")?, 1000.0, 0)?;
        let lines = [(0, "S1"), (1, "S2")].map(|(species, name)| {
            let (times, values) = counts(&data.truth, species);
            Mark::steps(&times, &values).label(name).width(0.75)
        });
        paths.push(Panel::new().title(format!("α = ({}, {})", rates[0], rates[1])).x_label("time").marks(lines));
    }
    outcome.draw("Fig 8", 1, paths);

    let over_paths = |rates, until, of: &(dyn Fn(&Dataset) -> Result<f64> + Sync)| -> Result<Sampled> {
        let model = observed(networks::toggle(rates), "S2")?;
        Ok(Sampled::mean(context.repeat(|draw| of(&Dataset::events(&model, until, draw)?))?))
    };
    let flips = |rates| over_paths(rates, 1000.0, &|data| Ok(switches(data, rates) as f64));
    // The posterior sd over the prior's, at the longest time that all panels show.
    let width = |rates, name| {
        over_paths(rates, 100.0, &|data| {
            let (centres, masses) = exact_posterior(data, name, data.record.clone())?;
            Ok(moments(&centres, &masses).1 * 12.0_f64.sqrt() / data.model.parameters().value(name)?)
        })
    };
    let (slow, fast) = (designs[0].1, designs[1].1);
    let (alpha1, relative) = (width(slow, "alpha1")?, "posterior sd over the prior's at T = 100");
    outcome.checks.extend(
        [
            claim(format!("Fig 7: {relative}, alpha1 less alpha2"), "> 0")
                .positive(alpha1.minus(width(slow, "alpha2")?)),
            claim("Fig 8: switches at α = (20, 9) less at (50, 16)", "> 0").positive(flips(fast)?.minus(flips(slow)?)),
            claim(format!("Fig 7 less Fig 9: {relative} of alpha1"), "> 0")
                .positive(alpha1.minus(width(fast, "alpha1")?)),
        ]
        .map(|check| {
            check.because("The paper shows one path for each. Over our paths the scatter hides the difference.")
        }),
    );
    Ok(outcome)
}
