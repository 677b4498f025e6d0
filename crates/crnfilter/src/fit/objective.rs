//! A model and its data, as the search and the samplers see them.

use crn_infer::{Objective, Perturbations, Query, Walk};
use crn_model::{Error, ErrorKind, Interval, Method, Model, Monitor, Output, Parameters, Record, Request, Result};

use super::blocks::{BlockLikelihood, Evaluation, sum_gradients};
use crate::options::Options;
use crate::roles::{is_initial, is_time};

pub(super) struct ModelObjective<'a> {
    pub(super) model: &'a Model,
    pub(super) records: &'a [Record],
    /// The values of the fixed parameters, and the starts of the free ones.
    pub(super) parameters: &'a Parameters,
    /// The place of each free parameter in the model.
    pub(super) places: &'a [usize],
    pub(super) likelihood: &'a dyn BlockLikelihood,
    pub(super) block_size: usize,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor,
    /// What the log-likelihood is multiplied by, which is above 1 for a pilot.
    pub(super) scale: f64,
    /// For each free parameter, whether the likelihood has steps in it, of which the gradient says nothing.
    pub(super) steps: &'a [bool],
    pub(super) pilot: Option<&'a ModelObjective<'a>>,
}

/// The rows and the cells that a pilot has at least.
const PILOT: (usize, usize) = (1_000, 8);

/// Cells at even steps through a large table, for the first part of a search. Cells that differ by condition, or that
/// share one solution, have none.
pub(super) fn pilot_cells(model: &Model, records: &[Record], method: Method) -> Vec<Record> {
    let rows: usize = records.iter().map(Record::len).sum();
    let step = (rows / PILOT.0).min(records.len() / PILOT.1);
    let is_costly = matches!(method, Method::Ffsp | Method::Hybrid) && rows >= 4 * records.len();
    let suits = step >= 4 && is_costly && model.variations().is_empty();
    if suits { records.iter().step_by(step).cloned().collect() } else { Vec::new() }
}

impl ModelObjective<'_> {
    fn all_values(&self, free: &[f64]) -> Vec<f64> {
        let mut values = self.parameters.to_vec();
        self.places.iter().zip(free).for_each(|(&place, &value)| values[place] = value);
        values
    }

    /// The answer of the likelihood, and the number of blocks that it should cover.
    fn terms(&self, Query { values, seed, particles, .. }: Query, wrt: &[usize]) -> Result<(Vec<f64>, usize)> {
        let at = Evaluation { values: self.all_values(values), seed, particles, wrt: wrt.to_vec() };
        Ok((self.likelihood.evaluate(&at)?, self.records.len().div_ceil(self.block_size)))
    }

    fn constant_outputs(&self) -> impl Iterator<Item = &Output> {
        self.model.outputs().iter().filter(|output| output.is_constant())
    }
}

impl Objective for ModelObjective<'_> {
    fn log_likelihood(&self, query: Query) -> Result<f64> {
        let (terms, blocks) = self.terms(query, &[])?;
        if terms.len() != blocks {
            let message = format!("the likelihood gave {} values for {blocks} blocks", terms.len());
            let help = format!("cut the cells into shards at multiples of {}", self.block_size);
            return Err(Error::new(ErrorKind::Usage, message).with_help(help));
        }
        Ok(self.scale * terms.iter().sum::<f64>())
    }

    fn gradient(&self, query: Query, gradient: &mut [f64]) -> Result<Option<f64>> {
        if self.steps.contains(&true) {
            return Ok(None);
        }
        let (terms, blocks) = self.terms(query, self.places)?;
        let Some((value, slopes)) = sum_gradients(&terms, blocks, self.places.len()) else { return Ok(None) };
        gradient.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = self.scale * slope);
        Ok(Some(self.scale * value))
    }

    fn has_steps(&self, index: usize) -> bool {
        self.steps[index]
    }

    fn pilot(&self) -> Option<&dyn Objective> {
        self.pilot.map(|pilot| pilot as _)
    }

    /// The adjoint costs the same for any number of parameters. Sensitivities fill the SIMD lanes with eight parameters,
    /// where the likelihood alone fills them with up to eight cells.
    fn gradient_cost(&self) -> f64 {
        match self.options.method {
            Some(Method::Ffsp) => 3.0,
            Some(Method::Hybrid) => 5.0,
            _ => 1.0 + 2.0 * (self.places.len().div_ceil(8) * self.records.len().min(self.block_size).min(8)) as f64,
        }
    }

    /// Particles that differ in a time would each need a schedule, and cells that differ, their own parameters.
    fn perturbations(&self, index: usize) -> Option<Perturbations> {
        let place = self.places[index];
        let rows = if is_initial(self.model, place) { 0 } else { self.records.iter().map(Record::len).sum() };
        let is_carried = self.model.variations().is_empty() && !is_time(self.model, place);
        is_carried.then_some(Perturbations { starts: self.records.len(), rows })
    }

    fn perturbed_pass(&self, particles: usize, seed: u64, walk: &mut Walk) -> Result<f64> {
        let request = Request::new().seed(seed).monitor(self.monitor.clone());
        let filter = self.options.particle_filter(self.model)?.particles(particles);
        filter.perturbed_pass(self.parameters, self.records, self.places, walk, &request)
    }

    fn outputs(&self) -> Vec<String> {
        self.constant_outputs().map(|output| output.name().to_owned()).collect()
    }

    fn output(&self, index: usize, values: &[f64]) -> f64 {
        let output = self.constant_outputs().nth(index);
        output.map_or(f64::NAN, |output| output.expression().evaluate(&[], &self.all_values(values), &[]))
    }

    /// A parameter that starts nearer to zero than the data do is taken for a delay or a period, and not for a date.
    fn change_point(&self, index: usize) -> Option<Interval> {
        let place = self.places[index];
        if !is_time(self.model, place) {
            return None;
        }
        let times = self.records.iter().flat_map(Record::times);
        let (first, last) = times.fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), &t| (a.min(t), b.max(t)));
        let earliest = 2.0 * first - last;
        let is_duration = self.parameters[place] < earliest && earliest > 0.0;
        Some(if is_duration {
            Interval::new(0.0, last - first)
        } else {
            Interval::new(earliest.max(first.min(0.0)), last)
        })
    }
}
