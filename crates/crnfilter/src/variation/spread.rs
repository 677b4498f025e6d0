//! Any filter or solver, integrated over the parameters that have a `spread`.

use std::collections::BTreeMap;
use std::sync::Arc;

use crn_model::{Error, ErrorKind, Request, Result, Row, Solver};
use crn_model::{Filter, Inference, Likelihood, Method, Model, ObservationKind, OnlineFilter, Parameters, Record};
use rayon::prelude::*;

use super::chain_rule::ChainRule;
use super::online::OnlineMixture;
use super::quadrature::{Integral, Node};
use super::random_effects::{RandomEffects, Run};
use crate::cells::{CellLikelihoods, run_together};
use crate::roles::may_jump;

/// The rows whose estimates are held for every node at once.
const HELD_ROWS: usize = 4096;

/// A node with less of a cell's posterior is left out of its gradient.
const LEAST_SHARE: f64 = 1e-9;

pub(crate) struct Spread<T> {
    pub effects: RandomEffects,
    pub inner: T,
}

impl Spread<Arc<dyn Filter>> {
    fn run_group(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let mut runner = |node: Node, cells: &[usize], request: &Request| {
            let parameters = self.effects.at(parameters, node);
            let records: Vec<Record> = cells.iter().map(|&cell| records[cell].clone()).collect();
            let results = run_together(self.inner.as_ref(), &parameters, &records, request);
            let complete = |(result, record)| self.complete(Run::of(result), &parameters, record, request);
            results.into_par_iter().zip(&records).map(complete).collect()
        };
        let mixed = self.effects.mix(parameters, records.len(), request, &mut runner);
        mixed.unwrap_or_else(|error| vec![Err(error); records.len()])
    }

    /// Adds what weighting each row needs: the estimates before a failure, and the running log-likelihood.
    fn complete(&self, mut run: Run, parameters: &Parameters, record: &Record, request: &Request) -> Run {
        if request.smooth && !request.predictions {
            return run;
        }
        if let Some(failed) = run.error.as_ref().and_then(|error| error.time()) {
            let mut request = request.clone().until(failed).forecasts(false);
            request.at.retain(|&time| time < failed);
            let head = record.head(record.times().partition_point(|&time| time < failed));
            if !head.is_empty() || request.every.is_some() || !request.at.is_empty() {
                run.inference = self.inner.run(parameters, &head, &request).unwrap_or_default();
                run.inference.estimates.retain(|estimate| estimate.time < failed);
            }
        }
        if run.inference.estimates.iter().any(|estimate| estimate.log_likelihood.is_none()) {
            let filled = self.fill_running(&mut run.inference, run.error.is_none(), parameters, record, request);
            if let Err(error) = filled {
                run = Run::of(Err(run.error.unwrap_or(error)));
            }
        }
        run
    }

    /// For a method that does not give the running log-likelihood, its online filter does.
    fn fill_running(
        &self,
        inference: &mut Inference,
        is_complete: bool,
        parameters: &Parameters,
        record: &Record,
        request: &Request,
    ) -> Result<()> {
        let model = self.inner.model();
        if let ([time], false) = (record.times(), model.observes(ObservationKind::Events)) {
            let total = inference.log_likelihood;
            inference
                .estimates
                .iter_mut()
                .for_each(|e| e.log_likelihood = Some(if e.time < *time { 0.0 } else { total }));
            return Ok(());
        }
        let plain = Request::new().seed(request.seed).monitor(request.monitor.clone());
        let mut online = self.inner.online(parameters, record.cell(), &plain)?;
        for (k, input) in model.inputs().iter().enumerate() {
            let mut changes = record.input_table(k).unwrap_or_default().iter();
            changes.try_for_each(|&(time, value)| online.set_input(input.name(), time, value))?;
        }
        let (mut rows, mut last) = (record.rows().peekable(), None::<Row>);
        for estimate in &mut inference.estimates {
            while let Some(row) = rows.next_if(|row| row.time() <= estimate.time) {
                online.observe(last.insert(row))?;
            }
            estimate.log_likelihood = Some(online.log_likelihood());
            // Between two rows of events, it counts that nothing has happened.
            let is_between = |last: &&Row| last.time() < estimate.time && model.observes(ObservationKind::Events);
            if let (Some(last), Some(_)) = (last.as_ref().filter(is_between), rows.peek()) {
                let counts = model.observations().iter().zip(last.values());
                let counts: Vec<f64> =
                    counts.map(|(seen, &count)| seen.species().map_or(f64::NAN, |_| count)).collect();
                let mut waited = online.clone();
                waited.observe(&Row::new(estimate.time, &counts))?;
                estimate.log_likelihood = Some(waited.log_likelihood());
            }
        }
        // Row by row, a filter cannot know a cell's own table of an input that repeats or is interpolated.
        let has_table = (0..model.inputs().len()).any(|k| record.input_table(k).is_some());
        let gap = (online.log_likelihood() - inference.log_likelihood).abs();
        if has_table && is_complete && gap > 1e-4 * (1.0 + inference.log_likelihood.abs()) {
            let message = format!("`{}` cannot filter a `spread` under this cell's table of inputs", self.method());
            return Err(
                Error::new(ErrorKind::Unsupported, message).with_help("smooth, or use method `ffsp` or `particle`")
            );
        }
        Ok(())
    }
}

impl Filter for Spread<Arc<dyn Filter>> {
    fn method(&self) -> Method {
        self.inner.method()
    }

    fn model(&self) -> &Model {
        &self.effects.model
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.run_group(parameters, std::slice::from_ref(record), request).remove(0)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let cells = CellLikelihoods::new(self.inner.clone(), records.to_vec(), request)?;
        let spread = self.model().variations().iter().filter(|each| each.spread.is_some()).map(|each| each.position);
        let jumping = spread.filter(|&place| may_jump(self.model(), place, self.method())).collect();
        Ok(Box::new(SpreadLikelihood { effects: self.effects.clone(), jumping, cells, seed: request.seed }))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        Ok(Box::new(OnlineMixture::start(self.inner.clone(), self.effects.clone(), parameters, cell, request)?))
    }

    fn block_size(&self) -> usize {
        self.inner.block_size()
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let longest = records.iter().map(Record::len).max().unwrap_or(0);
        let groups = records.par_chunks((HELD_ROWS / longest.max(1)).max(1));
        groups.flat_map_iter(|group| self.run_group(parameters, group, request)).collect()
    }
}

struct SpreadLikelihood {
    effects: RandomEffects,
    /// The parameters with a spread in which the likelihood of a cell can jump.
    jumping: Vec<usize>,
    cells: CellLikelihoods,
    seed: u64,
}

impl SpreadLikelihood {
    fn integrals(&mut self, parameters: &Parameters, cells: &[usize]) -> Result<Vec<Result<(f64, Integral)>>> {
        self.effects.log_likelihoods(parameters, cells.len(), &mut |node, wanted| {
            let wanted: Vec<usize> = wanted.iter().map(|&k| cells[k]).collect();
            self.cells.reseed(RandomEffects::seed(self.seed, node));
            self.cells.terms(&self.effects.at(parameters, node), &wanted)
        })
    }
}

impl Likelihood for SpreadLikelihood {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let all: Vec<usize> = (0..self.cells.len()).collect();
        self.terms(parameters, &all).into_iter().flatten().sum()
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        self.weighted_gradient(parameters, &vec![1.0; self.cells.len()], wrt, gradient)
    }

    /// The mean, over each cell's posterior of its effects, of the gradient given those.
    fn weighted_gradient(
        &mut self,
        parameters: &Parameters,
        weights: &[f64],
        wrt: &[usize],
        gradient: &mut [f64],
    ) -> Result<Option<f64>> {
        if wrt.len() != gradient.len() || wrt.iter().any(|&position| position >= parameters.len()) {
            return Err(Error::new(
                ErrorKind::Usage,
                "a gradient needs one entry for each of some parameters of the model",
            ));
        }
        let cells = Vec::from_iter((0..weights.len()).filter(|&cell| weights[cell] > 0.0));
        let (mut total, mut shares) = (0.0, BTreeMap::<Node, Vec<(usize, f64)>>::new());
        for (&cell, integrated) in cells.iter().zip(self.integrals(parameters, &cells)?) {
            let (value, integral) = integrated?;
            total += weights[cell] * value;
            for (node, share) in integral.weights().filter(|&(_, share)| share > LEAST_SHARE) {
                shares.entry(node).or_default().push((cell, weights[cell] * share));
            }
        }
        let chain = ChainRule::new((&self.effects.model, &self.jumping), parameters, wrt);
        let mut slopes = vec![0.0; chain.positions.len()];
        gradient.fill(0.0);
        for (node, shares) in shares {
            let (own, mut weights) = (self.effects.at(parameters, node), vec![0.0; weights.len()]);
            shares.into_iter().for_each(|(cell, share)| weights[cell] = share);
            if self.cells.gradient(&own, &weights, &chain.positions, &mut slopes)?.is_none() {
                return Ok(None);
            }
            chain.add((&|axis| self.effects.coordinate(node, axis), &own), weights.iter().sum(), &slopes, gradient);
        }
        Ok(gradient.iter().all(|slope| slope.is_finite()).then_some(total))
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        Some(match self.integrals(parameters, cells) {
            Ok(integrals) => integrals.into_iter().map(|one| Ok(one?.0)).collect(),
            Err(error) => vec![Err(error); cells.len()],
        })
    }

    fn reseed(&mut self, seed: u64) {
        self.seed = seed;
    }
}

impl Spread<Box<dyn Solver>> {
    fn population(
        &self,
        parameters: &Parameters,
        request: &Request,
        solve: &dyn Fn(&Parameters, &Request) -> Result<Inference>,
    ) -> Result<Inference> {
        let mut runner = |node: Node, _: &[usize], own: &Request| {
            vec![Run::of(solve(&self.effects.at(parameters, node), &own.clone().smooth(request.smooth)))]
        };
        let mut inference = self
            .effects
            .mix(parameters, 1, &request.clone().smooth(true).predictions(false), &mut runner)?
            .remove(0)?;
        inference.log_likelihood = 0.0;
        Ok(inference)
    }
}

impl Solver for Spread<Box<dyn Solver>> {
    fn solve(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        self.population(parameters, request, &|parameters, request| self.inner.solve(parameters, request))
    }

    fn stationary(&self, parameters: &Parameters, request: &Request) -> Result<Inference> {
        self.population(parameters, request, &|parameters, request| self.inner.stationary(parameters, request))
    }
}
