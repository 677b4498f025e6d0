//! Whether the data surprise the particles more than chance allows.
//!
//! The weights compare particles with each other, so they show nothing when all of them have missed a rare event. The
//! data do. While the particles follow the filtering distribution, the rank of a measurement among their predictions is
//! uniform, and so is their chance of lasting until an observed event. Each is turned into a standard normal score.
//! Running sums of log-likelihood ratios, floored at zero (Page 1954), then test the scores for a shift or a change of
//! scale. Such a sum also says how much a history that no particle had could have gained on them.

use crn_model::engine::{Readings, Recording, normal_quantile};
use ssa::engine::{Stream, measure};

/// The means and sds of the scores that are tested against 0 and 1.
const ALTERNATIVES: [(f64, f64); 6] = [(0.5, 1.0), (-0.5, 1.0), (1.5, 1.0), (-1.5, 1.0), (0.0, 3.0), (0.0, 1.0 / 3.0)];

/// The logarithm of the likelihood ratio that raises the alarm on a short record: enough to lift a chance of 1e-5.
const ALARM: f64 = 11.5;

/// How many predictions a measurement is ranked among.
const PREDICTIONS: usize = 15;

/// The index of the stream that predictions draw from. No particle has it.
pub(crate) const SURPRISE_STREAM: u64 = u64::MAX - 4;

#[derive(Clone, Debug)]
pub(crate) struct Surprise {
    stream: Stream,
    readings: Readings,
    /// The sums of each observation, and last those of the events.
    sums: Vec<[f64; ALTERNATIVES.len()]>,
    scores: usize,
    /// The particles' hazard of an observed event, integrated since the last.
    hazard: f64,
    /// Whether a sum has passed the threshold.
    pub(crate) alarm: bool,
}

/// Where a value lies among the predictions.
pub(crate) struct Rank {
    value: f64,
    below: usize,
    equal: usize,
    predictions: usize,
}

impl Surprise {
    pub(crate) fn new(observations: usize, stream: Stream) -> Self {
        Self {
            stream,
            readings: Readings::default(),
            sums: vec![[0.0; ALTERNATIVES.len()]; observations + 1],
            scores: 0,
            hazard: 0.0,
            alarm: false,
        }
    }

    /// Ranks a value among predictions from particles that are drawn by their `weights`, of which the largest is 1.
    pub(crate) fn rank(&mut self, value: f64, weights: &[f64], read: &mut dyn FnMut(usize, &mut Readings)) -> Rank {
        let (mut rank, stream) = (Rank { value, below: 0, equal: 0, predictions: 0 }, &mut self.stream);
        for _ in 0..weights.len() + 16 * PREDICTIONS {
            let slot = (stream.uniform() * weights.len() as f64) as usize;
            if stream.uniform() >= weights[slot] {
                continue;
            }
            read(slot, &mut self.readings);
            let Ok(predicted) = measure(&self.readings, stream.normal(), stream) else { break };
            // A clipped value may have been saved as anything beyond its limit.
            let recording = Recording { dropout: 0.0, ..self.readings.recording(0) };
            let [predicted, value] = [predicted, value].map(|value| recording.record(value, 1.0));
            let is_equal = (predicted - value).abs() <= 1e-9 * value.abs();
            rank.equal += usize::from(is_equal);
            rank.below += usize::from(!is_equal && predicted < value);
            rank.predictions += 1;
            if rank.predictions == PREDICTIONS {
                break;
            }
        }
        rank
    }

    /// Scores a measurement. A rank cannot tell far from very far, so beyond all predictions the particle that fits
    /// best is asked for its chances of a value that is at most and at least as large.
    pub(crate) fn measured(&mut self, observation: usize, rank: &Rank, read_best: &mut dyn FnMut(&mut Readings)) {
        let place = rank.below as f64 + self.stream.uniform() * (rank.equal + 1) as f64;
        let mut score = normal_quantile(place / (rank.predictions + 1) as f64);
        if rank.equal == 0 && (rank.below == 0 || rank.below == rank.predictions) {
            read_best(&mut self.readings);
            let (below, at_most) = self.readings.recording(0).distribution(&self.readings.get(0), rank.value);
            match [at_most, 1.0 - below].map(|tail| tail.max(1e-300)) {
                [lower, _] if lower < 1e-4 => score = score.min(normal_quantile(lower)),
                [_, upper] if upper < 1e-4 => score = score.max(-normal_quantile(upper)),
                _ => {}
            }
        }
        self.add(observation, score);
    }

    /// Scores a wait for an observed event, over which the weight fell by the factor exp(-`hazard`).
    pub(crate) fn waited(&mut self, hazard: f64, ended: bool) {
        self.hazard += hazard;
        let (events, survival) = (self.sums.len() - 1, (-self.hazard).exp().max(1e-300));
        if ended {
            // The hazard comes from a sample of the particles, which cannot resolve a smaller one.
            self.add(events, -normal_quantile(survival.min(0.99)));
            self.hazard = 0.0;
        } else if self.hazard > self.threshold() + 3.0 {
            self.alarm = true;
        }
    }

    fn add(&mut self, series: usize, score: f64) {
        self.scores += 1;
        for (sum, (mean, sd)) in self.sums[series].iter_mut().zip(ALTERNATIVES) {
            *sum = (*sum + 0.5 * (score.powi(2) - ((score - mean) / sd).powi(2)) - sd.ln()).max(0.0);
        }
        if self.sums[series].iter().any(|&sum| sum > ALARM && sum > self.threshold()) {
            self.alarm = true;
        }
    }

    /// It rises with the length of the record, so that a false alarm stays about as rare.
    fn threshold(&self) -> f64 {
        ALARM + (self.scores as f64 / 30.0).ln_1p()
    }
}
