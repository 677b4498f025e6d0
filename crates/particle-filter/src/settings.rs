//! The filter's options, and the model compiled for them.

use std::sync::Arc;

use crn_model::Model;
use ssa::StepSize;
use ssa::engine::{Dynamics, InitialSampler, Layout, Outputs};

use crate::bootstrap::Bootstrap;
use crate::resampling::{Resampling, Trigger};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Lowered.
    pub(crate) model: Model,
    pub(crate) particles: usize,
    pub(crate) resampling: Resampling,
    pub(crate) trigger: Trigger,
    pub(crate) step: Option<StepSize>,
    pub(crate) max_events: u64,
    pub(crate) initial: InitialSampler,
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) learns: bool,
}

/// The model, compiled for the columns that the particles carry.
#[derive(Debug)]
pub(crate) struct Compiled {
    pub(crate) layout: Layout,
    /// The species that are observed through events, in increasing order.
    pub(crate) watched: Vec<usize>,
    /// The dynamics with nothing watched, and with those species watched.
    pub(crate) dynamics: [Dynamics; 2],
    pub(crate) bootstrap: Bootstrap,
    pub(crate) outputs: Outputs,
}

impl Compiled {
    pub(crate) fn new(model: &Model, carried: &[usize]) -> Arc<Self> {
        Self::for_layout(model, Layout::new(model).with_sums(model).with_weights().with_parameters(carried))
    }

    pub(crate) fn for_layout(model: &Model, layout: Layout) -> Arc<Self> {
        let mut watched: Vec<usize> = model.observations().iter().filter_map(|o| o.species()).collect();
        watched.sort_unstable();
        let dynamics = [Dynamics::new(model, &layout, &[]), Dynamics::new(model, &layout, &watched)];
        Arc::new(Self {
            bootstrap: Bootstrap::new(model, &layout),
            outputs: Outputs::new(model, &layout),
            layout,
            watched,
            dynamics,
        })
    }
}
