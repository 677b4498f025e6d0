//! The states of many runs on a grid of times.

use crn_model::{Error, ErrorKind, Path, Result};

use crate::parallel::batch_size;
use crate::population::Population;

/// The most numbers that an ensemble keeps, at 8 bytes each.
const MOST_VALUES: f64 = 5e8;

/// The state of each run at each output time, from [`Simulator::ensemble`](crate::Simulator::ensemble).
#[derive(Clone, Debug, PartialEq)]
pub struct Ensemble {
    times: Vec<f64>,
    species: usize,
    integrands: usize,
    runs: usize,
    batches: Vec<Batch>,
}

/// Consecutive runs. Their values are stored time after time, and within a time run after run.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Batch {
    counts: Vec<i64>,
    integrals: Vec<f64>,
    events: u64,
}

impl Ensemble {
    pub(crate) fn empty(times: Vec<f64>, species: usize, integrands: usize, runs: usize) -> Result<Self> {
        let values = times.len() as f64 * (species + integrands) as f64 * runs as f64;
        if values > MOST_VALUES {
            let message = format!("the ensemble would hold {values:e} numbers, and the limit is {MOST_VALUES:e}");
            return Err(
                Error::new(ErrorKind::Limit, message).with_help("use `solve`, which keeps only the distributions")
            );
        }
        Ok(Self { times, species, integrands, runs, batches: Vec::new() })
    }

    /// The memory that the states take.
    pub(crate) fn bytes(&self) -> f64 {
        8.0 * self.times.len() as f64 * (self.species + self.integrands) as f64 * self.runs as f64
    }

    pub(crate) fn batch(&self, runs: usize) -> Batch {
        let room = |each: usize| runs * self.times.len() * each;
        Batch {
            counts: Vec::with_capacity(room(self.species)),
            integrals: Vec::with_capacity(room(self.integrands)),
            events: 0,
        }
    }

    pub(crate) fn record(&self, batch: &mut Batch, population: &Population, first_integral: usize) {
        for run in 0..population.len() {
            batch.counts.extend(population.counts(self.species, run));
            batch.integrals.extend((0..self.integrands).map(|k| population.get(first_integral + k, run)));
        }
        batch.events = population.events();
    }

    pub(crate) fn with_batches(self, batches: Vec<Batch>) -> Self {
        Self { batches, ..self }
    }

    /// The batch of a run, and the place in it of the run's state at a time.
    fn locate(&self, run: usize, time: usize) -> (&Batch, usize) {
        assert!(run < self.runs && time < self.times.len(), "no run {run} at the output time of index {time}");
        let size = batch_size(self.runs);
        (&self.batches[run / size], time * size.min(self.runs - run / size * size) + run % size)
    }

    /// The start, and then each output time.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The number of runs.
    pub fn runs(&self) -> usize {
        self.runs
    }

    /// The number of reactions that fired, over all runs and any burn-in.
    pub fn events(&self) -> u64 {
        self.batches.iter().map(|batch| batch.events).sum()
    }

    /// The count of each species in a run, at the time with this position in [`times`](Self::times).
    ///
    /// Panics if there is no such run or time.
    pub fn state(&self, run: usize, time: usize) -> &[i64] {
        let (batch, at) = self.locate(run, time);
        &batch.counts[at * self.species..][..self.species]
    }

    /// The integral of each integrand in a run, from the start to the time with this position.
    ///
    /// Panics if there is no such run or time.
    pub fn integrals(&self, run: usize, time: usize) -> &[f64] {
        let (batch, at) = self.locate(run, time);
        &batch.integrals[at * self.integrands..][..self.integrands]
    }

    /// The states of one run at the output times. Panics if there is no such run.
    pub fn path(&self, run: usize) -> Path {
        let mut path = Path::default();
        self.times.iter().enumerate().for_each(|(index, &time)| path.push(time, self.state(run, index)));
        path
    }
}
