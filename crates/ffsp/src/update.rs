//! The likelihood of a row's measurements at each state: Bayes' rule, as in equation (29) of Huang et al.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use cme_fsp::engine::{Grid, LANES, Law, Propagator, Space, exponentiate, normal_log_densities};
use crn_model::engine::{Column, Family, LOG_ROOT_TWO_PI, Measurement, Readings, Sensors, Step};
use crn_model::{Prediction, Result};

/// The normal law of one measurement at each state, ready for the vector kernel.
struct NormalTable {
    observation: usize,
    span: f64,
    inputs: Vec<f64>,
    /// Empty if some state has no positive sd, which the general path deals with.
    laws: Vec<[[f64; LANES]; 3]>,
    distinct: OnceLock<Distinct>,
}

/// The tiles of a table without repeats. A signal seldom reads every species, so there are often several times fewer.
struct Distinct {
    laws: Vec<[[f64; LANES]; 3]>,
    /// 1 for a slot that is a state.
    valid: Vec<f64>,
    of_tile: Vec<usize>,
}

impl Distinct {
    fn new(table: &[[[f64; LANES]; 3]]) -> Self {
        let (mut laws, mut known) = (Vec::new(), HashMap::new());
        let place = |tile: &[[f64; LANES]; 3]| {
            *known.entry(tile.map(|lanes| lanes.map(f64::to_bits))).or_insert_with(|| {
                laws.push(*tile);
                laws.len() - 1
            })
        };
        let of_tile = table.iter().map(place).collect();
        let valid = laws.iter().flat_map(|[_, precisions, _]| precisions.map(|one| f64::from(one > 0.0))).collect();
        Self { laws, valid, of_tile }
    }
}

/// The counts of the states that were last measured.
struct Site {
    space: Arc<Space>,
    base: Vec<i64>,
    grid: Grid,
}

impl Site {
    /// The columns that [`Sensors`] expects: the species, then one for each observation.
    fn columns(&self, propagator: &Propagator) -> Vec<Column<'_>> {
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
    site: Option<Arc<Site>>,
    table: Option<Arc<NormalTable>>,
    /// The likelihood of each state over the greatest.
    pub factors: Vec<f64>,
}

impl Updater {
    pub(crate) fn new(sensors: Sensors) -> Self {
        Self { sensors, site: None, table: None, factors: Vec::new() }
    }

    fn site(&mut self, propagator: &Propagator, law: &Law) -> Arc<Site> {
        if let Some(site) =
            self.site.as_ref().filter(|site| Arc::ptr_eq(&site.space, &law.space) && site.base == law.base)
        {
            return Arc::clone(site);
        }
        self.table = None;
        let grid = Grid::new(&law.space, &law.base, &propagator.network.limits);
        Arc::clone(self.site.insert(Arc::new(Site { space: Arc::clone(&law.space), base: law.base.clone(), grid })))
    }

    fn read(&mut self, propagator: &Propagator, site: &Site, step: &Step, measurement: &Measurement) -> Readings {
        let mut readings = Readings::default();
        self.sensors.read(
            &propagator.parameters,
            step,
            measurement,
            &site.columns(propagator),
            site.space.slots(),
            &mut readings,
        );
        readings
    }

    fn normal_table(&mut self, propagator: &Propagator, site: &Site, step: &Step) -> Option<Arc<NormalTable>> {
        let [measurement] = step.measurements else { return None };
        let observation = &propagator.network.model.observations()[measurement.observation];
        if observation.noise().family != Family::Normal || !measurement.stretches.is_empty() {
            return None;
        }
        let inputs = if observation.kind() == crn_model::ObservationKind::Stream { step.held } else { step.inputs };
        let fits = |known: &Arc<NormalTable>| {
            (known.observation, known.span, &known.inputs[..]) == (measurement.observation, measurement.span, inputs)
        };
        if !self.table.as_ref().is_some_and(fits) {
            let readings = self.read(propagator, site, step, measurement);
            let mut laws = vec![[[0.0; LANES]; 3]; site.space.tiles()];
            for slot in (0..site.space.slots()).filter(|&slot| site.grid.valid[slot]) {
                let (mean, sd) = (readings.signals()[slot], readings.spreads()[slot]);
                if !(mean.is_finite() && sd.is_normal() && sd > 0.0) {
                    laws.clear();
                    break;
                }
                let [means, precisions, peaks] = &mut laws[slot / LANES];
                (means[slot % LANES], precisions[slot % LANES], peaks[slot % LANES]) =
                    (mean, 1.0 / sd, -sd.ln() - LOG_ROOT_TWO_PI);
            }
            let (observation, span) = (measurement.observation, measurement.span);
            self.table = Some(Arc::new(NormalTable {
                observation,
                span,
                inputs: inputs.to_vec(),
                laws,
                distinct: OnceLock::new(),
            }));
        }
        self.table.clone().filter(|table| !table.laws.is_empty())
    }

    /// Fills `factors` for the states that have mass, and returns the logarithm of their scale.
    pub(crate) fn likelihoods(&mut self, propagator: &Propagator, law: &Law, step: &Step) -> Result<f64> {
        let site = self.site(propagator, law);
        self.factors.resize(law.mass.len(), 0.0);
        match self.normal_table(propagator, &site, step) {
            Some(table) => normal_log_densities(
                propagator.level,
                step.measurements[0].value,
                &table.laws,
                &law.mass,
                &mut self.factors,
            ),
            None => self.sensors.log_likelihoods(
                &propagator.parameters,
                step,
                &site.columns(propagator),
                &law.mass,
                &mut self.factors,
            )?,
        }
        Ok(exponentiate(propagator.level, &mut self.factors))
    }

    /// The same for a law that has mass at every state.
    pub(crate) fn likelihoods_everywhere(&mut self, propagator: &Propagator, law: &Law, step: &Step) -> Result<f64> {
        let site = self.site(propagator, law);
        let Some(table) = self.normal_table(propagator, &site, step) else {
            return self.likelihoods(propagator, law, step);
        };
        let Distinct { laws, valid, of_tile } = table.distinct.get_or_init(|| Distinct::new(&table.laws));
        self.factors.resize(law.mass.len(), 0.0);
        let logs = &mut self.factors[..valid.len()];
        normal_log_densities(propagator.level, step.measurements[0].value, laws, valid, logs);
        let log_scale = exponentiate(propagator.level, logs);
        // No tile comes before its first twin, so this overwrites none that is still needed.
        let tiles: &mut [[f64; LANES]] = self.factors.as_chunks_mut().0;
        of_tile.iter().enumerate().rev().for_each(|(tile, &twin)| tiles[tile] = tiles[twin]);
        Ok(log_scale)
    }

    /// Each measurement beside its law, given the law of the state before the row.
    pub(crate) fn predictions(&mut self, propagator: &Propagator, law: &Law, step: &Step) -> Vec<Prediction> {
        let site = self.site(propagator, law);
        step.measurements
            .iter()
            .map(|measurement| self.read(propagator, &site, step, measurement).prediction(measurement, &law.mass))
            .collect()
    }

    /// Sets the fitted signal of each prediction from the law that is reported.
    pub(crate) fn fit(&mut self, propagator: &Propagator, law: &Law, step: &Step, predictions: &mut [Prediction]) {
        for (prediction, measurement) in predictions.iter_mut().zip(step.measurements) {
            let site = self.site(propagator, law);
            (prediction.fitted, prediction.fitted_sd) =
                self.read(propagator, &site, step, measurement).fitted(&law.mass);
        }
    }
}
