//! A network laid out for the simulation kernels: laws over numbered columns, and what each firing changes.

use std::ops::Range;

use crate::formula::Formula;

/// Up to this many simulated reactions, lanes that recompute every propensity beat a dependency graph.
const MOST_REACTIONS_IN_LANES: usize = 128;

/// A propensity or an integrand, with the current parameters and inputs filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Law {
    Constant(f64),
    /// k x
    Linear(f64, usize),
    /// k x (y - offset), where the offset is 1 if x and y are the same column.
    Pair(f64, usize, usize, f64),
    /// Whatever the law's formula gives. Only these can be negative or not finite.
    General,
}

/// Reactions of which one is picked to fire.
#[derive(Debug)]
pub(crate) struct Channels {
    /// Their place among the network's laws.
    pub(crate) laws: Range<usize>,
    /// For each reaction, the columns that it changes and by how much.
    pub(crate) changes: Vec<Vec<(usize, f64)>>,
    /// For each column that changes, the terms (j, ν_j - ν_(j+1)) that are not zero. Summed over all j from the
    /// picked reaction on, they telescope to its change, so a lane needs no more than one comparison a reaction.
    pub(crate) differences: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Channels {
    pub(crate) fn new(first_law: usize, changes: Vec<Vec<(usize, f64)>>) -> Self {
        let mut by_column = std::collections::BTreeMap::<usize, Vec<(usize, f64)>>::new();
        for (j, change) in changes.iter().enumerate() {
            for &(column, delta) in change {
                let terms = by_column.entry(column).or_default();
                match terms.last_mut() {
                    Some((last, difference)) if *last + 1 == j => *difference -= delta,
                    _ if j > 0 => terms.push((j - 1, -delta)),
                    _ => {}
                }
                terms.push((j, delta));
            }
        }
        by_column.values_mut().for_each(|terms| terms.retain(|term| term.1 != 0.0));
        Self { laws: first_law..first_law + changes.len(), changes, differences: by_column.into_iter().collect() }
    }
}

/// A column that grows by `sign` times the time integral of a sum of laws.
#[derive(Debug)]
pub(crate) struct Integral {
    pub(crate) column: usize,
    pub(crate) laws: Range<usize>,
    pub(crate) sign: f64,
}

/// Everything that does not change with the parameters or the inputs.
#[derive(Debug)]
pub(crate) struct Network {
    /// How many values a trajectory carries.
    pub(crate) columns: usize,
    /// The first this many columns hold counts of molecules.
    pub(crate) counts: usize,
    /// The column of log-weights, if there is one. A trajectory of zero weight stands still.
    pub(crate) log_weight: Option<usize>,
    /// Each law in full. The simulated reactions come first, then the observable ones, then the integrands.
    pub(crate) formulas: Vec<Formula>,
    /// The most intermediate results that a formula keeps.
    pub(crate) results: usize,
    /// The first this many laws are propensities, which must not be negative.
    pub(crate) propensities: usize,
    /// The reactions that are simulated.
    pub(crate) free: Channels,
    /// The observable reactions, in groups that look the same to the observer.
    pub(crate) observable: Vec<Channels>,
    pub(crate) integrals: Vec<Integral>,
    /// For each simulated reaction, the simulated reactions whose propensity its firing can change, in order.
    pub(crate) dependents: Vec<Vec<usize>>,
}

impl Network {
    /// Whether many trajectories are quicker in lock step than one after another.
    pub(crate) fn suits_lanes(&self) -> bool {
        self.free.laws.len() <= MOST_REACTIONS_IN_LANES
    }

    /// The least value that a law may take.
    #[inline(always)]
    pub(crate) fn floor(&self, law: usize) -> f64 {
        if law < self.propensities { 0.0 } else { f64::MIN }
    }
}

/// The dependency graph of Gibson and Bruck (2000).
pub(crate) fn dependents(free: &Channels, formulas: &[Formula], columns: usize) -> Vec<Vec<usize>> {
    let mut readers = vec![Vec::new(); columns];
    for j in free.laws.clone() {
        formulas[j].columns().for_each(|column| readers[column].push(j));
    }
    let affected = |change: &Vec<(usize, f64)>| {
        let mut laws: Vec<usize> = change.iter().flat_map(|&(column, _)| readers[column].iter().copied()).collect();
        laws.sort_unstable();
        laws.dedup();
        laws
    };
    free.changes.iter().map(affected).collect()
}

/// A network with numbers for its parameters and inputs: all that a kernel reads.
#[derive(Clone, Copy)]
pub(crate) struct Bound<'a> {
    pub(crate) network: &'a Network,
    pub(crate) laws: &'a [Law],
    pub(crate) constants: &'a [f64],
}

/// How far one call may take a trajectory.
#[derive(Clone, Copy)]
pub(crate) struct Span<'a> {
    pub(crate) duration: f64,
    pub(crate) max_events: u64,
    /// Polled now and then. True stops the call with [`Cause::Interrupted`].
    pub(crate) interrupted: &'a (dyn Fn() -> bool + Sync),
}

impl Span<'_> {
    /// Whether a trajectory that has had this many events may go on.
    pub(crate) fn check(&self, events: u64) -> Result<(), Cause> {
        if events > self.max_events {
            Err(Cause::TooManyEvents)
        } else if (self.interrupted)() {
            Err(Cause::Interrupted)
        } else {
            Ok(())
        }
    }
}

/// Why a trajectory could not go on, and where it was.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) cause: Cause,
    pub(crate) columns: Vec<f64>,
    /// The time that it still had to go.
    pub(crate) left: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Cause {
    Law { law: usize, value: f64 },
    TooManyEvents,
    CountOverflow,
    RateOverflow,
    Interrupted,
}
