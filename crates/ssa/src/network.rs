//! A network laid out for the simulation kernels: laws over numbered columns, and what each firing changes.

use std::ops::Range;

use crate::formula::Formula;
use crate::lanes::TWO_TO_52;

const MANTISSA_BITS: u32 = 52;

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

/// Reactions of which one is picked to fire.
#[derive(Debug)]
pub(crate) struct Channels {
    /// Their place among the network's laws.
    pub(crate) laws: Range<usize>,
    /// For each reaction, the columns that it changes and by how much.
    pub(crate) changes: Vec<Vec<(usize, f64)>>,
    /// The same changes, packed so that a lane picks those of many columns with one comparison a reaction.
    pub(crate) words: Vec<Word>,
}

/// The changes to some columns, as bit fields in the 52 low bits of the double 2^52.
#[derive(Debug)]
pub(crate) struct Word {
    /// The word that changes nothing.
    pub(crate) idle: f64,
    /// From the last reaction to the first, each one whose word differs from the next one's, with its word.
    pub(crate) choices: Vec<(usize, f64)>,
    pub(crate) fields: Vec<Field>,
}

/// The change to one column is (word & mask) · scale + shift, in which nothing is rounded.
#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) column: usize,
    pub(crate) mask: u64,
    pub(crate) scale: f64,
    pub(crate) shift: f64,
}

impl Channels {
    pub(crate) fn new(first_law: usize, changes: Vec<Vec<(usize, f64)>>) -> Self {
        let mut by_column = vec![Vec::new(); changes.iter().flatten().map(|change| change.0 + 1).max().unwrap_or(0)];
        for (j, change) in changes.iter().enumerate() {
            change.iter().for_each(|&(column, delta)| by_column[column].push((j, delta as i64)));
        }
        // Each word starts as a list of bits for every reaction, and then for none.
        let (mut packed, mut used) = (Vec::<(Vec<u64>, Vec<Field>)>::new(), MANTISSA_BITS);
        for (column, deltas) in by_column.iter().enumerate().filter(|entry| !entry.1.is_empty()) {
            let (least, most) =
                deltas.iter().fold((0, 0), |(least, most), delta| (delta.1.min(least), delta.1.max(most)));
            let width = (most - least).max(1).ilog2() + 1;
            if used + width > MANTISSA_BITS {
                packed.push((vec![TWO_TO_52.to_bits(); changes.len() + 1], Vec::new()));
                used = 0;
            }
            let (bits, fields) = packed.last_mut().expect("a word has been started");
            bits.iter_mut().for_each(|bits| *bits += least.unsigned_abs() << used);
            deltas.iter().for_each(|&(j, delta)| bits[j] = bits[j].wrapping_add_signed(delta << used));
            let (mask, scale) = (TWO_TO_52.to_bits() | ((1 << width) - 1) << used, 1.0 / (1u64 << used) as f64);
            fields.push(Field { column, mask, scale, shift: least as f64 - TWO_TO_52 * scale });
            used += width;
        }
        let word = |(bits, fields): (Vec<u64>, _)| {
            let differing = (0..changes.len()).rev().filter(|&j| bits[j] != bits[j + 1]);
            let choices = differing.map(|j| (j, f64::from_bits(bits[j]))).collect();
            Word { idle: f64::from_bits(bits[changes.len()]), choices, fields }
        };
        let words = packed.into_iter().map(word).collect();
        Self { laws: first_law..first_law + changes.len(), changes, words }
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
    pub(crate) laws: &'a [RateLaw],
    pub(crate) constants: &'a [f64],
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

#[derive(Clone, Copy, Debug)]
pub(crate) enum Cause {
    InvalidValue { law: usize, value: f64 },
    TooManyEvents,
    CountOverflow,
    RateOverflow,
    Interrupted,
}
