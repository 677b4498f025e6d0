//! A model compiled for the kernels, and bound to its current parameters and inputs.

use std::sync::Arc;

use crn_model::engine::{MAX_COUNT, Step, invalid_propensity};
use crn_model::{Error, ErrorKind, Model, Result};

use crate::bursts::Size;
use crate::channels::Channels;
use crate::compile::Compiled;
use crate::layout::Layout;
use crate::leap_grid::LeapGrid;
use crate::network::{Binding, Bound, Cause, Fault, Network, RateLaw};
use crate::smooth::{Stretch, Stretches};

/// What trajectories do. Cloning shares the compiled part.
#[derive(Clone, Debug)]
pub struct Dynamics {
    compiled: Arc<Compiled>,
    binding: Binding,
    results: Vec<f64>,
    is_bound: bool,
    /// Present if the trajectories advance in leaps.
    pub(crate) grid: Option<LeapGrid>,
}

impl Dynamics {
    /// For a lowered model. The reactions that change a `watched` species are not simulated: their propensity lowers
    /// the weight. The watched counts are the same in all trajectories, so the laws take them as constants.
    pub fn new(model: &Model, layout: &Layout, watched: &[usize]) -> Self {
        let compiled = Compiled::new(model, layout, watched);
        let (program, laws) = (compiled.program.clone(), compiled.shapes.clone());
        let (sizes, results) = (vec![Size::Each; compiled.network.bursts.len()], vec![0.0; compiled.network.results]);
        let binding = Binding { parameters: Vec::new(), inputs: Vec::new(), program, laws, sizes, stretch: None };
        Self { compiled: Arc::new(compiled), binding, results, is_bound: false, grid: None }
    }

    /// Makes the trajectories advance in leaps of at most this length, or else exactly.
    pub fn set_leaps(&mut self, longest: Option<f64>) {
        self.grid = longest.map(LeapGrid::new);
    }

    /// Moves on to the next step of a schedule. `next_cut` is [`next_cut`](crate::engine::next_cut) from that step on.
    pub fn enter(&mut self, parameters: &[f64], step: &Step, watched: &[f64], next_cut: &dyn Fn() -> f64) {
        let Binding { parameters: known, inputs, .. } = &self.binding;
        // Element by element, since the library's comparison is slow on short lists.
        let held = step.held.iter().chain(watched);
        if !self.is_bound || !known.iter().eq(parameters) || !held.zip(inputs).all(|(a, b)| a == b) {
            self.bind(parameters, step.held, watched);
        }
        if let Some(grid) = &mut self.grid {
            grid.enter(step, step.report || self.compiled.network.interventions.acts_at(step), next_cut);
        }
    }

    /// The bindings of the leaps from `first` on that are due, each with the number of leaps that share it. It gives up
    /// to `most` bindings, and the square of that many leaps.
    pub(crate) fn bind_leaps(&mut self, first: u64, most: usize) -> Vec<(Binding, u64)> {
        let (Some(grid), mut leaps) = (self.grid.take(), Vec::<(Binding, u64)>::new()) else { return Vec::new() };
        let (clock, mut inputs) = (self.model().clock().input(), Vec::new());
        for leap in (first..grid.due.end).take(most * most) {
            grid.inputs(leap, clock, &mut inputs);
            match leaps.len() {
                len if len > 0 && inputs.iter().zip(&self.binding.inputs).all(|(a, b)| a == b) => leaps[len - 1].1 += 1,
                len if len == most => break,
                _ => {
                    self.binding.inputs[..inputs.len()].copy_from_slice(&inputs);
                    self.rebind(None);
                    leaps.push((self.binding.clone(), 1));
                }
            }
        }
        self.grid = Some(grid);
        leaps
    }

    /// Sets the parameters, the inputs, and the counts of the watched species.
    pub fn bind(&mut self, parameters: &[f64], inputs: &[f64], watched: &[f64]) {
        self.is_bound = true;
        parameters.clone_into(&mut self.binding.parameters);
        self.binding.inputs.clear();
        self.binding.inputs.extend(inputs.iter().chain(watched));
        self.binding.inputs.extend(self.compiled.network.parts.iter().map(|_| f64::NAN));
        self.rebind(None);
    }

    /// Works out what follows from the parameters and inputs, over a stretch or with time standing still.
    fn rebind(&mut self, stretch: Option<Stretch>) {
        let Compiled { network, shapes, probe, .. } = &*self.compiled;
        let Binding { parameters, inputs, program, laws, sizes, .. } = &mut self.binding;
        let first = inputs.len() - network.parts.len();
        for (k, part) in network.parts.iter().enumerate() {
            inputs[first + k] = match &stretch {
                Some(stretch) => stretch.curves[k].scale,
                None => part.expression.evaluate(&[], parameters, inputs),
            };
        }
        program.bind(parameters, inputs);
        for ((law, &shape), formula) in laws.iter_mut().zip(shapes).zip(&network.formulas) {
            let value = formula.value(probe, program.fixed_values(), &mut self.results);
            *law = match shape {
                // Such a constant is an error only where the reaction could fire, which the general code checks.
                _ if !(0.0..1e250).contains(&value) => RateLaw::General,
                RateLaw::Constant(_) => RateLaw::Constant(value),
                RateLaw::Linear(_, x) => RateLaw::Linear(value / 2.0, x),
                RateLaw::Pair(_, x, y, offset) => RateLaw::Pair(value / (2.0 * (2.0 - offset)), x, y, offset),
                RateLaw::General => RateLaw::General,
            };
        }
        for (size, site) in sizes.iter_mut().zip(&network.bursts).filter(|entry| entry.1.is_shared) {
            size.set(site.burst.at(&network.model.reactions()[site.reaction], &[], parameters, inputs).ok());
        }
        self.binding.stretch = stretch;
    }

    /// Calls `take` with the duration and the end of each stretch of a step, bound to that stretch. It must have been
    /// bound to the step's inputs, and is left with time standing at the step's end.
    pub(crate) fn by_stretches(
        &mut self,
        step: &Step,
        take: &mut dyn FnMut(&Self, f64, f64) -> Result<()>,
    ) -> Result<()> {
        let Some(clock) = self.model().clock().input().filter(|_| step.smooth) else {
            return take(self, step.duration, step.time);
        };
        let (compiled, start) = (self.compiled.clone(), step.held[clock]);
        let mut ends = self.model().clock().peaks(&self.binding.parameters, step);
        ends.push(step.duration);
        self.binding.inputs[clock] = start;
        let Binding { parameters, inputs, .. } = &self.binding;
        for stretch in Stretches::new(&compiled.network.parts, parameters, inputs, clock, ends) {
            let (duration, end) = (stretch.duration, step.time - (step.duration - stretch.end));
            self.binding.inputs[clock] = start + stretch.end;
            self.rebind(Some(stretch));
            take(self, duration, end)?;
        }
        self.rebind(None);
        Ok(())
    }

    /// The columns that it acts on.
    pub fn layout(&self) -> &Layout {
        &self.compiled.layout
    }

    pub(crate) fn model(&self) -> &Model {
        &self.compiled.network.model
    }

    pub(crate) fn bound(&self) -> Bound<'_> {
        Bound::new(&self.compiled.network, &self.binding)
    }

    /// The reactions that always change the watched species by `jump`.
    pub(crate) fn explanations(&self, jump: &[(usize, i64)]) -> Option<&Channels> {
        Some(&self.compiled.network.observable[self.compiled.jumps.iter().position(|known| known == jump)?])
    }

    /// The error for a fault, placed in time if the span was to reach the time `end`.
    pub(crate) fn explain(&self, fault: &Fault, end: Option<f64>, max_events: u64) -> Error {
        let Compiled { layout, network: Network { model, reactions, noises, .. }, .. } = &*self.compiled;
        let state = || model.declared().describe_state(|i| fault.columns[i]);
        let explosion =
            "the network may explode: look for a reaction that feeds itself faster than anything removes it";
        let error = match fault.cause {
            Cause::Refused(ref error) => (**error).clone(),
            Cause::Interrupted => return Error::new(ErrorKind::Cancelled, "the run was interrupted"),
            Cause::InvalidValue { law, value } if law < reactions.len() => {
                invalid_propensity(model, reactions[law], value, |i| fault.columns[i])
            }
            Cause::InvalidValue { law, value }
                if let Some(noise) = noises.iter().find(|noise| noise.1 == Some(law)) =>
            {
                let name = model.reactions()[reactions[noise.0]].name();
                Error::new(ErrorKind::Model, format!("the sigma of the noise on `{name}` is {value} at {}", state()))
                    .with_help("it must be finite and not negative")
            }
            Cause::InvalidValue { law, value } => {
                let integrand = model.format(&layout.integrands[law - reactions.len()].0);
                Error::new(ErrorKind::Model, format!("the integrand `{integrand}` is {value} at {}", state()))
                    .with_help("look for a division by zero, an overflow, or a log or root of a negative number")
            }
            Cause::TooManyEvents => {
                let message = format!("a path passed the limit of {max_events} events in one step, at {}", state());
                let otherwise = "if it is only fast, raise the limit on events or use the method `lna`";
                Error::new(ErrorKind::Limit, message).with_help(format!("{explosion}; {otherwise}"))
            }
            Cause::CountOverflow => {
                Error::new(ErrorKind::Limit, format!("a count passed the limit of {MAX_COUNT:e}, at {}", state()))
                    .with_help(explosion)
            }
            Cause::RateOverflow => {
                Error::new(ErrorKind::Limit, format!("the total propensity overflows at {}", state()))
                    .with_help(explosion)
            }
        };
        let error = if layout.carried.is_empty() {
            error
        } else {
            let names = model.parameters();
            let drawn =
                layout.carried.iter().map(|&(i, column)| format!("{} = {}", names.names()[i], fault.columns[column]));
            let drawn = drawn.collect::<Vec<_>>().join(", ");
            error.with_help(format!("this particle drew {drawn}; choose priors that rule such values out"))
        };
        end.into_iter().fold(error, |error, end| error.at_time(end - fault.left))
    }
}
