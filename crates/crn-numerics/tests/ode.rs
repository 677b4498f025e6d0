//! Holds the ODE solvers to closed forms.

use crn_numerics::lanes::{Real, Wide};
use crn_numerics::ode::{Cause, DormandPrince, Field, Rosenbrock, Solver, System, Tolerance};

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * e.abs().max(1.0), "entry {index} is {a}, not {e}");
    }
}

struct Closure<F>(F);

impl<T: Real, F: FnMut(&[T], &mut [T])> Field<T> for Closure<F> {
    fn derivative(&mut self, y: &[T], slope: &mut [T]) {
        self.0(y, slope);
    }
}

impl<F: FnMut(&[f64], &mut [f64])> System for Closure<F> {}

fn logistic<T: Real>(y: &[T], slope: &mut [T]) {
    slope[0] = y[0] * (T::splat(1.0) - y[0]);
}

fn logistic_solution(start: f64, time: f64) -> f64 {
    1.0 / (1.0 + (1.0 / start - 1.0) * (-time).exp())
}

#[test]
fn a_smooth_problem_stays_with_the_explicit_method() {
    let (mut solver, mut y) = (Solver::default(), [0.01]);
    solver.advance(&mut Closure(logistic), &mut y, 6.0).unwrap();
    assert_close(&y, &[logistic_solution(0.01, 6.0)], 2e-8);
    assert_eq!(solver.statistics().stiff_steps, 0);
    assert!(solver.statistics().explicit_steps < 60);
}

#[test]
fn the_stiff_method_has_order_four() {
    let steps = |relative| {
        let (mut method, mut y) = (Rosenbrock::default(), [0.01]);
        method.advance(&mut Closure(logistic), &mut y, 6.0, Tolerance::relative(relative)).unwrap();
        assert_close(&y, &[logistic_solution(0.01, 6.0)], 10.0 * relative);
        method.steps() as f64
    };
    let ratio = steps(1e-10) / steps(1e-6);
    assert!((6.0..12.0).contains(&ratio), "{ratio}");
}

#[test]
fn robertsons_problem_switches_to_the_stiff_method() {
    let mut system = Closure(|y: &[f64], slope: &mut [f64]| {
        slope[0] = -0.04 * y[0] + 1e4 * y[1] * y[2];
        slope[2] = 3e7 * y[1] * y[1];
        slope[1] = -slope[0] - slope[2];
    });
    let (mut solver, mut y) = (Solver::default(), [1.0, 0.0, 0.0]);
    solver.advance(&mut system, &mut y, 40.0).unwrap();
    assert_close(&y, &[0.715827069, 9.18553e-6, 0.284163746], 1e-7);
    let statistics = solver.statistics();
    assert!(statistics.explicit_steps < 200 && (1..400).contains(&statistics.stiff_steps), "{statistics:?}");
}

#[test]
fn a_blow_up_is_reported_with_its_time() {
    let mut system = Closure(|y: &[f64], slope: &mut [f64]| slope[0] = y[0] * y[0]);
    let failure = Solver::default().advance(&mut system, &mut [0.5], 10.0).unwrap_err();
    assert_eq!(failure.cause, Cause::BlowUp);
    assert_close(&[failure.elapsed], &[2.0], 1e-6);

    let mut undefined = Closure(|_: &[f64], slope: &mut [f64]| slope[0] = f64::NAN);
    assert_eq!(Solver::default().advance(&mut undefined, &mut [0.5], 10.0).unwrap_err().elapsed, 0.0);
}

#[test]
fn each_lane_has_the_bits_of_the_scalar_solution() {
    let start = Wide::from_fn(|lane| 0.01 + 0.3 * lane as f64);
    let span = Wide::from_fn(|lane| lane as f64);
    let (mut wide, mut method) = ([start], DormandPrince::default());
    assert!(Wide::vectorize(|| method.advance(&mut Closure(logistic), &mut wide, span, Tolerance::default(), 1e9)));
    for lane in 0..Wide::LANES {
        let mut y = [start.get(lane)];
        Solver::default().advance(&mut Closure(logistic), &mut y, span.get(lane)).unwrap();
        assert_eq!(y[0], wide[0].get(lane));
    }
}

#[test]
fn only_a_solution_that_comes_to_rest_settles() {
    let mut two_speeds = Closure(|y: &[f64], slope: &mut [f64]| {
        slope[0] = 1e3 * (y[1] - y[0]);
        slope[1] = 1e-4 * (50.0 - y[1]);
    });
    let mut y = [9.0, 1.0];
    assert!(Solver::default().settle(&mut two_speeds, &mut y));
    assert_close(&y, &[50.0, 50.0], 1e-7);

    let mut growth = Closure(|_: &[f64], slope: &mut [f64]| slope[0] = 1.0);
    assert!(!Solver::default().settle(&mut growth, &mut [0.0]));
    let mut cycle = Closure(|y: &[f64], slope: &mut [f64]| (slope[0], slope[1]) = (y[1], -y[0]));
    assert!(!Solver::default().settle(&mut cycle, &mut [1.0, 0.0]));
}
