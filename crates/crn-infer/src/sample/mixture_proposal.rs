//! The default proposal: independent draws from a fitted mixture, interleaved with local random-walk steps.
//!
//! Where the mixture fits, most independent draws are accepted and each is worth a dozen random-walk steps. Where it
//! does not, the walk still makes way. The walk takes the shape of a component drawn by its share of the density at
//! the current point, so that it turns with a curved ridge; the ratio of that component's shares keeps it reversible.
//! Where the data identify only a sum, some steps are [`LinearMove`]s.

use std::sync::Arc;

use super::chain::Chain;
use super::linear_move::LinearMove;
use super::metropolis_hastings::{Proposal, Step};
use super::mixture::{Mixture, pick};
use super::random_walk::StepLength;
use crate::ellipsoid::Ellipsoid;
use crate::random::Stream;

/// The share of the steps that are linear moves, when there are any.
const LINEAR_SHARE: f64 = 0.3;

#[derive(Clone, Copy, PartialEq)]
enum Move {
    Walk,
    Independent,
    Linear,
}

pub(super) struct MixtureProposal {
    mixture: Arc<Mixture>,
    /// The probability of an independent draw.
    independence: f64,
    length: StepLength,
    moves: Vec<LinearMove>,
    last: Move,
    /// For walks and for independent draws: how many there were, and the squared distance that they covered.
    jumps: [(f64, f64); 2],
    /// At the chain's position, and at the last candidate, which may have become its position.
    here: Density,
    there: Density,
}

/// The mixture's log-density at a point, and each component's part in it.
#[derive(Default)]
struct Density {
    point: Vec<f64>,
    log: f64,
    shares: Vec<f64>,
}

impl Density {
    fn set(&mut self, mixture: &Mixture, point: &[f64]) {
        point.clone_into(&mut self.point);
        self.log = mixture.log_density(point, &mut self.shares);
    }
}

impl MixtureProposal {
    pub(super) fn new(mixture: Arc<Mixture>, moves: Vec<LinearMove>, length: StepLength) -> Self {
        Self {
            length,
            mixture,
            independence: 0.6,
            moves,
            last: Move::Walk,
            jumps: [(0.0, 0.0); 2],
            here: Density::default(),
            there: Density::default(),
        }
    }

    /// Gives all chains a mixture fitted to their pooled `draws`, and favours the kind of move that went farther.
    pub(super) fn refit(chains: &mut [Chain<Self>], draws: &[&[f64]], modes: &[(Vec<f64>, Ellipsoid)]) {
        let [walked, jumped] = [0, 1].map(|kind| {
            let tallies = chains.iter().map(|chain| chain.kernel.jumps[kind]);
            let (count, distance) = tallies.fold((1.0, 1e-9), |sum, tally| (sum.0 + tally.0, sum.1 + tally.1));
            distance / count
        });
        let fitted = Mixture::fit(draws).map(|mixture| Arc::new(mixture.with_defensive_component().with_modes(modes)));
        for Chain { kernel: proposal, .. } in chains {
            proposal.independence = (jumped / (jumped + walked)).clamp(0.2, 0.85);
            proposal.jumps = [(0.0, 0.0); 2];
            if let Some(mixture) = &fitted {
                proposal.mixture = Arc::clone(mixture);
                (proposal.here, proposal.there) = Default::default();
                proposal.length.loosen();
            }
        }
    }
}

impl Proposal for MixtureProposal {
    fn propose(&mut self, from: &[f64], to: &mut [f64], stream: &mut Stream) -> f64 {
        if !self.moves.is_empty() && stream.uniform() < LINEAR_SHARE {
            self.last = Move::Linear;
            to.copy_from_slice(from);
            return self.moves[(stream.uniform() * self.moves.len() as f64) as usize].step(to, stream);
        }
        if self.there.point == from {
            std::mem::swap(&mut self.here, &mut self.there);
        } else if self.here.point != from {
            self.here.set(&self.mixture, from);
        }
        self.last = if stream.uniform() < self.independence { Move::Independent } else { Move::Walk };
        if self.last == Move::Independent {
            self.mixture.draw(to, stream);
            self.there.set(&self.mixture, to);
            return self.here.log - self.there.log;
        }
        let index = pick(self.here.shares.iter().copied(), stream);
        to.copy_from_slice(from);
        // Some short steps keep a chain moving where the component is too wide for the posterior there.
        let length = self.length.get() * if stream.uniform() < 0.25 { 0.3 } else { 1.0 };
        self.mixture.components[index].shape.displace(to, stream.normals(length));
        self.there.set(&self.mixture, to);
        (self.there.shares[index] / self.here.shares[index]).ln()
    }

    fn learn(&mut self, step: Step) {
        match self.last {
            Move::Walk => self.length.update(step.probability),
            Move::Independent => {}
            Move::Linear => return,
        }
        let distance = self.mixture.overall.shape.distance_squared(step.from, step.to);
        let tally = &mut self.jumps[usize::from(self.last == Move::Independent)];
        *tally = (tally.0 + 1.0, tally.1 + step.probability * distance.min(4.0 * step.from.len() as f64));
    }
}
