//! Profiles: the greatest log-density with one coordinate held fixed, followed outward from the maximum.

use super::lbfgs::{Ascent, Limits, lbfgs};
use crate::ellipsoid::Ellipsoid;
use crate::matrix::along;
use crate::surface::{LONGEST_STEP, LogDensity, Point, Surface};

/// A surface with one coordinate held.
pub(super) struct Slice<'a> {
    pub(super) surface: &'a dyn Surface,
    pub(super) index: usize,
    pub(super) value: f64,
}

impl Slice<'_> {
    fn embed(&self, rest: &[f64]) -> Vec<f64> {
        let mut position = rest.to_vec();
        position.insert(self.index, self.value);
        position
    }
}

impl Surface for Slice<'_> {
    fn sample(&self, position: &[f64], seed: u64) -> LogDensity {
        self.surface.sample(&self.embed(position), seed)
    }

    fn has_gradient(&self) -> bool {
        self.surface.has_gradient()
    }

    fn gradient(&self, position: &[f64], gradient: &mut [f64]) -> LogDensity {
        let mut all = vec![0.0; position.len() + 1];
        let logp = self.surface.gradient(&self.embed(position), &mut all);
        all.remove(self.index);
        gradient.copy_from_slice(&all);
        logp
    }

    fn steps(&self) -> Vec<usize> {
        let others = self.surface.steps().into_iter().filter(|&other| other != self.index);
        others.map(|other| other - usize::from(other > self.index)).collect()
    }

    fn halted(&self) -> bool {
        self.surface.halted()
    }
}

/// Follows the profile of coordinate `index` from `mode`, one step at a time.
#[derive(Clone)]
pub(crate) struct Walk<'a> {
    surface: &'a dyn Surface,
    index: usize,
    here: Point,
    /// How the coordinates move for a unit step of the held one.
    tangent: Vec<f64>,
    /// The inverse curvature of the other coordinates.
    shape: Ellipsoid,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(surface: &'a dyn Surface, mode: &Point, shape: &Ellipsoid, index: usize) -> Self {
        let covariance = shape.covariance();
        let tangent = covariance.row(index).iter().map(|c| c / covariance[(index, index)]).collect();
        Self { surface, index, here: mode.clone(), tangent, shape: shape.given(index) }
    }

    /// Moves the held coordinate by `step` and maximises over the others. Stays put if that point is rejected.
    pub(crate) fn advance(&mut self, step: f64) -> Option<Point> {
        self.advance_within(step, Limits::new(1e-4, 40 * (self.shape.size() + 1)))
    }

    /// The same, with these limits on the maximisation.
    pub(crate) fn advance_within(&mut self, step: f64, limits: Limits) -> Option<Point> {
        let slice = Slice { surface: self.surface, index: self.index, value: self.here.position[self.index] + step };
        let predicted = |share: f64| {
            let shifts: Vec<f64> = self.tangent.iter().map(|t| (t * step).clamp(-2.0, 2.0)).collect();
            let mut rest = along(&self.here.position, share, &shifts);
            rest.remove(self.index);
            slice.point(rest)
        };
        let start = [1.0, 0.0].into_iter().map(predicted).find(|point| point.logp.is_finite())?;
        let ascent = ascend(&slice, start, self.shape.clone(), limits);
        let next = Point { position: slice.embed(&ascent.mode.position), logp: ascent.mode.logp };
        if step != 0.0 {
            self.tangent = next.position.iter().zip(&self.here.position).map(|(new, old)| (new - old) / step).collect();
        }
        (self.here, self.shape) = (next.clone(), ascent.shape);
        (!self.surface.halted()).then_some(next)
    }

    /// Moves to a higher point on the side of `stride`, if it finds one, and says how far.
    ///
    /// The stride doubles until it leaves the present step of the surface, and then halves until it is back on it. So it
    /// cannot pass over the next step.
    fn rise(&mut self, mut stride: f64, limits: Limits) -> Option<f64> {
        let (level, mut has_fallen) = (3.0 * limits.tolerance, false);
        while (1e-9..=2.0 * LONGEST_STEP).contains(&stride.abs()) && !self.surface.halted() {
            let mut trial = self.clone();
            let gain = trial.advance_within(stride, limits).map_or(f64::NEG_INFINITY, |at| at.logp - self.here.logp);
            if gain > level {
                // The tangent over the edge of a step says nothing of the next move.
                (self.here, self.shape) = (trial.here, trial.shape);
                return Some(stride);
            } else if gain < -level {
                (stride, has_fallen) = (0.5 * stride, true);
            } else if has_fallen {
                break;
            } else {
                stride *= 2.0;
            }
        }
        None
    }
}

/// The nearest maximum. A coordinate with steps has no slope to follow, so its profile is climbed by a compass search
/// (Kolda, Lewis and Torczon, 2003).
pub(crate) fn ascend(surface: &dyn Surface, mode: Point, shape: Ellipsoid, limits: Limits) -> Ascent {
    const MOST_MOVES: usize = 200;
    let Some(&index) = surface.steps().first() else { return lbfgs(surface, mode, Some(shape), limits) };
    let mut walk = Walk::new(surface, &mode, &shape, index);
    walk.advance_within(0.0, limits);
    let (mut stride, mut moves) = (shape.covariance()[(index, index)].sqrt().min(0.5), 0);
    while moves < MOST_MOVES
        && let Some(taken) = walk.rise(stride, limits).or_else(|| walk.rise(-stride, limits))
    {
        (stride, moves) = ((2.0 * taken).clamp(-LONGEST_STEP, LONGEST_STEP), moves + 1);
    }
    Ascent { mode: walk.here, shape, converged: moves < MOST_MOVES }
}

/// One side of a profile.
pub(crate) struct ProfileSide {
    /// The held coordinate and the log-density, going outward.
    pub(crate) points: Vec<(f64, f64)>,
    /// Where the likelihood ratio passes the threshold, if it does.
    pub(crate) crossing: Option<f64>,
    /// The point nearest to that, on this side of any jump, or else the last.
    pub(crate) end: Point,
    /// Whether the profile had levelled out when the walk ended.
    pub(crate) level: bool,
}

/// Walks towards `limit` until the root of the likelihood ratio is well past `z`, or the profile is level beyond the
/// limit. The root is nearly linear in the coordinate, so it both paces the steps and places the crossing.
pub(crate) fn profile_side(
    surface: &dyn Surface,
    mode: &Point,
    shape: &Ellipsoid,
    index: usize,
    limit: f64,
    z: f64,
) -> ProfileSide {
    const PACE: f64 = 0.45;
    /// A root that is so near to `z` marks the crossing.
    const NEAR: f64 = 0.1;
    let sign = (limit - mode.position[index]).signum();
    let mut walk = Walk::new(surface, mode, shape, index);
    let first_step = (PACE * shape.covariance()[(index, index)].sqrt()).min(0.5);
    let mut step = first_step;
    let mut side = ProfileSide { points: Vec::new(), crossing: None, end: mode.clone(), level: false };
    let (mut last, mut last_root) = (mode.position[index], 0.0);
    let root_at = |point: &Point| (2.0 * (mode.logp - point.logp)).max(0.0).sqrt();
    let interpolate =
        |below: (f64, f64), above: (f64, f64)| below.0 + (above.0 - below.0) * (z - below.1) / (above.1 - below.1);
    for _ in 0..60 {
        let Some(point) = walk.advance(sign * step) else {
            step *= 0.25;
            if step < 1e-3 * first_step {
                break;
            }
            continue;
        };
        let (here, root) = (point.position[index], root_at(&point));
        side.points.push((here, point.logp));
        if side.crossing.is_none() && root < z + NEAR {
            side.end = point;
        }
        if side.crossing.is_none() && root >= z {
            // One more point, where a straight line puts the crossing, is enough unless the profile jumps.
            let (mut below, mut above) = ((last, last_root), (here, root));
            for attempt in 0..10 {
                let guess = if attempt == 0 { interpolate(below, above) } else { 0.5 * (below.0 + above.0) };
                let Some(closer) = (guess != here).then(|| walk.clone().advance(guess - here)).flatten() else { break };
                let closer_root = root_at(&closer);
                *(if closer_root >= z { &mut above } else { &mut below }) = (guess, closer_root);
                if closer_root < z + NEAR {
                    side.end = closer;
                }
                if (closer_root - z).abs() < NEAR {
                    break;
                }
            }
            side.crossing = Some(interpolate(below, above));
        }
        side.level = sign * (here - limit) > 0.0 && root - last_root < 0.05;
        if root > z + PACE || side.level {
            break;
        }
        step = (step * (PACE / (root - last_root).max(1e-9)).clamp(0.3, 2.0)).min(1.0);
        (last, last_root) = (here, root);
    }
    side
}
