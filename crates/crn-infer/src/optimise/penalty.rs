//! A penalty that keeps the search of a likelihood from running off along a ridge.
//!
//! A likelihood may rise for ever as counts or rates grow, and a filter gets ever slower there. So values far above
//! their start are penalised slightly, which ends such a search when it has about as little left to gain. Where the
//! penalty holds a value back for any other reason, it is relaxed.

use super::polish::{Optimum, polish};
use super::profile::Walk;
use crate::ellipsoid::Ellipsoid;
use crate::surface::{Adjusted, Point, Surface};

/// How far above its anchor a coordinate goes for free, at first and once the penalty is relaxed.
const FREE_RANGE: [f64; 2] = [3.0, 7.0];

/// The penalty on each unit far beyond.
const SLOPE: f64 = 0.03;

/// The default penalises nothing.
#[derive(Default)]
pub(crate) struct Penalty {
    /// Where the penalty on each coordinate begins.
    onsets: Vec<f64>,
}

impl Penalty {
    /// A penalty from `anchor`, on the coordinates for which `applies` holds.
    pub(crate) fn new(anchor: &[f64], applies: impl Fn(usize) -> bool) -> Self {
        let onset = |(index, x): (usize, &f64)| if applies(index) { x + FREE_RANGE[0] } else { f64::INFINITY };
        Self { onsets: anchor.iter().enumerate().map(onset).collect() }
    }

    /// `surface` less the penalty.
    pub(crate) fn on<'a>(&'a self, surface: &'a dyn Surface) -> Adjusted<'a> {
        Adjusted::new(surface, |position| -self.amount(position))
    }

    fn amount(&self, position: &[f64]) -> f64 {
        position.iter().zip(&self.onsets).map(|(x, onset)| SLOPE * ((x - onset).max(0.0).hypot(1.0) - 1.0)).sum()
    }

    pub(crate) fn is_active(&self, point: &Point) -> bool {
        self.amount(&point.position) > 0.0
    }

    /// A point with its log-density on the penalised surface.
    pub(crate) fn apply(&self, point: Point) -> Point {
        Point { logp: point.logp - self.amount(&point.position), ..point }
    }

    /// A point of the penalised surface, with its true log-density.
    pub(crate) fn remove(&self, point: &Point) -> Point {
        Point { position: point.position.clone(), logp: point.logp + self.amount(&point.position) }
    }

    /// By how much another point must beat `mode` to be worth a new search. An asymptote leaves about one slope to gain.
    pub(crate) fn margin(&self, mode: &Point) -> f64 {
        if self.is_active(mode) { 3.0 * SLOPE } else { 0.005 }
    }

    /// Gives the usual free range above a new starting point.
    pub(crate) fn relax(&mut self, start: &Point) {
        self.onsets.iter_mut().zip(&start.position).for_each(|(onset, x)| *onset = onset.max(x + FREE_RANGE[0]));
    }

    /// Polishes from `mode`. All log-densities are the true ones.
    pub(crate) fn maximise(
        &mut self,
        surface: &dyn Surface,
        mut mode: Point,
        guess: &Ellipsoid,
        budget: usize,
    ) -> Optimum {
        let mut shape = guess.clone();
        loop {
            let mut optimum = polish(&self.on(surface), self.apply(mode), &shape, budget);
            optimum.mode = self.remove(&optimum.mode);
            let before = self.onsets.clone();
            for (index, (onset, &x)) in self.onsets.iter_mut().zip(&optimum.mode.position).enumerate() {
                if x > *onset && !surface.halted() && !levels_off(surface, &optimum, index) {
                    *onset = x + FREE_RANGE[1];
                }
            }
            // Positions end at 700, so the onsets cannot rise for ever.
            if self.onsets == before {
                return optimum;
            }
            (mode, shape) = (optimum.mode, optimum.curvature.shape.resized(|length| length.min(1.5)));
        }
    }
}

/// Whether the profile of a coordinate goes on rising, but ever less. If it falls there is a true maximum near, and if it
/// rises ever more a maximum lies further on.
fn levels_off(surface: &dyn Surface, optimum: &Optimum, index: usize) -> bool {
    let rise = |step: f64| {
        let point = Walk::new(surface, &optimum.mode, &optimum.curvature.shape, index).advance(step);
        point.map_or(f64::NEG_INFINITY, |point| point.logp - optimum.mode.logp)
    };
    let ahead = rise(1.0);
    ahead > -0.01 && ahead <= -rise(-1.0)
}
