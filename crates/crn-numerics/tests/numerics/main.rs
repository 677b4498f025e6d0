//! Holds the numerical kernels to closed forms and to their defining equations.

mod gaussian;
mod ode;

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() <= tolerance * e.abs().max(1.0), "entry {index} is {a}, not {e}");
    }
}
