//! The interface that every method offers.

use crate::{Diagnostics, Estimate, Inference, Method, Model, Parameters, Record, Request, Result, Row};

/// A filtering method, set up for one model.
///
/// Other crates may implement this trait and its kin, say to wrap a filter. Methods that are added later have defaults.
pub trait Filter: Send + Sync {
    /// Which method it is.
    fn method(&self) -> Method;

    /// The model that it was set up for.
    fn model(&self) -> &Model;

    /// Filters or smooths one cell.
    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference>;

    /// Prepares the log-likelihood of some cells, for evaluation at many parameter values.
    ///
    /// The value is the sum, in order, over the blocks of [`Filter::block_size`] cells. The request supplies only the
    /// seed and the monitor, which can cancel an evaluation.
    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>>;

    /// Starts a filter that takes one row at a time. The request's output times, smoothing, paths, firings and
    /// forecasts of measurements do not apply.
    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>>;

    /// How many consecutive cells the method works on together.
    ///
    /// Rounding may depend on a cell's block, and never on other blocks. Work that is split between threads or machines
    /// only at multiples of this number therefore gives the same bytes.
    fn block_size(&self) -> usize {
        1
    }

    /// Filters or smooths a block of at most [`Filter::block_size`] cells. A cell that fails does not stop the others.
    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        records.iter().map(|record| self.run(parameters, record, request)).collect()
    }

    /// The log-likelihood of some cells, evaluated once.
    fn log_likelihood(&self, parameters: &Parameters, records: &[Record]) -> Result<f64> {
        self.likelihood(records, &Request::default())?.evaluate(parameters)
    }
}

/// The log-likelihood of fixed data as a function of the parameters. It stores nothing for each row.
pub trait Likelihood: Send {
    /// The log-likelihood, which does not depend on earlier calls.
    ///
    /// Data that are impossible give an error for which [`Error::is_zero_likelihood`](crate::Error::is_zero_likelihood)
    /// holds. Doubts about a value go to the request's monitor: see [`take_warnings`](crate::Monitor::take_warnings).
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64>;

    /// The log-likelihood, with its exact derivative by each parameter whose position is in `wrt` written to `gradient`.
    ///
    /// It gives `None` where the method has no exact gradient.
    fn gradient(&mut self, _parameters: &Parameters, _wrt: &[usize], _gradient: &mut [f64]) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The same for a sum in which each cell has a weight. A cell of weight 0 is not run.
    #[doc(hidden)]
    fn weighted_gradient(
        &mut self,
        _parameters: &Parameters,
        _weights: &[f64],
        _wrt: &[usize],
        _gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The log-likelihood of each of some cells, which are given by position in increasing order, if the method can
    /// tell them apart.
    #[doc(hidden)]
    fn terms(&mut self, _parameters: &Parameters, _cells: &[usize]) -> Option<Vec<Result<f64>>> {
        None
    }

    /// Changes the seed of a Monte Carlo estimate. Other methods ignore it.
    fn reseed(&mut self, _seed: u64) {}
}

/// A filter that is fed one row at a time, in memory that does not grow with the record.
///
/// A call that fails leaves the filter as it was. Clone the box to try an input out.
pub trait OnlineFilter: Send {
    /// Takes in a row, which must be later than the last or a replicate of it, and returns the estimate at its time.
    fn observe(&mut self, row: &Row) -> Result<Estimate>;

    /// Sets an input from `time` on, in place of whatever was planned. `time` may not be before the last row.
    fn set_input(&mut self, name: &str, time: f64, value: f64) -> Result<()>;

    /// The distribution at `time`, no earlier than the last row, if nothing more is observed.
    fn forecast(&self, time: f64) -> Result<Estimate>;

    /// The log-likelihood of the rows so far.
    fn log_likelihood(&self) -> f64;

    /// How far to trust the estimates so far.
    fn diagnostics(&self) -> Diagnostics;

    /// An independent copy.
    fn clone_box(&self) -> Box<dyn OnlineFilter>;
}

impl Clone for Box<dyn OnlineFilter> {
    fn clone(&self) -> Self {
        self.clone_box()
    }
}

/// A method that gives the distribution of the species when nothing is observed.
pub trait Solver: Send + Sync {
    /// The distribution at the start and at the request's output times.
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference>;

    /// The stationary distribution under the starting inputs, as one estimate at the start time.
    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference>;
}
