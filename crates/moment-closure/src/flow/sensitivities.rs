//! The closed moment equations with their derivatives by the parameters.

use std::sync::Arc;

use crn_kalman::dual::Dual;
use crn_kalman::lna::SensitivityEquations;
use crn_kalman::tape::{Code, Tape};
use crn_numerics::ode::Field;

use crate::equations::Expansion;
use crate::system::MomentSystem;

#[derive(Debug)]
pub(crate) struct MomentSensitivities {
    system: Arc<MomentSystem>,
    /// It says where the propensities are expanded, and `derivatives` evaluates them there.
    expansion: Expansion,
    derivatives: Tape<Dual>,
    offsets: Vec<Dual>,
    means: Vec<Dual>,
    extended: Vec<Dual>,
    values: Vec<Dual>,
}

impl MomentSensitivities {
    pub(crate) fn new(system: &Arc<MomentSystem>) -> Self {
        Self {
            expansion: system.expansion.clone(),
            derivatives: Tape::new(&Code::new(&*system.expansion.outputs)),
            offsets: Vec::new(),
            means: vec![Dual::default(); system.model.species().len()],
            extended: Vec::new(),
            values: system.equations.closed.tape.values(),
            system: Arc::clone(system),
        }
    }
}

impl Field<Dual> for MomentSensitivities {
    fn derivative(&mut self, y: &[Dual], slope: &mut [Dual]) {
        self.system.coordinates.expand_mean(&self.offsets, y, &mut self.means);
        self.expansion.extend(&self.means, &mut self.extended);
        self.derivatives.evaluate(&self.extended);
        self.derivatives.read(0, self.system.equations.closed.extra(&mut self.values));
        self.system.equations.rates(y, &mut self.values, slope);
    }

    fn widen(&self, sizes: &mut [Dual], _stretch: Dual) {
        self.system.basis.widen(sizes);
    }
}

impl SensitivityEquations for MomentSensitivities {
    fn bind(&mut self, parameters: &[Dual], inputs: &[Dual]) {
        let plain = |duals: &[Dual]| duals.iter().map(|dual| dual.value).collect::<Vec<f64>>();
        self.expansion.bind(&plain(parameters), &plain(inputs));
        self.derivatives.set_parameters(parameters);
        self.set_inputs(inputs);
    }

    fn set_inputs(&mut self, inputs: &[Dual]) {
        self.derivatives.set_inputs(inputs);
    }

    fn set_constants(&mut self, offsets: &[Dual]) {
        offsets.clone_into(&mut self.offsets);
    }
}
