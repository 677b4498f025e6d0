//! The terms of a forward series, with the account of the mass that each keeps and loses.

use crn_numerics::dispatch;
use crn_numerics::simd::fused;
use fearless_simd::{Level, f64x8, prelude::*};

use super::series::FLUSH_SPACING;
use super::stencil::crossing;
use super::term::{Series, Uniformized};
use super::{Generator, Poisson};

/// A series that is under way.
#[derive(Clone, Copy)]
pub(super) struct Account {
    /// The terms that are in the sum.
    pub terms: usize,
    /// The total of the next term, and of the sum.
    pub mass: f64,
    pub kept: f64,
    /// What has gone into tiles that the set could gain, and a bound on what is lost in other ways.
    pub escaped: f64,
    pub lost: f64,
    /// What observable reactions have taken, if that is asked for.
    pub taken: Option<f64>,
    /// The series ends when its tail is this share of what it has kept.
    pub floor: f64,
    /// The set must grow when a flow over its border, or a value on it, times these is more than the mass.
    pub per_flow: f64,
    pub per_value: f64,
}

/// Why a series has paused.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pause {
    Finished,
    /// The next term would spill over the border.
    Crowded,
    /// A multiple of [`FLUSH_SPACING`] terms is done.
    Due,
}

impl Account {
    /// That of a normalised vector, on a set that never grows.
    pub(super) fn new(poisson: &Poisson, floor: f64) -> Self {
        let (per_flow, per_value) = (0.0, 0.0);
        Self {
            terms: 0,
            mass: 1.0,
            kept: 0.0,
            escaped: 0.0,
            lost: poisson.skipped,
            taken: None,
            floor,
            per_flow,
            per_value,
        }
    }

    /// Takes the terms of a mass, and of a fringe if there are two series, up to the next pause.
    pub(super) fn go_on(
        &mut self,
        level: Level,
        (generator, rate): (&Generator, f64),
        poisson: &Poisson,
        series: &mut [Series],
    ) -> Pause {
        let matrix = generator.uniformized(level, rate, false);
        dispatch!(level, simd => self.take_terms(simd, generator, matrix, poisson, series))
    }

    /// All in one function, since a small set would spend its time on calls and on sums across the lanes.
    #[inline(always)]
    fn take_terms<S: Simd>(
        &mut self,
        simd: S,
        generator: &Generator,
        matrix: Uniformized,
        poisson: &Poisson,
        series: &mut [Series],
    ) -> Pause {
        let (mut account, zero, is_small) = (*self, f64x8::splat(simd, 0.0), matrix.is_small());
        let [mut escaped, mut blocked, mut taken] = [zero; 3];
        let losses = if account.taken.is_some() { generator.loss.as_chunks().0 } else { &[] };
        let pause = loop {
            let (weight, tail) = (poisson.weights[account.terms], poisson.tails[account.terms]);
            let tiles = series[0].term.values().as_chunks().0;
            let [near, greatest, nearest] = crossing(simd, &generator.borders, tiles);
            let [far, farthest, _] = crossing(simd, &generator.far, tiles);
            let alarm = (greatest.max(farthest) * account.per_flow).max(nearest * account.per_value) * tail;
            if alarm.simd_gt(account.mass).any_true() {
                break Pause::Crowded;
            }
            account.kept += weight * account.mass;
            account.terms += 1;
            let is_last = tail * account.mass <= account.floor * account.kept || account.terms == poisson.weights.len();
            if is_last {
                account.lost += tail * account.mass;
            } else {
                escaped = fused(simd, near + far, tail, escaped);
                blocked = fused(simd, crossing(simd, &generator.walls, tiles)[0], tail, blocked);
                for (loss, values) in losses.iter().zip(tiles) {
                    taken = fused(
                        simd,
                        f64x8::load_array_ref(simd, loss) * f64x8::load_array_ref(simd, values),
                        tail,
                        taken,
                    );
                }
            }
            account.mass = matrix.advance_inline(simd, is_small, series, weight);
            if is_last || account.terms % FLUSH_SPACING == 0 {
                break if is_last { Pause::Finished } else { Pause::Due };
            }
        };
        account.escaped += escaped.reduce_sum() / matrix.rate;
        account.lost += blocked.reduce_sum() / matrix.rate;
        account.taken = account.taken.map(|before| before + taken.reduce_sum() / matrix.rate);
        *self = account;
        pause
    }
}
