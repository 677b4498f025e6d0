//! A step on a shared set of states, as matrices that act on a few coordinates for each cell.
//!
//! The propagator is a product `spread · collect`, of two thin factors where it has a low rank, and otherwise of itself
//! and the identity. Between rows a cell keeps only `collect` times its distribution.
//!
//! The fringe is linear here. Each step adds to it the most that the propagator can be wrong by at each state, and at
//! each state on the border of the set a large multiple of the mass that has left.

use std::sync::Arc;

use cme_fsp::engine::{Dense, FRINGE, Generator, LANES, Level, LowRank, Panels, ROUGH};
use crn_model::engine::long_dot;

/// The two vectors of a cell: its mass, and its fringe.
pub(crate) type Pair<T> = [T; 2];

/// How one vector gets through a step.
///
/// Its coordinates are followed by two sums over its distribution: the total, and what the step will lose. In the
/// fringe they are then replaced by the weights of the two errors that the step adds.
pub(crate) struct Factors {
    pub rank: usize,
    /// Each is `None` for the identity.
    spread: Option<Panels>,
    collect: Option<Panels>,
    /// For each slot, the most that the step loses of it.
    lost: Vec<f64>,
}

impl Factors {
    /// The length of the coordinates with their sums.
    pub(crate) fn width(&self) -> usize {
        (self.rank + 2).next_multiple_of(LANES)
    }

    /// How many of those a step reads.
    pub(crate) fn inputs(&self) -> usize {
        self.spread.as_ref().map_or(self.rank, Panels::columns)
    }

    /// The distributions after the step, from coordinates that follow each other.
    pub(crate) fn spread(&self, level: Level, coordinates: &[f64], laws: &mut Vec<f64>) {
        match &self.spread {
            Some(matrix) => matrix.multiply(level, coordinates, self.width(), laws),
            None => {
                laws.clear();
                coordinates.chunks_exact(self.width()).for_each(|one| laws.extend_from_slice(&one[..self.rank]));
            }
        }
    }

    /// The coordinates of distributions before the step.
    pub(crate) fn collect(&self, level: Level, laws: &[f64], coordinates: &mut Vec<f64>) {
        if let Some(matrix) = &self.collect {
            return matrix.multiply(level, laws, self.lost.len(), coordinates);
        }
        coordinates.clear();
        let ones = vec![1.0; self.rank];
        for law in laws.chunks_exact(self.rank) {
            coordinates.extend_from_slice(law);
            coordinates.extend([long_dot(law, &ones), long_dot(law, &self.lost)]);
            coordinates.resize(coordinates.len().next_multiple_of(LANES), 0.0);
        }
    }
}

/// One kind of step.
pub(crate) struct FactoredStep {
    pub factors: Pair<Factors>,
    /// `None` for a step of no duration.
    pub dense: Option<Arc<Dense>>,
    pub thin: Option<LowRank>,
    /// Whether the factors are thin, and so well behaved that those of two steps may be multiplied together beforehand.
    pub composes: bool,
    /// The rough factors of the fringe add an error of their own, of this weight for each unit of fringe.
    pub roughness: f64,
}

impl FactoredStep {
    /// A step of no duration.
    pub(crate) fn still(slots: usize) -> Self {
        let identity = || Factors { rank: slots, spread: None, collect: None, lost: vec![0.0; slots] };
        Self { factors: [identity(), identity()], dense: None, thin: None, composes: false, roughness: 0.0 }
    }

    /// A step by a dense propagator, or by its thin factors. Those may be good enough for the fringe alone.
    pub(crate) fn new(generator: &Generator, dense: &Arc<Dense>, low_rank: Option<LowRank>) -> Self {
        let (slots, states) = (generator.slots(), dense.members.len());
        let (mut member, mut lost, mut border) = (vec![None; slots], vec![0.0; slots], vec![0.0; slots]);
        for (index, &slot) in dense.members.iter().enumerate() {
            (member[slot], lost[slot]) = (Some(index), dense.lost[index]);
        }
        generator.exits().for_each(|slot| border[slot] = FRINGE);
        let entry =
            |matrix: &[f64], slot: usize, column: usize| member[slot].map_or(0.0, |i| matrix[column * states + i]);
        let factors = [false, true].map(|is_fringe| {
            let thin = low_rank.as_ref().filter(|thin| is_fringe || thin.is_accurate);
            let rank = thin.map_or(slots, |thin| if is_fringe { thin.rough_rank } else { thin.rank() });
            let spread = Panels::new(slots, rank + 2 * usize::from(is_fringe), |slot, column| match thin {
                _ if column == rank => member[slot].map_or(0.0, |_| dense.floor),
                _ if column > rank => border[slot],
                Some(thin) => entry(&thin.left, slot, column),
                None => member[column].map_or(0.0, |column| entry(&dense.matrix, slot, column)),
            });
            let collect = thin.map(|thin| {
                Panels::new(rank + 2, slots, |row, slot| match row.checked_sub(rank) {
                    None => entry(&thin.right, slot, row),
                    Some(0) => 1.0,
                    Some(_) => lost[slot],
                })
            });
            Factors { rank, spread: Some(spread), collect, lost: lost.clone() }
        });
        let roughness = low_rank.as_ref().map_or(0.0, |thin| ROUGH / thin.accuracy);
        let thin = low_rank.filter(|thin| thin.is_accurate);
        let composes =
            thin.as_ref().is_some_and(|thin| thin.cancellation(dense).powi(2) * f64::EPSILON <= thin.accuracy);
        Self { factors, dense: Some(Arc::clone(dense)), thin, composes, roughness }
    }
}
