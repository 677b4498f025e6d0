//! The forward and backward vectors of cells that share a set of states, as products over many cells at once.

use std::sync::Arc;

use cme_fsp::engine::{Dense, Distribution, Level, LowRank, Panels, weigh_signed};
use crn_model::Result;
use crn_model::engine::{Schedule, long_dot};

use super::flows::Outer;
use super::sums::Adjoint;
use crate::belief::Workspace;

/// The cells that go through the products together, if their vectors fit in so many bytes.
const GROUP: (usize, usize) = (24, 64 << 20);

/// The cells that have come through one round of a batch.
pub(crate) struct SharedSet<'a> {
    pub start: Distribution,
    /// Where the start was cut.
    pub cut: f64,
    /// The propagator of each kind of step that some cell takes, with its thin factors if it has them.
    pub kinds: Vec<Option<(Arc<Dense>, Option<LowRank>)>>,
    /// Each with the kind of each of its steps, or `None` where that has no duration.
    pub cells: Vec<(&'a Schedule, Vec<Option<u8>>)>,
}

impl SharedSet<'_> {
    /// The bytes that the vectors of one cell take.
    pub(crate) fn bytes(slots: usize, steps: usize) -> usize {
        16 * slots * (steps + 1)
    }
}

/// A propagator or its transpose over all slots, as the matrices to apply in turn.
fn matrices(dense: &Dense, thin: Option<&LowRank>, slots: usize, transposed: bool) -> Vec<Panels> {
    let (mut member, n) = (vec![None; slots], dense.members.len());
    dense.members.iter().enumerate().for_each(|(index, &slot)| member[slot] = Some(index));
    let entry =
        |matrix: &[f64], slot: usize, column: usize| member[slot].map_or(0.0, |i: usize| matrix[column * n + i]);
    let Some(thin) = thin else {
        let whole = |row: usize, column: usize| member[column].map_or(0.0, |column| entry(&dense.matrix, row, column));
        return vec![Panels::new(slots, slots, |i, j| if transposed { whole(j, i) } else { whole(i, j) })];
    };
    let (first, second) = if transposed { (&thin.left, &thin.right) } else { (&thin.right, &thin.left) };
    vec![
        Panels::new(thin.rank(), slots, |k, slot| entry(first, slot, k)),
        Panels::new(slots, thin.rank(), |slot, k| entry(second, slot, k)),
    ]
}

/// Takes each cell's vector through the matrices of its step `at`.
fn apply(
    level: Level,
    kinds: &[Vec<Panels>],
    cells: &[(&Schedule, Vec<Option<u8>>)],
    at: usize,
    vectors: &mut [f64],
    buffers: &mut [Vec<f64>; 2],
) {
    let slots = vectors.len() / cells.len();
    for (kind, matrices) in kinds.iter().enumerate() {
        let members = || (0..cells.len()).filter(|&cell| cells[cell].1.get(at) == Some(&Some(kind as u8)));
        let ([packed, products], mut stride) = (&mut *buffers, slots);
        packed.clear();
        members().for_each(|cell| packed.extend_from_slice(&vectors[cell * slots..][..slots]));
        for matrix in matrices.iter().filter(|_| members().next().is_some()) {
            matrix.multiply(level, packed, stride, products);
            std::mem::swap(packed, products);
            stride = matrix.height();
        }
        members()
            .zip(packed.chunks_exact(slots))
            .for_each(|(cell, product)| vectors[cell * slots..][..slots].copy_from_slice(product));
    }
}

/// Adds the cells of a round to the sums, in at most about `memory` bytes.
pub(crate) fn add_batch(adjoint: &mut Adjoint, workspace: &mut Workspace, set: SharedSet, memory: usize) -> Result<()> {
    let SharedSet { start, cut, kinds, cells } = set;
    let Some(steps) = cells.iter().map(|cell| cell.1.len()).max() else { return Ok(()) };
    let (level, slots) = (workspace.propagator.level, start.mass.len());
    let [onward, back] = [false, true].map(|transposed| {
        let of = |(dense, thin): &(Arc<Dense>, Option<LowRank>)| matrices(dense, thin.as_ref(), slots, transposed);
        Vec::from_iter(kinds.iter().map(|kind| kind.as_ref().map(of).unwrap_or_default()))
    });
    let mut outers: Vec<Option<Outer>> =
        kinds.iter().map(|kind| Some(Outer::new(Arc::clone(&kind.as_ref()?.0)))).collect();
    let valid = workspace
        .updater
        .counts(&workspace.propagator, &start)
        .grid
        .valid
        .iter()
        .map(|&valid| f64::from(valid))
        .collect();
    let everywhere = Distribution { mass: valid, ..start.site() };
    let mut at_start = Distribution { mass: vec![0.0; slots], ..start.site() };
    // For each step and cell, the filter before the step, and the row's likelihood over its predictive density.
    let (mut filters, mut factors, mut buffers, mut smoothed) =
        (Vec::new(), Vec::new(), Default::default(), vec![0.0; slots]);

    for group in cells.chunks((GROUP.1.min(memory) / SharedSet::bytes(slots, steps)).clamp(1, GROUP.0)) {
        let (width, running) =
            (group.len() * slots, |at: usize| group.iter().enumerate().filter(move |cell| at < cell.1.1.len()));
        filters.resize(filters.len().max((steps + 1) * width), 0.0);
        factors.resize(factors.len().max(steps * width), 0.0);
        filters[..width].chunks_exact_mut(slots).for_each(|filter| filter.copy_from_slice(&start.mass));
        for at in 0..steps {
            workspace.propagator.meter.monitor.advance(0)?;
            filters.copy_within(at * width..(at + 1) * width, (at + 1) * width);
            let after = &mut filters[(at + 1) * width..][..width];
            apply(level, &onward, group, at, after, &mut buffers);
            for (cell, step) in
                running(at).map(|(cell, own)| (cell, own.0.step(at))).filter(|one| !one.1.measurements.is_empty())
            {
                workspace.updater.likelihoods_everywhere(&workspace.propagator, &everywhere, &step)?;
                let (filter, factors) =
                    (&mut after[cell * slots..][..slots], &mut factors[at * width + cell * slots..][..slots]);
                let scale = long_dot(filter, &workspace.updater.factors).recip();
                factors.iter_mut().zip(&workspace.updater.factors).for_each(|(factor, own)| *factor = scale * own);
                weigh_signed(level, filter, &mut [], factors);
            }
        }
        // With those factors, the product of each backward vector with its filter stays 1.
        let mut backward = everywhere.mass.repeat(group.len());
        for at in (0..steps).rev() {
            workspace.propagator.meter.monitor.advance(0)?;
            for (cell, (schedule, own)) in running(at) {
                let (step, later, offset) =
                    (schedule.step(at), &mut backward[cell * slots..][..slots], at * width + cell * slots);
                if !step.measurements.is_empty() {
                    smoothed
                        .iter_mut()
                        .zip(later.iter().zip(&filters[offset + width..]))
                        .for_each(|(p, (b, a))| *p = a * b);
                    adjoint.measurements(workspace, &everywhere, &smoothed, &step)?;
                    weigh_signed(level, later, &mut [], &factors[offset..][..slots]);
                }
                if let Some(outer) = own[at].and_then(|kind| outers[usize::from(kind)].as_mut()) {
                    outer.push(&filters[offset..][..slots], later);
                }
            }
            apply(level, &back, group, at, &mut backward, &mut buffers);
        }
        backward.chunks_exact(slots).for_each(|own| crn_linalg::add_scaled(1.0, own, &mut at_start.mass));
    }
    for (outer, (dense, _)) in outers.into_iter().flatten().zip(kinds.iter().flatten()) {
        let generator = workspace.propagator.generator(&start, dense.setting.conditions())?;
        adjoint.flows.of(generator, &start.base).outers.push(outer);
    }
    adjoint.start(&mut workspace.propagator, (&cells[0].0.origin, cut), &at_start, cells.len() as f64)
}
