//! Times the two kernels that do without faer against it, on the small matrices that the filters use at every row.

use std::hint::black_box;
use std::time::Instant;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt_pivoting::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Accum, Mat, Par};

/// The least time of a call, in nanoseconds.
fn time(mut call: impl FnMut()) -> f64 {
    let round = |_| {
        let start = Instant::now();
        (0..1000).for_each(|_| black_box(&mut call)());
        start.elapsed().as_secs_f64() * 1e6
    };
    (0..50).map(round).fold(f64::INFINITY, f64::min)
}

fn main() {
    println!("size, product, faer's, pivoted Cholesky, faer's (ns)");
    for n in 1..=6 {
        let theirs = Mat::from_fn(n, n, |i, j| 1.0 / (i + j + 1) as f64 + f64::from(i == j));
        let ours: Vec<f64> = (0..n * n).map(|at| theirs[(at / n, at % n)]).collect();
        let (mut square, mut work, mut cholesky) = (ours.clone(), theirs.clone(), crn_linalg::Cholesky::default());
        let mut memory = MemBuffer::new(cholesky_in_place_scratch::<usize, f64>(n, Par::Seq, Default::default()));
        let (mut order, mut back) = (vec![0_usize; n], vec![0; n]);
        let times = [
            time(|| crn_linalg::multiply(&ours, &ours, n, &mut square)),
            time(|| faer::linalg::matmul::matmul(&mut work, Accum::Replace, &theirs, &theirs, 1.0, Par::Seq)),
            time(|| cholesky.factor(&ours, n)),
            time(|| {
                work.copy_from(&theirs);
                let stack = MemStack::new(&mut memory);
                _ = cholesky_in_place(work.as_mut(), &mut order, &mut back, Par::Seq, stack, Default::default());
            }),
        ];
        println!("{n}, {}", times.map(|time| format!("{time:.0}")).join(", "));
    }
}
