//! Turns a model as declared into the plainer one that the methods run, and their results back.
//!
//! Stages become further species and reactions. Time, the ramps of linear inputs and every test on the time become
//! further inputs, which the schedule fills in. What is declared keeps its position.

mod firings;
mod results;
mod stages;
mod time;

use crate::engine::Clock;
use crate::{Error, ErrorKind, Expr, Model, Result};

impl Model {
    /// The model that the methods run. One that needs nothing lowered is its own.
    #[doc(hidden)]
    pub fn lowered(&self) -> Result<Self> {
        let Some(noisy) = self.reactions().iter().find(|reaction| reaction.noise().is_some()) else {
            return self.lowered_with_noise();
        };
        let message = format!("reaction `{}` has `noise`, which this method cannot honour", noisy.name());
        Err(Error::new(ErrorKind::Unsupported, message).with_help("use method `particle` or `ssa` with --step"))
    }

    /// The same for a method that honours the `noise` of reactions.
    #[doc(hidden)]
    pub fn lowered_with_noise(&self) -> Result<Self> {
        if let Some(variation) = self.variations().first() {
            let message =
                format!("parameter `{}` differs between cells, which one method alone cannot follow", variation.name);
            return Err(
                Error::new(ErrorKind::Unsupported, message).with_help("run the model through the crate `crnfilter`")
            );
        }
        if self.0.declared.is_some() || !(self.uses_time() || self.reactions().iter().any(|r| r.stages() > 1)) {
            return Ok(self.clone());
        }
        let mut outcome = Ok(());
        let lowered = self.edited(|model| {
            model.declared = Some(self.clone());
            time::lower(model);
            outcome = stages::lower(model);
        });
        outcome.map(|()| lowered)
    }

    /// The model as the user declared it.
    #[doc(hidden)]
    pub fn declared(&self) -> &Self {
        self.0.declared.as_ref().unwrap_or(self)
    }

    /// The declared species that a species of a lowered model is, or is a stage of.
    #[doc(hidden)]
    pub fn declared_species(&self, species: usize) -> usize {
        species.checked_sub(self.declared().species().len()).map_or(species, |stage| self.0.totals[stage])
    }

    /// The same model, whose interventions set only the species that are `kept`, and draw only what those need.
    #[doc(hidden)]
    pub fn intervening_on(&self, kept: impl Fn(usize) -> bool) -> Self {
        self.edited(|model| model.interventions.iter_mut().for_each(|intervention| intervention.restrict(&kept)))
    }

    /// How time enters a lowered model.
    #[doc(hidden)]
    pub fn clock(&self) -> &Clock {
        &self.0.clock
    }

    /// The parameters that move the time of a jump or of an intervention in a lowered model, by position.
    #[doc(hidden)]
    pub fn timing_parameters(&self) -> Vec<usize> {
        let times = self.interventions().iter().flat_map(|each| each.times().iter().chain(each.every()));
        let mut positions: Vec<usize> = times.chain(self.clock().switches()).flat_map(Expr::parameters).collect();
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// Whether an expression uses the time, or an input is linear.
    #[doc(hidden)]
    pub fn uses_time(&self) -> bool {
        self.0.uses_time
    }
}
