//! The likelihood alone of many cells on one set of states.
//!
//! A row takes a cell from the coordinates of one [`Passage`] to those of the next, by way of the law at every state.
//! Where many rows hold the same values, as blanks, small counts and readings cut off at zero do, that whole map is
//! formed once, as a small matrix.

use std::collections::HashMap;

use cme_fsp::engine::{Law, Level, Panels, TINY, weigh_signed};
use crn_model::Result;
use crn_model::engine::{Schedule, Step};

use crate::belief::Workspace;
use crate::passage::{Pair, Passage};

/// The most rows that get a matrix of their own.
const MAX_SHORTCUTS: usize = 1024;

/// A cell on its way.
pub(crate) struct Runner<'a> {
    schedule: &'a Schedule,
    /// The passage of each step, and a still one for the end.
    passages: Vec<u8>,
    /// The shortcut of each step, if it has one.
    shortcuts: Vec<Option<u16>>,
    next: usize,
    coordinates: Pair<Vec<f64>>,
    /// `None` once the set has proved too small for the cell, or a row has failed.
    pub log_likelihood: Option<f64>,
}

impl<'a> Runner<'a> {
    /// `kinds` are the positions of the steps' passages, with `still` standing for `None`.
    pub(crate) fn new(schedule: &'a Schedule, kinds: &[Option<u8>], still: u8) -> Self {
        let passages = kinds.iter().map(|kind| kind.unwrap_or(still)).chain([still]).collect();
        let (shortcuts, coordinates) = Default::default();
        Self { schedule, passages, shortcuts, next: 0, coordinates, log_likelihood: Some(0.0) }
    }

    fn is_running(&self) -> bool {
        self.log_likelihood.is_some() && self.next < self.schedule.len()
    }

    /// The passages before and after the row of a step.
    fn around(&self, step: usize) -> Pair<u8> {
        [self.passages[step], self.passages[step + 1]]
    }
}

/// The map of one row on the coordinates, and the logarithm of its scale.
type Shortcut = (Pair<Panels>, f64);

pub(crate) struct Relay<'a> {
    pub workspace: &'a mut Workspace,
    /// A position is `None` if no cell takes it.
    pub passages: &'a [Option<Passage>],
    /// The law with a mass of 1 at every state.
    pub everywhere: Law,
    pub cut: f64,
    pub allowed_fringe: f64,
}

/// Several cells' vectors, one after another.
#[derive(Default)]
struct Buffers {
    coordinates: Pair<Vec<f64>>,
    laws: Pair<Vec<f64>>,
    /// The logarithm of the scale of each cell's likelihoods, unless they could not be worked out.
    log_scales: Vec<Option<f64>>,
}

impl<'a> Relay<'a> {
    pub(crate) fn run(&mut self, start: &Law, runners: &mut [Runner]) -> Result<()> {
        let (shortcuts, mut buffers) = (self.shortcuts(runners), Buffers::default());
        for runner in runners.iter_mut() {
            for (side, law) in [&start.mass, &start.fringe].into_iter().enumerate() {
                self.passage(runner.passages[0]).factors[side].collect(
                    self.level(),
                    law,
                    &mut runner.coordinates[side],
                );
            }
            self.normalise(runner, Some(0.0));
        }
        loop {
            self.workspace.propagator.meter.monitor.advance(0)?;
            runners.iter_mut().for_each(|runner| self.take_shortcuts(runner, &shortcuts, &mut buffers));
            let mut waiting: Vec<&mut Runner> = runners.iter_mut().filter(|runner| runner.is_running()).collect();
            if waiting.is_empty() {
                return Ok(());
            }
            waiting.sort_by_key(|runner| runner.around(runner.next));
            for group in waiting.chunk_by_mut(|a, b| a.around(a.next) == b.around(b.next)) {
                self.take_rows(group, &mut buffers);
            }
        }
    }

    fn level(&self) -> Level {
        self.workspace.propagator.level
    }

    fn passage(&self, position: u8) -> &'a Passage {
        self.passages[usize::from(position)].as_ref().expect("each step of a cell has its passage")
    }

    /// Takes the next row of each cell, all between the same two passages.
    fn take_rows(&mut self, group: &mut [&mut Runner], buffers: &mut Buffers) {
        for (side, packed) in buffers.coordinates.iter_mut().enumerate() {
            packed.clear();
            group.iter().for_each(|runner| packed.extend_from_slice(&runner.coordinates[side]));
        }
        let around = group[0].around(group[0].next);
        self.map(around, group.iter().map(|runner| runner.schedule.step(runner.next)), buffers);
        for (column, runner) in group.iter_mut().enumerate() {
            for (side, factors) in self.passage(around[1]).factors.iter().enumerate() {
                runner.coordinates[side].clear();
                runner.coordinates[side]
                    .extend(&buffers.coordinates[side][column * factors.width()..][..factors.width()]);
            }
            runner.next += 1;
            self.normalise(runner, buffers.log_scales[column]);
        }
    }

    /// Lets time pass and takes in a row, for each column of the buffers.
    fn map<'s>(&mut self, [from, to]: Pair<u8>, steps: impl Iterator<Item = Step<'s>>, buffers: &mut Buffers) {
        let (level, slots) = (self.level(), self.everywhere.mass.len());
        let Buffers { coordinates, laws, log_scales } = buffers;
        (0..2).for_each(|side| self.passage(from).factors[side].spread(level, &coordinates[side], &mut laws[side]));
        let (Workspace { propagator, updater, .. }, [mass, fringe]) = (&mut *self.workspace, &mut *laws);
        let columns = mass.chunks_exact_mut(slots).zip(fringe.chunks_exact_mut(slots));
        log_scales.clear();
        log_scales.extend(steps.zip(columns).map(|(step, (mass, fringe))| {
            if step.measurements.is_empty() {
                return Some(0.0);
            }
            let log_scale = updater.likelihoods_everywhere(propagator, &self.everywhere, &step).ok()?;
            weigh_signed(level, mass, fringe, &updater.factors);
            Some(log_scale)
        }));
        (0..2).for_each(|side| self.passage(to).factors[side].collect(level, &laws[side], &mut coordinates[side]));
    }

    fn take_shortcuts(&self, runner: &mut Runner, shortcuts: &[Shortcut], buffers: &mut Buffers) {
        while runner.is_running()
            && let Some(index) = runner.shortcuts[runner.next]
        {
            let (matrices, log_scale) = &shortcuts[usize::from(index)];
            for ((matrix, own), spare) in matrices.iter().zip(&mut runner.coordinates).zip(&mut buffers.coordinates) {
                matrix.multiply(self.level(), own, own.len(), spare);
                own.clone_from(spare);
            }
            runner.next += 1;
            self.normalise(runner, Some(*log_scale));
        }
    }

    /// Moves the total into the likelihood, and drops the cell if its fringe or its coming loss is too great.
    fn normalise(&self, runner: &mut Runner, log_scale: Option<f64>) {
        let (passage, [mass, fringe]) = (self.passage(runner.passages[runner.next]), &mut runner.coordinates);
        let [rank, rough_rank] = passage.factors.each_ref().map(|factors| factors.rank);
        let (total, scale) = (mass[rank], 1.0 / mass[rank]);
        mass.iter_mut().for_each(|value| *value *= scale);
        fringe.iter_mut().for_each(|value| *value *= scale);
        let share = fringe[rough_rank].abs();
        (fringe[rough_rank], fringe[rough_rank + 1]) = (1.0 + passage.roughness * share, mass[rank + 1].abs());

        // What was flushed from a smaller total could matter.
        let stands = total * self.cut > 1e10 * TINY && mass[rank + 1] <= self.cut && share <= self.allowed_fringe;
        let terms = runner.log_likelihood.zip(log_scale).filter(|_| stands);
        runner.log_likelihood = terms.map(|(sum, log_scale)| sum + (total.ln() + log_scale));
    }

    /// The matrices of the rows that occur often enough to pay for one. Each cell is told which steps have them.
    fn shortcuts(&mut self, runners: &mut [Runner]) -> Vec<Shortcut> {
        let (mut classes, mut known) = (Vec::<(Pair<u8>, Step, usize)>::new(), HashMap::new());
        let mut class_of = |around: Pair<u8>, step| {
            let class = *known.entry(digest(around, &step)).or_insert(classes.len());
            match classes.get_mut(class) {
                None => classes.push((around, step, 1)),
                Some((other, first, count)) if *other == around && are_alike(first, &step) => *count += 1,
                Some(_) => return None,
            }
            Some(class)
        };
        let mut members: Vec<Vec<Option<usize>>> = Vec::new();
        for runner in runners.iter() {
            let steps = runner.schedule.steps().enumerate().map(|(at, step)| (runner.around(at), step));
            let composes = |around: Pair<u8>| around.iter().all(|&position| self.passage(position).composes);
            members.push(steps.map(|(around, step)| composes(around).then(|| class_of(around, step))?).collect());
        }
        let mut shortcuts = Vec::new();
        let mut index_of = |&(around, step, count): &(Pair<u8>, Step, usize)| {
            let pays = count > 2 * self.passage(around[0]).factors[0].rank && shortcuts.len() < MAX_SHORTCUTS;
            shortcuts.push(pays.then(|| self.shortcut(around, step))??);
            Some(shortcuts.len() as u16 - 1)
        };
        let indices: Vec<Option<u16>> = classes.iter().map(&mut index_of).collect();
        for (runner, members) in runners.iter_mut().zip(members) {
            runner.shortcuts = members.into_iter().map(|class| indices[class?]).collect();
        }
        shortcuts
    }

    /// The map of a row, from what it does to each coordinate alone.
    fn shortcut(&mut self, around: Pair<u8>, step: Step) -> Option<Shortcut> {
        let [from, to] = around.map(|position| &self.passage(position).factors);
        let columns = from[0].inputs().max(from[1].inputs());
        let units = |width: usize| (0..columns * width).map(|at| f64::from(at / width == at % width)).collect();
        let mut buffers = Buffers { coordinates: from.each_ref().map(|one| units(one.width())), ..Buffers::default() };
        self.map(around, std::iter::repeat_n(step, columns), &mut buffers);
        let matrix = |side: usize| {
            let (images, width) = (&buffers.coordinates[side], to[side].width());
            Panels::new(width, from[side].inputs(), |row, column| images[column * width + row])
        };
        Some(([matrix(0), matrix(1)], buffers.log_scales[0]?))
    }
}

fn are_alike(a: &Step, b: &Step) -> bool {
    a.measurements == b.measurements && a.inputs.iter().eq(b.inputs) && a.held.iter().eq(b.held)
}

/// Equal for steps that are alike, and seldom for others.
fn digest(around: Pair<u8>, step: &Step) -> u64 {
    let values = step.measurements.iter().flat_map(|one| [one.observation as u64, one.value.to_bits()]);
    let words = values.chain(step.inputs.iter().map(|input| input.to_bits()));
    let mix = |digest: u64, word: u64| (digest.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    words.fold(mix(1, u16::from_le_bytes(around).into()), mix)
}
