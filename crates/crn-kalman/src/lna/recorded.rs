//! Measurements that are rounded, clipped or dropped.
//!
//! The noisy value is jointly normal with the state, as any measurement is. Its record says that it lies in a range, or
//! that it may have been replaced by 0, and the state takes the mean and covariance that it has given that.

use crn_linalg::add_scaled;
use crn_model::engine::{Recorded, Recording, Step};
use crn_model::{Error, ErrorKind, Expr, Model, Result, Symbol};

use crate::gaussian::{Evidence, Innovations, Update};

/// The recordings of a model's observations.
#[derive(Clone, Debug)]
pub(super) struct Recorder {
    model: Model,
    /// For each observation, in terms of the variables.
    recordings: Vec<Option<Recording<Expr>>>,
    pub(super) parameters: Vec<f64>,
    /// The predicted mean of the variables.
    pub(super) point: Vec<f64>,
    /// The mean given the row's earlier measurements, and a state near it.
    centre: Vec<f64>,
    moved: Vec<f64>,
}

/// What the rest of the readout knows of one measurement.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// The variance of the noise.
    pub(super) noise: f64,
    /// The least that one molecule changes the signal by.
    pub(super) unit: f64,
}

impl Recorder {
    /// Nothing, unless an observation has a recording. `signals` are the noiseless measurements.
    pub(super) fn new(model: &Model, signals: &[Expr]) -> Option<Self> {
        let recordings: Vec<_> = (model.observations().iter().zip(signals))
            .map(|(observation, signal)| {
                let in_variables =
                    |part: &Expr| part.substitute(|symbol| (symbol == Symbol::Signal).then(|| signal.clone()));
                observation.noise().recording.as_ref().map(|recording| recording.map(in_variables))
            })
            .collect();
        let (parameters, point, centre, moved) = Default::default();
        recordings.iter().any(Option::is_some).then(|| Self {
            model: model.clone(),
            recordings,
            parameters,
            point,
            centre,
            moved,
        })
    }

    /// The numbers of observation `k` at a state, whose negative counts are taken as 0.
    fn at(&mut self, k: usize, step: &Step, state: &[f64]) -> Result<Option<Recording>> {
        let Some(recording) = &self.recordings[k] else { return Ok(None) };
        self.moved.clear();
        self.moved.extend(state.iter().map(|count| count.max(0.0)));
        let numbers = recording.map(|part| part.evaluate(&self.moved, &self.parameters, step.inputs));
        let Some(fault) = numbers.fault() else { return Ok(Some(numbers)) };
        let message = format!("the measurement `{}` is not valid: {fault}", self.model.observations()[k].name());
        Err(Error::new(ErrorKind::Model, message).with_help("check the parameter values"))
    }

    /// The numbers of observation `k` at the predicted mean.
    pub(super) fn at_prediction(&mut self, k: usize, step: &Step) -> Result<Option<Recording>> {
        let point = std::mem::take(&mut self.point);
        let recording = self.at(k, step, &point);
        self.point = point;
        recording
    }

    /// Conditions on a row. Returns the log probability of what `update` does not account for as plain values.
    pub(super) fn condition(
        &mut self,
        step: &Step,
        update: &mut Update,
        scale: &dyn Fn(usize) -> Scale,
        (mean, triangle): (&mut [f64], &mut [f64]),
        innovations: &mut Innovations,
    ) -> Result<f64> {
        // `mean` may be a deviation from some path, so only its change counts.
        add_scaled(-1.0, mean, &mut self.point);
        let (mut centre, mut log) = (std::mem::take(&mut self.centre), 0.0);
        update.begin();
        for k in 0..update.value.len() {
            centre.clone_from(&self.point);
            add_scaled(1.0, mean, &mut centre);
            let recording = if update.value[k].is_nan() { None } else { self.at(k, step, &centre)? };
            let Some(recording) = recording else {
                update.condition_on(k, mean, triangle);
                continue;
            };
            let (value, variance) = (update.value[k], update.variance(k));
            let varies = self.recordings[k].iter().any(|recording| recording.dropout.species().next().is_some());
            let may_be_dropout = (varies || recording.dropout > 0.0) && recording.may_be_dropout(value);
            if recording.cell(value) == Recorded::Point && !may_be_dropout && (!varies || update.is_certain(k)) {
                log += (-recording.dropout).ln_1p();
                update.condition_on(k, mean, triangle);
                continue;
            }
            let evidence = self.evidence(k, step, update, &centre, recording, scale(k));
            log += evidence.log;
            if log == f64::NEG_INFINITY {
                break;
            }
            innovations.push_uncertain(k, evidence.score * variance.sqrt(), 1.0 - evidence.curvature * variance);
            update.absorb(k, evidence, mean, triangle);
        }
        self.centre = centre;
        Ok(log)
    }

    /// What the record of observation `k` says of its signal: it was kept and is what it seems, or it was dropped.
    fn evidence(
        &mut self,
        k: usize,
        step: &Step,
        update: &Update,
        centre: &[f64],
        recording: Recording,
        scale: Scale,
    ) -> Evidence {
        let (value, n) = (update.value[k], centre.len());
        let total = if update.is_certain(k) { 0.0 } else { update.variance(k) };
        let (noise, signal) = (scale.noise.min(total), (total - scale.noise).max(0.0));
        let varying =
            self.recordings[k].iter().map(|recording| &recording.dropout).find(|p| p.species().next().is_some());
        let mut chance = |kept: bool| {
            let of = |dropout: f64| if kept { 1.0 - dropout } else { dropout };
            let Some(dropout) = varying.filter(|_| signal > 1e-12 * total) else {
                return Evidence::constant(of(recording.dropout));
            };
            // The state follows the signal along its regression line.
            Evidence::weighted(signal, |deviation| {
                let line =
                    centre.iter().zip(&update.cross[k * n..]).map(|(mean, cross)| mean + cross * deviation / signal);
                self.moved.clear();
                self.moved.extend(line.map(|count| count.max(0.0)));
                of(dropout.evaluate(&self.moved, &self.parameters, step.inputs).clamp(0.0, 1.0))
            })
        };
        let may_be_dropout = (varying.is_some() || recording.dropout > 0.0) && recording.may_be_dropout(value);
        let family = self.model.observations()[k].noise().family;
        let range = match recording.cell(value) {
            Recorded::Point if !may_be_dropout => None,
            Recorded::Point if family.is_discrete() => Some((f64::NEG_INFINITY, 0.5)),
            Recorded::Point if noise == 0.0 => Some((-0.5 * scale.unit, 0.5 * scale.unit)),
            // A density gives no single value any probability.
            Recorded::Point | Recorded::Impossible => Some((0.0, 0.0)),
            // A count stands for the half unit on either side of it, and 0 for all below as well.
            Recorded::Between(low, high) if family.is_discrete() => {
                Some((if low <= 0.0 { f64::NEG_INFINITY } else { low.ceil() - 0.5 }, high.floor() + 0.5))
            }
            Recorded::Between(low, high) => Some((low, high)),
        };
        let kept = chance(true).and_then(signal, |shift, left| match range {
            None => Evidence::point(update.mean[k] + shift, left + noise, value),
            Some((low, high)) => Evidence::between(update.mean[k] + shift, left + noise, low, high),
        });
        if may_be_dropout { kept.or(chance(false)) } else { kept }
    }
}
