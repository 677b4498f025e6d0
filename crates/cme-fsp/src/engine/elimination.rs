//! The stationary distribution of a chain by the state reduction of Grassmann, Taksar and Heyman, in a band.
//!
//! It never subtracts, so it weighs two modes correctly however rarely the chain passes between them.

use crn_model::Result;

use super::{Generator, LANES, Meter};

/// The most numbers in a band.
const MAX_NUMBERS: usize = 200_000_000;

/// Communicating classes of states, numbered so that each transition stays near the diagonal.
pub(super) struct Band {
    /// The mass of each class, and its slots in order.
    classes: Vec<(f64, Vec<usize>)>,
    /// The source, the target and the rate of each transition within a class, by position among all classes.
    transitions: Vec<(usize, usize, f64)>,
    states: usize,
    /// How far a transition can lead to an earlier position, and to a later one.
    reach: [usize; 2],
}

impl Band {
    pub(super) fn new(generator: &Generator, mut classes: Vec<(f64, Vec<usize>)>) -> Self {
        let space = &generator.setting.space;
        let (mut positions, mut states) = (vec![None; generator.nodes()], 0);
        // The fast axis is the long one, so the band is narrowest when that varies slowest.
        let along = |node: usize| {
            (space.key(node % space.slots() / LANES).last().copied(), node % LANES, node % space.slots(), node)
        };
        for (_, slots) in &mut classes {
            slots.sort_by_key(|&slot| along(slot));
            slots.iter().zip(states..).for_each(|(&slot, position)| positions[slot] = Some(position));
            states += slots.len();
        }
        let within = |(source, target, rate): (usize, usize, f64)| Some((positions[source]?, positions[target]?, rate));
        let transitions: Vec<(usize, usize, f64)> = generator.transitions().filter_map(within).collect();
        let farthest = |[down, up]: [usize; 2], &(source, target, _): &(usize, usize, f64)| {
            [down.max(source.saturating_sub(target)), up.max(target.saturating_sub(source))]
        };
        let reach = transitions.iter().fold([0; 2], farthest);
        Self { classes, transitions, states, reach }
    }

    /// The work of [`Band::solve`]. It is also far more than the numbers that the band holds.
    pub(super) fn cost(&self) -> f64 {
        self.states as f64 * self.reach.iter().map(|&reach| 10.0 + reach as f64).product::<f64>()
    }

    /// The logarithm of the probability of each node. Transitions that leave a class are ignored, which reflects the
    /// chain at the edge of its set.
    pub(super) fn solve(&self, generator: &Generator, meter: &mut Meter) -> Result<Vec<f64>> {
        let [down, up] = self.reach;
        let width = down + up + 1;
        Meter { max_states: MAX_NUMBERS / width, ..meter.clone() }.hold(self.states)?;
        meter.spend(self.cost())?;
        let at = |source: usize, target: usize| source * width + down + target - source;
        let mut rates = vec![0.0; self.states * width];
        self.transitions.iter().for_each(|&(source, target, rate)| rates[at(source, target)] += rate);
        let (mut logs, mut first) = (vec![f64::NEG_INFINITY; generator.nodes()], 0);
        for (mass, slots) in self.classes.iter().filter(|class| !class.1.is_empty()) {
            let earlier = |k: usize| k.saturating_sub(up).max(first)..k;
            for k in (first + 1..first + slots.len()).rev() {
                meter.monitor.advance(0)?;
                let (above, row) = rates.split_at_mut(k * width);
                let lowest = k.saturating_sub(down).max(first);
                let onward = &row[at(k, lowest) - k * width..down];
                let total = onward.iter().sum::<f64>().max(1e-200);
                for i in earlier(k) {
                    let share = above[at(i, k)] / total;
                    above[at(i, k)] = share;
                    if share > 0.0 {
                        above[at(i, lowest)..]
                            .iter_mut()
                            .zip(onward)
                            .for_each(|(rate, onward)| *rate += share * onward);
                    }
                }
            }
            // Only the weights within reach share a scale, so a valley can be deeper than a double can tell.
            let (mut weights, mut log_scale) = (vec![1.0; slots.len()], 0.0);
            logs[slots[0]] = 0.0;
            for k in first + 1..first + slots.len() {
                let weight: f64 = earlier(k).map(|i| weights[i - first] * rates[at(i, k)]).sum();
                (weights[k - first], logs[slots[k - first]]) = (weight, weight.ln() + log_scale);
                if !(1e-20..1e20).contains(&weight) {
                    let window = &mut weights[earlier(k + 1).start.min(k) - first..=k - first];
                    let greatest = window.iter().copied().fold(1e-200, f64::max);
                    window.iter_mut().for_each(|weight| *weight /= greatest);
                    log_scale += greatest.ln();
                }
            }
            let states = || slots.iter().filter(|&&node| node < generator.slots());
            let top = states().map(|&slot| logs[slot]).fold(f64::NEG_INFINITY, f64::max);
            let log_share = (mass / states().map(|&slot| (logs[slot] - top).exp()).sum::<f64>()).ln();
            slots.iter().for_each(|&slot| logs[slot] = logs[slot] - top + log_share);
            first += slots.len();
        }
        Ok(logs)
    }
}
