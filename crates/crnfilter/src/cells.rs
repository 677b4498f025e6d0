//! Many cells in parallel.
//!
//! Cells are grouped into blocks of [`Filter::block_size`] by their order in the data, and threads share out whole
//! blocks. No result can therefore depend on the number of threads.

use crn_model::{Filter, Inference, Parameters, Record, Request, Result};
use rayon::prelude::*;

/// The rows in a wave of blocks, whose results are held until the wave is done.
const WAVE_ROWS: usize = 100_000;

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
pub(crate) fn stream_cells<E>(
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
    let enough_cells = block_size * rayon::current_num_threads() * 4;
    let (mut cells, mut rows) = (0, 0);
    for block in records.chunks(block_size) {
        if cells >= enough_cells && rows >= enough_rows {
            break;
        }
        cells += block.len();
        rows += block.iter().map(|record| 1 + record.len() + request.at.len()).sum::<usize>();
    }
    cells
}
