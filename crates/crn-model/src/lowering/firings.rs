//! Counts every reaction, for a method that can sum only what is observed.

use crate::noise::Noise;
use crate::reading::Family;
use crate::{Model, Observation, ObservationKind, Symbol};

impl Model {
    /// The positions of the reactions of a lowered model that stand for each declared one.
    #[doc(hidden)]
    pub fn copies_of_reactions(&self) -> Vec<Vec<usize>> {
        let mut copies = vec![Vec::new(); self.declared().reactions().len()];
        for (j, reaction) in self.reactions().iter().enumerate() {
            reaction.declared().into_iter().for_each(|declared| copies[declared].push(j));
        }
        copies
    }

    /// A lowered model whose observations are followed by a count of each declared reaction, from row to row.
    #[doc(hidden)]
    pub fn counting_firings(&self) -> Self {
        let count = |(reactions, declared): (Vec<usize>, &crate::Reaction)| Observation {
            name: format!("firings of {}", declared.name()),
            kind: ObservationKind::Count,
            species: None,
            signal: None,
            reactions,
            width: None,
            offset: 0.0.into(),
            response: Symbol::Signal.into(),
            lags: Vec::new(),
            noise: Noise { family: Family::None, arguments: Vec::new(), recording: None },
            correlations: Vec::new(),
        };
        let counts = self.copies_of_reactions().into_iter().zip(self.declared().reactions()).map(count);
        self.edited(|model| model.observations.extend(counts))
    }
}
