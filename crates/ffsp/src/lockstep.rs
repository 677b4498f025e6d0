//! The forward pass of many cells on one set of states.
//!
//! A row takes a cell from the coordinates of one [`FactoredStep`] to those of the next, by way of the distribution at
//! every state. Where many rows hold the same values, as blanks, small counts and readings cut off at zero do, that
//! whole map is formed once for the likelihood, as a small matrix.

use std::collections::HashMap;
use std::sync::Arc;

use cme_fsp::engine::{Distribution, FRINGE, Flow, Level, Panels, Scheme, TINY, rescale, weigh_signed};
use crn_model::Result;
use crn_model::engine::{Schedule, Step};

use crate::belief::{Belief, Stage, Workspace};
use crate::factored_step::{FactoredStep, Pair};
use crate::journal::Journal;
use crate::misfit::{Misfit, Predicted};
use crate::modes::TOO_DEEP;

/// The most rows that get a matrix of their own.
const MAX_ROW_MAPS: usize = 1024;

/// One cell, between two of its rows.
pub(crate) struct FactoredCell<'a> {
    pub schedule: &'a Schedule,
    /// The kind of each step, and a still one for the end.
    pub kinds: Vec<u8>,
    /// The map of each row that has one.
    row_maps: Vec<Option<u16>>,
    next: usize,
    coordinates: Pair<Vec<f64>>,
    /// The coordinates of the mass before each step, if a gradient is to follow.
    pub history: Option<Vec<f64>>,
    misfit: Option<Misfit>,
    /// `None` for the likelihood alone. Else the belief takes the rows, and keeps its own tests and likelihood.
    pub filter: Option<Box<(Belief, Journal<'a>)>>,
    /// `None` once the set has proved too small for the cell, or a row has failed.
    pub log_likelihood: Option<f64>,
}

impl<'a> FactoredCell<'a> {
    /// `kinds` are the kinds of the steps, with `still` standing for `None`.
    pub(crate) fn new(
        schedule: &'a Schedule,
        kinds: &[Option<u8>],
        still: u8,
        misfit: Option<Misfit>,
        filter: Option<Box<(Belief, Journal<'a>)>>,
    ) -> Self {
        let kinds = kinds.iter().map(|kind| kind.unwrap_or(still)).chain([still]).collect();
        let (row_maps, coordinates) = Default::default();
        Self {
            schedule,
            kinds,
            row_maps,
            next: 0,
            coordinates,
            history: None,
            misfit,
            filter,
            log_likelihood: Some(0.0),
        }
    }

    pub(crate) fn has_come_through(&self) -> bool {
        // Frames that did not fit would be replayed on the sets of a lone pass, which this cell never had.
        self.log_likelihood.is_some()
            && self.filter.as_ref().is_none_or(|both| both.1.frames.is_some() == both.1.looks_back)
    }

    fn is_running(&self) -> bool {
        self.log_likelihood.is_some() && self.next < self.schedule.len()
    }

    /// The kinds of step before and after a row.
    fn around(&self, step: usize) -> Pair<u8> {
        [self.kinds[step], self.kinds[step + 1]]
    }
}

/// The map of one row on the coordinates.
struct RowMap {
    matrices: Pair<Panels>,
    log_scale: f64,
    /// The row's measurements as each coordinate alone predicts them, if the cells test their fit.
    predicted: Vec<Predicted>,
}

pub(crate) struct Lockstep<'a> {
    pub workspace: &'a mut Workspace,
    /// A position is `None` if no cell takes it.
    pub kinds: &'a [Option<FactoredStep>],
    /// The distribution with a mass of 1 at every state.
    pub everywhere: Distribution,
    pub cut: f64,
    pub allowed_fringe: f64,
    /// `None` if the cells carry no tests of misfit.
    pub allowed_misfit: Option<f64>,
    /// Whether the cut is the deepest, so that a cell which fails those tests would gain nothing by a pass of its own.
    pub only_warns: bool,
}

/// Several cells' vectors, one after another.
#[derive(Default)]
struct Buffers {
    coordinates: Pair<Vec<f64>>,
    laws: Pair<Vec<f64>>,
    /// The logarithm of the scale of each cell's likelihoods, unless they could not be worked out.
    log_scales: Vec<Option<f64>>,
    /// The measurements of all cells in order, if they test their fit.
    predicted: Vec<Predicted>,
}

impl<'a> Lockstep<'a> {
    pub(crate) fn run(&mut self, start: &Distribution, cells: &mut [FactoredCell]) -> Result<()> {
        let (row_maps, mut buffers) = (self.row_maps(cells), Buffers::default());
        for cell in cells.iter_mut() {
            for (side, law) in [&start.mass, &start.fringe].into_iter().enumerate() {
                let factors = &self.factored(cell.kinds[0]).factors[side];
                factors.collect(self.level(), law, &mut cell.coordinates[side]);
            }
            self.normalise(cell, Some(0.0), &[]);
        }
        loop {
            self.workspace.propagator.meter.monitor.advance(0)?;
            cells.iter_mut().for_each(|cell| self.apply_row_maps(cell, &row_maps, &mut buffers));
            let mut waiting: Vec<&mut FactoredCell> = cells.iter_mut().filter(|cell| cell.is_running()).collect();
            if waiting.is_empty() {
                self.count_steps(cells);
                return Ok(());
            }
            waiting.sort_by_key(|cell| cell.around(cell.next));
            for group in waiting.chunk_by_mut(|a, b| a.around(a.next) == b.around(b.next)) {
                self.take_rows(group, &mut buffers);
            }
        }
    }

    fn count_steps(&self, cells: &[FactoredCell]) {
        self.workspace.tally.update(|work| {
            for (&kind, row_map) in cells.iter().flat_map(|cell| cell.kinds.iter().zip(&cell.row_maps).take(cell.next))
            {
                let factored = self.factored(kind);
                let is_thin = factored.factors[0].rank < self.everywhere.mass.len();
                work.mapped_steps += usize::from(row_map.is_some());
                work.thin_steps += usize::from(row_map.is_none() && is_thin);
                work.dense_steps += usize::from(factored.dense.is_some() && !is_thin);
            }
        });
    }

    fn level(&self) -> Level {
        self.workspace.propagator.level
    }

    fn factored(&self, position: u8) -> &'a FactoredStep {
        self.kinds[usize::from(position)].as_ref().expect("each step of a cell has its factors")
    }

    /// Takes the next row of each cell, all between the same two kinds of step.
    fn take_rows(&mut self, group: &mut [&mut FactoredCell], buffers: &mut Buffers) {
        for (side, packed) in buffers.coordinates.iter_mut().enumerate() {
            packed.clear();
            group.iter().for_each(|cell| packed.extend_from_slice(&cell.coordinates[side]));
        }
        let around = group[0].around(group[0].next);
        if group[0].filter.is_some() {
            self.spread(around[0], buffers);
            let ([mass, fringe], slots) = (&mut buffers.laws, self.everywhere.mass.len());
            let columns = mass.chunks_exact_mut(slots).zip(fringe.chunks_exact_mut(slots));
            buffers.log_scales =
                group.iter_mut().zip(columns).map(|(cell, both)| self.filter_row(cell, both.into())).collect();
            self.collect(around[1], buffers);
        } else {
            self.map(around, group.iter().map(|cell| cell.schedule.step(cell.next)), buffers);
        }
        let mut predicted = &buffers.predicted[..];
        for (column, cell) in group.iter_mut().enumerate() {
            for (side, factors) in self.factored(around[1]).factors.iter().enumerate() {
                cell.coordinates[side].clear();
                cell.coordinates[side]
                    .extend(&buffers.coordinates[side][column * factors.width()..][..factors.width()]);
            }
            let count = if predicted.is_empty() { 0 } else { cell.schedule.step(cell.next).measurements.len() };
            cell.next += 1;
            self.normalise(cell, buffers.log_scales[column], predicted.split_off(..count).unwrap_or_default());
        }
    }

    fn spread(&self, kind: u8, Buffers { coordinates, laws, .. }: &mut Buffers) {
        (0..2).for_each(|side| {
            self.factored(kind).factors[side].spread(self.level(), &coordinates[side], &mut laws[side])
        });
    }

    fn collect(&self, kind: u8, Buffers { coordinates, laws, .. }: &mut Buffers) {
        (0..2).for_each(|side| {
            self.factored(kind).factors[side].collect(self.level(), &laws[side], &mut coordinates[side])
        });
    }

    /// Gives a cell's belief the vectors from after its step, in place of a flow of its own, and has it take the row.
    /// Returns a scale of 1, as a logarithm, if the cell still stands.
    fn filter_row(&mut self, cell: &mut FactoredCell, [mass, fringe]: Pair<&mut [f64]>) -> Option<f64> {
        let (step, factored, level) =
            (cell.schedule.step(cell.next), self.factored(cell.kinds[cell.next]), self.level());
        let ((belief, journal), lost) = (cell.filter.as_deref_mut()?, cell.coordinates[0][mass.len() + 1]);
        // The monitor hears of a cell's rows only once the cell has come through.
        journal.counted = usize::MAX;
        let outcome = journal.record(&step, self.cut, |outputs| {
            if let Some(dense) = &factored.dense {
                let (before, law) = (outputs.copy(&belief.law), &mut belief.law);
                law.mass.copy_from_slice(mass);
                law.fringe.copy_from_slice(fringe);
                // Nothing is watched, so all but the lost mass is kept.
                let totals = rescale(level, &mut law.mass, &mut law.fringe, 1.0, FRINGE * dense.floor);
                let (setting, scheme, fringe) =
                    (Arc::clone(&dense.setting), Scheme::Dense { floor: dense.floor }, totals.fringe);
                let (log_kept, log_lost) = ((-lost).ln_1p(), (lost + totals.flushed).ln());
                let flow = Flow { setting, duration: dense.duration, scheme, log_kept, log_lost, fringe };
                belief.fringe = fringe;
                belief.certificate.iter_mut().for_each(|certificate| certificate.flow(&flow, law, &[]));
                outputs.push(before.map(|before| Stage::Flow(flow, before)));
            }
            belief.correct(self.workspace, &step, outputs)
        });
        mass.copy_from_slice(&belief.law.mass);
        fringe.copy_from_slice(&belief.law.fringe);
        let fits = belief
            .misfit
            .as_ref()
            .zip(self.allowed_misfit)
            .is_none_or(|(misfit, level)| misfit.passes(level).is_none());
        (outcome.is_ok() && fits && belief.fringe <= self.allowed_fringe).then_some(0.0)
    }

    /// Lets time pass and takes in a row, for each column of the buffers.
    fn map<'s>(&mut self, [from, to]: Pair<u8>, steps: impl Iterator<Item = Step<'s>>, buffers: &mut Buffers) {
        let (level, slots) = (self.level(), self.everywhere.mass.len());
        self.spread(from, buffers);
        let Buffers { laws, log_scales, predicted, .. } = buffers;
        predicted.clear();

        let (Workspace { propagator, updater, .. }, [mass, fringe]) = (&mut *self.workspace, &mut *laws);
        let columns = mass.chunks_exact_mut(slots).zip(fringe.chunks_exact_mut(slots));
        log_scales.clear();
        log_scales.extend(steps.zip(columns).map(|(step, (mass, fringe))| {
            if step.measurements.is_empty() {
                return Some(0.0);
            }
            if self.allowed_misfit.is_some() {
                updater.predict(propagator, &self.everywhere, mass, &step, predicted);
            }
            let log_scale = updater.likelihoods_everywhere(propagator, &self.everywhere, &step).ok()?;
            weigh_signed(level, mass, fringe, &updater.factors);
            Some(log_scale)
        }));
        self.collect(to, buffers);
    }

    fn apply_row_maps(&self, cell: &mut FactoredCell, row_maps: &[RowMap], buffers: &mut Buffers) {
        while cell.is_running()
            && let Some(index) = cell.row_maps[cell.next]
        {
            let RowMap { matrices, log_scale, predicted } = &row_maps[usize::from(index)];
            buffers.predicted.clear();
            if !predicted.is_empty() {
                let count = cell.schedule.step(cell.next).measurements.len();
                buffers.predicted.extend(predicted[..count].iter().map(|&one| Predicted { moments: [0.0; 2], ..one }));
                for (parts, weight) in predicted.chunks_exact(count).zip(&cell.coordinates[0][..matrices[0].columns()])
                {
                    for (sum, part) in buffers.predicted.iter_mut().zip(parts) {
                        sum.moments = [0, 1].map(|k| sum.moments[k] + weight * part.moments[k]);
                    }
                }
            }
            for ((matrix, own), spare) in matrices.iter().zip(&mut cell.coordinates).zip(&mut buffers.coordinates) {
                matrix.multiply(self.level(), own, own.len(), spare);
                own.clone_from(spare);
            }
            cell.next += 1;
            self.normalise(cell, Some(*log_scale), &buffers.predicted);
        }
    }

    /// Moves the total into the likelihood, and drops the cell if its fringe, its misfit or its coming loss is too
    /// great.
    fn normalise(&self, cell: &mut FactoredCell, log_scale: Option<f64>, row: &[Predicted]) {
        let (factored, [mass, fringe]) = (self.factored(cell.kinds[cell.next]), &mut cell.coordinates);
        let [rank, rough_rank] = factored.factors.each_ref().map(|factors| factors.rank);
        let (total, scale) = (mass[rank], 1.0 / mass[rank]);
        mass.iter_mut().for_each(|value| *value *= scale);
        fringe.iter_mut().for_each(|value| *value *= scale);
        if let Some(history) = cell.history.as_mut().filter(|_| cell.next < cell.schedule.len()) {
            history.extend_from_slice(&mass[..factored.factors[0].width()]);
        }
        let share = fringe[rough_rank].abs();
        // A belief marks its own fringe.
        let errors = (1.0 + factored.roughness * share, mass[rank + 1].abs());
        (fringe[rough_rank], fringe[rough_rank + 1]) = if cell.filter.is_some() { (0.0, 0.0) } else { errors };

        // What was flushed from a smaller total could matter.
        let mut stands = total * self.cut > 1e10 * TINY && mass[rank + 1] <= self.cut && share <= self.allowed_fringe;
        if let (Some(misfit), Some(level), Some(log_scale), [_, ..]) =
            (&mut cell.misfit, self.allowed_misfit, log_scale, row)
        {
            misfit.measure(row, total.ln() + log_scale, 0.0);
            if misfit.passes(level).is_some() {
                if self.only_warns {
                    self.workspace.propagator.meter.monitor.warn(vec![TOO_DEEP.into()]);
                    cell.misfit = None;
                }
                stands &= self.only_warns;
            }
        }
        let terms = cell.log_likelihood.zip(log_scale).filter(|_| stands);
        cell.log_likelihood = terms.map(|(sum, log_scale)| sum + (total.ln() + log_scale));
    }

    /// The matrices of the rows that occur often enough to pay for one. Each cell is told which steps have them.
    fn row_maps(&mut self, cells: &mut [FactoredCell]) -> Vec<RowMap> {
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
        for cell in cells.iter() {
            let steps = cell.schedule.steps().enumerate().map(|(at, step)| (cell.around(at), step));
            let composes = |around: Pair<u8>| around.iter().all(|&position| self.factored(position).composes);
            members.push(steps.map(|(around, step)| composes(around).then(|| class_of(around, step))?).collect());
        }
        let mut row_maps = Vec::new();
        let mut index_of = |&(around, step, count): &(Pair<u8>, Step, usize)| {
            let pays = count > 2 * self.factored(around[0]).factors[0].rank && row_maps.len() < MAX_ROW_MAPS;
            row_maps.push(pays.then(|| self.row_map(around, step))??);
            Some(row_maps.len() as u16 - 1)
        };
        let indices: Vec<Option<u16>> = classes.iter().map(&mut index_of).collect();
        for (cell, members) in cells.iter_mut().zip(members) {
            cell.row_maps = members.into_iter().map(|class| indices[class?]).collect();
        }
        row_maps
    }

    /// The map of a row, from what it does to each coordinate alone.
    fn row_map(&mut self, around: Pair<u8>, step: Step) -> Option<RowMap> {
        let [from, to] = around.map(|position| &self.factored(position).factors);
        let columns = from[0].inputs().max(from[1].inputs());
        let units = |width: usize| (0..columns * width).map(|at| f64::from(at / width == at % width)).collect();
        let mut buffers = Buffers { coordinates: from.each_ref().map(|one| units(one.width())), ..Buffers::default() };
        self.map(around, std::iter::repeat_n(step, columns), &mut buffers);
        if buffers.predicted.iter().any(|one| one.is_ranked) {
            return None;
        }
        let matrix = |side: usize| {
            let (images, width) = (&buffers.coordinates[side], to[side].width());
            Panels::new(width, from[side].inputs(), |row, column| images[column * width + row])
        };
        Some(RowMap {
            matrices: [matrix(0), matrix(1)],
            log_scale: buffers.log_scales[0]?,
            predicted: buffers.predicted,
        })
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
