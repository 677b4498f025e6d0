//! Runs chains side by side: warm-up windows until the proposal is good, then draws until the chains agree.
//!
//! Every decision is taken between rounds, from counts and draws alone, so threads and timing have no part in it.

use std::sync::Arc;

use rayon::prelude::*;

use super::adaptive_metropolis::AdaptiveMetropolis;
use super::chain::{Chain, Kernel, Trace};
use super::linear_move::LinearMove;
use super::mixture::Mixture;
use super::mixture_proposal::MixtureProposal;
use super::nuts::Nuts;
use super::random_walk::{RandomWalk, StepLength};
use super::tilt::Tilt;
use crate::diagnostics::{Scores, ess_tail, rhat_and_bulk, rough_rhat_and_ess};
use crate::ellipsoid::Ellipsoid;
use crate::options::{Sampler, Settings};
use crate::parallel::in_parallel;
use crate::progress::Progress;
use crate::random::{Purpose, Stream};
use crate::surface::Surface;
use crate::transform::Transform;

/// Chains count as agreeing up to this R-hat (Vehtari et al., 2021).
pub(crate) const RHAT_LIMIT: f64 = 1.01;
/// Chains wait for each other after this many steps, so that they are of nearly equal length when a run is cancelled.
const STRIDE: usize = 40;

pub(crate) struct Schedule<'a> {
    /// The posterior, under the tilt.
    pub(crate) surface: &'a dyn Surface,
    pub(crate) tilt: &'a Tilt,
    pub(crate) transforms: &'a [Transform],
    pub(crate) moves: &'a [LinearMove],
    pub(crate) settings: &'a Settings,
    pub(crate) sampler: Sampler,
    /// How many evaluations the budget still allows.
    pub(crate) remaining: &'a (dyn Fn() -> usize + Sync),
    pub(crate) progress: &'a Progress,
}

pub(crate) struct Sampled {
    pub(crate) traces: Vec<Trace>,
    /// The steps of each chain before the first one in its trace.
    pub(crate) warmup: usize,
    /// The run was cancelled so early that the traces are from the warm-up.
    pub(crate) from_warmup: bool,
    /// The diagnostics of each parameter, if the last check of convergence worked them out on these very traces.
    pub(crate) diagnostics: Option<Vec<Convergence>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Convergence {
    pub(crate) rhat: Option<f64>,
    pub(crate) ess_bulk: Option<f64>,
    pub(crate) ess_tail: Option<f64>,
}

impl Convergence {
    pub(crate) fn of(chains: &[impl AsRef<[f64]>]) -> Self {
        let (rhat, ess_bulk) = rhat_and_bulk(chains, &Scores::for_halves(chains.len(), chains[0].as_ref().len()));
        Self { rhat, ess_bulk, ess_tail: ess_tail(chains) }
    }
}

/// Why chains have stopped drawing.
enum Outcome {
    Converged(Vec<Convergence>),
    Spent,
    /// They mix so slowly that starting again with a proposal fitted to these draws is likely to be quicker.
    Retune,
}

impl Schedule<'_> {
    /// Starts the chains around `modes` in turn. The first mode is the highest.
    pub(crate) fn run(&self, modes: &[(Vec<f64>, Ellipsoid)]) -> Sampled {
        let length = StepLength::new(self.transforms.len(), self.settings.particles.is_some());
        match self.sampler {
            Sampler::Nuts => {
                self.drive(self.start(modes, |_| Nuts::new(modes[0].clone())), |chains, _| Nuts::refit(chains))
            }
            Sampler::RandomWalk => self.drive(self.start(modes, |shape| RandomWalk { shape, length }), |_, _| ()),
            Sampler::Adaptive => {
                self.drive(self.start(modes, |shape| AdaptiveMetropolis::new(shape, length)), |_, _| ())
            }
            Sampler::Mixture => {
                let mixture = Arc::new(Mixture::around(modes).with_defensive_component());
                let chains = self.start(modes, |_| MixtureProposal::new(mixture.clone(), self.moves.to_vec(), length));
                let kept = if self.tilt.terms.is_empty() { &[] } else { modes };
                self.drive(chains, |chains, draws| MixtureProposal::refit(chains, draws, kept))
            }
        }
    }

    /// Spreads the starts twice as wide as the posterior, as R-hat needs, but not so wide that one falls off a ridge.
    fn start<P: Kernel>(&self, modes: &[(Vec<f64>, Ellipsoid)], make: impl Fn(Ellipsoid) -> P + Sync) -> Vec<Chain<P>> {
        let chain = |index: usize| {
            let (mode, shape) = &modes[index % modes.len()];
            let mut stream = Stream::new(self.settings.seed, Purpose::Chain, index);
            let (mut position, mut logp) = (mode.clone(), self.surface.sample(mode, stream.seed()));
            let floor = logp.total - 4.0 * (mode.len() + 3) as f64;
            for attempt in 0..12 {
                let mut trial = mode.clone();
                shape.displace(&mut trial, stream.normals(2.0 * 0.7_f64.powi(attempt)));
                let found = self.surface.sample(&trial, stream.seed());
                if found.total > floor {
                    (position, logp) = (trial, found);
                    break;
                }
            }
            Chain { position, logp, stream, kernel: make(shape.clone()), trace: Trace::default() }
        };
        in_parallel(self.settings.chains, chain)
    }

    fn drive<P: Kernel>(&self, mut chains: Vec<Chain<P>>, refit: impl Fn(&mut [Chain<P>], &[&[f64]])) -> Sampled {
        let steps = ((self.remaining)() / chains.len()).max(8);
        let mut earlier = self.warm_up(&mut chains, steps, &refit);
        loop {
            let warmup = earlier.warmup + earlier.traces[0].len();
            let outcome = self.sample(&mut chains, warmup, steps.saturating_sub(warmup).max(4));
            let mut traces = take_traces(&mut chains);
            if self.surface.halted() && traces[0].len() < STRIDE.min(earlier.traces[0].len()) {
                return earlier;
            }
            match outcome {
                Outcome::Converged(diagnostics) => {
                    return Sampled { traces, warmup, from_warmup: false, diagnostics: Some(diagnostics) };
                }
                Outcome::Spent => return Sampled { traces, warmup, from_warmup: false, diagnostics: None },
                Outcome::Retune => {}
            }
            // These draws have seen more of the tails than the warm-up did, so they become part of it.
            let size = self.transforms.len();
            refit(&mut chains, &traces.iter().flat_map(|trace| trace.positions.chunks_exact(size)).collect::<Vec<_>>());
            let length = traces[0].len();
            chains.iter_mut().zip(&mut traces).for_each(|(chain, trace)| chain.trace = std::mem::take(trace));
            self.advance(&mut chains, length + length / 8, true, |n| {
                format!("tuning again, {} steps a chain", warmup + n)
            });
            earlier = Sampled { traces: take_traces(&mut chains), warmup, from_warmup: true, diagnostics: None };
        }
    }

    /// Draws until the chains have converged or taken `steps`.
    fn sample<P: Kernel>(&self, chains: &mut [Chain<P>], warmup: usize, steps: usize) -> Outcome {
        let settings = self.settings;
        let (most, target) = (settings.draws.unwrap_or(steps), settings.ess as f64);
        let steps_a_draw = if self.sampler == Sampler::Nuts { 2 } else { 4 };
        let mut goal = settings.draws.unwrap_or((steps_a_draw * settings.ess / chains.len()).max(100).min(most));
        let mut status = String::new();
        loop {
            self.advance(chains, goal, false, |done| format!("sampling, {done} of {goal} draws a chain{status}"));
            if goal == most || chains[0].trace.len() < goal || self.surface.halted() {
                return Outcome::Spent;
            }
            let (mut rhat, mut ess, mut diagnostics) =
                self.worst(&chains.iter().map(|chain| &chain.trace).collect::<Vec<_>>(), target);
            if !self.tilt.terms.is_empty() && rhat <= RHAT_LIMIT && ess >= target {
                let untilt = |chain: &Chain<P>| chain.trace.untilted(self.transforms.len(), self.tilt);
                let traces: Vec<Trace> = chains.iter().map(untilt).collect();
                (rhat, ess, diagnostics) = self.worst(&traces.iter().collect::<Vec<_>>(), target);
            }
            if rhat <= RHAT_LIMIT && ess >= target {
                return Outcome::Converged(diagnostics);
            }
            let growth = (1.1 * target / ess).max((rhat - 1.0) / (RHAT_LIMIT - 1.0));
            let tunable = self.sampler == Sampler::Mixture && settings.warmup.is_none();
            if tunable && growth > 2.5 && goal >= warmup && most > 5 * goal {
                return Outcome::Retune;
            }
            status = format!(", R-hat {rhat:.3}, ESS {ess:.0}");
            goal = ((goal as f64 * growth.clamp(1.25, 2.0)) as usize).min(most);
        }
    }

    /// Runs ever longer windows, refitting after each, until one mixes well. Returns the last.
    fn warm_up<P: Kernel>(
        &self,
        chains: &mut [Chain<P>],
        steps: usize,
        refit: impl Fn(&mut [Chain<P>], &[&[f64]]),
    ) -> Sampled {
        let size = self.transforms.len();
        let most = self.settings.warmup.unwrap_or(steps / 3);
        let mut window = P::first_window(size, chains.len());
        let mut last =
            Sampled { traces: vec![Trace::default(); chains.len()], warmup: 0, from_warmup: true, diagnostics: None };
        let (mut done, budget) = (0, (self.remaining)());
        for round in 0.. {
            let length = if done + window + window / 2 > most { most - done } else { window };
            self.advance(chains, length, true, |n| format!("warming up, {} steps a chain", done + n));
            let traces = take_traces(chains);
            if self.surface.halted() {
                return if traces[0].len() > last.traces[0].len() {
                    Sampled { traces, warmup: done, ..last }
                } else {
                    last
                };
            }
            // The newer half of the window before is as good as this one, and the first steps of all are not to be trusted.
            let mut draws = Vec::new();
            for (before, now) in last.traces.iter().zip(&traces) {
                draws.extend(before.positions.chunks_exact(size).skip(before.len() / 2));
                draws.extend(now.positions.chunks_exact(size).skip(if round == 0 { length / 4 } else { 0 }));
            }
            refit(chains, &draws);
            last = Sampled { traces, warmup: done, from_warmup: true, diagnostics: None };
            done += length;
            let mixed = || {
                let (rhat, ess, _) = self.worst(&last.traces.iter().collect::<Vec<_>>(), f64::INFINITY);
                rhat < 1.05 && ess > (60 + 10 * size) as f64
            };
            let is_spent =
                self.sampler == Sampler::Nuts && self.settings.warmup.is_none() && 5 * (self.remaining)() < 4 * budget;
            if done == most
                || is_spent
                || (self.settings.warmup.is_none() && round > 0 && (P::is_tuned(chains) || mixed()))
            {
                break;
            }
            window += window / 2;
        }
        last
    }

    /// Brings every trace to `length`.
    fn advance<P: Kernel>(
        &self,
        chains: &mut [Chain<P>],
        length: usize,
        warming_up: bool,
        label: impl Fn(usize) -> String,
    ) {
        // A step of NUTS takes any number of evaluations, and its step size is tuned over a whole window.
        let is_nuts = self.sampler == Sampler::Nuts;
        let stride = if is_nuts && warming_up { length.max(1) } else { STRIDE };
        let is_spent = || is_nuts && self.settings.draws.is_none() && (self.remaining)() == 0;
        for done in (chains[0].trace.len()..length).step_by(stride) {
            if self.surface.halted() || (done > 0 && is_spent()) {
                break;
            }
            self.progress.announce(label(done));
            chains
                .par_iter_mut()
                .for_each(|chain| P::advance(chain, self.surface, stride.min(length - done), warming_up));
        }
    }

    /// The largest R-hat and the smallest effective size, bulk or tail, of any parameter. Ranking can cost more than a
    /// cheap likelihood does, so it is done only once the rough figures and the tails have reached `target`. Only
    /// then are there diagnostics.
    fn worst(&self, traces: &[&Trace], target: f64) -> (f64, f64, Vec<Convergence>) {
        let size = self.transforms.len();
        let extremes = |figures: &[(Option<f64>, Option<f64>)]| {
            let rhat = figures.iter().map(|figure| figure.0.unwrap_or(f64::INFINITY)).fold(0.0, f64::max);
            (rhat, figures.iter().map(|figure| figure.1.unwrap_or(0.0)).fold(f64::INFINITY, f64::min))
        };
        let positions = |index| traces.iter().map(|trace| trace.coordinate(index, size)).collect::<Vec<_>>();
        let (rhat, rough) = extremes(&in_parallel(size, |index| rough_rhat_and_ess(&positions(index))));
        if rough < 0.5 * target {
            return (rhat, rough, Vec::new());
        }
        let tails = in_parallel(size, |index| (None, ess_tail(&positions(index))));
        let (_, tail) = extremes(&tails);
        if tail < target {
            return (rhat, tail, Vec::new());
        }
        let values =
            |index| traces.iter().map(|trace| trace.values(index, size, &self.transforms[index])).collect::<Vec<_>>();
        let scores = Scores::for_halves(traces.len(), traces.iter().map(|trace| trace.len()).min().unwrap_or(0));
        let ranked = in_parallel(size, |index| rhat_and_bulk(&values(index), &scores));
        let (rhat, bulk) = extremes(&ranked);
        let diagnostics = ranked.into_iter().zip(tails).map(|((rhat, ess_bulk), (_, ess_tail))| Convergence {
            rhat,
            ess_bulk,
            ess_tail,
        });
        (rhat, bulk.min(tail), diagnostics.collect())
    }
}

/// Empties the chains' traces, and cuts them to the length of the shortest.
fn take_traces<P>(chains: &mut [Chain<P>]) -> Vec<Trace> {
    let length = chains.iter().map(|chain| chain.trace.len()).min().unwrap_or(0);
    let take = |chain: &mut Chain<P>| {
        let mut trace = std::mem::take(&mut chain.trace);
        trace.positions.truncate(length * chain.position.len());
        trace.logps.truncate(length);
        trace.accepted.truncate(length);
        trace
    };
    chains.iter_mut().map(take).collect()
}
