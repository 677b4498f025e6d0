//! Everything that a Gaussian filter compiles from a model.

use std::sync::{Arc, OnceLock};

use crn_model::engine::{Binary, CountDistribution};
use crn_model::{Error, ErrorKind, Expr, Model, ObservationKind, Result};
use crn_numerics::ode::Tolerance;

use super::limits::check_drift;
use super::stationary::StationaryCode;
use super::{Equations, Process, ReadoutCode};
use crate::tape::Code;

/// The compiled form of a [`Process`] and of the model's measurements of it. Rarely used parts are compiled on demand.
#[derive(Debug)]
pub struct Design {
    /// The lowered model.
    pub model: Model,
    /// Its species, and any sums over time.
    pub process: Process,
    /// For each observation, the variable that sums it, if it is a window or a count.
    pub sums: Vec<Option<usize>>,
    pub(crate) equations: Equations,
    /// The measurements.
    pub readout: ReadoutCode,
    /// The least of the rate constants, of each σ, and of the propensities that do not depend on the state.
    pub(crate) least_rate: Arc<Code>,
    pub(crate) is_linear: bool,
    burst_margins: Vec<(String, Expr)>,
    linked: OnceLock<Equations>,
    stationary: OnceLock<StationaryCode>,
    counting: OnceLock<Result<Arc<Self>>>,
}

impl Design {
    /// Compiles `process`, in which `sums[k]` is the variable that sums observation k. `sums` may be empty.
    pub fn new(model: &Model, process: Process, mut sums: Vec<Option<usize>>) -> Result<Arc<Self>> {
        check_drift(&process.drift)?;
        sums.resize(model.observations().len(), None);
        let burst_margins = burst_margins(model);
        let margins = constant_rates(model).map(|rate| rate.1).chain(burst_margins.iter().map(|margin| &margin.1));
        let margins = margins.chain(process.gamma_noises.iter().map(|noise| &noise.0));
        let least = margins.fold(Expr::from(0.0), |least, margin| least.binary(Binary::Min, margin));
        Ok(Arc::new(Self {
            model: model.clone(),
            equations: Equations::new(&process, 0),
            readout: ReadoutCode::with_periods(model, process.drift.len(), &sums, true),
            least_rate: Code::new([&least]),
            is_linear: process.is_linear(),
            burst_margins,
            process,
            sums,
            linked: OnceLock::new(),
            stationary: OnceLock::new(),
            counting: OnceLock::new(),
        }))
    }

    /// The solver's tolerance for a relative one that a user gave.
    pub fn tolerance(relative: f64) -> Result<Tolerance> {
        if (1e-13..=1e-2).contains(&relative) {
            Ok(Tolerance::relative(relative))
        } else {
            let message = format!("the tolerance of the ODE solver must lie between 1e-13 and 0.01, not {relative}");
            Err(Error::new(ErrorKind::Usage, message))
        }
    }

    /// The number of variables.
    pub fn variables(&self) -> usize {
        self.process.drift.len()
    }

    /// How many cells a likelihood takes together: several groups of lanes, unless a single cell is slow.
    pub fn block_size(&self) -> usize {
        if self.variables() <= 8 { 64 } else { 8 }
    }

    /// Refuses a rate constant or a σ that is negative or not finite, and a burst whose size has no distribution.
    pub fn check_rates(&self, parameters: &[f64], inputs: &[f64]) -> Result<()> {
        self.model.reactions().iter().try_for_each(|reaction| reaction.check_noise(parameters, inputs))?;
        let is_invalid = |margin: &Expr| !(0.0..f64::INFINITY).contains(&margin.evaluate(&[], parameters, inputs));
        if let Some((burst, _)) = self.burst_margins.iter().find(|margin| is_invalid(&margin.1)) {
            return Err(Error::new(
                ErrorKind::Model,
                format!("the distribution of {burst} has an argument out of range"),
            )
            .with_help("a mean cannot be negative, a size must be positive, and p must be from 0 to 1"));
        }
        let values = constant_rates(&self.model).map(|(name, rate)| (name, rate.evaluate(&[], parameters, inputs)));
        match values.into_iter().find(|(_, value)| !(*value >= 0.0 && value.is_finite())) {
            None => Ok(()),
            Some((name, value)) => {
                let fault = if value < 0.0 { "negative" } else { "not finite" };
                Err(Error::new(ErrorKind::Model, format!("the rate of reaction `{name}` is {fault} ({value})"))
                    .with_help("check the parameter values and the inputs"))
            }
        }
    }

    /// Whether observation `k` is a stream. After the others, the filter sets negative means to zero.
    pub(crate) fn is_stream(&self, k: usize) -> bool {
        self.model.observations()[k].kind() == ObservationKind::Stream
    }

    /// The equations with a vector for each variable, which carry the covariance with an earlier state.
    pub(crate) fn linked(&self) -> &Equations {
        self.linked.get_or_init(|| Equations::new(&self.process, self.variables()))
    }

    /// The design whose variables are followed by a count of each declared reaction.
    pub(crate) fn counting(&self) -> Result<Arc<Self>> {
        let compile = || {
            let mut process = self.process.clone();
            self.model.copies_of_reactions().iter().for_each(|copies| _ = process.add_counter(copies));
            Self::new(&self.model, process, self.sums.clone())
        };
        self.counting.get_or_init(compile).clone()
    }

    pub(super) fn stationary(&self) -> &StationaryCode {
        self.stationary.get_or_init(|| StationaryCode::new(&self.model))
    }
}

/// The rate constants, and the propensities that do not depend on the state, each with its reaction's name.
fn constant_rates(model: &Model) -> impl Iterator<Item = (&str, &Expr)> {
    let rates =
        model.reactions().iter().map(|reaction| (reaction.name(), reaction.rate().unwrap_or(reaction.propensity())));
    rates.filter(|(_, rate)| rate.species().next().is_none())
}

/// What must not be negative for the sizes of bursts to have distributions, as far as the state has no part in it.
fn burst_margins(model: &Model) -> Vec<(String, Expr)> {
    let mut margins = Vec::new();
    for (reaction, burst) in
        model.reactions().iter().flat_map(|each| each.bursts().iter().map(move |burst| (each, burst)))
    {
        let further = match &burst.size {
            CountDistribution::Binomial(_, p) => Some(Expr::from(1.0).binary(Binary::Sub, p)),
            CountDistribution::NegBinomial(_, size) => Some(size.binary(Binary::Sub, &f64::MIN_POSITIVE.into())),
            _ => None,
        };
        let constant =
            burst.size.arguments().cloned().chain(further).filter(|margin| margin.species().next().is_none());
        margins.extend(constant.map(|margin| (format!("`{}` in reaction `{}`", burst.name, reaction.name()), margin)));
    }
    margins
}
