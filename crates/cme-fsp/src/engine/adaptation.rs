//! When the set of states grows, shrinks and turns.

use std::sync::Arc;

use crn_model::Result;

use super::{Distribution, Limits, Meter, Scheme, Setting};

/// What a run has learnt about its own needs. A copy taken beside a distribution replays exactly the same choices.
#[derive(Clone, Debug, Default)]
pub struct Adaptation {
    /// Whether the set may only grow, on the axes that it has.
    pub keeps_all: bool,
    radius: usize,
    /// By what share the greatest rate has lately risen during a series.
    pub(super) speeding: f64,
    terms_since_growth: usize,
    terms_since_shrinking: usize,
    /// How often shrinking has proved premature, and the size before it.
    regrets: u32,
    tiles_before_shrinking: usize,
    tiles_when_oriented: usize,
    /// The latest step, and the work that has gone into steps just like it.
    pub(super) repeated: Option<(Arc<Setting>, f64, f64)>,
    pub(super) krylov_span: Option<f64>,
    pub(super) smooth_span: Option<f64>,
}

impl Adaptation {
    /// How far to grow: further when the set has only just grown, since each growth rebuilds the generator.
    pub(super) fn next_radius(&mut self) -> usize {
        self.radius = match std::mem::take(&mut self.terms_since_growth) {
            0..16 => self.radius + self.radius / 2 + 1,
            16..128 => self.radius,
            _ => self.radius / 2,
        }
        .min(1 << 22);
        self.radius
    }

    pub(super) fn count_terms(&mut self, terms: usize) {
        self.terms_since_growth += terms;
        self.terms_since_shrinking += terms;
    }

    /// Now and then drops the tiles that the distribution has left, and turns the tiles to a better axis. Returns the
    /// mass dropped.
    pub(super) fn prune(
        &mut self,
        dist: &mut Distribution,
        limits: &Limits,
        meter: &Meter,
        scheme: Scheme,
        floor: f64,
    ) -> Result<f64> {
        let (tiles, mut dropped) = (dist.space.tiles(), 0.0);
        if self.keeps_all || !limits.walls.is_empty() {
            return Ok(dropped);
        }
        if self.terms_since_shrinking >= 300 << self.regrets {
            self.terms_since_shrinking = 0;
            dropped = dist.shrink(
                0.1 * floor,
                if matches!(scheme, Scheme::Series { .. } | Scheme::Varying { .. }) { 0.15 } else { 0.4 },
            );
            if dist.space.tiles() < tiles {
                // A set that has regrown to its old size and would shrink to its old size is breathing, not travelling.
                let premature =
                    self.tiles_before_shrinking.abs_diff(tiles) * 10 < tiles && dist.space.tiles() * 3 > tiles * 2;
                self.regrets = if premature { (self.regrets + 1).min(4) } else { self.regrets.saturating_sub(1) };
                self.tiles_before_shrinking = tiles;
            }
        }
        if tiles >= 2 * self.tiles_when_oriented.max(8) {
            dist.reorient(meter)?;
            self.tiles_when_oriented = dist.space.tiles();
        }
        Ok(dropped)
    }
}
