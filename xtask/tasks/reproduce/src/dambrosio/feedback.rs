//! The network with nonlinear feedback, on which the Gaussian filters are shown to fail.

use anyhow::{Context as _, Result};
use crn_io::TableReader;
use crn_model::{ErrorKind, Filter, Inference, Observe, Path, Record, Request, Solver};
use crn_report::engine::{Mark, Panel};
use ffsp::Ffsp;
use lna_kalman::{Langevin, Linearisation, Lna};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use ssa::Simulator;
use xtask::significant;

use crate::check::claim;
use crate::dataset::{Dataset, Track, particles};
use crate::experiment::{Context, DATA_SEED, Outcome};
use crate::networks::{feedback, observed};
use crate::statistics::{Sampled, largest, mean};

const HIDDEN: [&str; 2] = ["Z1", "Z2"];
const NOISES: [f64; 3] = [1.0, 0.3, 0.1];
const RUNS: usize = 1000;

/// The first path with as many jumps of X1 as the paper's. On a typical path, X1 hardly moves.
fn busy_path() -> Result<Dataset> {
    Ok(Dataset::suitable(&observed(feedback(), "X1")?, 1.0, 1, |jumps| jumps >= 36)?.remove(0))
}

/// A Gaussian filter of the time integral of X1, which it takes to carry white noise of this size. If its equations
/// break down, the estimates end there.
fn gaussian(data: &Dataset, noise: f64, about: Linearisation) -> Result<Inference> {
    let model = feedback().observe("Y", Observe::stream("X1", &format!("normal({noise})"))).build()?;
    let times: Vec<f64> = (0..=500).map(|step| f64::from(step) / 500.0).collect();
    let totals: Vec<f64> = times.iter().map(|&time| data.integral(time)).collect();
    let record = Record::from_columns(&model, "1", &times, &[("Y", &totals)])?;
    let mut filter = Lna::new(&model)?.linearisation(about).online(&model.parameters(), "1", &Request::new())?;
    let mut estimates = Vec::new();
    for row in record.rows() {
        match filter.observe(&row) {
            Err(error) if error.kind() == ErrorKind::Numerical => break,
            estimate => estimates.push(estimate?),
        }
    }
    Ok(Inference::new("1", filter.log_likelihood(), estimates))
}

/// For each noise level and each hidden species, the exact, particle, linearised and extended filters.
fn four_filters(data: &Dataset, path: &str, outcome: &mut Outcome) -> Result<Vec<(f64, &'static str, Vec<Track>)>> {
    let exact = data.run(&Ffsp::new(&data.model)?, &data.grid(100))?;
    let sampled = data.run(&particles(&data.model, 10_000)?, &data.grid(100))?;
    let mut all = Vec::new();
    for noise in NOISES {
        let (linear, extended) =
            (gaussian(data, noise, Linearisation::Path)?, gaussian(data, noise, Linearisation::Estimate)?);
        let runs = [("FFSP", &exact), ("particle", &sampled), ("Kalman", &linear), ("extended Kalman", &extended)];
        for (label, run) in runs {
            let end = run.estimates.last().map_or(0.0, |estimate| estimate.time);
            if end < 1.0 {
                outcome
                    .notes
                    .push(format!("On {path} path, the {label} filter with ρ = {noise} breaks down at {end}."));
            }
        }
        for species in HIDDEN {
            let tracks = runs.iter().map(|(label, run)| data.track(label, &run.estimates, species));
            all.push((noise, species, tracks.collect::<Result<_>>()?));
        }
    }
    Ok(all)
}

/// The observed path, and the hidden species at the middle noise level.
fn figure_1(data: &Dataset, all: &[(f64, &str, Vec<Track>)]) -> Result<[Panel; 3]> {
    Ok([data.events_panel(), data.panel(all[2].1, &all[2].2)?, data.panel(all[3].1, &all[3].2)?])
}

pub(super) fn filters(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "X1 is observed up to time 1, on the first simulated path with at least the 36 jumps of the paper's. \
         Assumed: 10,000 particles; the Kalman filters read the time integral of X1 every \
         0.002, with ρ = 1, 0.3 and 0.1 in copy numbers (0.3 in Fig 1). Their gap is the least over those three.",
    );
    let data = busy_path()?;
    let all = four_filters(&data, "our", &mut outcome)?;
    let runs = data.sample(context, 10_000, &data.grid(100))?;
    for (place, species) in HIDDEN.into_iter().enumerate() {
        let (tracks, runs) = (&all[place].2, data.tracks(&runs, species)?);
        outcome.checks.extend(tracks[0].agreement(&runs, species));
        let particle = Sampled::mean(runs.iter().map(|run| run.gap(&tracks[0])));
        for filter in [2, 3] {
            let of_species = all.iter().filter(|entry| entry.1 == species);
            let least = -largest(of_species.map(|entry| -entry.2[filter].gap(&entry.2[0])));
            let quantity = format!("{species}: gap of the {} filter less the particle filter's", tracks[filter].label);
            outcome.check(claim(quantity, "> 0").positive(Sampled::exact(least).minus(particle)));
        }
    }
    outcome.draw("Fig 1", 3, figure_1(&data, &all)?).feature();
    let titled = |(noise, species, tracks): &(f64, &str, Vec<Track>)| -> Result<Panel> {
        Ok(data.panel(species, tracks)?.title(format!("ρ = {noise}")))
    };
    outcome.draw("Fig S2", 2, all.iter().map(titled).collect::<Result<Vec<_>>>()?);

    let digits = claim("Fig 1: largest difference of a mean or sd from the authors' files", "no number");
    let files = (context.file("feedback-published/data.csv"), context.rows("feedback-published/published.csv")?);
    let (Some(path), Some(published)) = files else {
        outcome.check(digits.measured("not run").because("This needs the authors' path and estimates: pass `--data`."));
        return Ok(outcome);
    };
    let record = TableReader::new(&data.model).read_path(path)?.records.pop().context("the path has no rows")?;
    let data = Dataset { record, truth: Path::default(), ..data };
    let (exact, mut differences) = (data.run(&Ffsp::new(&data.model)?, &Request::new())?, Vec::new());
    for [_, time, species, mean, sd] in published {
        let estimate = exact.at(time.parse()?).with_context(|| format!("the path has no row at time {time}"))?;
        let ours = estimate.species[data.model.species_index(&species)?];
        differences.extend([(ours.mean - mean.parse::<f64>()?).abs(), (ours.sd - sd.parse::<f64>()?).abs()]);
    }
    outcome.check(digits.measured(significant(largest(differences))));
    let all = four_filters(&data, "the authors'", &mut outcome)?;
    outcome.draw("Fig 1, on the authors' path", 3, figure_1(&data, &all)?);
    Ok(outcome)
}

/// X1 at time 1 by the Langevin equation, with counts that may turn negative and noise of variance |propensity|.
fn unclamped_path(seed: u64) -> f64 {
    let (mut rng, [mut z1, mut z2, mut x1]) = (Xoshiro256PlusPlus::seed_from_u64(seed), [0.0_f64; 3]);
    for _ in 0..1000 {
        let propensities = [10.0, 10.0, 0.5 * z1 * z2, z1 / (0.04 + z1 / 1000.0 + z2), 0.5 * x1];
        let fired = propensities.map(|a| 1e-3 * a + (1e-3 * a.abs()).sqrt() * rng.sample::<f64, _>(StandardNormal));
        [z1, z2, x1] = [z1 + fired[0] - fired[2], z2 + fired[1] - fired[2], x1 + fired[3] - fired[4]];
    }
    x1
}

pub(super) fn langevin(context: &Context) -> Result<Outcome> {
    let mut outcome =
        Outcome::new("1,000 paths of each. Assumed: copy numbers (Ω = 1), time 1, and Euler steps of 0.0005.");
    let (model, request) = (feedback().build()?, Request::new().until(1.0).every(0.02).seed(DATA_SEED));
    let exact = Simulator::new(&model)?.runs(RUNS).solve(&model.parameters(), &request)?;
    let diffusion = Langevin::new(&model, 5e-4)?.runs(RUNS).solve(&model.parameters(), &request)?;
    let mut panels = vec![busy_path()?.events_panel(), Panel::new()];
    for (index, species) in model.species().iter().enumerate() {
        let tracks = [Track::new("SSA", &exact.estimates, index), Track::new("Langevin", &diffusion.estimates, index)];
        for name in ["mean", "variance"] {
            let line = |track: &Track| {
                let variances: Vec<f64> = track.sd.iter().map(|sd| sd * sd).collect();
                Mark::line(&track.times, if name == "mean" { &track.mean } else { &variances }).label(&track.label)
            };
            panels.push(
                Panel::new().x_label("time").y_label(format!("{name} of {species}")).marks(tracks.iter().map(line)),
            );
        }
        if HIDDEN.contains(&species.as_str()) {
            let [jumps, smooth] = tracks.map(|track| Sampled::new(track.mean[50], track.sd[50] / (RUNS as f64).sqrt()));
            outcome
                .check(claim(format!("Langevin less SSA mean of {species} at time 1"), "0").zero(smooth.minus(jumps)));
        }
    }
    let variance = |solver: &dyn Solver, run| -> Result<f64> {
        let solved = solver.solve(&model.parameters(), &request.clone().seed(DATA_SEED + run))?;
        Ok(solved.estimates[50].species[2].sd.powi(2))
    };
    let jumps = Sampled::mean(context.repeat(|run| variance(&Simulator::new(&model)?.runs(RUNS), run))?);
    let smooth = Sampled::mean(context.repeat(|run| variance(&Langevin::new(&model, 5e-4)?.runs(RUNS), run))?);
    let ends: Vec<f64> = (0..RUNS as u64).map(|run| unclamped_path(DATA_SEED + run)).collect();
    let unclamped = mean(ends.iter().map(|end| end * end)) - mean(ends.iter().copied()).powi(2);
    let higher = claim("Fig S1: Langevin less SSA variance of X1 at time 1", "> 0").positive(smooth.minus(jumps));
    outcome.check(higher.because(format!(
        "The propensity of X1 has a pole just below Z2 = 0. The authors' code lets counts turn negative and cross it, \
         where ours takes them as 0. Tested: their way gives a variance of {unclamped:.0}, against {:.0} by the SSA.",
        jumps.value
    )));
    outcome.draw("Fig S1", 2, panels);
    Ok(outcome)
}
