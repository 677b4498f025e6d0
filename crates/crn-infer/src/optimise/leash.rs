//! A climb of the likelihood alone that does not run off along a ridge.
//!
//! A likelihood may creep up for ever as counts or rates grow, and a filter gets ever slower there. So values far above
//! their start pay a slight toll, which ends such a climb when it has about as little left to gain. A value that the toll
//! holds back for any other reason is let go.

use super::polish::{Summit, polish};
use super::profile::Walk;
use crate::ellipsoid::Ellipsoid;
use crate::surface::{Height, Point, Surface};

/// How far above its anchor a coordinate goes for free, at first and once it has been let go.
const SLACK: [f64; 2] = [3.0, 7.0];

/// The toll on each unit far beyond.
const TOLL: f64 = 0.03;

/// The default holds nothing.
#[derive(Default)]
pub(crate) struct Leash {
    /// Where the toll on each coordinate begins.
    ceilings: Vec<f64>,
}

/// A surface less the toll.
pub(crate) struct Leashed<'a> {
    leash: &'a Leash,
    inner: &'a dyn Surface,
}

impl Leashed<'_> {
    pub(crate) fn holds(&self, point: &Point) -> bool {
        self.leash.holds(point)
    }
}

impl Surface for Leashed<'_> {
    fn sample(&self, position: &[f64], seed: u64) -> Height {
        let height = self.inner.sample(position, seed);
        Height { total: height.total - self.leash.toll(position), ..height }
    }

    fn halted(&self) -> bool {
        self.inner.halted()
    }
}

impl Leash {
    /// A leash from `anchor`, on the coordinates for which `applies` holds.
    pub(crate) fn new(anchor: &[f64], applies: impl Fn(usize) -> bool) -> Self {
        let ceiling = |(index, x): (usize, &f64)| if applies(index) { x + SLACK[0] } else { f64::INFINITY };
        Self { ceilings: anchor.iter().enumerate().map(ceiling).collect() }
    }

    pub(crate) fn on<'a>(&'a self, inner: &'a dyn Surface) -> Leashed<'a> {
        Leashed { leash: self, inner }
    }

    fn toll(&self, position: &[f64]) -> f64 {
        position.iter().zip(&self.ceilings).map(|(x, ceiling)| TOLL * ((x - ceiling).max(0.0).hypot(1.0) - 1.0)).sum()
    }

    pub(crate) fn holds(&self, point: &Point) -> bool {
        self.toll(&point.position) > 0.0
    }

    /// A point with its height on the leashed surface.
    pub(crate) fn charge(&self, point: Point) -> Point {
        Point { height: point.height - self.toll(&point.position), ..point }
    }

    /// A point of the leashed surface, with its true height.
    pub(crate) fn refund(&self, point: &Point) -> Point {
        Point { position: point.position.clone(), height: point.height + self.toll(&point.position) }
    }

    /// By how much another point must beat `top` to be worth a new climb. A creep leaves about one toll to gain.
    pub(crate) fn margin(&self, top: &Point) -> f64 {
        if self.holds(top) { 3.0 * TOLL } else { 0.005 }
    }

    /// Gives the usual slack above a new starting point.
    pub(crate) fn lengthen(&mut self, start: &Point) {
        self.ceilings.iter_mut().zip(&start.position).for_each(|(ceiling, x)| *ceiling = ceiling.max(x + SLACK[0]));
    }

    /// Polishes from `top`. All heights are the true ones.
    pub(crate) fn climb(&mut self, surface: &dyn Surface, mut top: Point, guess: &Ellipsoid, budget: usize) -> Summit {
        let mut shape = guess.clone();
        loop {
            let mut summit = polish(&self.on(surface), self.charge(top), &shape, budget);
            summit.top = self.refund(&summit.top);
            let before = self.ceilings.clone();
            for (index, (ceiling, &x)) in self.ceilings.iter_mut().zip(&summit.top.position).enumerate() {
                if x > *ceiling && !surface.halted() && !creeps(surface, &summit, index) {
                    *ceiling = x + SLACK[1];
                }
            }
            // Positions end at 700, so the ceilings cannot rise for ever.
            if self.ceilings == before {
                return summit;
            }
            (top, shape) = (summit.top, summit.curvature.shape.resized(|length| length.min(1.5)));
        }
    }
}

/// Whether the profile of a coordinate goes on rising, but ever less. If it falls there is a true maximum near, and if it
/// rises ever more this is the foot of a hill.
fn creeps(surface: &dyn Surface, summit: &Summit, index: usize) -> bool {
    let rise = |step: f64| {
        let point = Walk::new(surface, &summit.top, &summit.curvature.shape, index).advance(step);
        point.map_or(f64::NEG_INFINITY, |point| point.height - summit.top.height)
    };
    let ahead = rise(1.0);
    ahead > -0.01 && ahead <= -rise(-1.0)
}
