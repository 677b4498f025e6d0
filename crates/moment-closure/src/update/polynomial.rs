//! Decides which rows take the polynomial update, and reads their measurements for it.

use crn_kalman::lna::degree;
use crn_model::engine::{Family, Program, Step};
use crn_model::{Error, ErrorKind, Expr, Observation, Result};

use super::noise::{NoiseShape, Readings};
use super::projection::Projection;
use crate::Update;
use crate::algebra::Basis;
use crate::closure::Closure;
use crate::system::MomentSystem;

/// Compiled updates are kept for this many patterns of missing values, inputs and parameters.
const KEPT: usize = 4;
/// The most terms that one compiled update may have, roughly.
const MAX_TERMS: f64 = 5e6;

/// A column whose signal is affine in the species and whose noise has known moments.
#[derive(Clone, Debug)]
struct Column {
    shape: NoiseShape,
    /// The signal, the sd of the noise, and the slope of the signal in each variable.
    program: Program,
}

/// The update of eq 62, 103 and 144, for the rows that it is defined for.
#[derive(Clone, Debug)]
pub(crate) struct PolynomialUpdate {
    columns: Vec<Option<Column>>,
    compiled: Vec<Projection>,
    readings: Readings,
    innovation: Vec<f64>,
    spreads: Vec<f64>,
    outputs: Vec<f64>,
}

impl PolynomialUpdate {
    pub(crate) fn new(system: &MomentSystem) -> Self {
        Self {
            columns: system.model.observations().iter().map(|observation| column(system, observation)).collect(),
            compiled: Vec::new(),
            readings: Readings::default(),
            innovation: Vec::new(),
            spreads: Vec::new(),
            outputs: vec![0.0; 2 + system.basis.variables],
        }
    }

    /// Whether the row takes this update, and it differs there from the linear one.
    ///
    /// At order 2 the paper gives lognormal noise the linear update under every closure (eq 147 and 160).
    pub(crate) fn applies(&self, system: &MomentSystem, step: &Step) -> bool {
        let mut shapes = step.measurements.iter().map(|m| self.columns[m.observation].as_ref().map(|c| c.shape));
        let options = system.options;
        if options.update == Update::Linear || shapes.clone().any(|shape| shape.is_none()) {
            return false;
        }
        options.order > 2
            || (shapes.clone().all(|shape| shape != Some(NoiseShape::Lognormal))
                && (options.closure != Closure::Normal || shapes.any(|shape| shape == Some(NoiseShape::Laplace))))
    }

    /// Writes the posterior moments for a row that [`applies`](Self::applies), given the predicted means of all
    /// species. Returns false if the closure gives the measurements no valid distribution.
    pub(crate) fn apply(
        &mut self,
        system: &MomentSystem,
        parameters: &[f64],
        step: &Step,
        means: &[f64],
        prior: &[f64],
        posterior: &mut [f64],
    ) -> Result<bool> {
        self.read(system, parameters, step, means);
        let at = match self.compiled.iter().position(|projection| projection.readings == self.readings) {
            Some(at) => at,
            None => {
                check_size(&system.basis, &self.readings)?;
                self.compiled.truncate(KEPT - 1);
                self.compiled.insert(0, Projection::new(&system.basis, system.options.closure, &self.readings));
                0
            }
        };
        Ok(self.compiled[at].apply(&system.basis, prior, &self.innovation, posterior))
    }

    fn read(&mut self, system: &MomentSystem, parameters: &[f64], step: &Step, means: &[f64]) {
        let Self { readings, innovation, spreads, outputs, .. } = self;
        readings.shape.clear();
        for list in [&mut readings.slopes, &mut readings.covariance, &mut readings.levels, innovation, spreads] {
            list.clear();
        }
        for measurement in step.measurements {
            let Some(column) = &mut self.columns[measurement.observation] else { continue };
            column.program.bind(parameters, step.inputs);
            column.program.evaluate(means, outputs);
            let (signal, sd) = (outputs[0], outputs[1]);
            let (factor, spread, level) = match column.shape {
                NoiseShape::Lognormal => ((0.5 * sd * sd).exp(), (sd * sd).exp_m1().sqrt(), signal),
                NoiseShape::Normal | NoiseShape::Laplace => (1.0, sd, 0.0),
            };
            readings.shape.push(column.shape);
            readings.slopes.extend_from_slice(&outputs[2..]);
            readings.levels.push(level);
            innovation.push(measurement.value / factor - signal);
            spreads.push(spread);
        }
        for (first, a) in step.measurements.iter().zip(&*spreads) {
            let correlations = system.model.observations()[first.observation].correlations();
            for (second, b) in step.measurements.iter().zip(&*spreads) {
                let given = correlations.iter().find(|other| other.0 == second.observation).map(|other| other.1);
                readings.covariance.push(a * b * given.unwrap_or(f64::from(first.observation == second.observation)));
            }
        }
    }
}

fn column(system: &MomentSystem, observation: &Observation) -> Option<Column> {
    let (signal, noise) = (observation.signal()?, observation.noise());
    let shape = match noise.family {
        Family::None | Family::Normal => NoiseShape::Normal,
        Family::Laplace => NoiseShape::Laplace,
        Family::Lognormal => NoiseShape::Lognormal,
        _ => return None,
    };
    let sd = noise.arguments.first().cloned().unwrap_or(0.0.into());
    if noise.recording.is_some() || degree(signal)? > 1 || degree(&sd)? > 0 {
        return None;
    }
    let slopes = (0..system.coordinates.len()).map(|variable| system.coordinates.derivative(signal, variable));
    let outputs: Vec<Expr> = [signal.clone(), sd].into_iter().chain(slopes).collect();
    Some(Column { shape, program: Program::new(&outputs) })
}

fn check_size(basis: &Basis, readings: &Readings) -> Result<()> {
    let (n, order) = (basis.variables, basis.order);
    let reads = |column: usize| readings.slopes[column * n..][..n].iter().filter(|&&slope| slope != 0.0).count();
    let widest = (0..readings.len()).map(reads).max().unwrap_or(0);
    let powers = Basis::count(readings.len(), order);
    if (basis.len() as f64 + powers) * powers * Basis::count(widest, order).max(1.0) <= MAX_TERMS {
        return Ok(());
    }
    let message = format!(
        "the polynomial update of {} moments by {} measurements of up to {widest} species is too large",
        basis.len(),
        readings.len()
    );
    Err(Error::new(ErrorKind::Limit, message).with_help("use the moment update `linear`, or a lower order"))
}
