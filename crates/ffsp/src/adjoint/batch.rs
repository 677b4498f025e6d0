//! The backward pass of cells that share a set of states, as products over many cells at once.

use std::sync::Arc;

use cme_fsp::engine::{Dense, Distribution, LowRank, Panels, weigh_signed};
use crn_model::Result;
use crn_model::engine::{Schedule, long_dot};

use super::flows::Outer;
use super::sums::Adjoint;
use crate::belief::Workspace;
use crate::factored_step::FactoredStep;

/// The cells that go through the products together.
const GROUP: usize = 24;

/// The cells that have come through one round of a batch.
pub(crate) struct SharedSet<'a> {
    pub start: Distribution,
    /// Where the start was cut.
    pub cut: f64,
    /// Each kind of step that some cell takes, and last the step of no duration.
    pub kinds: Vec<Option<FactoredStep>>,
    pub cells: Vec<SharedCell<'a>>,
}

/// What the forward pass has left of a cell.
pub(crate) struct SharedCell<'a> {
    /// Its position in the batch.
    pub index: usize,
    pub schedule: &'a Schedule,
    /// The kind of each step.
    pub kinds: Vec<u8>,
    /// The coordinates of the filter before each step, one after another.
    pub history: Vec<f64>,
}

/// The transpose of a propagator over all slots, as the matrices to apply in turn.
fn transposed(dense: &Dense, thin: Option<&LowRank>, slots: usize) -> Vec<Panels> {
    let (mut member, n) = (vec![None; slots], dense.members.len());
    dense.members.iter().enumerate().for_each(|(index, &slot)| member[slot] = Some(index));
    let entry =
        |matrix: &[f64], slot: usize, column: usize| member[slot].map_or(0.0, |i: usize| matrix[column * n + i]);
    match thin {
        None => vec![Panels::new(slots, slots, |i, j| member[i].map_or(0.0, |column| entry(&dense.matrix, j, column)))],
        Some(thin) => vec![
            Panels::new(thin.rank(), slots, |k, slot| entry(&thin.left, slot, k)),
            Panels::new(slots, thin.rank(), |slot, k| entry(&thin.right, slot, k)),
        ],
    }
}

/// Adds the cells of a round to the sums, with the weights that they have in the batch.
pub(crate) fn add_batch(
    adjoint: &mut Adjoint,
    workspace: &mut Workspace,
    set: SharedSet,
    weights: &[f64],
) -> Result<()> {
    let SharedSet { start, cut, kinds, mut cells } = set;
    let Some(origin) = cells.first().map(|cell| &cell.schedule.origin) else { return Ok(()) };
    let (level, slots) = (workspace.propagator.level, start.mass.len());
    let moving =
        || kinds.iter().map(|kind| kind.as_ref().and_then(|kind| Some((kind.dense.as_ref()?, kind.thin.as_ref()))));
    let back =
        Vec::from_iter(moving().map(|kind| kind.map_or(Vec::new(), |(dense, thin)| transposed(dense, thin, slots))));
    let mut outers = Vec::from_iter(moving().map(|kind| Some(Outer::new(Arc::clone(kind?.0)))));
    let counts = workspace.updater.counts(&workspace.propagator, &start);
    let everywhere =
        Distribution { mass: counts.grid.valid.iter().map(|&valid| f64::from(valid)).collect(), ..start.site() };
    let mut at_start = Distribution { mass: vec![0.0; slots], ..start.site() };
    let [mut packed, mut filters, mut products] = [(); 3].map(|()| Vec::new());
    let mut smoothed = vec![0.0; slots];

    for group in cells.chunks_mut(GROUP) {
        // Each cell's backward vector at the two ends of the step that it has last retraced. Their products with the
        // filter there are its weight.
        let last = |cell: &SharedCell| {
            let weight = weights[cell.index];
            everywhere.mass.iter().map(move |one| one * weight)
        };
        let (mut earlier, mut later) = (Vec::from_iter(group.iter().flat_map(last)), vec![0.0; group.len() * slots]);
        for at in (0..group.iter().map(|cell| cell.schedule.len()).max().unwrap_or(0)).rev() {
            workspace.propagator.meter.monitor.advance(0)?;
            for (kind, factors) in
                kinds.iter().enumerate().filter_map(|(k, step)| Some((k, &step.as_ref()?.factors[0])))
            {
                let takes =
                    |&cell: &usize| at < group[cell].schedule.len() && usize::from(group[cell].kinds[at]) == kind;
                let members = Vec::from_iter((0..group.len()).filter(takes));
                if members.is_empty() {
                    continue;
                }
                packed.clear();
                for &cell in &members {
                    let history = &mut group[cell].history;
                    packed.extend(history.drain(history.len() - factors.width()..));
                }
                factors.spread(level, &packed, &mut filters);
                packed.clear();
                for (&cell, filter) in members.iter().zip(filters.chunks_exact_mut(slots)) {
                    let (step, backward) = (group[cell].schedule.step(at), &mut earlier[cell * slots..][..slots]);
                    if !step.measurements.is_empty() {
                        workspace.updater.likelihoods_everywhere(&workspace.propagator, &everywhere, &step)?;
                        let likelihoods = &mut workspace.updater.factors;
                        let scale = long_dot(filter, likelihoods).recip();
                        likelihoods.iter_mut().for_each(|factor| *factor *= scale);
                        smoothed.copy_from_slice(backward);
                        weigh_signed(level, filter, backward, likelihoods);
                        weigh_signed(level, &mut smoothed, &mut [], filter);
                        adjoint.measurements(workspace, &everywhere, &smoothed, &step)?;
                    }
                    let later = &mut later[cell * slots..][..slots];
                    outers[usize::from(group[cell].kinds[at + 1])]
                        .iter_mut()
                        .for_each(|outer| outer.push(filter, later));
                    later.copy_from_slice(backward);
                    packed.extend_from_slice(backward);
                }
                let mut stride = slots;
                for matrix in &back[kind] {
                    matrix.multiply(level, &packed, stride, &mut products);
                    std::mem::swap(&mut packed, &mut products);
                    stride = matrix.height();
                }
                for (&cell, product) in members.iter().zip(packed.chunks_exact(slots)) {
                    earlier[cell * slots..][..slots].copy_from_slice(product);
                }
            }
        }
        for ((cell, earlier), later) in group.iter().zip(earlier.chunks_exact(slots)).zip(later.chunks_exact(slots)) {
            outers[usize::from(cell.kinds[0])].iter_mut().for_each(|outer| outer.push(&start.mass, later));
            crn_linalg::add_scaled(1.0, earlier, &mut at_start.mass);
        }
    }
    for (outer, (dense, _)) in outers.into_iter().flatten().zip(moving().flatten()) {
        let generator = workspace.propagator.generator(&start, dense.setting.conditions())?;
        adjoint.flows.of(generator, &start.base).outers.push(outer);
    }
    adjoint.start(
        &mut workspace.propagator,
        (origin, cut),
        &at_start,
        cells.iter().map(|cell| weights[cell.index]).sum(),
    )
}
