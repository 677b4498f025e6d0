//! The weights of a uniformized series.

/// The mean number of terms in one series. Longer ones waste less on their tail, and shorter ones let the set shrink.
pub(super) const LONGEST_SERIES: f64 = 1500.0;

/// About how many terms it takes to cover `mean` expected jumps down to `floor`.
pub(super) fn terms(mean: f64, floor: f64) -> f64 {
    let (series, depth) = ((mean / LONGEST_SERIES).ceil().max(1.0), -floor.ln());
    mean + series * ((2.0 * depth * mean / series).sqrt() + 0.25 * depth)
}

/// Poisson probabilities, worked outward from the mode so that none underflows (Fox and Glynn 1988).
#[derive(Clone, Debug, Default)]
pub struct Poisson {
    /// P(N = k), or 0 for the first terms where it is negligible.
    pub weights: Vec<f64>,
    /// An upper bound on P(N > k).
    pub tails: Vec<f64>,
    /// An upper bound on the weights that were set to 0.
    pub skipped: f64,
}

impl Poisson {
    /// Lists weights until the tail is below `floor`. If the terms `decay`, the early ones count for more than their
    /// weights say, and more of them are kept.
    pub fn fill(&mut self, mean: f64, floor: f64, decay: bool) {
        let least_late = (floor * 1e-3).max(1e-300);
        let least_early = if decay { (floor * 1e-30).max(1e-300) } else { least_late };
        let mode = mean as usize;
        self.weights.clear();
        self.weights.resize(mode + 1, 0.0);
        let mut weight = 1.0;
        self.skipped = 0.0;
        for (k, slot) in self.weights.iter_mut().enumerate().rev() {
            if weight < least_early {
                self.skipped = weight * (k + 1) as f64;
                break;
            }
            *slot = weight;
            weight *= k as f64 / mean;
        }
        let mut count = (mode + 1) as f64;
        weight = mean / count;
        while weight >= least_late {
            self.weights.push(weight);
            count += 1.0;
            weight *= mean / count;
        }
        let beyond = weight / (1.0 - mean / (count + 1.0));
        // Counting both cut ends in full keeps every weight at or below the true one, as the error bound needs.
        let scale = 1.0 / (self.weights.iter().sum::<f64>() + self.skipped + beyond);
        self.tails.resize(self.weights.len(), 0.0);
        let mut tail = beyond * scale;
        for (weight, slot) in self.weights.iter_mut().zip(&mut self.tails).rev() {
            *weight *= scale;
            *slot = tail;
            tail += *weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_weight_exceeds_the_true_one_and_what_is_missing_is_counted() {
        let mut poisson = Poisson::default();
        for (mean, floor) in [(0.3, 1e-2), (25.0, 1e-2), (25.0, 1e-5), (400.0, 1e-3)] {
            poisson.fill(mean, floor, false);
            let mut exact = (-mean).exp();
            for (k, &weight) in poisson.weights.iter().enumerate() {
                assert!(weight <= exact * (1.0 + 1e-12), "term {k} of mean {mean}: {weight} over {exact}");
                exact *= mean / (k + 1) as f64;
            }
            let missing = 1.0 - poisson.weights.iter().sum::<f64>();
            assert!(missing <= poisson.skipped + poisson.tails[poisson.tails.len() - 1] + 1e-14);
        }
    }
}
