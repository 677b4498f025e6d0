//! Events and integrals over a stretch on which the rate laws change with time.
//!
//! The kernel proposes events at a bound on each propensity. One is kept with the chance that the propensity at its
//! time has of that bound (Lewis and Shedler 1979). The draw that picked the reaction also makes this choice.

use crn_model::{Error, ErrorKind, Interval, Symbol};
use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::lanes::{LANES, Row, VECTORS};
use crate::network::{Bound, Cause, Fault, fault};
use crate::rates;
use crate::smooth::{Coupled, Stretch, Timing, horner};

/// The positive nodes of 8-point Gauss-Legendre quadrature on [-1, 1], with their weights.
const QUADRATURE: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_27),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_48),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_26),
];

pub(crate) struct Thinning<'a> {
    level: Level,
    bound: Bound<'a>,
    stretch: &'a Stretch,
    /// The simulated reactions that depend on time.
    timed: Vec<usize>,
    /// The columns of a block, and then the parts of a coupled law.
    extended: Vec<Row>,
    results: Vec<Row>,
    /// How many proposed events did not happen.
    pub(crate) rejected: u64,
}

impl<'a> Thinning<'a> {
    pub(crate) fn new(level: Level, bound: Bound<'a>, stretch: &'a Stretch) -> Self {
        let network = bound.network;
        let timed = network.free.laws.clone().filter(|&j| !matches!(network.timings[j], Timing::Steady)).collect();
        Self {
            level,
            bound,
            stretch,
            timed,
            extended: Vec::new(),
            results: vec![Row::ZERO; network.results],
            rejected: 0,
        }
    }

    /// Whether an integral has a law that depends on time.
    pub(crate) fn integrates(&self) -> bool {
        let network = self.bound.network;
        let mut laws = network.integrals.iter().flat_map(|integral| integral.laws.clone());
        laws.any(|law| !matches!(network.timings[law], Timing::Steady))
    }

    /// Voids the `pick` of each lane whose event is rejected. The events are at this much time `left`.
    pub(crate) fn thin(
        &mut self,
        columns: &[Row],
        cumulative: &[Row],
        left: &Row,
        pick: &mut Row,
    ) -> Result<(), Box<Fault>> {
        let Self { level, bound, stretch, .. } = *self;
        for at in 0..self.timed.len() {
            let j = self.timed[at];
            let (low, high) = (if j == 0 { &Row::ZERO } else { &cumulative[j - 1] }, &cumulative[j]);
            match &bound.network.timings[j] {
                Timing::Factor(part) => {
                    self.rejected += dispatch!(level, simd => {
                        let shares = horner(simd, &stretch.curves[*part].shape, &positions(simd, stretch, left));
                        let mut rejected = 0;
                        for (v, share) in shares.into_iter().enumerate() {
                            let (low, high, point) = (low.get(simd, v), high.get(simd, v), pick.get(simd, v));
                            let fails = point.simd_lt(high) & point.simd_ge(low) & (point - low).simd_ge((high - low) * share);
                            pick.set(v, fails.select(f64x8::splat(simd, f64::NAN), point));
                            rejected += fails.to_bitmask().count_ones();
                        }
                        u64::from(rejected)
                    });
                }
                Timing::Coupled(coupled) => {
                    let mut picked = *left;
                    picked
                        .fill_with(|k| if (low.0[k] <= pick.0[k]) & (pick.0[k] < high.0[k]) { left.0[k] } else { 0.0 });
                    let values = self.value(j, coupled, columns, left, &picked)?;
                    for k in (0..LANES).filter(|&k| picked.0[k] > 0.0) {
                        let fails = pick.0[k] - low.0[k] >= values.0[k];
                        pick.0[k] = if fails { f64::NAN } else { pick.0[k] };
                        self.rejected += u64::from(fails);
                    }
                }
                Timing::Steady => {}
            }
        }
        Ok(())
    }

    /// Adds to each integral its part over the time from `before` to `left`.
    pub(crate) fn integrate(&mut self, columns: &mut [Row], before: &Row, left: &Row) -> Result<(), Box<Fault>> {
        let Self { level, bound, stretch, .. } = *self;
        let mut time = *before;
        time.add(-1.0, left);
        for integral in &bound.network.integrals {
            for law in integral.laws.clone() {
                let (mut values, mut weight) = (Row::ZERO, time);
                match &bound.network.timings[law] {
                    Timing::Coupled(coupled) => {
                        for (node, weight) in QUADRATURE.into_iter().flat_map(|(x, weight)| [(-x, weight), (x, weight)])
                        {
                            let mut at = *left;
                            at.add(0.5 + 0.5 * node, &time);
                            values.add(0.5 * weight, &self.value(law, coupled, columns, &at, before)?);
                        }
                    }
                    timing => {
                        rates::evaluate(level, bound, law, (columns, before), &mut self.results, &mut values)?;
                        if let Timing::Factor(part) = timing {
                            weight = self.polynomial(&stretch.curves[*part].integral, left);
                            weight.add(-1.0, &self.polynomial(&stretch.curves[*part].integral, before));
                        }
                    }
                }
                let sum = &mut columns[integral.column];
                (0..LANES).for_each(|k| sum.0[k] += values.0[k] * weight.0[k] * integral.sign);
            }
        }
        Ok(())
    }

    /// A bound on the size of a law over the stretch, if it is a coupled one.
    pub(crate) fn majorant(&mut self, law: usize, columns: &[Row], left: &Row) -> Result<Option<Row>, Box<Fault>> {
        let Self { level, bound, stretch, .. } = *self;
        let Timing::Coupled(coupled) = &bound.network.timings[law] else { return Ok(None) };
        let (mut most, range) = (Row::ZERO, |k: usize| stretch.curves[coupled.parts[k]].range);
        if coupled.by_corners {
            for corner in 0..1 << coupled.parts.len() {
                let end = |k: usize| Row([if corner >> k & 1 == 0 { range(k).low } else { range(k).high }; LANES]);
                columns.clone_into(&mut self.extended);
                self.extended.extend((0..coupled.parts.len()).map(end));
                let values = coupled.formula.row(level, &self.extended, bound.constants, &mut self.results);
                let so_far = most;
                most.fill_with(|k| if values.0[k].abs() <= so_far.0[k] { so_far.0[k] } else { values.0[k].abs() });
            }
            return Ok(Some(most));
        }
        let can_fire = |lane: usize| coupled.reactants.iter().all(|&(i, n)| columns[i].0[lane] >= f64::from(n));
        for lane in (0..LANES).filter(|&lane| left.0[lane] > 0.0 && can_fire(lane)) {
            let range = coupled.expression.range_with(|symbol| match symbol {
                Symbol::Species(i) if i >= columns.len() => range(i - columns.len()),
                Symbol::Species(i) => Interval::point(columns[i].0[lane]),
                Symbol::Parameter(i) => Interval::point(bound.binding.parameters[i]),
                Symbol::Input(i) => Interval::point(bound.binding.inputs[i]),
                _ => Interval::point(f64::NAN),
            });
            most.0[lane] = range.high.max(-range.low);
            if !most.0[lane].is_finite() {
                let model = &bound.network.model;
                let name = model.reactions()[bound.network.reactions[law]].name();
                let state = model.declared().describe_state(|i| columns[i].0[lane]);
                let error = Error::new(
                    ErrorKind::Model,
                    format!("no bound in time was found for the propensity of `{name}` at {state}"),
                )
                .with_help(
                    "look for a division by zero; or write it as a function of time times a function of the state",
                );
                return Err(fault(Cause::Refused(Box::new(error)), columns, left, lane));
            }
        }
        Ok(Some(most))
    }

    /// A coupled law at this much time `left`, in the lanes where `wanted` is positive.
    fn value(
        &mut self,
        law: usize,
        coupled: &Coupled,
        columns: &[Row],
        left: &Row,
        wanted: &Row,
    ) -> Result<Row, Box<Fault>> {
        columns.clone_into(&mut self.extended);
        for curve in coupled.parts.iter().map(|&part| &self.stretch.curves[part]) {
            let (mut row, Interval { low, high }) = (self.polynomial(&curve.shape, left), curve.range);
            row.0.iter_mut().for_each(|x| {
                *x = if *x < low {
                    low
                } else if *x > high {
                    high
                } else {
                    *x
                }
            });
            self.extended.push(row);
        }
        let mut values = coupled.formula.row(self.level, &self.extended, self.bound.constants, &mut self.results);
        rates::validate(self.bound, law, (columns, wanted), &mut values).map(|()| values)
    }

    fn polynomial(&self, powers: &[f64], left: &Row) -> Row {
        let mut row = Row::ZERO;
        dispatch!(self.level, simd => {
            for (v, value) in horner(simd, powers, &positions(simd, self.stretch, left)).into_iter().enumerate() {
                row.set(v, value);
            }
        });
        row
    }
}

/// Where on the stretch each lane is, from -1 to 1.
#[inline(always)]
fn positions<S: Simd>(simd: S, stretch: &Stretch, left: &Row) -> [f64x8<S>; VECTORS] {
    let (mut x, slope) = ([f64x8::splat(simd, 1.0); VECTORS], 2.0 / stretch.duration);
    for (v, x) in x.iter_mut().enumerate() {
        *x -= left.get(simd, v) * slope;
    }
    x
}
