//! One Markov chain, whatever moves it.

use super::tilt::Tilt;
use crate::random::Stream;
use crate::surface::{LogDensity, Surface};
use crate::transform::Transform;

pub(super) struct Chain<K> {
    pub(super) position: Vec<f64>,
    pub(super) logp: LogDensity,
    pub(super) stream: Stream,
    pub(super) kernel: K,
    pub(super) trace: Trace,
}

impl<K> Chain<K> {
    /// Adds the present state to the trace.
    pub(super) fn record(&mut self, has_moved: bool) {
        self.trace.accepted.push(has_moved);
        self.trace.positions.extend_from_slice(&self.position);
        self.trace.logps.push(self.logp);
    }
}

/// A transition that leaves the posterior as it is, once it has stopped tuning itself.
pub(super) trait Kernel: Send + Sized {
    /// Takes and records so many steps, or fewer if the run is cancelled.
    fn advance(chain: &mut Chain<Self>, surface: &dyn Surface, steps: usize, warming_up: bool);

    /// The steps of each chain in the first window of the warm-up.
    fn first_window(size: usize, chains: usize) -> usize {
        (100 * (size + 1)).div_ceil(chains).max(50)
    }

    /// Whether the last window has shown that the warm-up may end, however well its draws mix.
    fn is_tuned(_chains: &[Chain<Self>]) -> bool {
        false
    }
}

/// The states of a chain, in order.
#[derive(Clone, Default)]
pub(crate) struct Trace {
    /// One position after another.
    pub(crate) positions: Vec<f64>,
    pub(crate) logps: Vec<LogDensity>,
    pub(crate) accepted: Vec<bool>,
    pub(crate) divergences: usize,
}

impl Trace {
    pub(crate) fn len(&self) -> usize {
        self.logps.len()
    }

    /// The importance weight of each draw under `tilt`.
    pub(crate) fn weights(&self, size: usize, tilt: &Tilt) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| tilt.factor(position).recip()).collect()
    }

    /// As many draws from the posterior itself, in their order, by systematic resampling.
    pub(crate) fn untilted(&self, size: usize, tilt: &Tilt) -> Self {
        let weights = self.weights(size, tilt);
        let (mut copy, mut due) = (Self { positions: Vec::new(), logps: Vec::new(), ..self.clone() }, 0.5);
        let scale = self.len() as f64 / weights.iter().sum::<f64>();
        for ((position, logp), weight) in self.positions.chunks_exact(size).zip(&self.logps).zip(weights) {
            due += scale * weight;
            while copy.len() < due as usize {
                copy.positions.extend_from_slice(position);
                copy.logps.push(LogDensity { total: logp.total + weight.ln(), ..*logp });
            }
        }
        copy
    }

    /// Coordinate `index` of `size`.
    pub(super) fn coordinate(&self, index: usize, size: usize) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| position[index]).collect()
    }

    /// The values of parameter `index` of `size`, on its own scale.
    pub(crate) fn values(&self, index: usize, size: usize, transform: &Transform) -> Vec<f64> {
        self.positions.chunks_exact(size).map(|position| transform.value(position[index])).collect()
    }
}
