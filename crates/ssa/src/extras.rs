//! What a firing in lanes does beyond its fixed change: it may be thinned out, add bursts, and set triggers off.

use crn_numerics::dispatch;
use fearless_simd::{Level, f64x8, prelude::*};

use crate::bursts::{Site, Size};
use crate::lanes::{LANES, LaneRng, RNG_ROWS, Row, VECTORS, lanes_of, minus_ln};
use crate::measure::count;
use crate::network::{Bound, Cause, Fault, fault};
use crate::single::Single;
use crate::smooth::Timing;
use crate::thinning::Thinning;

pub(crate) struct Extras<'a> {
    level: Level,
    bound: Bound<'a>,
    pub(crate) thinning: Option<Thinning<'a>>,
    single: Single<'a>,
    /// Whether the columns before a firing are needed, and those columns.
    remembers: bool,
    before: Vec<Row>,
    results: Vec<Row>,
}

impl<'a> Extras<'a> {
    pub(crate) fn new(level: Level, bound: Bound<'a>) -> Self {
        let Bound { network, binding, .. } = bound;
        let thinning = binding.stretch.as_ref().map(|stretch| Thinning::new(level, bound, stretch));
        let remembers = !network.tests.is_empty() || binding.sizes.iter().any(|size| matches!(size, Size::Each));
        let results = vec![Row::ZERO; network.results];
        Self { level, bound, thinning, single: Single::new(bound), remembers, before: Vec::new(), results }
    }

    /// Settles which picks stand, and adds their bursts.
    #[inline(never)]
    pub(crate) fn before_firing(
        &mut self,
        rng: &mut [Row; RNG_ROWS],
        columns: &mut [Row],
        cumulative: &[Row],
        left: &Row,
        pick: &mut Row,
    ) -> Result<(), Box<Fault>> {
        if let Some(thinning) = &mut self.thinning {
            thinning.thin(columns, cumulative, left, pick)?;
        }
        self.remember(columns);
        let Bound { network, binding, .. } = self.bound;
        let mut previous = None;
        for (site, size) in network.bursts.iter().zip(&binding.sizes) {
            let j = site.channel;
            // Where the pick lies within its reaction is a uniform draw, unless thinning or another burst has used it.
            let is_fresh = previous.replace(j) != Some(j) && matches!(network.timings[j], Timing::Steady);
            let (low, high) = (if j == 0 { &Row::ZERO } else { &cumulative[j - 1] }, &cumulative[j]);
            let (mut sizes, mut fired) = (Row::ZERO, 0);
            dispatch!(self.level, simd => {
                let zero = f64x8::splat(simd, 0.0);
                for v in 0..VECTORS {
                    let (low, high, point) = (low.get(simd, v), high.get(simd, v), pick.get(simd, v));
                    let fires = point.simd_lt(high) & point.simd_ge(low);
                    let uniform = if is_fresh {
                        fires.select((high - point) / (high - low), zero)
                    } else {
                        // Only the lanes that fire use up a draw, so that a stream does not depend on its neighbours.
                        let mut lanes = LaneRng::load(simd, rng, v);
                        let uniform = fires.select(lanes.uniform(), zero);
                        lanes.store_where(simd, rng, v, uniform);
                        uniform
                    };
                    fired |= (fires.to_bitmask() as u32) << (8 * v);
                    sizes.set(v, uniform);
                }
                match size {
                    Size::Geometric(mean) => {
                        for v in 0..VECTORS {
                            let uniform = sizes.get(simd, v);
                            sizes.set(v, uniform.simd_gt(0.0).select((minus_ln(simd, uniform) * *mean).floor().abs(), zero));
                        }
                    }
                    Size::Table(_, table) => lanes_of(fired).for_each(|lane| sizes.0[lane] = table.look_up(sizes.0[lane])),
                    Size::Each => {
                        for lane in lanes_of(fired) {
                            sizes.0[lane] = self.burst(site, rng, lane, left)?;
                        }
                    }
                }
                for &(species, gain) in &site.burst.species {
                    columns[species].add(f64::from(gain), &sizes);
                }
                Ok::<_, Box<Fault>>(())
            })?;
        }
        Ok(())
    }

    /// Keeps the columns from before a change, if anything will read them.
    #[inline]
    pub(crate) fn remember(&mut self, columns: &[Row]) {
        if self.remembers {
            columns.clone_into(&mut self.before);
        }
    }

    /// The size of a burst in one lane, from the remembered columns.
    #[inline(never)]
    fn burst(&mut self, site: &Site, rng: &mut [Row], lane: usize, left: &Row) -> Result<f64, Box<Fault>> {
        self.single.load(rng, &self.before, lane, left.0[lane]);
        let draw = self.single.burst(&self.bound.network.model.reactions()[site.reaction], &site.burst);
        let draw = draw.map_err(|error| fault(Cause::Refused(Box::new(error)), &self.before, left, lane))?;
        let size = count(draw, &mut self.single.stream);
        self.single.stream.store(rng, lane);
        Ok(size)
    }

    /// Carries out the triggers whose tests have turned true since the columns were remembered.
    #[inline(never)]
    pub(crate) fn trigger(&mut self, rng: &mut [Row], columns: &mut [Row], left: &Row) -> Result<(), Box<Fault>> {
        let Bound { network, constants, .. } = self.bound;
        let bits =
            |row: &Row, test: fn(f64) -> bool| (0..LANES).fold(0, |bits, k| bits | u32::from(test(row.0[k])) << k);
        let mut due = if network.tests_use_time { u32::MAX } else { 0 };
        for formula in &network.formulas[network.tests.clone()] {
            let holds = bits(&formula.row(self.level, columns, constants, &mut self.results), |test| test != 0.0);
            if holds & !due != 0 {
                due |= holds
                    & bits(&formula.row(self.level, &self.before, constants, &mut self.results), |test| test != 1.0);
            }
        }
        for lane in lanes_of(due).filter(|&lane| left.0[lane] > 0.0) {
            self.single.load(rng, columns, lane, left.0[lane]);
            self.single.before.clear();
            self.single.before.extend(self.before.iter().map(|row| row.0[lane]));
            self.single.trigger().map_err(|error| fault(Cause::Refused(Box::new(error)), columns, left, lane))?;
            self.single.store(rng, columns, lane);
        }
        Ok(())
    }
}
