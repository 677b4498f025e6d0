//! Many cells in parallel.
//!
//! Cells are grouped into blocks of [`Filter::block_size`] by their order in the data, and threads share out whole
//! blocks. No result can therefore depend on the number of threads.

use std::sync::Arc;

use crn_model::{Filter, Inference, Likelihood, Method, Parameters, Record, Request, Result};
use rayon::prelude::*;

/// The rows in a wave of blocks, whose results are held until the wave is done.
const WAVE_ROWS: usize = 100_000;

/// The cells beyond which a wave is not lengthened for the sake of the threads.
const WAVE_CELLS: usize = 1 << 15;

/// Filters or smooths each cell, on the current rayon pool. A cell that fails does not stop the others.
///
/// To share cells among machines, cut `records` at multiples of [`Filter::block_size`] and call this on each shard.
/// The results are the same to the last bit.
pub fn run_cells(
    filter: &dyn Filter,
    parameters: &Parameters,
    records: &[Record],
    request: &Request,
) -> Vec<Result<Inference>> {
    let run = |block: &[Record]| -> Vec<Result<Inference>> {
        let results = match request.monitor.advance(0) {
            Ok(()) => filter.run_block(parameters, block, request),
            Err(cancelled) => vec![Err(cancelled); block.len()],
        };
        results.into_iter().zip(block).map(|(result, record)| result.map_err(|e| e.in_cell(record.cell()))).collect()
    };
    records.par_chunks(filter.block_size().max(1)).with_max_len(1).flat_map_iter(run).collect()
}

/// Hands each result of [`run_cells`] to `take` in order, holding two waves of them at most.
///
/// `take` runs on the calling thread while the next wave is computed.
pub fn stream_cells<E>(
    filter: &dyn Filter,
    parameters: &Parameters,
    mut records: &[Record],
    request: &Request,
    mut take: impl FnMut(&Record, Result<Inference>) -> Result<(), E>,
) -> Result<(), E> {
    let (mut ready, mut owners) = (Vec::new(), records.iter());
    while !(records.is_empty() && ready.is_empty()) {
        let wave;
        (wave, records) = records.split_at(wave_length(records, filter.block_size().max(1), request));
        let finished = std::mem::take(&mut ready);
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| ready = run_cells(filter, parameters, wave, request));
            finished.into_iter().zip(&mut owners).try_for_each(|(result, record)| take(record, result))
        })?;
    }
    Ok(())
}

/// How many of the first cells make a wave: whole blocks, and enough of them to keep every thread busy.
fn wave_length(records: &[Record], block_size: usize, request: &Request) -> usize {
    let is_bulky = request.pmf || request.joint || request.paths > 0 || request.every.is_some();
    let enough_rows = if is_bulky { WAVE_ROWS / 50 } else { WAVE_ROWS };
    let enough_cells = (block_size * rayon::current_num_threads() * 4).min(WAVE_CELLS);
    let (mut cells, mut rows) = (0, 0);
    for block in records.chunks(block_size) {
        if cells >= enough_cells && rows >= enough_rows {
            break;
        }
        cells += block.len();
        rows += block.iter().map(|record| 4 + record.len() + request.at.len()).sum::<usize>();
    }
    cells
}

/// Runs any number of cells. The exact filter takes all that are measured once together, as they share one solution.
pub(crate) fn run_together(
    filter: &dyn Filter,
    parameters: &Parameters,
    records: &[Record],
    request: &Request,
) -> Vec<Result<Inference>> {
    if filter.method() == Method::Ffsp && records.len() > 1 && records.iter().all(|record| record.len() == 1) {
        return filter.run_block(parameters, records, request);
    }
    run_cells(filter, parameters, records, request)
}

/// The log-likelihood of each cell by itself.
pub(crate) struct CellLikelihoods {
    filter: Arc<dyn Filter>,
    records: Vec<Record>,
    request: Request,
    likelihood: Box<dyn Likelihood>,
}

impl CellLikelihoods {
    pub(crate) fn new(filter: Arc<dyn Filter>, records: Vec<Record>, request: &Request) -> Result<Self> {
        let request = Request::new().seed(request.seed).monitor(request.monitor.clone());
        Ok(Self { likelihood: filter.likelihood(&records, &request)?, filter, records, request })
    }

    pub(crate) fn len(&self) -> usize {
        self.records.len()
    }

    /// The gradient of their sum with these weights, if the method has one.
    pub(crate) fn gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        self.likelihood.weighted_gradient(parameters, weights, wrt, gradient)
    }

    pub(crate) fn reseed(&mut self, seed: u64) {
        self.request.seed = seed;
        self.likelihood.reseed(seed);
    }

    /// Those of the cells at these positions. It fails as a whole only if it is cancelled.
    pub(crate) fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Result<Vec<Result<f64>>> {
        let terms = match self.likelihood.terms(parameters, cells) {
            Some(terms) => terms,
            None if self.records.len() == 1 => vec![self.likelihood.evaluate(parameters); cells.len()],
            None => {
                let records: Vec<Record> = cells.iter().map(|&cell| self.records[cell].clone()).collect();
                let results = run_together(self.filter.as_ref(), parameters, &records, &self.request);
                results.into_iter().map(|result| result.map(|cell| cell.log_likelihood)).collect()
            }
        };
        self.request.monitor.advance(0).map(|()| terms)
    }
}
