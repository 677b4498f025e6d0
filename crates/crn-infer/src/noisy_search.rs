//! The mode of a particle likelihood, and the shape around it.

use crn_model::{Error, ErrorKind, Result};

use crate::fitted::{ParticleCount, SearchTrace};
use crate::iterated_filtering;
use crate::optimise::curvature::Curvature;
use crate::optimise::nelder_mead::{EDGE, nelder_mead};
use crate::optimise::polish::Optimum;
use crate::optimise::response_surface::response_surface;
use crate::options::Particles;
use crate::particle_count::{self, Noise, PILOT};
use crate::surface::{Point, Surface};
use crate::target::Target;

/// The fewest particles for iterated filtering, if their number is not given.
const FEWEST: usize = 1000;

/// The fresh runs behind a reported log-likelihood.
const RUNS: usize = 32;

pub(crate) struct NoisyMode {
    pub(crate) optimum: Optimum,
    pub(crate) particles: Option<ParticleCount>,
    /// The end and the course of each search by iterated filtering, best first.
    pub(crate) searches: Vec<(Point, SearchTrace)>,
}

/// Iterated filtering comes near the mode. There the particles are counted, and regression gives the shape.
///
/// Where particles cannot carry the parameters, a simplex with the noise held still takes the place of the first.
pub(crate) fn noisy_search(target: &mut Target, first: Point, budget: usize) -> Result<NoisyMode> {
    let problem = target.problem;
    let (seed, progress) = (problem.fit.settings.seed, &problem.fit.progress);
    let (is_auto, fewest) =
        (problem.fit.settings.particles == Some(Particles::Auto), problem.iterates_filter().then_some(FEWEST));
    let recount = |target: &mut Target, position: &[f64], most: usize| {
        if is_auto && !problem.halted() {
            progress.announce("choosing the number of particles");
            let estimate =
                |count, seed| Target { particles: Some(count), ..*target }.sample(position, seed).log_likelihood;
            let chosen = target.particles.map(|count| particle_count::choose(estimate, count, most, seed));
            target.particles = if problem.halted() { target.particles } else { chosen.max(fewest) };
        }
        progress.announce(format!("searching for the maximum with {} particles", target.particles.unwrap_or(0)));
    };
    let first = problem.change_points.iter().fold(first, |mode, time| time.best_on_grid(target, mode));
    let mut searches = Vec::new();
    if problem.iterates_filter() {
        target.particles = target.particles.max(fewest.filter(|_| is_auto));
        progress.announce(format!("iterated filtering with {} particles", target.particles.unwrap_or(0)));
        searches = iterated_filtering::maximise(*target, &first, budget / 2);
    }
    let mode = searches.first().map_or_else(|| simplex(target, first, budget), |best| best.0.clone());
    // Far from the mode the noise can be out of all proportion, so the first count is capped.
    recount(target, &mode.position, 16 * PILOT);
    let regression = response_surface(target, mode.position.clone(), seed, (budget / 2).min(problem.remaining()));
    // Regression averages more runs than the search did, but a ridge that bends can mislead it.
    let [regressed, searched] = [&regression.centre, &mode.position].map(|position| runs(target, position, 99, 12));
    let centre = if searched.exceeds(&regressed) { mode.position.clone() } else { regression.centre };
    recount(target, &centre, particle_count::MOST);
    let (fresh, particles) = fresh_runs(target, centre);
    if !fresh.logp.is_finite() && !problem.halted() {
        let message = format!("the particles found the data impossible at {}", problem.describe(&fresh.position));
        return Err(
            Error::new(ErrorKind::Impossible, message).with_help("use more particles, or other starting values")
        );
    }
    let curvature = Curvature { shape: regression.shape, shortfall: 0.0, complete: true };
    let (mode, converged) = if problem.halted() { (mode, false) } else { (fresh, regression.converged) };
    Ok(NoisyMode { optimum: Optimum { mode, curvature, converged }, particles, searches })
}

fn simplex(target: &Target, mut mode: Point, budget: usize) -> Point {
    let n = mode.position.len();
    for _ in 0..3 {
        let before = mode.logp;
        mode = nelder_mead(target, mode, &vec![-EDGE; n], 1.0, (30 * (n + 1)).min(budget / 6));
        if mode.logp - before < 3.0 {
            break;
        }
    }
    mode
}

/// So many runs at one position. Each `round` has seeds of its own.
pub(crate) fn runs(target: &Target, position: &[f64], round: usize, count: usize) -> Noise {
    particle_count::measure(|seed| target.sample(position, seed).total, target.problem.fit.settings.seed, round, count)
}

/// The log-density to report, with its error, from runs that had no say in the choice of `position`.
pub(crate) fn fresh_runs(target: &Target, position: Vec<f64>) -> (Point, Option<ParticleCount>) {
    let measured = runs(target, &position, 100, RUNS);
    let [noise, standard_error] =
        [measured.sd, measured.standard_error].map(|x| Some(x).filter(|x| x.is_finite() && !target.halted()));
    let particles = target.particles.map(|count| ParticleCount { count, noise, standard_error });
    (Point { position, logp: measured.log_mean }, particles)
}
