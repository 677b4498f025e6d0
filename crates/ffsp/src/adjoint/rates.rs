//! The propensities and their derivatives, summed against an exposure.

use std::collections::HashMap;

use cme_fsp::engine::{
    BurstExposure, Exposure, Firings, Generator, Propagator, burst_expressions, intervention_expressions,
};
use crn_model::engine::{Column, Program, long_dot};
use crn_model::{Expr, Model, Result, Symbol};

use super::difference::{no_gradient, slope};

/// The derivatives that a gradient needs, compiled once.
#[derive(Clone)]
pub(crate) struct Derivatives {
    /// The positions of the parameters.
    pub wrt: Vec<usize>,
    /// The entries of the gradient that move a switch or an intervention in time.
    pub timed: Vec<usize>,
    /// For each reaction, the entries of the gradient that its propensity reads.
    entries: Vec<Vec<usize>>,
    /// The same for what its bursts and triggers draw.
    drawn: Vec<Vec<usize>>,
    /// Each propensity, followed by its derivative for each entry that it reads.
    program: Program,
    values: Vec<f64>,
}

/// The entries of `wrt` that some expressions read.
pub(super) fn read_by<'a>(wrt: &[usize], expressions: impl IntoIterator<Item = &'a Expr>) -> Vec<usize> {
    let symbols: Vec<Symbol> = expressions.into_iter().flat_map(Expr::symbols).collect();
    (0..wrt.len()).filter(|&entry| symbols.contains(&Symbol::Parameter(wrt[entry]))).collect()
}

/// For a change of the state, what its rate in each slot is multiplied by. `None` if no kept history makes it.
pub(super) type ByChange<'a> = &'a dyn Fn(&[i64]) -> Option<&'a [f64]>;

/// What a reaction's propensity in each slot is multiplied by, for its expected firings from there.
pub(super) enum Fires<'a> {
    Never,
    Always(&'a [f64]),
    Geometric(&'a BurstExposure),
    /// By the outcome of its bursts and triggers. `sizes` are those that were observed, and `occupied` is 0 in the
    /// slots that do not matter.
    Outcomes {
        sizes: &'a [Option<f64>],
        occupied: &'a [f64],
        weights: ByChange<'a>,
    },
}

/// The states at which propensities are taken.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub generator: &'a Generator,
    pub base: &'a [i64],
    pub inputs: &'a [f64],
}

/// The gradient and the firings so far.
pub(super) struct Totals {
    pub derivatives: Derivatives,
    pub gradient: Vec<f64>,
    /// For each reaction.
    pub firings: Vec<f64>,
}

impl Derivatives {
    pub(crate) fn new(model: &Model, wrt: &[usize]) -> Self {
        let entries: Vec<Vec<usize>> = model.reactions().iter().map(|one| read_by(wrt, [one.propensity()])).collect();
        let mut expressions = Vec::new();
        for (reaction, entries) in model.reactions().iter().zip(&entries) {
            expressions.push(reaction.propensity().clone());
            expressions
                .extend(entries.iter().map(|&entry| reaction.propensity().derivative(Symbol::Parameter(wrt[entry]))));
        }
        let triggers =
            || model.interventions().iter().filter(|one| one.test().is_some()).flat_map(intervention_expressions);
        let drawn =
            model.reactions().iter().map(|one| read_by(wrt, burst_expressions(one).chain(triggers()))).collect();
        let timing = model.timing_parameters();
        let timed = (0..wrt.len()).filter(|&entry| timing.contains(&wrt[entry])).collect();
        Self { wrt: wrt.to_vec(), timed, entries, drawn, program: Program::new(&expressions), values: Vec::new() }
    }

    /// The entries of the gradient that some reaction reads.
    pub(super) fn of_reactions(&self) -> impl Iterator<Item = usize> {
        self.entries.iter().chain(&self.drawn).flatten().copied()
    }
}

impl Totals {
    /// Adds each reaction's part. `weights` gives those of its firings, and the time in each slot, which may be empty.
    pub(super) fn add<'a>(
        &mut self,
        propagator: &Propagator,
        place: Place,
        weights: &dyn Fn(usize) -> (Fires<'a>, &'a [f64]),
    ) -> Result<()> {
        let (Propagator { network, parameters, meter, .. }, Place { generator, base, inputs }) = (propagator, place);
        let (Derivatives { wrt, entries, drawn, program, values, .. }, gradient) =
            (&mut self.derivatives, &mut self.gradient);
        let (columns, slots) = (generator.grid.columns(base), generator.slots());
        values.resize(program.outputs().len() * slots, 0.0);
        program.bind(parameters, inputs);
        program.evaluate_columns(&columns, slots, values);
        // All bits are set for a slot that counts, so that no loop below has a branch.
        let (mut values, mut counts) = (values.chunks_exact_mut(slots), Vec::<u64>::new());
        for (j, (reaction, entries)) in network.model.reactions().iter().zip(&*entries).enumerate() {
            let mut own: Vec<&mut [f64]> = values.by_ref().take(1 + entries.len()).collect();
            let (fires, stays) = weights(j);
            let occupied = match fires {
                Fires::Never | Fires::Always(_) | Fires::Geometric(_) if !stays.is_empty() => stays,
                Fires::Always(occupied) | Fires::Outcomes { occupied, .. } => occupied,
                Fires::Never | Fires::Geometric(_) => continue,
            };
            counts.clear();
            counts.extend(
                occupied
                    .iter()
                    .zip(&generator.grid.valid)
                    .map(|(&weight, &valid)| (u64::from(valid) & u64::from(weight != 0.0)).wrapping_neg()),
            );
            for &(i, needed) in reaction.reactants() {
                let needed = f64::from(needed);
                match columns[i] {
                    Column::Values(held) => counts
                        .iter_mut()
                        .zip(held)
                        .for_each(|(counts, &held)| *counts &= u64::from(held >= needed).wrapping_neg()),
                    Column::Constant(held) if held < needed => counts.fill(0),
                    Column::Constant(_) => {}
                }
            }
            for values in &mut own {
                values
                    .iter_mut()
                    .zip(&counts)
                    .for_each(|(value, counts)| *value = f64::from_bits(value.to_bits() & counts));
            }
            let (rates, slopes) = (&*own[0], &own[1..]);
            // The set need not hold the states to which a reaction that is switched off would lead.
            let is_off = |slopes: &&mut [f64]| {
                rates.iter().zip(slopes.iter()).zip(stays).fold(false, |any, ((&rate, &slope), stay)| {
                    any | (rate == 0.0) & (slope != 0.0) & (stay.abs() > 1e-12)
                })
            };
            if slopes.iter().any(is_off) {
                return Err(no_gradient("a rate is exactly 0"));
            }
            let listed: Vec<f64>;
            let fires = match fires {
                Fires::Never => &[],
                Fires::Always(fires) => fires,
                Fires::Geometric(burst) => {
                    for &entry in &drawn[j] {
                        let by = |expr: &Expr| {
                            expr.derivative(Symbol::Parameter(wrt[entry])).evaluate(&[], parameters, inputs)
                        };
                        let mut slopes = burst_expressions(reaction).map(by);
                        gradient[entry] += burst.by_mean * slopes.next().unwrap_or(0.0);
                        if slopes.any(|slope| slope != 0.0) {
                            return Err(no_gradient("the size of a negative binomial burst is exactly 1"));
                        }
                    }
                    &burst.fires[..]
                }
                Fires::Outcomes { sizes, weights, .. } => {
                    let firings_at = |parameters: &[f64]| {
                        let firings = Firings {
                            network,
                            parameters,
                            setting: &generator.setting,
                            reaction: j,
                            sizes,
                            monitor: &meter.monitor,
                        };
                        let (outcomes, mut sums) =
                            (firings.outcomes(&columns, rates, &|change| weights(change).is_some())?, vec![0.0; slots]);
                        for (change, rates) in &outcomes.changes {
                            let products = rates.iter().zip(weights(change).unwrap_or_default());
                            sums.iter_mut().zip(products).for_each(|(sum, (rate, weight))| *sum += rate * weight);
                        }
                        outcomes.faults.into_iter().next().map_or(Ok(sums), |fault| Err(fault.1))
                    };
                    for &entry in &drawn[j] {
                        gradient[entry] +=
                            slope(parameters, wrt[entry], &mut |moved| Ok(vec![firings_at(moved)?.iter().sum()]))?[0];
                    }
                    listed = firings_at(parameters)?
                        .iter()
                        .zip(rates)
                        .map(|(sum, &rate)| if rate > 0.0 { sum / rate } else { 0.0 })
                        .collect();
                    &listed
                }
            };
            let against =
                |values: &[f64], weights: &[f64]| if weights.is_empty() { 0.0 } else { long_dot(values, weights) };
            self.firings[j] += against(rates, fires);
            entries
                .iter()
                .zip(slopes)
                .for_each(|(&entry, slopes)| gradient[entry] += against(slopes, fires) - against(slopes, stays));
        }
        Ok(())
    }

    /// Adds the flows of an exposure, and clears it.
    pub(super) fn add_exposure(
        &mut self,
        propagator: &Propagator,
        exposure: &mut Exposure,
        base: &[i64],
        inputs: &[f64],
    ) -> Result<()> {
        let (network, generator, stays) = (&propagator.network, &*exposure.generator, &exposure.stays[..]);
        let mut moves: HashMap<&[i64], &[f64]> =
            generator.moves.iter().zip(&exposure.moves).map(|(known, sums)| (&known.change[..], &sums[..])).collect();
        let still = vec![0; base.len()];
        moves.insert(&still, stays);
        let by_change = |change: &[i64]| moves.get(change).copied();
        let weights = |j: usize| {
            let fires = if let Some(burst) = exposure.bursts.iter().find(|burst| burst.reaction == j) {
                Fires::Geometric(burst)
            } else if !generator.observable[j].is_empty() && !network.has_observed_burst(j) {
                Fires::Never
            } else if network.is_regular(j) {
                by_change(&network.change(j, generator.setting.conditions().open)).map_or(Fires::Never, Fires::Always)
            } else {
                Fires::Outcomes { sizes: &[], occupied: stays, weights: &by_change }
            };
            (fires, stays)
        };
        self.add(propagator, Place { generator, base, inputs }, &weights)?;
        exposure.clear();
        Ok(())
    }
}
