//! The likelihood of many cells, one block at a time.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crn_infer::in_parallel;
use crn_model::{Error, ErrorKind, Likelihood, Model, Monitor, Parameters, Record, Request, Result};
use serde::{Deserialize, Serialize};

use crate::Options;

/// An evaluation that is quicker than this is not worth sharing among threads, which the chains keep busy anyway.
const WORTH_SHARING: Duration = Duration::from_millis(2);

/// One point at which a fit wants the likelihood. It can be sent to another process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The value of every parameter of the model, in its order.
    pub values: Vec<f64>,
    /// The seed of the particle filter.
    pub seed: u64,
    /// Its number of particles, in place of that in the options.
    pub particles: Option<usize>,
    /// The positions of the parameters by which exact derivatives are wanted too. Usually there are none.
    #[serde(default)]
    pub wrt: Vec<usize>,
}

impl Evaluation {
    /// An evaluation at these values, with seed 0 and the options' own number of particles.
    pub fn new(values: &[f64]) -> Self {
        Self { values: values.to_vec(), seed: 0, particles: None, wrt: Vec::new() }
    }
}

/// A source of the log-likelihood of each block of cells, such as a cluster of workers that each hold some [`Blocks`].
///
/// [`FitRun::run_with`](super::FitRun::run_with) adds the blocks up in order, so its result does not depend on how
/// they were shared out.
pub trait BlockLikelihood: Sync {
    /// One value for each block, in the order of the data, or else the error of the first block that fails.
    ///
    /// Where [`Evaluation::wrt`] asks for derivatives, each block's may follow its value, as they do from [`Blocks`] if the
    /// method has them. Without them a fit uses differences.
    ///
    /// It is called from several threads at once. An error of the kind `Io` or `Usage` ends the fit, and `Cancelled`
    /// interrupts it. Any other kind rejects this point only.
    fn evaluate(&self, at: &Evaluation) -> Result<Vec<f64>>;
}

impl<F: Fn(&Evaluation) -> Result<Vec<f64>> + Sync> BlockLikelihood for F {
    fn evaluate(&self, at: &Evaluation) -> Result<Vec<f64>> {
        self(at)
    }
}

/// A prepared likelihood, with the number of particles that it was prepared for.
type Prepared = (Option<usize>, Box<dyn Likelihood>);

struct Block {
    records: Vec<Record>,
    /// Likelihoods that no thread is using. There are never more than were once in use together.
    idle: Mutex<Vec<Prepared>>,
}

/// The blocks of a table, or of a shard of it, evaluated on the current rayon pool.
pub struct Blocks {
    pub(super) model: Model,
    pub(super) options: Options,
    pub(super) monitor: Monitor,
    blocks: Vec<Block>,
    /// Whether the last evaluation took long. It decides only which threads do the next.
    slow: AtomicBool,
}

impl Blocks {
    /// Prepares the likelihood of `records`. `monitor` can cancel an evaluation.
    ///
    /// For a shard, cut the table at multiples of [`FitRun::block_size`](super::FitRun::block_size), and pass
    /// [`FitRun::options`](super::FitRun::options).
    pub fn new(model: &Model, records: &[Record], options: &Options, monitor: &Monitor) -> Result<Self> {
        let (filter, request) = (options.build(model)?, Request::new().monitor(monitor.clone()));
        let block = |records: &[Record]| {
            let idle = Mutex::new(vec![(None, filter.likelihood(records, &request)?)]);
            Ok(Block { records: records.to_vec(), idle })
        };
        let blocks = records.chunks(filter.block_size().max(1)).map(block).collect::<Result<_>>()?;
        Ok(Self {
            model: model.clone(),
            options: options.clone(),
            monitor: monitor.clone(),
            blocks,
            slow: AtomicBool::new(true),
        })
    }

    /// The cells of each block.
    pub(super) fn records(&self) -> impl ExactSizeIterator<Item = &[Record]> {
        self.blocks.iter().map(|block| &block.records[..])
    }

    fn prepare(&self, block: &Block, particles: Option<usize>) -> Result<Box<dyn Likelihood>> {
        if let Some((_, likelihood)) = block.idle().pop().filter(|(count, _)| *count == particles) {
            return Ok(likelihood);
        }
        let mut options = self.options.clone();
        options.particles = particles.or(options.particles);
        options.build(&self.model)?.likelihood(&block.records, &Request::new().monitor(self.monitor.clone()))
    }
}

impl Block {
    fn idle(&self) -> MutexGuard<'_, Vec<Prepared>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl BlockLikelihood for Blocks {
    fn evaluate(&self, at: &Evaluation) -> Result<Vec<f64>> {
        let mut parameters = self.model.parameters();
        if at.values.len() != parameters.len() {
            let message = format!("{} values were given for {} parameters", at.values.len(), parameters.len());
            return Err(Error::new(ErrorKind::Usage, message));
        }
        if let Some(place) = at.wrt.iter().find(|&&place| place >= parameters.len()) {
            return Err(Error::new(ErrorKind::Usage, format!("there is no parameter at position {place}")));
        }
        parameters.copy_from_slice(&at.values);
        let first_failure = AtomicUsize::new(usize::MAX);
        let evaluate = |(index, block): (usize, &Block)| {
            // Only later blocks are skipped, so the error that comes back is the same on any number of threads.
            if index > first_failure.load(Relaxed) {
                return Ok((f64::NAN, Vec::new()));
            }
            let mut likelihood = self.prepare(block, at.particles)?;
            likelihood.reseed(at.seed);
            let value = term(likelihood.as_mut(), &parameters, &at.wrt);
            block.idle().push((at.particles, likelihood));
            value.inspect_err(|_| _ = first_failure.fetch_min(index, Relaxed))
        };
        let started = Instant::now();
        let terms: Result<Vec<_>> = if self.slow.load(Relaxed) {
            in_parallel(self.blocks.len(), |k| evaluate((k, &self.blocks[k]))).into_iter().collect()
        } else {
            self.blocks.iter().enumerate().map(evaluate).collect()
        };
        self.slow.store(started.elapsed() > WORTH_SHARING, Relaxed);
        let terms = terms?;
        let kept = if terms.iter().all(|(_, slopes)| slopes.len() == at.wrt.len()) { at.wrt.len() } else { 0 };
        Ok(terms.iter().flat_map(|(value, slopes)| [value].into_iter().chain(&slopes[..kept])).copied().collect())
    }
}

/// The log-likelihood of a block, and its exact derivatives or none.
fn term(likelihood: &mut dyn Likelihood, parameters: &Parameters, wrt: &[usize]) -> Result<(f64, Vec<f64>)> {
    let mut slopes = vec![0.0; wrt.len()];
    let exact = if wrt.is_empty() { None } else { likelihood.gradient(parameters, wrt, &mut slopes)? };
    match exact.filter(|_| slopes.iter().all(|slope| slope.is_finite())) {
        Some(value) => Ok((value, slopes)),
        None => Ok((likelihood.evaluate(parameters)?, Vec::new())),
    }
}

/// Adds up, in order, the answer of a [`BlockLikelihood`] that holds `count` derivatives for each of so many `blocks`.
pub(super) fn sum_gradients(terms: &[f64], blocks: usize, count: usize) -> Option<(f64, Vec<f64>)> {
    let column = |index: usize| terms.iter().skip(index).step_by(1 + count).sum();
    (terms.len() == blocks * (1 + count)).then(|| (column(0), (1..=count).map(column).collect()))
}
