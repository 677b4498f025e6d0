//! The whole job of fitting a table: pick the method once, and drive its likelihood.

use crn_infer::{Fit, Particles};
use crn_model::{Error, ErrorKind, Method, Model, Parameters, Record, Request, Result};

use super::evidence::{FittedData, variant};
use super::limits::{with_fixed_step, with_limits};
use super::objective::{ModelObjective, pilot_cells};
use super::{BlockLikelihood, Blocks, FitSummary, Sampling};
use crate::roles::has_steps;
use crate::{Choice, Options, Purpose, StepSize, choose};

/// The pilot only points the way, so its truncation may be rough.
const PILOT_TOLERANCE: f64 = 1e-3;

/// A fit whose method is chosen.
pub struct FitRun<'a> {
    pub(super) model: &'a Model,
    pub(super) records: &'a [Record],
    /// The values of the fixed parameters, and the starts of the free ones.
    parameters: Parameters,
    /// The place of each free parameter in the model.
    places: Vec<usize>,
    pub(super) fit: Fit,
    choice: Choice,
    options: Options,
    block_size: usize,
    warnings: Vec<String>,
}

impl<'a> FitRun<'a> {
    /// Picks the method and its limits, at the starting values and for the whole fit.
    ///
    /// The parameters that `fit` does not name keep their values in `parameters`. The particle filter has the number of
    /// particles that `options` give, or else one that suits the noise of its likelihood.
    pub fn new(
        model: &'a Model,
        parameters: &Parameters,
        records: &'a [Record],
        options: &Options,
        fit: Fit,
    ) -> Result<Self> {
        fit.check()?;
        if records.iter().all(Record::is_empty) {
            return Err(Error::new(ErrorKind::Data, "the data have no rows"));
        }
        if options.learn_parameters {
            let error = Error::new(ErrorKind::Usage, "a fit cannot use a filter that learns the parameters itself");
            return Err(error.with_help("do one or the other"));
        }
        let places: Vec<usize> =
            fit.free().iter().map(|free| parameters.index_of(&free.name)).collect::<Result<_>>()?;
        let mut parameters = parameters.clone();
        places.iter().zip(fit.free()).for_each(|(&place, free)| parameters[place] = free.start);

        let request = Request::new().monitor(fit.watching().clone());
        let choice = choose(model, &parameters, records, options, Purpose::Fit, &request)?;
        let warnings = options.unused_by(choice.method.name());
        let options = with_fixed_step(model, &parameters, records, choice.configure(options), fit.watching())?;
        let options = with_limits(model, &parameters, records, options, fit.watching())?;
        let fit = match choice.method {
            Method::Particle => fit.particles(options.particles.map_or(Particles::Auto, Particles::Fixed)),
            _ => fit,
        };
        fit.check()?;
        let block_size = options.build(model)?.block_size().max(1);
        Ok(Self { model, records, parameters, places, fit, choice, options, block_size, warnings })
    }

    /// The method, and why.
    pub fn choice(&self) -> &Choice {
        &self.choice
    }

    /// The options with the method and its limits filled in.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// How many consecutive cells make a block.
    pub fn block_size(&self) -> usize {
        self.block_size
    }

    /// Runs the fit, with chains and blocks in parallel on the current rayon pool.
    pub fn run(&self) -> Result<FitSummary> {
        self.run_with(&Blocks::new(self.model, self.records, &self.options, self.fit.watching())?)
    }

    /// Runs the fit on a likelihood that is computed elsewhere. If that comes from [`Blocks`] over shards of whole
    /// blocks, the result is that of [`run`](Self::run) to the last bit.
    pub fn run_with(&self, likelihood: &dyn BlockLikelihood) -> Result<FitSummary> {
        let (options, monitor) = (&self.options, self.fit.watching());
        let Self { model, records, block_size, ref parameters, ref places, .. } = *self;
        let steps: Vec<bool> = places.iter().map(|&place| has_steps(model, place, self.choice.method)).collect();
        let whole = ModelObjective {
            model,
            records,
            parameters,
            places,
            likelihood,
            options,
            monitor,
            block_size,
            scale: 1.0,
            steps: &steps,
            pilot: None,
        };
        let few = pilot_cells(model, records, self.choice.method);
        let fitted = if few.is_empty() {
            self.fit.run_on(&whole)?
        } else {
            let rough = match self.choice.method {
                Method::Ffsp => options.clone().tolerance(PILOT_TOLERANCE.max(options.tolerance.unwrap_or(0.0))),
                _ => options.clone(),
            };
            let (blocks, scale) = (Blocks::new(model, &few, &rough, monitor)?, records.len() as f64 / few.len() as f64);
            let pilot = ModelObjective { records: &few, likelihood: &blocks, scale, ..whole };
            self.fit.run_on(&ModelObjective { pilot: Some(&pilot), ..whole })?
        };
        let fixed = (0..self.parameters.len()).filter(|place| !self.places.contains(place));
        Ok(FitSummary {
            method: self.choice.method,
            reason: self.choice.automatic.then(|| self.choice.reason.clone()),
            approximate: self.choice.method != Method::Ffsp,
            likelihood_gap: None,
            step: match (self.choice.method, self.options.step) {
                (Method::Particle, Some(StepSize::Fixed(step))) => Some(step),
                _ => None,
            },
            checks: None,
            data: Some(FittedData::of(model, records)),
            cross_validation: None,
            variant: variant(self.choice.method, &self.options),
            sampling: fitted.draws.as_ref().map(Sampling::of),
            fitted,
            fixed: fixed.map(|place| (self.parameters.names()[place].clone(), self.parameters[place])).collect(),
            warnings: self.warnings.clone(),
        })
    }
}
