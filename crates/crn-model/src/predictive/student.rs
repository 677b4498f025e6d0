//! Student's t distribution from a table, which is many times as quick as the incomplete beta function.

use std::cell::RefCell;
use std::rc::Rc;

use crate::reading::{Family, Reading};

/// The nodes are evenly spaced in |t| / (2 + |t|).
const CELLS: usize = 512;

/// The tail is too far from a cubic in the last few cells.
const NODES: usize = CELLS - 3;

pub(super) struct Table {
    nu: f64,
    /// The upper tail at each node, and its change from one node to the next.
    nodes: Vec<[f64; 2]>,
}

/// The distribution function, the density and its derivative.
pub(super) fn exact(nu: f64, t: f64) -> [f64; 3] {
    let reading = Reading { family: Family::Student, signal: 0.0, arguments: [nu, 1.0] };
    with_slope(nu, t, reading.log_tails(t).0.exp(), reading.log_density(t).exp())
}

fn with_slope(nu: f64, t: f64, at_most: f64, density: f64) -> [f64; 3] {
    [at_most, density, -density * (nu + 1.0) * t / (nu + t * t)]
}

impl Table {
    /// Each thread keeps the table that it used last.
    pub(super) fn get(nu: f64) -> Rc<Self> {
        thread_local!(static LAST: RefCell<Option<Rc<Table>>> = const { RefCell::new(None) });
        let node = |k: usize| {
            let t = 2.0 * k as f64 / (CELLS - k) as f64;
            let [tail, density, _] = exact(nu, -t);
            [tail, -density * (2.0 + t).powi(2) / (2.0 * CELLS as f64)]
        };
        LAST.with_borrow_mut(|last| {
            last.take_if(|table| table.nu != nu);
            Rc::clone(last.get_or_insert_with(|| Rc::new(Self { nu, nodes: (0..NODES).map(node).collect() })))
        })
    }

    /// The same as [`exact`], to about 1e-9, by cubic Hermite interpolation.
    #[inline]
    pub(super) fn at(&self, t: f64) -> [f64; 3] {
        let inverse = (2.0 + t.abs()).recip();
        let place = (1.0 - 2.0 * inverse) * CELLS as f64;
        let (cell, d) = (place as u32 as usize, place - f64::from(place as u32));
        let Some(&[[from, first], [to, last]]) = self.nodes.get(cell..cell + 2) else { return exact(self.nu, t) };
        let (square, cube) = (3.0 * (to - from) - 2.0 * first - last, 2.0 * (from - to) + first + last);
        let (tail, slope) = (from + d * (first + d * (square + d * cube)), first + d * (2.0 * square + 3.0 * d * cube));
        with_slope(self.nu, t, if t < 0.0 { tail } else { 1.0 - tail }, -slope * 2.0 * CELLS as f64 * inverse * inverse)
    }
}
