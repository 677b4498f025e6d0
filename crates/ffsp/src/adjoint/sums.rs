//! The sums of one backward pass, and what each kind of stage adds to them.

use std::sync::Arc;

use cme_fsp::engine::{
    Distribution, Flow, Generator, Propagator, Scheme, intervention_expressions, observation_expressions,
};
use crn_model::engine::{Origin, Step, long_dot};
use crn_model::{Expr, Model, Result, Symbol};

use super::difference::{no_gradient, slope};
use super::flows::{Flows, retrace_varying};
use super::noise::NoiseScore;
use super::rates::{Derivatives, Fires, Place, Totals, read_by};
use super::start::add_start;
use crate::belief::Workspace;
use crate::jump::Jump;

/// The observed jumps of plain reactions under one generator.
struct Jumps {
    generator: Arc<Generator>,
    base: Vec<i64>,
    /// For each reaction, the weight of its firing from each slot, or nothing.
    sums: Vec<Vec<f64>>,
}

pub(crate) struct Adjoint {
    pub(super) flows: Flows,
    noise: NoiseScore,
    jumps: Option<Jumps>,
    totals: Totals,
    /// The part of the gradient that is finished, and the number of cells that the rest stands for.
    finished: Vec<f64>,
    cells: f64,
    /// The rate of change of the log-likelihood with the length of the flow that was last retraced, at its start.
    later_rate: f64,
    /// For each timed entry, the derivative of the end of the present step, until its last flow has been retraced.
    time_slopes: Vec<f64>,
}

impl Adjoint {
    /// For the firings alone, the derivatives are by no parameter.
    pub(crate) fn new(model: &Model, derivatives: Derivatives) -> Self {
        let (gradient, firings) = (vec![0.0; derivatives.wrt.len()], vec![0.0; model.reactions().len()]);
        let finished = gradient.clone();
        let (noise, totals) = (NoiseScore::new(model, &derivatives.wrt), Totals { derivatives, gradient, firings });
        Self {
            flows: Flows::default(),
            noise,
            jumps: None,
            totals,
            finished,
            cells: 1.0,
            later_rate: 0.0,
            time_slopes: Vec::new(),
        }
    }

    /// Begins the way back through a step.
    pub(crate) fn enter(&mut self, propagator: &Propagator, step: &Step) -> Result<()> {
        let (model, Derivatives { wrt, timed, .. }) = (&propagator.network.model, &self.totals.derivatives);
        self.time_slopes =
            timed.iter().map(|&entry| step.time_slope(model, &propagator.parameters, wrt[entry])).collect();
        if (step.is_row || step.duration == 0.0) && self.time_slopes.iter().any(|&slope| slope != 0.0) {
            return Err(no_gradient("a switch falls on a row, where the likelihood has a kink"));
        }
        let reads_inputs = |k: usize| {
            observation_expressions(&model.observations()[k])
                .flat_map(Expr::symbols)
                .any(|one| matches!(one, Symbol::Input(_)))
        };
        if !timed.is_empty()
            && step.measurements.iter().any(|one| !one.stretches.is_empty() && reads_inputs(one.observation))
        {
            return Err(no_gradient("a switch moves within the span of a stream that depends on time"));
        }
        Ok(())
    }

    /// Takes `backward` from the end of a flow to its start.
    pub(crate) fn flow(
        &mut self,
        propagator: &mut Propagator,
        flow: &Flow,
        before: &Distribution,
        backward: &mut Distribution,
    ) -> Result<()> {
        let [first, last] = if let Scheme::Varying { .. } = flow.scheme {
            retrace_varying(propagator, (flow, before), backward, &mut self.totals)?
        } else {
            self.flows.retrace(propagator, (flow, before), backward, self.totals.gradient.is_empty())?;
            let generator = propagator.generator(before, flow.setting.conditions())?;
            let is_timed = !self.totals.derivatives.timed.is_empty();
            [if is_timed { propagator.rate_of_change(&generator, &before.mass, &backward.mass) } else { 0.0 }; 2]
        };
        // A later switch lengthens the flow before it, and shortens the one after.
        for (&entry, slope) in self.totals.derivatives.timed.iter().zip(self.time_slopes.drain(..)) {
            self.totals.gradient[entry] += slope * (last - self.later_rate);
        }
        self.later_rate = first;
        if self.flows.is_full() { self.flows.read_out(propagator, &mut self.totals) } else { Ok(()) }
    }

    /// Adds an observed jump, given the backward vector from after it and from before it.
    pub(crate) fn jump(
        &mut self,
        propagator: &Propagator,
        (step, jump): (&Step, &Jump),
        before: &Distribution,
        [after, gathered]: [&Distribution; 2],
    ) -> Result<()> {
        let (network, generator) = (&propagator.network, &jump.generator);
        let scale = long_dot(&before.mass, &gathered.mass).recip();
        let filter: Vec<f64> = before.mass.iter().map(|mass| scale * mass).collect();
        let weights_of = |shift: &[i64]| after.gather(&before.space, &[(shift.to_vec(), &filter[..])]);
        if !self.jumps.as_ref().is_some_and(|known| Arc::ptr_eq(&known.generator, generator)) {
            self.read_out_jumps(propagator)?;
        }
        for &j in &jump.reactions {
            let own = || jump.explanations.iter().filter(|one| one.reaction == j);
            if network.is_regular(j) {
                let sums = vec![Vec::new(); self.totals.firings.len()];
                let known = self.jumps.get_or_insert_with(|| Jumps {
                    generator: Arc::clone(generator),
                    base: before.base.clone(),
                    sums,
                });
                known.sums[j].resize(filter.len(), 0.0);
                own().for_each(|one| crn_linalg::add_scaled(1.0, &weights_of(&one.shift), &mut known.sums[j]));
                continue;
            }
            let listed: Vec<(&[i64], Vec<f64>)> = own().map(|one| (&one.change[..], weights_of(&one.shift))).collect();
            let by_change = |change: &[i64]| listed.iter().find(|one| one.0 == change).map(|one| &one.1[..]);
            let sizes = step.burst_sizes(&network.model.reactions()[j]);
            let fires = |k: usize| {
                if k == j {
                    Fires::Outcomes { sizes: &sizes, occupied: &filter, weights: &by_change }
                } else {
                    Fires::Never
                }
            };
            let place = Place { generator, base: &before.base, inputs: generator.setting.conditions().inputs };
            self.totals.add(propagator, place, &|k| (fires(k), &[]))?;
        }
        Ok(())
    }

    fn read_out_jumps(&mut self, propagator: &Propagator) -> Result<()> {
        let Some(Jumps { generator, base, sums }) = &self.jumps.take() else { return Ok(()) };
        let weights = |j: usize| (if sums[j].is_empty() { Fires::Never } else { Fires::Always(&sums[j]) }, &[][..]);
        self.totals.add(propagator, Place { generator, base, inputs: generator.setting.conditions().inputs }, &weights)
    }

    /// Adds the interventions of a step, given the filter from before them all and the backward vector from after.
    pub(crate) fn interventions(
        &mut self,
        propagator: &mut Propagator,
        (step, cut): (&Step, f64),
        before: &Distribution,
        after: &Distribution,
    ) -> Result<()> {
        let (model, wrt) = (propagator.network.model.clone(), &self.totals.derivatives.wrt);
        let acting = model
            .interventions()
            .iter()
            .enumerate()
            .filter(|(k, one)| step.interventions.contains(k) || one.test().is_some());
        let parameters = propagator.parameters.clone();
        let mut log_likelihood = |moved: &[f64]| {
            let mut changed = before.clone();
            propagator.parameters.copy_from_slice(moved);
            let outcome = propagator.intervene(&mut changed, step, cut, &mut |_| {});
            propagator.parameters.copy_from_slice(&parameters);
            outcome
                .map(|()| vec![long_dot(&after.sample_over(&changed.space, &changed.base, |_| {}), &changed.mass).ln()])
        };
        for entry in read_by(wrt, acting.flat_map(|one| intervention_expressions(one.1))) {
            self.totals.gradient[entry] += slope(&parameters, wrt[entry], &mut log_likelihood)?[0];
        }
        Ok(())
    }

    /// Adds the measurements of a step, given the smoothed distribution over the set of `site`. Its total is
    /// the weight of the cell.
    pub(crate) fn measurements(
        &mut self,
        workspace: &mut Workspace,
        site: &Distribution,
        smoothed: &[f64],
        step: &Step,
    ) -> Result<()> {
        let (Workspace { propagator, updater, .. }, Totals { derivatives, gradient, .. }) =
            (workspace, &mut self.totals);
        self.noise.add((propagator, updater), (site, smoothed), step, &derivatives.wrt, gradient)
    }

    /// Adds the start of some cells, given the sum of their backward vectors, each over its likelihood.
    pub(crate) fn start(
        &mut self,
        propagator: &mut Propagator,
        start: (&Origin, f64),
        backward: &Distribution,
        cells: f64,
    ) -> Result<()> {
        let Totals { derivatives, gradient, .. } = &mut self.totals;
        add_start(propagator, start, (backward, cells), (&mut self.flows, derivatives), gradient)
    }

    /// The expected firings of each reaction of the declared model, since the last call.
    pub(crate) fn take_firings(&mut self, propagator: &mut Propagator) -> Result<Vec<f64>> {
        self.flows.read_out(propagator, &mut self.totals)?;
        self.read_out_jumps(propagator)?;
        let model = &propagator.network.model;
        let mut firings = vec![0.0; model.declared().reactions().len()];
        for (reaction, own) in model.reactions().iter().zip(&mut self.totals.firings) {
            let own = std::mem::take(own);
            reaction.declared().into_iter().for_each(|j| firings[j] += own);
        }
        Ok(firings)
    }

    /// Adds the derivatives of a function by the parameters that the observations read.
    pub(crate) fn add_differences(
        &mut self,
        parameters: &[f64],
        function: &mut dyn FnMut(&[f64]) -> Result<f64>,
    ) -> Result<()> {
        for (entry, &by) in self.totals.derivatives.wrt.iter().enumerate() {
            if self.noise.entries.iter().any(|entries| entries.contains(&entry)) {
                self.finished[entry] += slope(parameters, by, &mut |moved| Ok(vec![function(moved)?]))?[0];
            }
        }
        Ok(())
    }

    /// Has the stages from here on count for so many cells.
    pub(crate) fn count_as(&mut self, propagator: &mut Propagator, cells: f64) -> Result<()> {
        self.take_firings(propagator)?;
        self.noise.read_out(&mut self.totals.gradient);
        crn_linalg::add_scaled(std::mem::replace(&mut self.cells, cells), &self.totals.gradient, &mut self.finished);
        self.totals.gradient.fill(0.0);
        Ok(())
    }

    pub(crate) fn gradient(mut self, propagator: &mut Propagator) -> Result<Vec<f64>> {
        self.count_as(propagator, 1.0)?;
        let is_finite = self.finished.iter().all(|slope| slope.is_finite());
        if is_finite { Ok(self.finished) } else { Err(no_gradient("a derivative is not finite")) }
    }
}
