//! A network laid out for the simulation kernels: laws over numbered columns, and what each firing changes.

use std::ops::Range;

use crn_model::engine::{Interventions, Program};
use crn_model::{Error, Model};

use crate::bursts::{Site, Size};
use crate::channels::Channels;
use crate::formula::Formula;
use crate::lanes::Row;
use crate::smooth::{Part, Stretch, Timing};
use crate::transfers::Transfers;

/// Up to this many simulated reactions, lanes that recompute every propensity beat a dependency graph.
const MOST_REACTIONS_IN_LANES: usize = 192;

/// A propensity or an integrand, with the current parameters and inputs filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) enum RateLaw {
    Constant(f64),
    /// k x
    Linear(f64, usize),
    /// k x (y - offset), where the offset is 1 if x and y are the same column.
    Pair(f64, usize, usize, f64),
    /// Whatever the law's formula gives. Only these can be negative or not finite.
    General,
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
    pub(crate) model: Model,
    /// Each parameter that differs between trajectories, with its column.
    pub(crate) carried: Vec<(usize, usize)>,
    /// How many values a trajectory carries.
    pub(crate) columns: usize,
    /// The first this many columns hold counts of molecules.
    pub(crate) counts: usize,
    /// The column of log-weights, if there is one. A trajectory of zero weight stands still.
    pub(crate) log_weight: Option<usize>,
    /// Each law in full. The simulated reactions come first, then the observable ones, the integrands, the tests and
    /// the σs.
    pub(crate) formulas: Vec<Formula>,
    pub(crate) timings: Vec<Timing>,
    pub(crate) parts: Vec<Part>,
    /// The most intermediate results that a formula keeps.
    pub(crate) results: usize,
    /// The model's reaction for each of the first laws. These are propensities, which must not be negative.
    pub(crate) reactions: Vec<usize>,
    /// The reactions that are simulated.
    pub(crate) free: Channels,
    /// The observable reactions, in groups that look the same to the observer.
    pub(crate) observable: Vec<Channels>,
    pub(crate) integrals: Vec<Integral>,
    /// For each simulated reaction, the simulated reactions whose propensity its firing can change, in order.
    pub(crate) dependents: Vec<Vec<usize>>,
    pub(crate) bursts: Vec<Site>,
    pub(crate) interventions: Interventions,
    /// The tests of the triggers, among the laws.
    pub(crate) tests: Range<usize>,
    pub(crate) tests_use_time: bool,
    /// Each simulated reaction that has gamma noise, with the place of its σ among the laws.
    /// The later stages of a reaction have no law, and share the draw of the first.
    pub(crate) noises: Vec<(usize, Option<usize>)>,
    /// Each species with the simulated reactions that use up one molecule of it, and nothing else.
    pub(crate) exits: Vec<(usize, Vec<usize>)>,
    /// The other simulated reactions, with how many of each species they use up.
    pub(crate) others: Vec<(usize, Vec<(usize, f64)>)>,
    /// The changes that a leap makes before it draws those other reactions, and those that it makes last.
    pub(crate) transfers: [Transfers; 2],
}

impl Network {
    /// Whether many trajectories are quicker in lock step than one after another.
    pub(crate) fn suits_lanes(&self) -> bool {
        self.free.laws.len() <= MOST_REACTIONS_IN_LANES
    }

    /// What one firing of a simulated reaction changes, if each of its bursts has the size 1.
    pub(crate) fn unit_change(&self, j: usize) -> impl Iterator<Item = (usize, f64)> {
        let gains = self.bursts.iter().filter(move |site| site.channel == j).flat_map(|site| &site.burst.species);
        self.free.changes[j].iter().copied().chain(gains.map(|&(i, gain)| (i, f64::from(gain))))
    }

    /// The least value that a law may take.
    #[inline(always)]
    pub(crate) fn floor(&self, law: usize) -> f64 {
        if law < self.reactions.len() || law >= self.tests.end { 0.0 } else { f64::MIN }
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

/// Everything that changes with the parameters or the inputs.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    pub(crate) parameters: Vec<f64>,
    /// The model's inputs, the counts of the watched species, and the value or the bound of each part.
    pub(crate) inputs: Vec<f64>,
    pub(crate) program: Program,
    pub(crate) laws: Vec<RateLaw>,
    /// One for each of the network's bursts.
    pub(crate) sizes: Vec<Size>,
    /// Present while time runs on inside the laws. The clock's input is then at its end.
    pub(crate) stretch: Option<Stretch>,
}

/// A network with numbers for its parameters and inputs: all that a kernel reads.
#[derive(Clone, Copy)]
pub(crate) struct Bound<'a> {
    pub(crate) network: &'a Network,
    pub(crate) laws: &'a [RateLaw],
    pub(crate) constants: &'a [f64],
    pub(crate) binding: &'a Binding,
}

impl<'a> Bound<'a> {
    pub(crate) fn new(network: &'a Network, binding: &'a Binding) -> Self {
        Self { network, laws: &binding.laws, constants: binding.program.fixed_values(), binding }
    }

    /// Whether every firing is a fixed change at a steady rate.
    pub(crate) fn is_plain(&self) -> bool {
        self.binding.stretch.is_none() && self.network.bursts.is_empty() && self.network.tests.is_empty()
    }
}

/// Called after each event with the time left and the columns.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(f64, &[f64]);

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

#[derive(Debug)]
pub(crate) enum Cause {
    Refused(Box<Error>),
    InvalidValue { law: usize, value: f64 },
    TooManyEvents,
    CountOverflow,
    RateOverflow,
    Interrupted,
}

/// The fault of one lane.
#[cold]
pub(crate) fn fault(cause: Cause, columns: &[Row], left: &Row, lane: usize) -> Box<Fault> {
    Box::new(Fault { cause, columns: columns.iter().map(|row| row.0[lane]).collect(), left: left.0[lane] })
}
