//! The likelihood of a row's measurements at each state: Bayes' rule, as in equation (29) of Huang et al.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use cme_fsp::engine::{
    Distribution, Grid, LANES, Propagator, Space, exponentiate, normal_log_densities, observation_expressions,
};
use crn_model::engine::{Column, Family, LOG_ROOT_TWO_PI, Measurement, Predictions, Readings, Sensors, Step, long_dot};
use crn_model::{Expr, Model, Prediction, Request, Result, Symbol};

use crate::misfit::Predicted;

/// The normal distribution of one measurement at each state, ready for the vector kernel.
pub(crate) struct NormalTable {
    observation: usize,
    span: f64,
    inputs: Vec<f64>,
    /// Empty if some state has no positive sd, which the general path deals with.
    pub normals: Vec<[[f64; LANES]; 3]>,
    distinct: OnceLock<Distinct>,
}

/// The tiles of a table without repeats. A signal seldom reads every species, so there are often several times fewer.
struct Distinct {
    normals: Vec<[[f64; LANES]; 3]>,
    /// 1 for a slot that is a state.
    valid: Vec<f64>,
    of_tile: Vec<usize>,
}

impl Distinct {
    fn new(table: &[[[f64; LANES]; 3]]) -> Self {
        let (mut normals, mut known) = (Vec::new(), HashMap::new());
        let place = |tile: &[[f64; LANES]; 3]| {
            *known.entry(tile.map(|lanes| lanes.map(f64::to_bits))).or_insert_with(|| {
                normals.push(*tile);
                normals.len() - 1
            })
        };
        let of_tile = table.iter().map(place).collect();
        let valid = normals.iter().flat_map(|[_, precisions, _]| precisions.map(|one| f64::from(one > 0.0))).collect();
        Self { normals, valid, of_tile }
    }
}

/// The mean and the mean square of one measurement at each state.
struct MomentTable {
    span: f64,
    /// Those that are read, during the step and after it.
    inputs: Vec<f64>,
    moments: [Vec<f64>; 2],
    spacing: f64,
}

impl MomentTable {
    fn new(readings: &Readings, valid: &[bool], span: f64, inputs: Vec<f64>) -> Self {
        let at = |slot: usize| {
            let reading = readings.get(slot);
            let (mean, variance) = match (reading.family, reading.arguments) {
                // A normal distribution of this variance has about as much entropy, for every nu.
                (Family::Student, [nu, scale]) => (reading.signal, (scale * (1.0 + 2.0 / nu)).powi(2)),
                _ => reading.moments(),
            };
            if valid[slot] && (mean + variance).is_finite() { (mean, variance + mean * mean) } else { (0.0, 0.0) }
        };
        let (means, squares): (Vec<f64>, Vec<f64>) = (0..valid.len()).map(at).unzip();
        let spacing = if readings.family() == Family::None {
            let gaps = means.iter().map(|mean| (mean - means[0]).abs());
            gaps.filter(|&gap| gap > 0.0).reduce(f64::min).unwrap_or(1.0)
        } else {
            f64::from(readings.family().is_discrete())
        };
        Self { span, inputs, moments: [means, squares], spacing }
    }
}

/// The counts of the states that were last measured.
pub(crate) struct Counts {
    space: Arc<Space>,
    base: Vec<i64>,
    pub grid: Grid,
}

impl Counts {
    /// The columns that [`Sensors`] expects: the species, then one for each observation.
    pub(crate) fn columns(&self, propagator: &Propagator) -> Vec<Column<'_>> {
        let (network, entries) = (&propagator.network, self.grid.columns(&self.base));
        let counter = |k| network.counter(k).map_or(Column::Constant(0.0), |entry| entries[entry]);
        entries[..network.model.species().len()]
            .iter()
            .copied()
            .chain((0..network.model.observations().len()).map(counter))
            .collect()
    }
}

/// Works out likelihoods, and remembers what does not change from row to row.
#[derive(Clone)]
pub(crate) struct Updater {
    pub sensors: Sensors,
    /// The inputs that some measurement depends on.
    read_inputs: Vec<usize>,
    counts: Option<Arc<Counts>>,
    table: Option<Arc<NormalTable>>,
    /// By observation.
    moments: Vec<(usize, Arc<MomentTable>)>,
    /// By observation, with the inputs and the span that they hold for.
    readings: Vec<(usize, Vec<f64>, Arc<Readings>)>,
    /// The likelihood of each state over the greatest.
    pub factors: Vec<f64>,
}

impl Updater {
    pub(crate) fn new(sensors: Sensors, model: &Model) -> Self {
        let symbols = model.observations().iter().flat_map(observation_expressions).flat_map(Expr::symbols);
        let read_inputs =
            symbols.filter_map(|symbol| if let Symbol::Input(k) = symbol { Some(k) } else { None }).collect();
        Self {
            sensors,
            read_inputs,
            counts: None,
            table: None,
            moments: Vec::new(),
            readings: Vec::new(),
            factors: Vec::new(),
        }
    }

    pub(crate) fn counts(&mut self, propagator: &Propagator, law: &Distribution) -> Arc<Counts> {
        if let Some(counts) =
            self.counts.as_ref().filter(|counts| Arc::ptr_eq(&counts.space, &law.space) && counts.base == law.base)
        {
            return Arc::clone(counts);
        }
        self.table = None;
        self.moments.clear();
        self.readings.clear();
        let grid = Grid::new(&law.space, &law.base, &propagator.network.limits);
        Arc::clone(self.counts.insert(Arc::new(Counts { space: Arc::clone(&law.space), base: law.base.clone(), grid })))
    }

    fn read(&mut self, propagator: &Propagator, counts: &Counts, step: &Step, measurement: &Measurement) -> Readings {
        let (mut readings, columns) = (Readings::default(), counts.columns(propagator));
        self.sensors.read(&propagator.parameters, step, measurement, &columns, counts.space.slots(), &mut readings);
        readings
    }

    pub(crate) fn normal_table(
        &mut self,
        propagator: &Propagator,
        counts: &Counts,
        step: &Step,
    ) -> Option<Arc<NormalTable>> {
        let [measurement] = step.measurements else { return None };
        let observation = &propagator.network.model.observations()[measurement.observation];
        if observation.noise().family != Family::Normal
            || observation.noise().recording.is_some()
            || !measurement.stretches.is_empty()
        {
            return None;
        }
        let inputs = if observation.kind() == crn_model::ObservationKind::Stream { step.held } else { step.inputs };
        let fits = |known: &Arc<NormalTable>| {
            (known.observation, known.span) == (measurement.observation, measurement.span)
                && self.read_inputs.iter().all(|&k| known.inputs[k] == inputs[k])
        };
        if !self.table.as_ref().is_some_and(fits) {
            let readings = self.read(propagator, counts, step, measurement);
            let mut normals = vec![[[0.0; LANES]; 3]; counts.space.tiles()];
            for slot in (0..counts.space.slots()).filter(|&slot| counts.grid.valid[slot]) {
                let (mean, sd) = (readings.signals()[slot], readings.spreads()[slot]);
                if !(mean.is_finite() && sd.is_normal() && sd > 0.0) {
                    normals.clear();
                    break;
                }
                let [means, precisions, peaks] = &mut normals[slot / LANES];
                (means[slot % LANES], precisions[slot % LANES], peaks[slot % LANES]) =
                    (mean, 1.0 / sd, -sd.ln() - LOG_ROOT_TWO_PI);
            }
            let (observation, span) = (measurement.observation, measurement.span);
            self.table = Some(Arc::new(NormalTable {
                observation,
                span,
                inputs: inputs.to_vec(),
                normals,
                distinct: OnceLock::new(),
            }));
        }
        self.table.clone().filter(|table| !table.normals.is_empty())
    }

    /// Fills `factors` for the states that have mass, and returns the logarithm of their scale.
    pub(crate) fn likelihoods(&mut self, propagator: &Propagator, law: &Distribution, step: &Step) -> Result<f64> {
        let counts = self.counts(propagator, law);
        self.factors.resize(law.mass.len(), 0.0);
        if let Some(table) = self.normal_table(propagator, &counts, step) {
            let value = step.measurements[0].value;
            normal_log_densities(propagator.level, value, &table.normals, &law.mass, &mut self.factors);
        } else {
            let columns = counts.columns(propagator);
            self.sensors.log_likelihoods(&propagator.parameters, step, &columns, &law.mass, &mut self.factors)?;
        }
        Ok(exponentiate(propagator.level, &mut self.factors))
    }

    /// The same for a distribution that has mass at every state.
    pub(crate) fn likelihoods_everywhere(
        &mut self,
        propagator: &Propagator,
        law: &Distribution,
        step: &Step,
    ) -> Result<f64> {
        let counts = self.counts(propagator, law);
        let Some(table) = self.normal_table(propagator, &counts, step) else {
            return self.likelihoods(propagator, law, step);
        };
        let Distinct { normals, valid, of_tile } = table.distinct.get_or_init(|| Distinct::new(&table.normals));
        self.factors.resize(law.mass.len(), 0.0);
        let logs = &mut self.factors[..valid.len()];
        normal_log_densities(propagator.level, step.measurements[0].value, normals, valid, logs);
        let log_scale = exponentiate(propagator.level, logs);
        // No tile comes before its first twin, so this overwrites none that is still needed.
        let tiles: &mut [[f64; LANES]] = self.factors.as_chunks_mut().0;
        of_tile.iter().enumerate().rev().for_each(|(tile, &twin)| tiles[tile] = tiles[twin]);
        Ok(log_scale)
    }

    /// Adds each measurement to `row`, with its moments under a vector over the set of `site`.
    pub(crate) fn predict(
        &mut self,
        propagator: &Propagator,
        site: &Distribution,
        mass: &[f64],
        step: &Step,
        row: &mut Vec<Predicted>,
    ) {
        let counts = self.counts(propagator, site);
        let observations = propagator.network.model.observations();
        let is_ranked = step.measurements.iter().any(|one| observations[one.observation].noise().recording.is_some());
        for measurement @ &Measurement { observation, value, span, .. } in step.measurements {
            if is_ranked {
                let ranks = self.read(propagator, &counts, step, measurement).distribution(mass, value);
                row.push(Predicted { observation, value, moments: ranks.into(), is_ranked, spacing: 0.0, clip: 0.0 });
                continue;
            }
            let inputs = |k: &usize| [step.held[*k], step.inputs[*k]];
            let fits = |(k, known): &(usize, Arc<MomentTable>)| {
                (*k, known.span) == (observation, span)
                    && measurement.stretches.is_empty()
                    && known.inputs.iter().copied().eq(self.read_inputs.iter().flat_map(inputs))
            };
            let at = self.moments.iter().position(fits).unwrap_or_else(|| {
                let readings = self.read(propagator, &counts, step, measurement);
                let span = if measurement.stretches.is_empty() { span } else { f64::NAN };
                let table = MomentTable::new(
                    &readings,
                    &counts.grid.valid,
                    span,
                    self.read_inputs.iter().flat_map(inputs).collect(),
                );
                self.moments.retain(|known| known.0 != observation);
                self.moments.push((observation, Arc::new(table)));
                self.moments.len() - 1
            });
            let (table, noise) = (&self.moments[at].1, propagator.network.model.observations()[observation].noise());
            let moments = table.moments.each_ref().map(|moment| long_dot(moment, mass));
            let clip = if noise.family == Family::Student { 4.0 } else { 1e100 };
            row.push(Predicted { observation, value, moments, is_ranked, spacing: table.spacing, clip });
        }
    }

    /// Each measurement beside its distribution, given the distribution of the state before the row, or the forecasts.
    pub(crate) fn predictions(
        &mut self,
        propagator: &Propagator,
        law: &Distribution,
        step: &Step,
        request: &Request,
    ) -> Result<Predictions> {
        let mut predictions = Predictions::default();
        for measurement in step.measurements.iter().filter(|_| request.predictions).chain(step.forecasts) {
            let readings = self.reported(propagator, law, step, measurement);
            let setting = (&propagator.network.model, request);
            predictions.add_states(setting, step, measurement, (&readings, &law.mass), false)?;
        }
        Ok(predictions)
    }

    /// The distribution of a measurement at each state, which is the same for row after row.
    fn reported(
        &mut self,
        propagator: &Propagator,
        law: &Distribution,
        step: &Step,
        measurement @ &Measurement { observation, span, .. }: &Measurement,
    ) -> Arc<Readings> {
        let counts = self.counts(propagator, law);
        let inputs = self.read_inputs.iter().flat_map(|&k| [step.held[k], step.inputs[k]]);
        let key: Vec<f64> = inputs.chain([if measurement.stretches.is_empty() { span } else { f64::NAN }]).collect();
        if let Some(known) = self.readings.iter().find(|known| known.0 == observation && known.1 == key) {
            return Arc::clone(&known.2);
        }
        let readings = Arc::new(self.read(propagator, &counts, step, measurement));
        self.readings.retain(|known| known.0 != observation);
        self.readings.push((observation, key, Arc::clone(&readings)));
        readings
    }

    /// Sets the fitted signal of each prediction from the distribution that is reported.
    pub(crate) fn fit(
        &mut self,
        propagator: &Propagator,
        law: &Distribution,
        step: &Step,
        predictions: &mut [Prediction],
    ) {
        for (prediction, measurement) in predictions.iter_mut().zip(step.measurements) {
            (prediction.fitted, prediction.fitted_sd) =
                self.reported(propagator, law, step, measurement).fitted(&law.mass);
        }
    }
}
