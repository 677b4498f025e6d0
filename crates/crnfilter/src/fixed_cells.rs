//! Cells that are measured once. Those with the same time, inputs and values share one result.

use std::collections::HashMap;
use std::sync::Arc;

use crn_model::{Filter, Inference, Likelihood, Method, Model, OnlineFilter, Parameters, Record, Request, Result};

use crate::cells::{CellLikelihoods, run_together};

pub(crate) struct FixedCells {
    pub inner: Arc<dyn Filter>,
    pub block_size: usize,
}

/// The first cell of each kind, and the kind of each cell.
fn distinct(records: &[Record]) -> (Vec<Record>, Vec<usize>) {
    let (mut known, mut firsts) = (HashMap::new(), Vec::new());
    let kind = |record: &Record| {
        let mut kind = firsts.len();
        if record.len() == 1 && (0..record.inputs(0).len()).all(|input| record.input_table(input).is_none()) {
            let numbers = record.times().iter().chain(record.values(0)).chain(record.inputs(0));
            kind = *known.entry(numbers.map(|number| number.to_bits()).collect::<Vec<_>>()).or_insert(kind);
        }
        firsts.extend((kind == firsts.len()).then(|| record.clone()));
        kind
    };
    let kinds = records.iter().map(kind).collect();
    (firsts, kinds)
}

impl Filter for FixedCells {
    fn method(&self) -> Method {
        self.inner.method()
    }

    fn model(&self) -> &Model {
        self.inner.model()
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.inner.run(parameters, record, request)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let (firsts, kinds) = distinct(records);
        if firsts.len() == records.len() {
            return self.inner.likelihood(records, request);
        }
        let mut copies = vec![0.0; firsts.len()];
        kinds.into_iter().for_each(|kind| copies[kind] += 1.0);
        let cells = CellLikelihoods::new(self.inner.clone(), firsts, request)?;
        Ok(Box::new(SharedLikelihood { cells, copies }))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        self.inner.online(parameters, cell, request)
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let run = |records: &[Record]| run_together(self.inner.as_ref(), parameters, records, request);
        // Each cell draws its own paths.
        if request.paths > 0 {
            return run(records);
        }
        let (firsts, kinds) = distinct(records);
        let shared = run(&firsts);
        // An error names its own cell and line.
        let failed = records.iter().zip(&kinds).filter(|&(_, &kind)| shared[kind].is_err());
        let mut failures = run(&failed.map(|(record, _)| record.clone()).collect::<Vec<_>>()).into_iter();
        let _ = request.monitor.advance((records.len() - firsts.len()) as u64);
        let copy = |(record, kind): (&Record, usize)| {
            let mut inference = shared[kind].clone().or_else(|error| failures.next().unwrap_or(Err(error)))?;
            if inference.cell != record.cell() {
                // A summary keeps the notes of every cell, and these stand with the one that was computed.
                (inference.cell, inference.diagnostics.notes) = (record.cell().into(), Vec::new());
            }
            Ok(inference)
        };
        records.iter().zip(kinds).map(copy).collect()
    }
}

struct SharedLikelihood {
    cells: CellLikelihoods,
    copies: Vec<f64>,
}

impl Likelihood for SharedLikelihood {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let terms = self.cells.terms(parameters, &(0..self.copies.len()).collect::<Vec<_>>())?;
        terms.into_iter().zip(&self.copies).map(|(term, &copies)| Ok(copies * term?)).sum()
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        self.cells.gradient(parameters, &self.copies, wrt, gradient)
    }
}
