//! Steps from one known state to another, as when an outbreak's susceptible and infected are both counted exactly.
//!
//! Some sums of species never fall, such as minus the susceptible. A state that has passed the next row in one of those
//! adds nothing to the likelihood. It keeps its mass and stops moving, so the set need not follow it.

use crn_model::engine::{Column, Family, MAX_COUNT, Step};
use crn_model::{Observation, ObservationKind, Symbol};

use super::{Distribution, Network};

/// The sums are sought among all those with weights of −1, 0 and 1, over up to so many species.
const MAX_SPECIES: usize = 7;

/// The species of which an observation gives the very count.
fn counted_species(observation: &Observation) -> Option<usize> {
    let (noise, signal) = (observation.noise(), observation.signal()?);
    let is_exact =
        observation.kind() == ObservationKind::Snapshot && noise.family == Family::None && noise.recording.is_none();
    signal.species().next().filter(|&i| is_exact && *signal == Symbol::Species(i).into())
}

impl Network {
    /// The change of each reaction that can fire, and the species that those change.
    fn changes(&self) -> (Vec<Vec<i64>>, Vec<usize>) {
        let firing = (0..self.kept_reactions.len()).filter(|&j| self.kept_reactions[j]);
        let changes = Vec::from_iter(firing.map(|j| self.change(j, &[])));
        let changing = (0..self.width()).filter(|&i| changes.iter().any(|change| change[i] != 0)).collect();
        (changes, changing)
    }

    /// The weights of each sum that some reaction raises and none lowers. There are none unless every species that changes
    /// is counted exactly.
    fn rising_sums(&self) -> &[Vec<i64>] {
        self.rising.get_or_init(|| {
            let counted = Vec::from_iter(self.model.observations().iter().filter_map(counted_species));
            if counted.is_empty() || !self.is_plain() || !self.counters.is_empty() || !self.observed.is_empty() {
                return Vec::new();
            }
            let (changes, changing) = self.changes();
            if changing.len() > MAX_SPECIES || changing.iter().any(|i| !counted.contains(i)) {
                return Vec::new();
            }
            let weights = |code: i64| {
                self.spread_out(changing.iter().zip(0..).map(|(&i, digit)| (i, code / 3_i64.pow(digit) % 3 - 1)))
            };
            let rises = |weights: &Vec<i64>| {
                let gains =
                    || changes.iter().map(|change| weights.iter().zip(change).map(|(w, step)| w * step).sum::<i64>());
                gains().all(|gain| gain >= 0) && gains().any(|gain| gain > 0)
            };
            (0..3_i64.pow(changing.len() as u32)).map(weights).filter(rises).collect()
        })
    }

    /// Whether any step can have a [goal](Self::goal).
    pub fn has_goals(&self) -> bool {
        !self.rising_sums().is_empty()
    }

    /// The state at the end of a step, if its row shows that, it starts from one state, and some states can pass it. Else
    /// it is empty.
    pub fn goal(&self, start: &Distribution, step: &Step) -> Vec<i64> {
        if step.measurements.is_empty()
            || !self.has_goals()
            || start.mass.iter().filter(|&&mass| mass > 0.0).count() != 1
        {
            return Vec::new();
        }
        let (mut goal, mut missing) = (start.base.clone(), self.changes().1);
        for one in step.measurements.iter().filter(|one| one.value.abs() <= MAX_COUNT) {
            if let Some(i) = counted_species(&self.model.observations()[one.observation]) {
                goal[i] = one.value.round() as i64;
                missing.retain(|&other| other != i);
            }
        }
        if missing.is_empty() { goal } else { Vec::new() }
    }

    /// Clears each reaction's rates at the states that have passed a goal.
    pub(super) fn stop_past_goal(&self, goal: &[i64], states: &[Column], rates: &mut [f64]) {
        if goal.is_empty() {
            return;
        }
        let (slots, mut excess) = (rates.len() / self.kept_reactions.len(), Vec::new());
        for weights in self.rising_sums() {
            excess.clear();
            excess.resize(slots, 0.0);
            for ((&weight, counts), &goal) in weights.iter().zip(states).zip(goal).filter(|all| *all.0.0 != 0) {
                excess
                    .iter_mut()
                    .enumerate()
                    .for_each(|(slot, sum)| *sum += weight as f64 * (counts.get(slot) - goal as f64));
            }
            for rates in rates.chunks_exact_mut(slots) {
                rates
                    .iter_mut()
                    .zip(&excess)
                    .for_each(|(rate, &excess)| *rate = if excess > 0.0 { 0.0 } else { *rate });
            }
        }
    }
}
