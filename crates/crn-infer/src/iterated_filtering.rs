//! The maximum of a particle likelihood by iterated filtering: IF2, of Ionides, Nguyen, Atchadé, Stoev and King (2015).
//!
//! Each particle has its own parameters, which take a random step at every row and are resampled with its state. From pass
//! to pass the steps shrink, and the particles' parameters gather at the maximum. The steps are normal on the unconstrained
//! scale. A parameter that only the initial state uses steps only at the start.
//!
//! The paper has no prior. Here one enters as a further row at the start of each pass.

use crn_model::ErrorKind;

use crate::fitted::SearchTrace;
use crate::objective::Perturbations;
use crate::parallel::in_parallel;
use crate::particle_count::measure;
use crate::random::{Purpose, Stream};
use crate::surface::{Point, Surface};
use crate::target::{Target, Weight};

/// The sd of all the steps of a parameter in a first pass.
pub(crate) const SPREAD: f64 = 0.3;
/// The passes from each start, and again from the best of them.
const PASSES: usize = 40;
/// The relative size of the steps at the first pass, at the choice between the starts, and at the end.
const COOLING: [f64; 3] = [1.0, 0.4, 0.05];
/// The last passes, over which an estimate is averaged.
const AVERAGED: usize = 5;

/// A further term of the log-density, as a function of the position.
pub(crate) type Pull<'a> = &'a (dyn Fn(&[f64]) -> f64 + Sync);

/// One search.
pub(crate) struct If2<'a> {
    target: Target<'a>,
    /// For each parameter, its position in each particle.
    swarm: Vec<Vec<f64>>,
    /// The sd of all the steps of each parameter in a pass, before cooling. One with 0 is held.
    pub(crate) spreads: Vec<f64>,
    pub(crate) pull: Option<Pull<'a>>,
    stream: Stream,
    /// The mean position at the start, and after each pass.
    centres: Vec<Vec<f64>>,
    trace: SearchTrace,
}

impl<'a> If2<'a> {
    /// All particles start at `position`. Each `stream` has its own random numbers.
    pub(crate) fn new(target: Target<'a>, position: &[f64], stream: usize) -> Self {
        Self {
            target,
            swarm: position.iter().map(|&x| vec![x; target.particles.unwrap_or(1)]).collect(),
            spreads: vec![SPREAD; position.len()],
            pull: None,
            stream: Stream::new(target.problem.fit.settings.seed, Purpose::IteratedFiltering, stream),
            centres: vec![position.to_vec()],
            trace: SearchTrace::default(),
        }
    }

    /// Makes passes whose steps shrink geometrically from one relative size to another.
    pub(crate) fn iterate(&mut self, passes: usize, [first, last]: [f64; 2]) {
        for pass in 0..passes {
            let before = self.swarm.clone();
            let outcome = self.pass(first * (last / first).powf(pass as f64 / (passes - 1).max(1) as f64));
            // If every particle is ruled out, those that lasted longest are still nearer to the data.
            if outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Impossible) {
                self.swarm = before;
                continue;
            }
            let centre: Vec<f64> = self.swarm.iter().map(|own| own.iter().sum::<f64>() / own.len() as f64).collect();
            if let Ok(log_likelihood) = outcome {
                self.trace.values.push(self.target.problem.values(&centre));
                self.trace.log_likelihood.push(log_likelihood);
            }
            self.centres.push(centre);
        }
    }

    /// Filters all the data once, and returns the log-likelihood of the perturbed model.
    fn pass(&mut self, cooling: f64) -> crn_model::Result<f64> {
        let (target, seed, here) = (self.target, self.stream.seed(), self.centres[self.centres.len() - 1].clone());
        let problem = target.problem;
        let times: Vec<Perturbations> = (0..problem.size()).flat_map(|i| problem.objective.perturbations(i)).collect();
        let mut is_first = true;
        let mut walk = |resampled: Option<&[(u32, u32)]>, values: &mut [Vec<f64>]| {
            for (index, (own, values)) in self.swarm.iter_mut().zip(&mut *values).enumerate() {
                for &(from, to) in resampled.unwrap_or_default() {
                    (own[to as usize], values[to as usize]) = (own[from as usize], values[from as usize]);
                }
                let Perturbations { starts, rows } = times[index];
                let sd = cooling * self.spreads[index] / ((starts + rows) as f64).sqrt();
                if resampled.is_none() || (rows > 0 && sd > 0.0) {
                    own.iter_mut().zip(self.stream.normals(sd)).for_each(|(x, step)| *x += step);
                    problem.transforms[index].values(own, values);
                }
            }
            if std::mem::take(&mut is_first) && (self.pull.is_some() || target.weight != Weight::None) {
                self.resample_by_prior();
                let each = self.swarm.iter().zip(values).zip(&problem.transforms);
                each.for_each(|((own, values), transform)| transform.values(own, values));
            }
        };
        let pass = |_: crate::Query| problem.objective.perturbed_pass(target.particles.unwrap_or(1), seed, &mut walk);
        Ok(target.count(&here, 0.0, 0, pass)?.log_likelihood)
    }

    /// Systematic resampling by the target's weight and the pull.
    fn resample_by_prior(&mut self) {
        let log = |k: usize| {
            let position: Vec<f64> = self.swarm.iter().map(|own| own[k]).collect();
            (self.target.weight(&position) + self.pull.map_or(0.0, |pull| pull(&position))).max(f64::MIN)
        };
        let logs: Vec<f64> = (0..self.swarm[0].len()).map(log).collect();
        let (peak, count) = (logs.iter().copied().fold(f64::MIN, f64::max), logs.len());
        let scale = count as f64 / logs.iter().map(|log| (log - peak).exp()).sum::<f64>();
        let (mut due, mut parents) = (self.stream.uniform(), Vec::new());
        for (parent, log) in logs.iter().enumerate() {
            due += (log - peak).exp() * scale;
            parents.resize(due as usize, parent);
        }
        parents.resize(count, parents[0]);
        self.swarm.iter_mut().for_each(|own| *own = parents.iter().map(|&parent| own[parent]).collect());
    }

    /// The mean of the last few centres, with its log-density from fresh runs without perturbations.
    pub(crate) fn estimate(&mut self, runs: usize) -> Point {
        let last = &self.centres[self.centres.len().saturating_sub(AVERAGED)..];
        let mean = |index: usize| last.iter().map(|centre| centre[index]).sum::<f64>() / last.len() as f64;
        let position: Vec<f64> = (0..self.swarm.len()).map(mean).collect();
        let logp = measure(|seed| self.target.sample(&position, seed).total, self.stream.seed(), 0, runs).log_mean;
        Point { position, logp }
    }
}

/// A point that has a likelihood, from a start at which every particle is ruled out.
pub(crate) fn escape(target: Target, start: &[f64]) -> Option<Point> {
    let mut search = If2::new(target, start, 10_000);
    search.iterate(PASSES, [3.0, 1.0]);
    Some(search.estimate(4)).filter(|end| end.logp.is_finite())
}

/// Searches from `first` and from points around it, and goes on with the best.
///
/// Returns where each ended and its course, best first, or nothing if the filter failed in most passes.
pub(crate) fn maximise(target: Target, first: &Point, budget: usize) -> Vec<(Point, SearchTrace)> {
    let settings = &target.problem.fit.settings;
    let passes = PASSES.min(budget / (settings.starts + 1));
    let search = |start: usize| {
        // Starts come in opposite pairs, to cover both sides.
        let mut stream = Stream::new(settings.seed, Purpose::Starts, start.div_ceil(2));
        let spread = if start == 0 { 0.0 } else { 0.7_f64.copysign(0.5 - (start % 2) as f64) };
        let position: Vec<f64> = first.position.iter().map(|x| x + spread * stream.normal()).collect();
        let mut search = If2::new(target, &position, start);
        search.iterate(passes, [COOLING[0], COOLING[1]]);
        (search.estimate(8), search)
    };
    let mut searches: Vec<(Point, If2)> = in_parallel(settings.starts, search);
    searches.retain(|(end, search)| end.logp.is_finite() && 2 * search.trace.values.len() > passes);
    searches.sort_by(|a, b| b.0.logp.total_cmp(&a.0.logp));
    if let Some((end, best)) = searches.first_mut() {
        best.iterate(passes, [COOLING[1], COOLING[2]]);
        *end = Some(best.estimate(8)).filter(|end| end.logp.is_finite()).unwrap_or(end.clone());
    }
    searches.into_iter().map(|(end, search)| (end, search.trace)).collect()
}
