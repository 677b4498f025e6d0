//! Any filter, with each cell under the parameter values of its own condition.

use std::collections::HashMap;
use std::sync::Arc;

use crn_model::engine::unknown_name;
use crn_model::{
    Error, ErrorKind, Filter, Inference, Likelihood, Method, Model, OnlineFilter, Parameters, Record, Request, Result,
};
use rayon::prelude::*;

/// The columns by which a model's parameters differ, with levels for the cells that have none of their own.
#[derive(Clone)]
pub(crate) struct Conditions {
    model: Model,
    defaults: Vec<(String, String)>,
}

impl Conditions {
    pub(crate) fn new(model: &Model, defaults: &[(String, String)]) -> Result<Self> {
        for (k, (column, _)) in defaults.iter().enumerate() {
            if !model.conditions().contains(&column.as_str()) {
                return Err(unknown_name(ErrorKind::Model, "condition", column, model.conditions()));
            }
            if defaults[..k].iter().any(|earlier| earlier.0 == *column) {
                let error = Error::new(ErrorKind::Usage, format!("the condition `{column}` is given twice"));
                return Err(error.with_help("make a run for each level"));
            }
        }
        Ok(Self { model: model.clone(), defaults: defaults.to_vec() })
    }

    fn level<'a>(&'a self, record: Option<&'a Record>, column: &str) -> Option<&'a str> {
        let default = || self.defaults.iter().find(|default| default.0 == column).map(|default| default.1.as_str());
        record.and_then(|record| record.condition(column)).or_else(default)
    }

    /// The values that the homogeneous model takes for a cell, or for the default levels.
    pub(crate) fn parameters(&self, parameters: &Parameters, record: Option<&Record>) -> Result<Parameters> {
        self.model.check_parameters(parameters)?;
        let own = self.model.parameters_for(parameters, |column| self.level(record, column));
        own.map_err(|error| record.map(Record::cell).into_iter().fold(error, Error::in_cell))
    }

    /// The cells of each condition, with their positions, in the order of first appearance.
    pub(crate) fn groups(&self, records: &[Record]) -> Vec<(Vec<usize>, Vec<Record>)> {
        let (columns, mut known, mut groups) = (self.model.conditions(), HashMap::new(), Vec::new());
        for (position, record) in records.iter().enumerate() {
            let levels: Vec<_> = columns.iter().map(|column| self.level(Some(record), column)).collect();
            let group = *known.entry(levels).or_insert(groups.len());
            groups.resize_with(groups.len().max(group + 1), <(Vec<usize>, Vec<Record>)>::default);
            groups[group].0.push(position);
            groups[group].1.push(record.clone());
        }
        groups
    }
}

pub(crate) struct ByCondition {
    pub conditions: Conditions,
    pub inner: Arc<dyn Filter>,
}

impl Filter for ByCondition {
    fn method(&self) -> Method {
        self.inner.method()
    }

    fn model(&self) -> &Model {
        &self.conditions.model
    }

    fn run(&self, parameters: &Parameters, record: &Record, request: &Request) -> Result<Inference> {
        self.inner.run(&self.conditions.parameters(parameters, Some(record))?, record, request)
    }

    fn likelihood(&self, records: &[Record], request: &Request) -> Result<Box<dyn Likelihood>> {
        let prepare = |(positions, cells): (_, Vec<Record>)| {
            Ok(Group { positions, sample: cells[0].head(0), likelihood: self.inner.likelihood(&cells, request)? })
        };
        let groups = self.conditions.groups(records).into_iter().map(prepare).collect::<Result<_>>()?;
        Ok(Box::new(GroupLikelihoods { conditions: self.conditions.clone(), groups }))
    }

    fn online(&self, parameters: &Parameters, cell: &str, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        self.inner.online(
            &self.conditions.parameters(parameters, Some(&Record::new(self.model(), cell)))?,
            cell,
            request,
        )
    }

    fn block_size(&self) -> usize {
        self.inner.block_size()
    }

    fn run_block(&self, parameters: &Parameters, records: &[Record], request: &Request) -> Vec<Result<Inference>> {
        let run = |(positions, cells): (Vec<usize>, Vec<Record>)| {
            let own = |cell: &Record| self.conditions.parameters(parameters, Some(cell));
            let results = match own(&cells[0]) {
                Ok(own) => self.inner.run_block(&own, &cells, request),
                Err(_) => cells.iter().filter_map(|cell| own(cell).err().map(Err)).collect(),
            };
            positions.into_iter().zip(results)
        };
        let mut results: Vec<_> = self.conditions.groups(records).into_par_iter().flat_map_iter(run).collect();
        results.sort_by_cached_key(|(position, _)| *position);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// The cells of one condition.
struct Group {
    positions: Vec<usize>,
    /// One of them, without its rows.
    sample: Record,
    likelihood: Box<dyn Likelihood>,
}

struct GroupLikelihoods {
    conditions: Conditions,
    groups: Vec<Group>,
}

impl Likelihood for GroupLikelihoods {
    fn evaluate(&mut self, parameters: &Parameters) -> Result<f64> {
        let term = |Group { sample, likelihood, .. }: &mut Group| {
            likelihood.evaluate(&self.conditions.parameters(parameters, Some(sample))?)
        };
        self.groups.iter_mut().map(term).sum()
    }

    fn gradient(&mut self, parameters: &Parameters, wrt: &[usize], gradient: &mut [f64]) -> Result<Option<f64>> {
        gradient.fill(0.0);
        let mut total = 0.0;
        for Group { sample: cell, likelihood, .. } in &mut self.groups {
            // Positions go through the same copying as values, which tells the level that each place is read from.
            let mut positions = parameters.clone();
            positions.iter_mut().enumerate().for_each(|(position, value)| *value = position as f64);
            let sources = self.conditions.parameters(&positions, Some(cell))?;
            let read_at = |k: usize| Some((k, sources.iter().position(|&source| source == wrt[k] as f64)?));
            let (entries, places): (Vec<usize>, Vec<usize>) = (0..wrt.len()).filter_map(read_at).unzip();
            let (own, mut slopes) = (self.conditions.parameters(parameters, Some(cell))?, vec![0.0; places.len()]);
            let Some(term) = likelihood.gradient(&own, &places, &mut slopes)? else { return Ok(None) };
            total += term;
            entries.into_iter().zip(slopes).for_each(|(entry, slope)| gradient[entry] += slope);
        }
        Ok(Some(total))
    }

    fn terms(&mut self, parameters: &Parameters, cells: &[usize]) -> Option<Vec<Result<f64>>> {
        let mut terms = vec![Ok(0.0); cells.len()];
        for Group { positions, sample, likelihood } in &mut self.groups {
            let wanted = |(member, position)| Some((member, cells.binary_search(position).ok()?));
            let (members, places): (Vec<usize>, Vec<usize>) = positions.iter().enumerate().filter_map(wanted).unzip();
            let own = likelihood.terms(&self.conditions.parameters(parameters, Some(sample)).ok()?, &members)?;
            places.into_iter().zip(own).for_each(|(place, term)| terms[place] = term);
        }
        Some(terms)
    }

    fn reseed(&mut self, seed: u64) {
        self.groups.iter_mut().for_each(|group| group.likelihood.reseed(seed));
    }
}
