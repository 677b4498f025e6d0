//! The forward pass: the switching Kalman filter of Kim (1994), with conditional moments for its prediction.

use std::sync::Arc;

use crn_kalman::gaussian::Conservation;
use crn_linalg::{add_scaled, identity, multiply, symmetrise, transpose};
use crn_model::engine::{Cause, Origin, Predictive, Step};
use crn_model::{Error, ErrorKind, Monitor, Result};

use crate::initial;
use crate::layout::Layout;
use crate::measure::Measurer;
use crate::mixture::{Component, end_periods, merge, reweigh};
use crate::propagator::Propagator;
use crate::space::Space;
use crate::transfer::Transfer;

/// With up to this many states, each pair of them at the last row and at this one has a component.
const PAIRED_STATES: usize = 8;
/// The probability that may leave the listed states in one step.
const LEAK: f64 = 1e-9;
/// The probability that the data may put on states from which a reaction leads out of the list.
const ON_BORDER: f64 = 1e-5;

/// The numbers that the smoother or a gradient may store for one cell: a gibibyte.
pub(crate) const MAX_STORED: usize = 1 << 27;

/// What a gradient needs of one step.
#[derive(Default)]
pub(crate) struct Frame {
    /// Whether to take a matrix exponential even for a step that may not come again.
    pub wants_transfer: bool,
    /// The components at its start, and after its time has passed.
    pub before: Vec<Component>,
    pub predicted: Vec<Component>,
    /// What led from those to these, unless no time passed or the ODE solver did.
    pub transfer: Option<Arc<Transfer>>,
    pub log_density: f64,
    /// The components at its end but for the repair of their means, if some needed that.
    pub unclamped: Vec<Component>,
}

/// The start of the last cell, which the next may share.
#[derive(Debug)]
struct Start {
    inputs: Vec<f64>,
    stationary: bool,
    space: Arc<Space>,
    components: Vec<Component>,
}

/// What the user can set.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub max_states: usize,
    pub ode_tolerance: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Recursion {
    pub layout: Arc<Layout>,
    pub settings: Settings,
    pub space: Arc<Space>,
    pub components: Vec<Component>,
    pub log_likelihood: f64,
    /// The periods that the last step ended. They move back as the next begins, so that its estimate still has them.
    ended: Vec<usize>,
    last_duration: f64,
    start: Option<Arc<Start>>,
    pub propagator: Propagator,
    pub measurer: Measurer,
    conservation: Conservation,
    logs: Vec<f64>,
}

impl Recursion {
    pub(crate) fn new(layout: &Arc<Layout>, settings: Settings, monitor: &Monitor) -> Self {
        Self {
            layout: layout.clone(),
            settings,
            space: Arc::new(Space::new(settings.max_states)),
            components: Vec::new(),
            log_likelihood: 0.0,
            ended: Vec::new(),
            last_duration: 0.0,
            start: None,
            propagator: Propagator::new(layout, settings.ode_tolerance, monitor),
            measurer: Measurer::new(layout),
            conservation: Conservation::of(&layout.model),
            logs: Vec::new(),
        }
    }

    pub(crate) fn set_parameters(&mut self, parameters: &[f64]) {
        self.start = None;
        self.propagator.set_parameters(parameters);
        self.measurer.set_parameters(parameters);
    }

    /// Begins a cell, from `[species]` or from the stationary distribution that those lead to.
    pub(crate) fn start(&mut self, origin: &Origin, stationary: bool) -> Result<()> {
        (self.log_likelihood, self.last_duration) = (0.0, 0.0);
        self.ended.clear();
        if let Some(start) =
            self.start.as_ref().filter(|known| known.inputs == origin.inputs && known.stationary == stationary)
        {
            (self.space, self.components) = (start.space.clone(), start.components.clone());
            return Ok(());
        }
        let mut space = Space::new(self.settings.max_states);
        self.components = initial::declared(&self.layout, &mut space, &self.propagator.parameters, &origin.inputs)?;
        space.grow(&self.layout, &self.propagator.parameters, &origin.inputs).or_else(only_if_invalid)?;
        self.space = Arc::new(space);
        if stationary {
            self.settle(origin)?;
        }
        self.collapse();
        let (inputs, space, components) = (origin.inputs.clone(), self.space.clone(), self.components.clone());
        self.start = Some(Arc::new(Start { inputs, stationary, space, components }));
        Ok(())
    }

    /// Takes a step. If asked, it gives the prediction of each measurement.
    pub(crate) fn step(&mut self, step: &Step, predicts: bool) -> Result<Vec<Predictive>> {
        self.take(step, predicts, None)
    }

    /// The same, which can also fill a frame.
    pub(crate) fn take(
        &mut self,
        step: &Step,
        predicts: bool,
        mut frame: Option<&mut Frame>,
    ) -> Result<Vec<Predictive>> {
        end_periods(&self.layout, &self.ended, &mut self.components);
        step.resets.clone_into(&mut self.ended);
        let repeats = (step.duration - self.last_duration).abs() <= 1e-9 * step.duration || self.last_duration == 0.0;
        let repeats = repeats || frame.as_ref().is_some_and(|frame| frame.wants_transfer);
        self.last_duration = if step.duration > 0.0 { step.duration } else { self.last_duration };
        let mut before = std::mem::take(&mut self.components);
        loop {
            self.components = self.predicted(&before, step, repeats)?;
            if let Some(frame) = &mut frame {
                frame.predicted.clone_from(&self.components);
                frame.transfer = self.propagator.taken.clone().filter(|_| step.duration > 0.0);
            }
            if step.measurements.is_empty() {
                if step.is_row {
                    self.collapse();
                }
                frame.into_iter().for_each(|frame| frame.before = std::mem::take(&mut before));
                return Ok(Vec::new());
            }
            let predictions =
                if predicts { self.measurer.predict(&self.space, &self.components, step)? } else { Vec::new() };
            self.measurer.condition(&self.space, &mut self.components, step, &mut self.logs)?;
            let log_density = reweigh(&mut self.components, &self.logs);
            // The data may call for states that the prediction alone had no need of.
            let is_border = |state: usize| step.duration > 0.0 && self.propagator.is_border.get(state) == Some(&true);
            let on_border: f64 =
                self.components.iter().filter(|each| is_border(each.state)).map(|each| each.weight).sum();
            if on_border > ON_BORDER && self.grow(step)? {
                continue;
            }
            if self.components.is_empty() {
                return Err(step.impossible_measurements(&self.layout.model));
            }
            if !log_density.is_finite() {
                let error =
                    Error::new(ErrorKind::Numerical, "the likelihood overflows: the data are far from any prediction");
                return Err(error.with_help("check the units of the data, and the parameter values"));
            }
            self.log_likelihood += log_density;
            self.collapse();
            let species = ..self.layout.abundant.len();
            let is_negative =
                self.components.iter().any(|each| each.gaussian.mean[species].iter().any(|&mean| mean < 0.0));
            if let Some(frame) = frame {
                (frame.before, frame.log_density) = (before, log_density);
                frame.unclamped.extend(self.components.iter().filter(|_| is_negative).cloned());
            }
            if is_negative {
                let mut components = std::mem::take(&mut self.components);
                components.iter_mut().for_each(|each| self.clamp(each.state, &mut each.gaussian.mean));
                self.components = components;
            }
            return Ok(predictions);
        }
    }

    /// The components after the time and the interventions of a step, with enough states listed to hold them.
    pub(crate) fn predicted(&mut self, before: &[Component], step: &Step, repeats: bool) -> Result<Vec<Component>> {
        let total = |components: &[Component]| components.iter().map(|component| component.weight).sum::<f64>();
        let mut components = loop {
            if step.duration == 0.0 {
                break before.to_vec();
            }
            let mut after = self.propagator.advance(&mut self.space, before, step, repeats)?;
            let kept = total(&after) / total(before);
            if kept >= 1.0 - LEAK || !self.grow(step)? {
                if !(0.99..1.01).contains(&kept) {
                    return Err(Error::new(ErrorKind::Numerical, "the probabilities of `hybrid` no longer sum to 1")
                        .with_help(
                            "add the species that the scarce reactions depend on to --exact, or use method `particle`",
                        ));
                }
                after.iter_mut().for_each(|component| component.weight /= kept);
                break after;
            }
        };
        for which in step.interventions {
            components = self.intervene(components, &Step { interventions: std::slice::from_ref(which), ..*step })?;
        }
        Ok(components)
    }

    /// Lists more states, and says whether there were any.
    fn grow(&mut self, step: &Step) -> Result<bool> {
        let before = self.space.states.len();
        Arc::make_mut(&mut self.space).grow(&self.layout, &self.propagator.parameters, step.held)?;
        Ok(self.space.states.len() > before)
    }

    /// Carries out the one intervention of a step: linearly on each Gaussian, and for every outcome on its state.
    fn intervene(&mut self, components: Vec<Component>, step: &Step) -> Result<Vec<Component>> {
        let (layout, parameters, mut after) = (&self.layout, &self.propagator.parameters, Vec::new());
        let ([on_exact, on_rest], species) = (&layout.interventions, layout.is_exact.len());
        let (mut counts, mut slope, mut noise) =
            (Vec::new(), vec![0.0; species * species], vec![0.0; species * species]);
        for mut component in components {
            let (state, gaussian) = (self.space.states[component.state].clone(), &mut component.gaussian);
            layout.join(&state, &gaussian.mean, &mut counts);
            on_rest.linearise(step.interventions[0], parameters, step.inputs, &mut counts, &mut slope, &mut noise)?;
            let n = gaussian.mean.len();
            let (mut map, mut added, mut product) = (identity(n), vec![0.0; n * n], vec![0.0; n * n]);
            for (a, &i) in layout.abundant.iter().enumerate() {
                gaussian.mean[a] = counts[i];
                for (b, &j) in layout.abundant.iter().enumerate() {
                    (map[a * n + b], added[a * n + b]) = (slope[i * species + j], noise[i * species + j]);
                }
            }
            multiply(&map, &gaussian.covariance, n, &mut product);
            transpose(&mut product, n);
            multiply(&map, &product, n, &mut gaussian.covariance);
            add_scaled(1.0, &added, &mut gaussian.covariance);
            symmetrise(&mut gaussian.covariance, n);
            on_exact.outcomes(Cause::Step(step), parameters, &state, 1e-3 * LEAK, &mut |state, probability| {
                let state = self.space.find(state).map_or_else(|| Arc::make_mut(&mut self.space).insert(state), Ok)?;
                after.push(Component { state, weight: component.weight * probability, ..component.clone() });
                Ok(())
            })?;
        }
        merge(&mut after);
        Ok(after)
    }

    /// Leaves one component for each state. With few states each is then an origin, and keeps apart until the next row.
    fn collapse(&mut self) {
        self.components.iter_mut().for_each(|component| component.origin = 0);
        merge(&mut self.components);
        if self.space.states.len() <= PAIRED_STATES {
            self.components.iter_mut().for_each(|component| component.origin = component.state);
        }
    }

    /// Sets a negative mean of a species at a state to 0, and restores the conserved totals.
    pub(crate) fn clamp(&mut self, state: usize, mean: &mut [f64]) {
        let (layout, mut counts) = (&self.layout, Vec::new());
        if mean[..layout.abundant.len()].iter().any(|&mean| mean < 0.0) {
            layout.join(&self.space.states[state], mean, &mut counts);
            self.conservation.clamp_except(&mut counts, |i| layout.is_exact[i]);
            mean.iter_mut().zip(&layout.abundant).for_each(|(mean, &i)| *mean = counts[i]);
        }
    }

    /// Follows the moments under the starting inputs, over stretches that double, until they come to rest.
    fn settle(&mut self, origin: &Origin) -> Result<()> {
        let none = || {
            Error::new(
                ErrorKind::Model,
                "the moments of `hybrid` do not settle, so the network has no stationary distribution that it can find",
            )
            .with_help(
                "look for a species that only grows, or for an oscillation; or start from values under [species]",
            )
        };
        let (parameters, mut counts) = (&self.propagator.parameters, Vec::new());
        self.layout.join(&self.space.states[self.components[0].state], &self.components[0].gaussian.mean, &mut counts);
        let rates = self
            .layout
            .model
            .reactions()
            .iter()
            .map(|reaction| reaction.propensity().evaluate(&counts, parameters, &origin.inputs));
        let mut step = Step::waiting(origin, rates.filter(|rate| rate.is_finite()).fold(1e-9, f64::max).recip());
        let mut previous = f64::INFINITY;
        for _ in 0..80 {
            let before = std::mem::take(&mut self.components);
            self.components = self
                .predicted(&before, &step, true)
                .map_err(|error| if error.kind() == ErrorKind::Numerical { none() } else { error })?;
            let moved = distance(&before, &self.components);
            // A slow drift would move twice as far in the second of two stretches.
            if previous <= 30.0 * self.settings.ode_tolerance && moved <= (1.5 * previous).max(1e-12) {
                return Ok(());
            }
            (step.duration, previous) = (2.0 * step.duration, moved);
        }
        Err(none())
    }
}

/// A list that is full at the start may yet hold all that a cell needs.
fn only_if_invalid(error: Error) -> Result<()> {
    if error.kind() == ErrorKind::Limit { Ok(()) } else { Err(error) }
}

/// How far apart two mixtures of one origin are: in probability, and in the relative change of means and variances.
fn distance(before: &[Component], after: &[Component]) -> f64 {
    let apart = |a: f64, b: f64| (a - b).abs() / a.abs().max(b.abs()).max(1.0);
    let of = |now: &Component| match before.iter().find(|was| was.state == now.state) {
        None => now.weight,
        Some(Component { weight, gaussian: was, .. }) => {
            let each = |i: usize| {
                apart(was.mean[i], now.gaussian.mean[i]).max(apart(was.variance(i), now.gaussian.variance(i)))
            };
            (weight - now.weight).abs() + now.weight * (0..was.mean.len()).map(each).fold(0.0, f64::max)
        }
    };
    after.iter().map(of).sum()
}
