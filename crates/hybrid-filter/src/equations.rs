//! The equations of the conditional moments (Hasenauer et al. 2014).
//!
//! Each scarce state s has a block E[ẑ ẑᵀ; s], where ẑ is 1 followed by the Gaussian variables less a reference point.
//! Its corner is the probability of s, and its first row holds the first moments. These moments are not divided by the
//! probability, as the paper's are, so the equations stay regular where that is 0. A rate is linearised about the mean
//! at s, and the one third moment that is then needed is that of a Gaussian.

use crn_linalg::add_scaled;
use crn_model::engine::{Program, invalid_propensity};
use crn_model::{Error, Result};
use crn_numerics::ode::{Field, System};

use crate::dense::add_outer;
use crate::layout::Layout;
use crate::space::{Space, Transition};

/// The moments of a state with less probability than this are no more than the error of integration.
pub(crate) const RESOLVED: f64 = 1e-12;
/// The probability below which errors count as they would at this one.
const SMALL: f64 = 1e-7;

/// The system whose state is the reference point of the moving variables, followed by the blocks.
pub(crate) struct Equations<'a> {
    layout: &'a Layout,
    space: &'a Space,
    parameters: &'a [f64],
    open: &'a [usize],
    inputs: Vec<f64>,
    /// If time runs: its input, and its value at the start of the interval.
    pub clock: Option<(usize, f64)>,
    /// One more than the number of variables.
    width: usize,
    /// Whether the reference point follows the mean, which keeps the digits of the covariance.
    is_centred: bool,
    program: Program,
    transitions: Vec<Vec<Transition>>,
    pub fault: Option<Error>,
    counts: Vec<f64>,
    values: Vec<f64>,
    /// For one state: its mean, and for one rate the covariance with it and the first moments that it weighs.
    rows: [Vec<f64>; 3],
}

impl<'a> Equations<'a> {
    /// Equations for `variables` variables. Unless they are centred, the reference point is 0 and stays there.
    pub(crate) fn new(
        (layout, space, parameters): (&'a Layout, &'a Space, &'a [f64]),
        inputs: &[f64],
        open: &'a [usize],
        variables: usize,
        is_centred: bool,
    ) -> Result<Self> {
        let (program, width) = (layout.program.clone(), variables + 1);
        let mut equations = Self {
            layout,
            space,
            parameters,
            open,
            inputs: inputs.to_vec(),
            clock: None,
            width,
            is_centred,
            values: vec![0.0; program.outputs().len()],
            program,
            transitions: Vec::new(),
            fault: None,
            counts: Vec::new(),
            rows: [(); 3].map(|()| vec![0.0; width]),
        };
        equations.program.bind(parameters, inputs);
        equations.find_transitions()?;
        Ok(equations)
    }

    fn find_transitions(&mut self) -> Result<()> {
        let at = |from| self.space.transitions(self.layout, from, self.parameters, &self.inputs, self.open);
        self.transitions = (0..self.space.states.len()).map(at).collect::<Result<_>>()?;
        Ok(())
    }

    /// Adds all that the block of one state contributes to the slopes of the blocks.
    pub(crate) fn add_state(&mut self, from: usize, reference: &[f64], block: &[f64], slopes: &mut [f64]) {
        let (layout, w, [mean, tilt, weighed]) = (self.layout, self.width, &mut self.rows);
        let inverse = if layout.is_linear { 0.0 } else { (block[0].max(0.0) + 0.1 * RESOLVED).recip() };
        mean.iter_mut().zip(block).for_each(|(mean, moment)| *mean = moment * inverse);
        mean[0] = 1.0;
        layout.join(&self.space.states[from], reference, &mut self.counts);
        layout.abundant.iter().zip(&mean[1..]).for_each(|(&i, deviation)| self.counts[i] += deviation);
        self.program.evaluate(&self.counts, &mut self.values);

        for transition in &self.transitions[from] {
            let (rate, stays) = (&layout.rates[transition.rate], transition.target == Ok(from));
            let value = self.values[rate.output];
            let is_reaction = transition.rate < layout.model.reactions().len();
            if is_reaction && rate.variables.is_empty() && !(value >= 0.0 && value.is_finite()) && block[0] > SMALL {
                self.fault.get_or_insert_with(|| {
                    invalid_propensity(&layout.model, transition.rate, value, |i| self.counts[i])
                });
            }
            if value <= 0.0 && !stays {
                continue;
            }
            let value = transition.share * value;
            tilt.fill(0.0);
            for (&v, slope) in rate.variables.iter().zip(&self.values[rate.output + 1..]) {
                add_scaled(transition.share * slope, &block[(v + 1) * w..][..w], tilt);
                add_scaled(-transition.share * slope * mean[v + 1], &block[..w], tilt);
            }
            weighed.copy_from_slice(tilt);
            add_scaled(value, &block[..w], weighed);

            // The moments that the rate weighs leave this state, and arrive at the target.
            for (state, sign) in [(Some(from), -1.0), (transition.target.as_ref().ok().copied(), 1.0)] {
                let Some(slope) = state.filter(|_| !stays).map(|state| &mut slopes[state * w * w..][..w * w]) else {
                    continue;
                };
                add_scaled(sign * value, block, slope);
                for (i, row) in slope.chunks_exact_mut(w).enumerate().filter(|_| !rate.variables.is_empty()) {
                    add_scaled(sign * mean[i], tilt, row);
                    add_scaled(sign * tilt[i], mean, row);
                }
            }
            if let Ok(target) = transition.target {
                let slope = &mut slopes[target * w * w..][..w * w];
                transition.gain.iter().for_each(|&(v, gain)| add_symmetric(slope, v + 1, gain, weighed));
                transition
                    .products
                    .iter()
                    .for_each(|&(a, b, product)| slope[(a + 1) * w + b + 1] += product * weighed[0]);
            }
        }
        // A gamma noise adds σ² f fᵀ, where f is the flow of its reactions at the mean (Bretó et al. 2009).
        for (sigma, reactions) in &layout.noises {
            let flow = &mut *tilt;
            flow.fill(0.0);
            for Transition { rate, gain, .. } in
                self.transitions[from].iter().filter(|way| reactions.contains(&way.rate))
            {
                gain.iter().for_each(|&(v, gain)| flow[v + 1] += gain * self.values[layout.rates[*rate].output]);
            }
            if let Err(error) = layout.model.reactions()[reactions[0]].check_noise(self.parameters, &self.inputs) {
                self.fault.get_or_insert(error);
            }
            let variance = sigma.evaluate(&self.counts, self.parameters, &self.inputs).powi(2);
            add_outer(variance * block[0], flow, flow, &mut slopes[from * w * w..][..w * w]);
        }
    }

    /// Whether a reaction leads out of the listed states from each, other than by the far tail of a burst.
    pub(crate) fn borders(&self) -> Vec<bool> {
        self.transitions.iter().map(|each| each.iter().any(|way| way.target.is_err() && way.share > 1e-4)).collect()
    }
}

/// Adds a multiple of a vector to row `i` of a square matrix, and to column `i`.
fn add_symmetric(matrix: &mut [f64], i: usize, scale: f64, vector: &[f64]) {
    let w = vector.len();
    add_scaled(scale, vector, &mut matrix[i * w..][..w]);
    matrix[i..].iter_mut().step_by(w).zip(vector).for_each(|(entry, value)| *entry += scale * value);
}

impl Field for Equations<'_> {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        let (w, (reference, blocks)) = (self.width, y.split_at(self.layout.moving));
        slope.fill(0.0);
        let (velocity, slopes) = slope.split_at_mut(reference.len());
        for (from, block) in blocks.chunks_exact(w * w).enumerate().filter(|(_, block)| block[0] != 0.0) {
            self.add_state(from, reference, block, slopes);
        }
        if self.is_centred {
            slopes.chunks_exact(w * w).for_each(|slope| add_scaled(1.0, &slope[1..], velocity));
            for (block, slope) in blocks.chunks_exact(w * w).zip(slopes.chunks_exact_mut(w * w)) {
                velocity.iter().enumerate().for_each(|(v, speed)| add_symmetric(slope, v + 1, -speed, &block[..w]));
            }
        }
    }

    fn is_timed(&self) -> bool {
        self.clock.is_some()
    }

    fn set_time(&mut self, elapsed: f64) {
        let Some((clock, start)) = self.clock else { return };
        self.inputs[clock] = start + elapsed;
        self.program.bind(self.parameters, &self.inputs);
        let mut sizes = self
            .layout
            .model
            .reactions()
            .iter()
            .flat_map(|reaction| reaction.bursts())
            .flat_map(|burst| burst.size.arguments());
        if sizes.any(|size| size.uses(crn_model::Symbol::Input(clock)))
            && let Err(error) = self.find_transitions()
        {
            self.fault.get_or_insert(error);
        }
    }

    /// Each entry of a block is judged against the second moments of its two variables at that state.
    fn widen(&self, sizes: &mut [f64], _stretch: f64) {
        let (w, (reference, blocks)) = (self.width, sizes.split_at_mut(self.layout.moving));
        reference.iter_mut().for_each(|size| *size = size.max(1e-2));
        let spreads: Vec<f64> = (0..w).map(|i| blocks[i * (w + 1)..].iter().step_by(w * w).sum::<f64>()).collect();
        let mut roots = vec![0.0; w];
        for block in blocks.chunks_exact_mut(w * w) {
            // A trial step that has blown up must not widen its own tolerance.
            let share = block[0].clamp(SMALL, 1.0);
            roots
                .iter_mut()
                .enumerate()
                .for_each(|(i, root)| *root = block[i * (w + 1)].max(share * spreads[i].max(1e-2)).sqrt());
            for (row, root) in block.chunks_exact_mut(w).zip(&roots) {
                row.iter_mut().zip(&roots).for_each(|(size, other)| *size = size.max(root * other));
            }
        }
    }
}

impl System for Equations<'_> {}
