//! Random streams that depend on the seed and their purpose alone, and never on the thread that draws from them.

use crn_model::engine::stream_seed;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Starts = 1,
    Chain = 2,
    Particles = 3,
    ResponseSurface = 4,
    IteratedFiltering = 5,
}

#[derive(Clone, Debug)]
pub(crate) struct Stream(Xoshiro256PlusPlus);

impl Stream {
    pub(crate) fn new(seed: u64, purpose: Purpose, index: usize) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(stream_seed(seed, "fit", (purpose as u64) << 32 | index as u64)))
    }

    pub(crate) fn seed(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub(crate) fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub(crate) fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// An endless supply of normal variates with standard deviation `sd`.
    pub(crate) fn normals(&mut self, sd: f64) -> impl Iterator<Item = f64> + '_ {
        std::iter::repeat_with(move || sd * self.normal())
    }
}
