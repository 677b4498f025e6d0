//! The compiled moment equations, and the linear algebra that lets a stiff method solve them in O(n³) a step.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use crn_linalg::{Resolvent, pack, packed, packed_len, unpack};
use crn_model::Expr;
use crn_numerics::ode::{Field, System};

use super::Process;
use crate::dual::{Dual, Number};
use crate::tape::{Code, Tape};

/// How far the growth of a sum is extrapolated. It may have begun before the interval, or level off.
const MAX_STRETCH: f64 = 10.0;

/// A [`Code`] as the right-hand side of an ODE.
impl<T: Number> Field<T> for Tape<T> {
    #[inline(always)]
    fn derivative(&mut self, y: &[T], slope: &mut [T]) {
        self.evaluate(y);
        self.read(0, slope);
    }
}

impl System for Tape {}

/// Equations whose inputs can change during a step, as the time does.
pub trait Driven: System {
    /// Changes the inputs, and keeps the parameters.
    fn set_inputs(&mut self, inputs: &[f64]);
}

/// The equations of a filter's state, together with those of its derivatives by the parameters.
pub trait SensitivityEquations: Field<Dual> + Debug + Send {
    /// Sets the parameters and the inputs.
    fn bind(&mut self, parameters: &[Dual], inputs: &[Dual]);

    /// Changes the inputs within a step.
    fn set_inputs(&mut self, inputs: &[Dual]);

    /// Takes what the filter fixes at the start of a cell.
    fn set_constants(&mut self, _constants: &[Dual]) {}
}

/// The equations of `n` variables in lanes.
#[derive(Clone, Debug)]
pub struct Slopes<T> {
    pub(crate) tape: Tape<T>,
    n: usize,
    sums: Range<usize>,
}

impl<T: Number> Slopes<T> {
    /// Fresh registers for `equations`.
    pub fn new(equations: &Equations) -> Self {
        Self { tape: Tape::new(&equations.slopes), n: equations.n, sums: equations.sums.clone() }
    }
}

impl<T: Number> Field<T> for Slopes<T> {
    #[inline(always)]
    fn derivative(&mut self, y: &[T], slope: &mut [T]) {
        self.tape.derivative(y, slope);
    }

    /// Judges a sum by the size that it is heading for, and a covariance by the two standard deviations. Starting from zero
    /// or passing through it then costs no steps.
    #[inline(always)]
    fn widen(&self, sizes: &mut [T], stretch: T) {
        let (mean, triangle) = sizes.split_at_mut(self.n);
        let stretch = stretch.at_most(T::splat(MAX_STRETCH));
        for i in self.sums.clone() {
            mean[i] = mean[i] * stretch;
            triangle[packed(i, i)] = triangle[packed(i, i)] * stretch * stretch;
        }
        for i in 1..self.n {
            for j in 0..i {
                triangle[packed(i, j)] =
                    (triangle[packed(i, i)] * triangle[packed(j, j)]).map(f64::sqrt).at_least(triangle[packed(i, j)]);
            }
        }
    }
}

impl SensitivityEquations for Slopes<Dual> {
    fn bind(&mut self, parameters: &[Dual], inputs: &[Dual]) {
        self.tape.set_parameters(parameters);
        self.set_inputs(inputs);
    }

    fn set_inputs(&mut self, inputs: &[Dual]) {
        self.tape.set_inputs(inputs);
    }
}

/// The compiled equations of a mean, its packed covariance, and some vectors that move with the linearised flow.
#[derive(Clone, Debug)]
pub struct Equations {
    n: usize,
    sums: Range<usize>,
    pub(crate) slopes: Arc<Code>,
    jacobian: Arc<Code>,
    /// Where each output of `jacobian` stands in the n×n matrix.
    positions: Arc<[usize]>,
}

impl Equations {
    /// Compiles the equations of `process` with this many vectors.
    pub fn new(process: &Process, vectors: usize) -> Self {
        let n = process.drift.len();
        let rows = process.jacobian().into_iter().enumerate();
        let (positions, entries): (Vec<usize>, Vec<Expr>) =
            rows.flat_map(|(i, row)| row.into_iter().map(move |(j, entry)| (i * n + j, entry))).unzip();
        let slopes = Code::new(&process.moment_equations(vectors));
        Self { n, sums: n - process.sums..n, slopes, jacobian: Code::new(&entries), positions: positions.into() }
    }

    /// The length of their state.
    pub fn state_len(&self) -> usize {
        self.slopes.outputs()
    }
}

/// [`Equations`] at given parameters and inputs, as a system for the ODE solver.
///
/// Its Jacobian is block triangular: the mean drives the covariance and the vectors, which do not act back. A stiff step
/// therefore needs one solve with A, then one Lyapunov equation, all from one Schur factorisation of A.
#[derive(Clone, Debug)]
pub struct Moments {
    /// What it was made from.
    pub equations: Equations,
    slopes: Slopes<f64>,
    jacobian: Tape,
    matrix: Vec<f64>,
    resolvent: Resolvent,
    /// The point of linearisation, and the slope there.
    point: Vec<f64>,
    slope: Vec<f64>,
    moved: Vec<f64>,
}

impl Moments {
    /// Call [`bind`](Self::bind) before use.
    pub fn new(equations: &Equations) -> Self {
        Self {
            slopes: Slopes::new(equations),
            jacobian: Tape::new(&equations.jacobian),
            equations: equations.clone(),
            matrix: vec![0.0; equations.n * equations.n],
            resolvent: Resolvent::default(),
            point: Vec::new(),
            slope: Vec::new(),
            moved: Vec::new(),
        }
    }

    /// Sets the parameters and the inputs.
    pub fn bind(&mut self, parameters: &[f64], inputs: &[f64]) {
        for tape in [&mut self.slopes.tape, &mut self.jacobian] {
            tape.set_parameters(parameters);
            tape.set_inputs(inputs);
        }
    }

    /// The Jacobian A of the drift at `mean`, by rows.
    pub fn drift_jacobian(&mut self, mean: &[f64]) -> &mut [f64] {
        self.jacobian.evaluate(mean);
        self.matrix.fill(0.0);
        for (output, &position) in self.equations.positions.iter().enumerate() {
            self.matrix[position] = self.jacobian.output(output);
        }
        &mut self.matrix
    }

    /// Adds to `rest` how its slopes change as the mean moves along `direction`.
    fn add_coupling(&mut self, direction: &[f64], rest: &mut [f64]) {
        let sizes = direction.iter().zip(&self.point).map(|(step, mean)| step.abs() / mean.abs().max(1e-2));
        let size = sizes.fold(0.0, f64::max);
        if size < 1e-200 {
            return;
        }
        let delta = 1e-7 / size;
        self.moved.clone_from(&self.point);
        crn_linalg::add_scaled(delta, direction, &mut self.moved);
        self.slopes.tape.evaluate(&self.moved);
        for (entry, index) in rest.iter_mut().zip(direction.len()..) {
            *entry += (self.slopes.tape.output(index) - self.slope[index]) / delta;
        }
    }
}

impl Field for Moments {
    fn derivative(&mut self, y: &[f64], slope: &mut [f64]) {
        self.slopes.derivative(y, slope);
    }

    fn widen(&self, sizes: &mut [f64], stretch: f64) {
        self.slopes.widen(sizes, stretch);
    }
}

impl Driven for Moments {
    fn set_inputs(&mut self, inputs: &[f64]) {
        self.slopes.tape.set_inputs(inputs);
        self.jacobian.set_inputs(inputs);
    }
}

impl System for Moments {
    fn is_structured(&self) -> bool {
        true
    }

    fn linearise(&mut self, y: &[f64], slope: &[f64]) -> bool {
        y.clone_into(&mut self.point);
        slope.clone_into(&mut self.slope);
        self.drift_jacobian(y);
        self.resolvent.factor(&self.matrix, self.equations.n)
    }

    fn solve_shifted(&mut self, shift: f64, rhs: &mut [f64]) {
        let n = self.equations.n;
        let (mean, rest) = rhs.split_at_mut(n);
        self.resolvent.solve(shift, mean);
        self.add_coupling(mean, rest);
        let (triangle, vectors) = rest.split_at_mut(packed_len(n));
        unpack(triangle, n, &mut self.matrix);
        self.resolvent.solve_lyapunov(shift, &mut self.matrix);
        pack(&self.matrix, n, triangle);
        vectors.chunks_exact_mut(n).for_each(|vector| self.resolvent.solve(shift, vector));
    }
}
