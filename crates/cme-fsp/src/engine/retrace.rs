//! The transpose of a flow, for the smoother.

use crn_model::{Error, ErrorKind, Result};

use super::advance::survival;
use super::piece::Span;
use super::resolvent::Resolvent;
use super::{Distribution, Flow, Generator, Propagator, Scheme, krylov, weigh};

impl Propagator {
    /// Lists the outcomes of firings as deeply as they were listed in a flow.
    pub fn return_to(&mut self, flow: &Flow) {
        self.least = flow.setting.least;
    }

    /// The same, with the span of the flow if its rates vary in time.
    pub(super) fn resume<'a>(&mut self, flow: &'a Flow) -> Option<Span<'a>> {
        self.return_to(flow);
        let Scheme::Varying { floor, accuracy, .. } = flow.scheme else { return None };
        Some(Span { conditions: flow.setting.conditions(), duration: flow.duration, backward: false, floor, accuracy })
    }

    /// Multiplies a vector over a flow's set by the transpose of that flow, up to a constant.
    pub fn retrace(&mut self, flow: &Flow, vector: &mut Distribution) -> Result<()> {
        if let Some(span) = self.resume(flow) {
            return self.repeat_varying(Span { backward: true, ..span }, vector, &[]).map(drop);
        }
        let conditions = flow.setting.conditions();
        let generator = self.generator(vector, conditions)?;
        match flow.scheme {
            Scheme::Varying { .. } => {}
            Scheme::Still if generator.loss.is_empty() => {}
            Scheme::Still => {
                let factors = survival(self.level, &generator, &vector.mass, flow.duration).0;
                weigh(self.level, &mut vector.mass, &mut [], &factors);
            }
            Scheme::Series { rate, floor } => {
                self.repeat_series(&generator, true, &mut vector.mass, flow.duration, rate, floor)?
            }
            Scheme::Dense { floor } => {
                _ = self.dense(vector, conditions, flow.duration, floor)?.apply(true, &mut vector.mass)
            }
            Scheme::Krylov => self.retrace_krylov(&generator, &mut vector.mass, flow.duration)?,
        }
        Ok(())
    }

    fn retrace_krylov(&mut self, generator: &Generator, values: &mut Vec<f64>, duration: f64) -> Result<()> {
        let (mut left, mut span) = (1_u64, duration);
        while left > 0 {
            let resolvent = self.resolvent(generator, span / krylov::SHIFTS as f64)?;
            let result = krylov::exponential(&resolvent, true, values, 1e-12, &self.meter.monitor)?;
            self.meter.spend(result.dimension as f64 * Resolvent::cost(generator).1)?;
            if result.converged {
                (*values, left) = (result.values, left - 1);
            } else if span < duration * 1e-4 {
                let error = Error::new(ErrorKind::Numerical, "the backward Krylov step does not converge");
                return Err(error.with_help("ask for a certificate (--certify), which uses other propagators"));
            } else {
                (left, span) = (2 * left, span / 2.0);
            }
        }
        Ok(())
    }
}
