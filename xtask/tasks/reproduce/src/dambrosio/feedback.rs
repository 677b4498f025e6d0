//! The network with nonlinear feedback, on which the Gaussian filters are shown to fail.

use anyhow::{Context as _, Result};
use crn_io::TableReader;
use crn_model::{ErrorKind, Filter, Inference, Observe, Path, Record, Request, Solver};
use crn_report::engine::{Mark, Panel};
use ffsp::Ffsp;
use lna_kalman::{Langevin, Linearisation, Lna};
use ssa::Simulator;

use crate::check::{claim, short};
use crate::experiment::{Context, DATA_SEED, Outcome};
use crate::networks::{feedback, watched};
use crate::scene::{AGREES, Scene, Track, particles};
use crate::statistics::{Sampled, largest};

const HIDDEN: [&str; 2] = ["Z1", "Z2"];
const NOISES: [f64; 3] = [1.0, 0.3, 0.1];
const RUNS: usize = 1000;

/// The first path with as many jumps of X1 as the paper's. On a typical path, X1 hardly moves.
fn busy_path() -> Result<Scene> {
    Scene::first_with(&watched(feedback(), "X1")?, 1.0, |jumps| jumps >= 36)
}

/// A Gaussian filter of the time integral of X1, which it takes to carry white noise of this size. If its equations
/// break down, the estimates end there.
fn gaussian(scene: &Scene, noise: f64, about: Linearisation) -> Result<Inference> {
    let model = feedback().observe("Y", Observe::stream("X1", &format!("normal({noise})"))).build()?;
    let times: Vec<f64> = (0..=500).map(|step| f64::from(step) / 500.0).collect();
    let totals: Vec<f64> = times.iter().map(|&time| scene.integral(time)).collect();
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
fn four_filters(scene: &Scene, path: &str, outcome: &mut Outcome) -> Result<Vec<(f64, &'static str, Vec<Track>)>> {
    let exact = scene.run(&Ffsp::new(&scene.model)?, &scene.grid(100))?;
    let sampled = scene.run(&particles(&scene.model, 10_000)?, &scene.grid(100))?;
    let mut all = Vec::new();
    for noise in NOISES {
        let (linear, extended) =
            (gaussian(scene, noise, Linearisation::Path)?, gaussian(scene, noise, Linearisation::Estimate)?);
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
            let tracks = runs.iter().map(|(label, run)| scene.track(label, &run.estimates, species));
            all.push((noise, species, tracks.collect::<Result<_>>()?));
        }
    }
    Ok(all)
}

/// The observed path, and the hidden species at the middle noise level.
fn figure_1(scene: &Scene, all: &[(f64, &str, Vec<Track>)]) -> Result<[Panel; 3]> {
    Ok([scene.events_panel(), scene.panel(all[2].1, &all[2].2)?, scene.panel(all[3].1, &all[3].2)?])
}

pub(super) fn filters(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "X1 is observed up to time 1, on the first simulated path with at least the 36 jumps of the paper's. \
         Assumed: 10,000 particles; the Kalman filters read the time integral of X1 every \
         0.002, with ρ = 1, 0.3 and 0.1 in copy numbers (0.3 in Fig 1). Their gap is the least over those three.",
    );
    let scene = busy_path()?;
    let all = four_filters(&scene, "our", &mut outcome)?;
    for (place, species) in HIDDEN.into_iter().enumerate() {
        let tracks = &all[place].2;
        outcome.check(tracks[1].follows(&tracks[0], species, "agrees with FFSP", AGREES));
        for filter in [2, 3] {
            let of_species = all.iter().filter(|entry| entry.1 == species);
            let least = -largest(of_species.map(|entry| -entry.2[filter].gap(&entry.2[0])));
            let quantity = format!("{species}, {}: gap of the mean", tracks[filter].label);
            outcome.check(claim(quantity, "worse than FFSP").at_least(least, AGREES));
        }
    }
    outcome.draw("Fig 1", 3, figure_1(&scene, &all)?).feature();
    let titled = |(noise, species, tracks): &(f64, &str, Vec<Track>)| -> Result<Panel> {
        Ok(scene.panel(species, tracks)?.title(format!("ρ = {}", short(*noise))))
    };
    outcome.draw("Fig S2", 2, all.iter().map(titled).collect::<Result<Vec<_>>>()?);

    let digits = claim("Authors' path: largest difference of a mean or sd from their FFSP", "0");
    let files = (context.file("feedback-published/data.csv"), context.rows("feedback-published/published.csv")?);
    let (Some(path), Some(published)) = files else {
        outcome.check(digits.not_judged("not run", "This needs the authors' path and estimates: pass `--data`."));
        return Ok(outcome);
    };
    let record = TableReader::new(&scene.model).read_path(path)?.records.pop().context("the path has no rows")?;
    let scene = Scene { record, truth: Path::default(), ..scene };
    let (exact, mut differences) = (scene.run(&Ffsp::new(&scene.model)?, &Request::new())?, Vec::new());
    for [_, time, species, mean, sd] in published {
        let estimate = exact.at(time.parse()?).with_context(|| format!("the path has no row at time {time}"))?;
        let ours = estimate.species[scene.model.species_index(&species)?];
        differences.extend([(ours.mean - mean.parse::<f64>()?).abs(), (ours.sd - sd.parse::<f64>()?).abs()]);
    }
    outcome.check(digits.at_most(largest(differences), 0.005));
    let all = four_filters(&scene, "the authors'", &mut outcome)?;
    outcome.draw("Fig 1, on the authors' path", 3, figure_1(&scene, &all)?);
    Ok(outcome)
}

pub(super) fn langevin(_: &Context) -> Result<Outcome> {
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
        let [jumps, smooth] = tracks.map(|track| (track.mean[track.mean.len() - 1], track.sd[track.sd.len() - 1]));
        let [target, ours] = [jumps, smooth].map(|(mean, sd)| Sampled::new(mean, sd / (RUNS as f64).sqrt()));
        outcome.check(match HIDDEN.contains(&species.as_str()) {
            true => claim(format!("Langevin mean of {species} at time 1"), format!("as SSA (ours: {target})"))
                .near(target, ours),
            false => claim("Variance of X1 at time 1, Langevin over SSA", "well above 1")
                .at_least((smooth.1 / jumps.1).powi(2), 1.25)
                .otherwise(
                    "The paper gives neither the time nor Ω, nor what its solver does with negative counts. The rate \
                     of X1 has a pole just below Z2 = 0, which would inflate the variance; our solver takes negative \
                     counts as 0.",
                ),
        });
    }
    outcome.draw("Fig S1", 2, panels);
    Ok(outcome)
}
