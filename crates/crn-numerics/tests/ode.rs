//! Holds the ODE solvers to closed forms.

use crn_model::Monitor;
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

fn solver() -> Solver {
    Solver::new(Tolerance::default(), &Monitor::new())
}

fn logistic<T: Real>(y: &[T], slope: &mut [T]) {
    slope[0] = y[0] * (T::splat(1.0) - y[0]);
}

fn logistic_solution(start: f64, time: f64) -> f64 {
    1.0 / (1.0 + (1.0 / start - 1.0) * (-time).exp())
}

#[test]
fn a_smooth_problem_stays_with_the_explicit_method() {
    let (mut solver, mut y) = (solver(), [0.01]);
    solver.advance(&mut Closure(logistic), &mut y, 6.0).unwrap();
    assert_close(&y, &[logistic_solution(0.01, 6.0)], 2e-8);
    assert_eq!(solver.statistics().stiff_steps, 0);
    assert!(solver.statistics().explicit_steps < 60);
}

#[test]
fn the_stiff_method_has_order_four() {
    let steps = |relative| {
        let (mut method, mut y) = (Rosenbrock::default(), [0.01]);
        method.advance(&mut Closure(logistic), &mut y, 0.0, 6.0, Tolerance::relative(relative)).unwrap();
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
    let (mut solver, mut y) = (solver(), [1.0, 0.0, 0.0]);
    solver.advance(&mut system, &mut y, 40.0).unwrap();
    assert_close(&y, &[0.715827069, 9.18553e-6, 0.284163746], 1e-7);
    let statistics = solver.statistics();
    assert!(statistics.explicit_steps < 200 && (1..400).contains(&statistics.stiff_steps), "{statistics:?}");
}

#[test]
fn a_blow_up_is_reported_with_its_time() {
    let mut system = Closure(|y: &[f64], slope: &mut [f64]| slope[0] = y[0] * y[0]);
    let failure = solver().advance(&mut system, &mut [0.5], 10.0).unwrap_err();
    assert_eq!(failure.cause, Cause::BlowUp);
    assert_close(&[failure.elapsed], &[2.0], 1e-6);

    let mut undefined = Closure(|_: &[f64], slope: &mut [f64]| slope[0] = f64::NAN);
    assert_eq!(solver().advance(&mut undefined, &mut [0.5], 10.0).unwrap_err().elapsed, 0.0);
}

#[test]
fn each_lane_has_the_bits_of_the_scalar_solution() {
    let start = Wide::from_fn(|lane| 0.01 + 0.3 * lane as f64);
    let span = Wide::from_fn(|lane| lane as f64);
    let (mut wide, mut method) = ([start], DormandPrince::new(&Monitor::new()));
    assert!(Wide::vectorize(|| method.advance(&mut Closure(logistic), &mut wide, span, Tolerance::default(), 1e9)));
    for lane in 0..Wide::LANES {
        let mut y = [start.get(lane)];
        solver().advance(&mut Closure(logistic), &mut y, span.get(lane)).unwrap();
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
    assert!(solver().settle(&mut two_speeds, &mut y));
    assert_close(&y, &[50.0, 50.0], 1e-7);

    let mut growth = Closure(|_: &[f64], slope: &mut [f64]| slope[0] = 1.0);
    assert!(!solver().settle(&mut growth, &mut [0.0]));
    let mut cycle = Closure(|y: &[f64], slope: &mut [f64]| (slope[0], slope[1]) = (y[1], -y[0]));
    assert!(!solver().settle(&mut cycle, &mut [1.0, 0.0]));
}

#[test]
fn both_methods_stop_within_a_step_of_a_cancel() {
    for stiffness in [1.0, 1e9] {
        let (monitor, mut evaluations) = (Monitor::new(), 0);
        let mut cycle = Closure(|y: &[f64], slope: &mut [f64]| {
            (slope[0], slope[1], slope[2]) = (y[1], -y[0], stiffness * (y[0] - y[2]));
            evaluations += 1;
            if evaluations == 5000 {
                monitor.cancel();
            }
        });
        let mut solver = Solver::new(Tolerance::default(), &monitor);
        let failure = solver.advance(&mut cycle, &mut [1.0, 0.0, 1.0], 1e5).unwrap_err();
        assert_eq!((failure.cause, solver.statistics().stiff_steps > 0), (Cause::Cancelled, stiffness > 1.0));
        assert!(evaluations < 5020, "{evaluations}");
    }
}

/// y' = cos t − λ (y − sin t), whose solution from 0 is sin t whatever λ is.
struct Forced {
    rate: f64,
    time: f64,
}

impl Field for Forced {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        slope[0] = self.time.cos() - self.rate * (y[0] - self.time.sin());
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn set_time(&mut self, elapsed: f64) {
        self.time = elapsed;
    }
}

impl System for Forced {}

#[test]
fn both_methods_keep_their_order_when_time_enters() {
    for (rate, most_steps) in [(1.0, 40), (1e7, 400)] {
        let (mut solver, mut y) = (solver(), [0.0]);
        solver.advance(&mut Forced { rate, time: f64::NAN }, &mut y, 7.0).unwrap();
        assert_close(&y, &[7.0_f64.sin()], 1e-7);
        let work = solver.statistics();
        assert!(
            work.explicit_steps + work.stiff_steps < most_steps && (work.stiff_steps > 0) == (rate > 1.0),
            "{work:?}"
        );
    }
    let (mut method, mut y) = (Rosenbrock::default(), [0.0]);
    method.advance(&mut Forced { rate: 1.0, time: f64::NAN }, &mut y, 0.0, 7.0, Tolerance::default()).unwrap();
    assert_close(&y, &[7.0_f64.sin()], 1e-7);
    assert!(method.steps() < 600, "{}", method.steps());
}
