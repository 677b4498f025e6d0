//! Takes what lowering added out of a method's results.

use std::collections::BTreeMap;

use crate::{Estimate, Inference, JointPmf, Model, Path};

impl Model {
    /// Makes the results for a lowered model those for the declared one, with one estimate for each time.
    #[doc(hidden)]
    pub fn present(&self, inference: &mut Inference) {
        // Each replicate of a row has an estimate, of which the last has taken them all in.
        inference.estimates.dedup_by(|later, earlier| {
            if later.time == earlier.time {
                later.predictions.splice(..0, earlier.predictions.drain(..));
                later.predictives.splice(..0, earlier.predictives.drain(..));
                std::mem::swap(later, earlier);
            }
            later.time == earlier.time
        });
        let shown = self.declared().species().len();
        if shown < self.species().len() {
            inference.estimates.iter_mut().for_each(|estimate| self.present_estimate(estimate));
            inference.paths.iter_mut().for_each(|path| *path = self.present_path(path));
        }
    }

    /// The same for one estimate.
    #[doc(hidden)]
    pub fn present_estimate(&self, estimate: &mut Estimate) {
        let (shown, all) = (self.declared().species().len(), estimate.species.len());
        if shown >= all {
            return;
        }
        estimate.species.truncate(shown);
        estimate.pmfs.truncate(shown);
        estimate.covariance =
            estimate.covariance.chunks_exact(all).take(shown).flat_map(|row| &row[..shown]).copied().collect();
        if let Some(joint) = &mut estimate.joint {
            let (mut sums, mut merged) = (BTreeMap::<&[i64], f64>::new(), JointPmf::default());
            joint.iter().for_each(|(state, probability)| *sums.entry(&state[..shown]).or_default() += probability);
            sums.into_iter().for_each(|(state, probability)| merged.push(state, probability));
            **joint = merged;
        }
    }

    /// The same for a path, which no longer shows the inner steps of a wait.
    #[doc(hidden)]
    pub fn present_path(&self, path: &Path) -> Path {
        let (shown, mut kept, mut before) = (self.declared().species().len(), Path::default(), &[][..]);
        for (k, (time, state)) in path.iter().enumerate() {
            let is_inner = k > 0 && k + 1 < path.times().len() && state != before && state[..shown] == before[..shown];
            if !is_inner {
                kept.push(time, &state[..shown]);
            }
            before = state;
        }
        kept
    }
}
