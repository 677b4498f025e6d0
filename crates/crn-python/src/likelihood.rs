//! The likelihood as a function that is called very often.
//!
//! A quick call runs on the caller's thread, where no signal can be seen. If one turns out slow, a watchdog cancels it,
//! and it starts again on other threads while the caller waits for Ctrl-C. The value is the same either way.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crnfilter::fit::{BlockLikelihood, Blocks, Evaluation, Gradient};
use crnfilter::{ErrorKind, Monitor, Purpose, Result, choose};
use pyo3::prelude::*;

use crate::error::{Outcome, usage};
use crate::job::Job;
use crate::pool::{Pool, inline};
use crate::wire::{pack, unpack};

/// A call that is quicker than this gains little from more threads.
const WORTH_SHARING: Duration = Duration::from_millis(2);

/// The watchdog cancels a call that it finds running twice, this far apart.
const PATIENCE: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Watchdog {
    /// Counts the starts and the ends of calls, so it is odd during one.
    steps: AtomicU64,
    awake: AtomicBool,
    monitor: Monitor,
}

impl Watchdog {
    fn watch<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        self.steps.fetch_add(1, SeqCst);
        if !self.awake.swap(true, SeqCst) {
            let watchdog = self.clone();
            // Without the thread, a slow call only keeps Ctrl-C waiting.
            drop(thread::Builder::new().spawn(move || watchdog.patrol()));
        }
        let result = work();
        self.steps.fetch_add(1, SeqCst);
        result
    }

    /// Returns once the calls have ceased, or one is cancelled.
    fn patrol(&self) {
        loop {
            let before = self.steps.load(SeqCst);
            thread::sleep(PATIENCE);
            if self.steps.load(SeqCst) != before {
                continue;
            }
            if before % 2 == 1 {
                return self.monitor.cancel();
            }
            self.awake.store(false, SeqCst);
            // A call that began just now may have counted on this thread.
            if self.steps.load(SeqCst) == before || self.awake.swap(true, SeqCst) {
                return;
            }
        }
    }
}

/// What one caller at a time evaluates with. It is spent once its monitor is cancelled.
struct Evaluator {
    blocks: Blocks,
    watchdog: Arc<Watchdog>,
    pool: Pool,
    is_quick: bool,
}

impl Evaluator {
    fn new(job: &Job) -> Result<Self> {
        let watchdog = Arc::new(Watchdog::default());
        let blocks = inline(|| Blocks::new(&job.model, &job.records, &job.options, &watchdog.monitor))?;
        Ok(Self { blocks, watchdog, pool: Pool::new(job.threads), is_quick: false })
    }

    fn is_spent(&self) -> bool {
        self.watchdog.monitor.is_cancelled()
    }

    fn evaluate<T: Send>(&mut self, py: Python<'_>, work: &(dyn Fn(&Blocks) -> T + Sync)) -> Outcome<T> {
        let timed = || {
            let started = Instant::now();
            (work(&self.blocks), started.elapsed())
        };
        let (terms, took) = if self.is_quick {
            py.detach(|| self.watchdog.watch(|| inline(timed)))
        } else {
            self.pool.run(py, &self.watchdog.monitor, || Ok(timed()))?
        };
        self.is_quick = took < if self.pool.threads == 1 { PATIENCE / 4 } else { WORTH_SHARING };
        Ok(terms)
    }
}

#[pyclass(frozen, module = "crnfilter._native")]
pub(crate) struct Likelihood {
    /// Its options name the method.
    job: Job,
    /// The position in the model of each free parameter.
    places: Vec<usize>,
    idle: Mutex<Vec<Evaluator>>,
}

impl Likelihood {
    fn idle(&self) -> MutexGuard<'_, Vec<Evaluator>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The error is a signal or a failure to set up. Any that belongs to the point is in what `work` returns.
    fn with_blocks<T: Send>(&self, py: Python<'_>, work: &(dyn Fn(&Blocks) -> T + Sync)) -> Outcome<T> {
        let mut kept = self.idle().pop();
        loop {
            let mut evaluator = kept.take().map_or_else(|| py.detach(|| Evaluator::new(&self.job)), Ok)?;
            let terms = evaluator.evaluate(py, work)?;
            if !evaluator.is_spent() {
                self.idle().push(evaluator);
                return Ok(terms);
            }
        }
    }

    fn all_values(&self, free: &[f64]) -> Result<crnfilter::Parameters> {
        let mut parameters = self.job.parameters.clone();
        if free.len() != self.places.len() {
            let names: Vec<&str> = self.places.iter().map(|&place| parameters.names()[place].as_str()).collect();
            return Err(usage(format!("expected {} values, and got {}", names.len(), free.len()))
                .with_help(format!("give {}, in this order", names.join(", "))));
        }
        self.places.iter().zip(free).for_each(|(&place, &value)| parameters[place] = value);
        Ok(parameters)
    }
}

/// `None` for a point that has no likelihood. With `reject`, so has one at which the model or the method fails.
fn unless_rejected<T>(result: Result<T>, reject: bool) -> Outcome<Option<T>> {
    match result {
        Err(error) if error.is_zero_likelihood() => Ok(None),
        Err(error) if reject && !matches!(error.kind(), ErrorKind::Usage | ErrorKind::Io) => Ok(None),
        result => Ok(Some(result?)),
    }
}

#[pymethods]
impl Likelihood {
    #[new]
    fn new(py: Python<'_>, job: &Job, free: Vec<String>) -> Outcome<Self> {
        let places = free.iter().map(|name| job.parameters.index_of(name)).collect::<Result<_>>()?;
        let choice = job.run(py, |request| {
            choose(&job.model, &job.parameters, &job.records, &job.options, Purpose::Fit, request)
        })?;
        let job = Job { options: choice.configure(&job.options), ..job.clone() };
        let evaluator = py.detach(|| Evaluator::new(&job))?;
        Ok(Self { job, places, idle: Mutex::new(vec![evaluator]) })
    }

    fn method(&self) -> &'static str {
        self.job.options.method.map_or("auto", |method| method.name())
    }

    fn warnings(&self) -> Vec<String> {
        self.job.options.unused_by(self.method())
    }

    /// The doubts about the values since this was last called.
    fn take_warnings(&self) -> Vec<String> {
        self.idle().iter().flat_map(|evaluator| evaluator.watchdog.monitor.take_warnings()).collect()
    }

    fn evaluate(&self, py: Python<'_>, free: Vec<f64>, seed: u64, reject: bool) -> Outcome<f64> {
        let mut at = Evaluation::new(&self.all_values(&free)?);
        at.seed = seed;
        let terms = unless_rejected(self.with_blocks(py, &|blocks| blocks.evaluate(&at))?, reject)?;
        Ok(terms.map_or(f64::NEG_INFINITY, |terms| terms.iter().sum()))
    }

    /// The log-likelihood, its gradient, and whether that is exact.
    fn gradient(&self, py: Python<'_>, free: Vec<f64>, reject: bool) -> Outcome<(f64, Vec<f64>, Option<bool>)> {
        self.job.options.method.map_or(Ok(()), Gradient::check)?;
        let values = self.all_values(&free)?;
        Ok(match unless_rejected(self.with_blocks(py, &|blocks| blocks.gradient(&values, &self.places))?, reject)? {
            Some(gradient) => (gradient.log_likelihood, gradient.derivatives, Some(gradient.exact)),
            None => (f64::NEG_INFINITY, vec![0.0; free.len()], None),
        })
    }

    fn log_prior(&self, free: Vec<f64>) -> Outcome<f64> {
        let parameters = self.all_values(&free)?;
        self.job.model.check_parameters(&parameters)?;
        let term =
            |&place: &usize| match self.job.model.priors().iter().find(|(owner, _)| *owner == place) {
                Some((_, prior)) => Ok(prior.log_density(parameters[place])),
                None => Err(usage(format!("`{}` has no prior", parameters.names()[place]))
                    .with_help("give it one under [priors]")),
            };
        Ok(self.places.iter().map(term).sum::<Result<f64>>()?)
    }

    /// For a fit in another process: from a packed evaluation to the packed terms, or the packed error.
    fn blocks(&self, py: Python<'_>, evaluation: &[u8]) -> Outcome<Vec<u8>> {
        let at = unpack(evaluation)?;
        Ok(pack(&self.with_blocks(py, &|blocks| blocks.evaluate(&at))?))
    }
}
