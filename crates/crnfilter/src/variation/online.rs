//! The row-by-row filter of a cell whose parameters have a `spread`.

use std::collections::BTreeMap;
use std::sync::Arc;

use crn_model::{
    Diagnostics, Error, ErrorKind, Estimate, Filter, Inference, OnlineFilter, Parameters, Request, Result, Row,
};

use super::quadrature::Node;
use super::random_effects::{RandomEffects, Run};

#[derive(Clone)]
enum Call {
    Observe(Row),
    SetInput(String, f64, f64),
}

/// The filter at one node, and how many of the calls it has had.
type Member = (Result<Box<dyn OnlineFilter>>, usize);

/// It keeps the calls, since a node that the posterior comes to need must be taken through them.
#[derive(Clone)]
pub(super) struct OnlineMixture {
    filter: Arc<dyn Filter>,
    effects: RandomEffects,
    parameters: Parameters,
    cell: String,
    request: Request,
    calls: Vec<Call>,
    members: BTreeMap<Node, Member>,
    latest: Inference,
}

impl OnlineMixture {
    pub(super) fn start(
        filter: Arc<dyn Filter>,
        effects: RandomEffects,
        parameters: &Parameters,
        cell: &str,
        request: &Request,
    ) -> Result<Self> {
        effects.check(parameters)?;
        filter.online(parameters, cell, request)?;
        let request = request.clone().smooth(false).paths(0);
        let (calls, members, latest) = Default::default();
        Ok(Self { filter, effects, parameters: parameters.clone(), cell: cell.into(), request, calls, members, latest })
    }

    /// A copy of the filter at a node, after all the calls so far.
    fn member(&self, node: Node, request: &Request) -> Result<Box<dyn OnlineFilter>> {
        let new = || (self.filter.online(&self.effects.at(&self.parameters, node), &self.cell, request), 0);
        let (filter, done) = self.members.get(&node).cloned().unwrap_or_else(new);
        let mut filter = filter?;
        for call in &self.calls[done..] {
            match call {
                Call::Observe(row) => drop(filter.observe(row)?),
                Call::SetInput(name, time, value) => filter.set_input(name, *time, *value)?,
            }
        }
        Ok(filter)
    }

    /// The mixture of what `ask` gives at each node, and the filters that were asked.
    fn mix(
        &self,
        ask: &dyn Fn(&mut dyn OnlineFilter) -> Result<Estimate>,
    ) -> Result<(Inference, BTreeMap<Node, Member>)> {
        let mut members = BTreeMap::new();
        let mut runner = |node: Node, _: &[usize], request: &Request| {
            let mut before = f64::NEG_INFINITY;
            let asked = self.member(node, request).and_then(|mut filter| {
                before = filter.log_likelihood();
                let mut estimate = ask(filter.as_mut())?;
                estimate.log_likelihood = Some(filter.log_likelihood());
                let mut inference = Inference::new(&self.cell, filter.log_likelihood(), vec![estimate]);
                inference.diagnostics = filter.diagnostics();
                Ok((inference, filter))
            });
            let (inference, filter) =
                asked.map_or_else(|error| (Err(error.clone()), Err(error)), |(a, b)| (Ok(a), Ok(b)));
            members.insert(node, (filter, self.calls.len() + 1));
            vec![Run { before, ..Run::of(inference) }]
        };
        let inference = self.effects.mix(&self.parameters, 1, &self.request, &mut runner)?.remove(0)?;
        Ok((inference, members))
    }
}

fn only_estimate(inference: &mut Inference) -> Result<Estimate> {
    inference.estimates.pop().ok_or_else(|| Error::new(ErrorKind::Numerical, "the filter gave no estimate"))
}

impl OnlineFilter for OnlineMixture {
    fn observe(&mut self, row: &Row) -> Result<Estimate> {
        let (inference, members) = self.mix(&|filter| filter.observe(row))?;
        self.calls.push(Call::Observe(row.clone()));
        self.members.extend(members);
        self.latest = inference;
        only_estimate(&mut self.latest)
    }

    fn set_input(&mut self, name: &str, time: f64, value: f64) -> Result<()> {
        let current = self.members.iter().find(|(_, (filter, done))| filter.is_ok() && *done == self.calls.len());
        let usable = current
            .or_else(|| self.members.iter().filter(|(_, member)| member.0.is_ok()).max_by_key(|(_, member)| member.1));
        self.member(usable.map_or([0; 3], |(&node, _)| node), &self.request)?.set_input(name, time, value)?;
        self.calls.push(Call::SetInput(name.into(), time, value));
        Ok(())
    }

    fn forecast(&self, time: f64) -> Result<Estimate> {
        only_estimate(&mut self.mix(&|filter| filter.forecast(time))?.0)
    }

    fn log_likelihood(&self) -> f64 {
        self.latest.log_likelihood
    }

    fn diagnostics(&self) -> Diagnostics {
        self.latest.diagnostics.clone()
    }

    fn clone_box(&self) -> Box<dyn OnlineFilter> {
        Box::new(self.clone())
    }
}
