//! The update of the bootstrap filter (Gordon, Salmond and Smith 1993): each weight is multiplied by the likelihood of
//! a row's measurements at the particle's state.

use std::ops::Range;

use crn_model::engine::{Column, Family, Measurement, Program, Readings, Sensors, Step};
use crn_model::{Error, Expr, Model, Monitor, ObservationKind, Result, Symbol};
use ssa::engine::{LANES, Layout, Population, has_threads, try_join};

use crate::densities::Distributions;

/// Particles are weighed this many at a time, so that their values stay in the cache.
const BATCH: usize = 16 * LANES;

/// How many particles are worth handing to another thread.
const TASK: usize = 16 * BATCH;

#[derive(Clone, Debug)]
pub(crate) struct Bootstrap {
    densities: Densities,
    /// The log-likelihood of the current measurement at each particle.
    logs: Vec<f64>,
}

/// What weighs one batch.
#[derive(Clone, Debug)]
struct Densities {
    model: Model,
    sensors: Sensors,
    /// For each column of the sensors, the particles' column that holds it.
    sources: Vec<Option<usize>>,
    /// The parameters of the observations that differ between particles, with their columns.
    carried: Vec<(usize, usize)>,
    /// For each observation, its [`expressions`] in terms of the particles' own columns, and those that it uses.
    programs: Vec<(Program, Vec<Option<usize>>)>,
    /// The values of one such program.
    parts: Vec<f64>,
    log_weight: usize,
    gathered: Vec<Vec<f64>>,
    readings: Readings,
    /// The parameters and the columns of one particle.
    parameters: Vec<f64>,
    state: Vec<Column<'static>>,
}

impl Bootstrap {
    pub(crate) fn new(model: &Model, layout: &Layout) -> Self {
        let earlier = layout.earlier.iter().cloned().flatten().map(Some);
        let sources: Vec<_> = (0..layout.species).map(Some).chain(layout.sums.clone()).chain(earlier).collect();
        let sensors = Sensors::new(model);
        let used: Vec<Symbol> = (0..model.observations().len())
            .flat_map(|k| expressions(model, &sensors, k))
            .flat_map(Expr::symbols)
            .collect();
        let is_used = |entry: &(usize, usize)| used.contains(&Symbol::Parameter(entry.0));
        let in_columns = |symbol: Symbol| match symbol {
            Symbol::Species(k) => Some(sources[k].map_or(0.0.into(), |column| Symbol::Species(column).into())),
            _ => Some(
                Symbol::Species(layout.carried.iter().find(|entry| symbol == Symbol::Parameter(entry.0))?.1).into(),
            ),
        };
        let program = |k: usize| {
            let with_signal =
                |part: &Expr| part.substitute(|s| (s == Symbol::Signal).then(|| sensors.law(k)[0].clone()));
            let parts: Vec<Expr> =
                expressions(model, &sensors, k).map(|part| with_signal(part).substitute(in_columns)).collect();
            let used = |column: usize| parts.iter().any(|part| part.uses(Symbol::Species(column))).then_some(column);
            (Program::new(&parts), (0..layout.columns).map(used).collect())
        };
        let densities = Densities {
            programs: (0..model.observations().len()).map(program).collect(),
            parts: Vec::new(),
            model: model.clone(),
            sensors,
            carried: layout.carried.iter().copied().filter(is_used).collect(),
            gathered: vec![Vec::new(); sources.len().max(layout.columns)],
            sources,
            log_weight: layout.log_weight.expect("particles have weights"),
            readings: Readings::default(),
            parameters: Vec::new(),
            state: Vec::new(),
        };
        Self { densities, logs: Vec::new() }
    }

    /// Adds the log-likelihood of the step's measurements to each log-weight.
    pub(crate) fn weigh(
        &mut self,
        population: &mut Population,
        parameters: &[f64],
        step: &Step,
        monitor: &Monitor,
    ) -> Result<()> {
        let model = self.densities.model.clone();
        let is_correlated = |m: &&Measurement| !model.observations()[m.observation].correlations().is_empty();
        for measurement in step.measurements.iter().filter(|measurement| !is_correlated(measurement)) {
            let measurements = std::slice::from_ref(measurement);
            self.weigh_group(population, parameters, &Step { measurements, ..*step }, monitor)?;
        }
        let correlated: Vec<Measurement> = step.measurements.iter().filter(is_correlated).cloned().collect();
        if !correlated.is_empty() {
            self.weigh_group(population, parameters, &Step { measurements: &correlated, ..*step }, monitor)?;
        }
        Ok(())
    }

    /// The same for one measurement, or for several with correlated noise.
    fn weigh_group(
        &mut self,
        population: &mut Population,
        parameters: &[f64],
        step: &Step,
        monitor: &Monitor,
    ) -> Result<()> {
        let Self { densities, logs } = self;
        logs.resize(population.len(), 0.0);
        let weigh = |densities: &mut Densities, first: usize, logs: &mut [f64]| {
            logs.chunks_mut(BATCH).zip((first..).step_by(BATCH)).try_fold(false, |any, (logs, at)| {
                monitor.advance(0)?;
                Ok::<_, Error>(
                    any | densities.log_likelihoods(population, at..at + logs.len(), parameters, step, logs)?,
                )
            })
        };
        // Any density but the plain normal takes many times as long.
        let noise = densities.model.observations()[step.measurements[0].observation].noise();
        let is_quick = noise.family == Family::Normal && noise.recording.is_none() && densities.carried.is_empty();
        let task = if is_quick { TASK } else { (logs.len() / 8).next_multiple_of(BATCH).min(TASK) };
        let collapsed = if logs.len() >= 2 * task.max(BATCH) && has_threads() {
            let mut tasks: Vec<_> = logs.chunks_mut(task).collect();
            try_join(&mut tasks, |k, logs, _| weigh(&mut densities.clone(), k * task, logs), |a, b| a || b)
                .unwrap_or(Ok(false))
        } else {
            weigh(densities, 0, logs)
        };
        if collapsed? {
            // A noise with no width has an infinite density, so the particles that it fits take all the weight.
            logs.iter_mut().for_each(|log| *log = if *log == f64::INFINITY { 0.0 } else { f64::NEG_INFINITY });
        }
        for (row, logs) in population.rows_mut(densities.log_weight).zip(logs.chunks(LANES)) {
            row.0.iter_mut().zip(logs).for_each(|(total, log)| *total += log);
        }
        Ok(())
    }

    /// The distribution of a measurement at one particle.
    pub(crate) fn read_one(
        &mut self,
        population: &Population,
        slot: usize,
        parameters: &[f64],
        (step, measurement): (&Step, &Measurement),
        out: &mut Readings,
    ) {
        let densities = &mut self.densities;
        densities.load(population, slot, parameters);
        densities.sensors.read(&densities.parameters, step, measurement, &densities.state, 1, out);
    }

    /// The distribution of each of the step's measurements at every particle.
    pub(crate) fn readings(&mut self, population: &Population, parameters: &[f64], step: &Step) -> Vec<Readings> {
        let read = |measurement| {
            if !self.densities.carried.is_empty() {
                let read = |slot, out: &mut _| self.read_one(population, slot, parameters, (step, measurement), out);
                return Readings::one_by_one(population.len(), read);
            }
            self.densities.read(population, 0..population.len(), parameters, step, measurement);
            std::mem::take(&mut self.densities.readings)
        };
        step.measurements.iter().map(read).collect()
    }
}

impl Densities {
    /// Fills `self.parameters` and `self.state`.
    fn load(&mut self, population: &Population, slot: usize, parameters: &[f64]) {
        parameters.clone_into(&mut self.parameters);
        self.carried.iter().for_each(|&(i, column)| self.parameters[i] = population.get(column, slot));
        let value = |source: &Option<usize>| source.map_or(0.0, |column| population.get(column, slot));
        self.state.clear();
        self.state.extend(self.sources.iter().map(value).map(Column::Constant));
    }

    /// Fills `self.readings`.
    fn read(
        &mut self,
        population: &Population,
        slots: Range<usize>,
        parameters: &[f64],
        step: &Step,
        measurement: &Measurement,
    ) {
        let used = |column| {
            expressions(&self.model, &self.sensors, measurement.observation)
                .any(|part| part.uses(Symbol::Species(column)))
        };
        let columns = gather(population, slots.clone(), &self.sources, &mut self.gathered, used);
        self.sensors.read(parameters, step, measurement, &columns, slots.len(), &mut self.readings);
    }

    /// The distribution of a measurement at some particles, unless it is a stream whose parameters they carry.
    fn distributions(
        &mut self,
        population: &Population,
        slots: Range<usize>,
        parameters: &[f64],
        step: &Step,
        measurement: &Measurement,
    ) -> Option<Distributions<'_>> {
        let (observation, len) = (&self.model.observations()[measurement.observation], slots.len());
        let family = observation.noise().family;
        if observation.kind() == ObservationKind::Stream {
            self.carried.is_empty().then(|| self.read(population, slots, parameters, step, measurement))?;
            return Some(Distributions {
                family,
                signals: self.readings.signals(),
                spreads: self.readings.spreads(),
                rest: &[],
            });
        }
        let (program, sources) = &mut self.programs[measurement.observation];
        let columns = gather(population, slots, sources, &mut self.gathered, |_| true);
        self.parts.resize(program.outputs().len() * len, 0.0);
        program.bind(parameters, step.inputs);
        program.evaluate_columns(&columns, len, &mut self.parts);
        let parts = &self.parts;
        Some(Distributions { family, signals: &parts[..len], spreads: &parts[len..2 * len], rest: &parts[2 * len..] })
    }

    /// As [`Densities::log_likelihoods`], for particles that each have their own parameters.
    fn one_by_one(
        &mut self,
        population: &Population,
        slots: Range<usize>,
        parameters: &[f64],
        step: &Step,
        logs: &mut [f64],
    ) -> Result<bool> {
        for (slot, log) in slots.zip(logs.iter_mut()) {
            if population.get(self.log_weight, slot) == f64::NEG_INFINITY {
                *log = f64::NEG_INFINITY;
                continue;
            }
            self.load(population, slot, parameters);
            if let [measurement] = step.measurements {
                self.sensors.read(&self.parameters, step, measurement, &self.state, 1, &mut self.readings);
                if let Ok(density) = self.readings.log_density(0, measurement.value) {
                    *log = density;
                    continue;
                }
            }
            self.sensors.log_likelihoods(&self.parameters, step, &self.state, &[1.0], std::slice::from_mut(log))?;
        }
        Ok(logs.contains(&f64::INFINITY))
    }

    /// Writes the log-likelihoods of some particles, and returns whether any is +∞.
    fn log_likelihoods(
        &mut self,
        population: &Population,
        slots: Range<usize>,
        parameters: &[f64],
        step: &Step,
        logs: &mut [f64],
    ) -> Result<bool> {
        let log_weight = self.log_weight;
        let alive = |slot: usize| population.get(log_weight, slot) > f64::NEG_INFINITY;
        if let [measurement] = step.measurements
            && let Some(batch) = self.distributions(population, slots.clone(), parameters, step, measurement)
            && batch.log_densities(population.level(), measurement.value, &|at| alive(slots.start + at), logs)
        {
            return Ok(logs.contains(&f64::INFINITY));
        }
        if !self.carried.is_empty() {
            return self.one_by_one(population, slots, parameters, step, logs);
        }
        // The general code joins correlated noise, and words the error for a distribution that is not valid.
        let weights: Vec<f64> = slots.clone().map(|slot| f64::from(alive(slot))).collect();
        let columns = gather(population, slots, &self.sources, &mut self.gathered, |_| true);
        self.sensors.log_likelihoods(parameters, step, &columns, &weights, logs).map(|()| false)
    }
}

/// What the distribution of an observation depends on.
fn expressions<'a>(model: &'a Model, sensors: &'a Sensors, observation: usize) -> impl Iterator<Item = &'a Expr> {
    let recording = model.observations()[observation].noise().recording.iter().flat_map(|recording| recording.parts());
    sensors.law(observation).iter().chain(recording)
}

/// The sensors' columns for some particles. Those that are not `used` are left out.
fn gather<'a>(
    population: &Population,
    slots: Range<usize>,
    sources: &[Option<usize>],
    buffers: &'a mut [Vec<f64>],
    used: impl Fn(usize) -> bool,
) -> Vec<Column<'a>> {
    let column = |(index, (source, buffer)): (usize, (&Option<usize>, &'a mut Vec<f64>))| match source {
        Some(source) if used(index) => {
            population.gather(*source, slots.clone(), buffer);
            Column::Values(buffer)
        }
        _ => Column::Constant(0.0),
    };
    sources.iter().zip(buffers).enumerate().map(column).collect()
}
