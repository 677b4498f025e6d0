//! The whole job of checking a model against its data.

use crn_infer::map_in_parallel;
use crn_model::engine::stream_seed;
use crn_model::{ErrorKind, Inference, Method, Model, ObservationKind, Parameters, Record, Request, Result};
use crn_report::checks::{Calibration, Checks};

use super::activity::Activity;
use super::advice::{self, Finding};
use super::cohort::{Cohort, Source, at_even_times};
use super::figures;
use super::outcome::{CheckedStatistic, FitChecks};
use super::permutation::{self, simulated_ranges};
use super::plan::{Group, Plan, Planner, is_among};
use super::statistics::{Statistic, Table};
use crate::Options;
use crate::variation::{Conditions, RandomEffects};

/// The chance that any statistic fails under the right model with the right values.
const LEVEL: f64 = 0.05;
/// The most cells, rows of a cell and rows in all that are ever compared with simulations.
const MOST_CELLS: usize = 20_000;
const MOST_ROWS: usize = 10_000;
const MOST_IN_ALL: usize = 500_000;
/// The cells, and the rows of each, from which the activity of the network is judged.
const ACTIVE_CELLS: usize = 8;
const ACTIVE_ROWS: usize = 1000;
/// The most periods in which the mean is tested, for cells that are measured once and for the others.
const PERIODS: [usize; 2] = [16, 6];

/// What the checks found.
pub(crate) struct Outcome {
    pub checks: FitChecks,
    pub warnings: Vec<String>,
    /// For a report, if that was asked for.
    pub drawn: Checks,
}

/// The checks of one model and its values. It takes each cell as a filter gave it, with its predictions, and then simulates.
pub(crate) struct Checker {
    model: Model,
    parameters: Parameters,
    options: Options,
    request: Request,
    /// The cells that simulations may be compared with.
    records: Vec<Record>,
    cells: usize,
    seen: usize,
    activity: Activity,
    step: Option<f64>,
    calibrations: Vec<Calibration>,
}

impl Checker {
    /// `options` name the method. Nothing if they turn the checks off, or if the parameters are still to be learnt.
    pub(crate) fn new(
        model: &Model,
        parameters: &Parameters,
        records: &[Record],
        options: &Options,
        request: &Request,
    ) -> Option<Self> {
        let rows: usize = records.iter().map(|record| record.len().min(MOST_ROWS)).sum();
        if options.check_runs == Some(0) || options.learn_parameters || model.observations().is_empty() || rows == 0 {
            return None;
        }
        let share = (MOST_CELLS as f64 / records.len() as f64).min(MOST_IN_ALL as f64 / rows as f64);
        let kept = records.iter().filter(|record| !record.is_empty()).zip(0..).filter(|(_, k)| is_among(*k, share));
        let compared = |(record, _): (&Record, usize)| match model.observes(ObservationKind::Events) {
            true => at_even_times(model, record).ok().map(|record| record.head(MOST_ROWS)),
            false => Some(record.head(MOST_ROWS)),
        };
        Some(Self {
            model: model.clone(),
            parameters: parameters.clone(),
            options: options.clone(),
            request: request.clone(),
            records: kept.filter_map(compared).collect(),
            cells: records.len(),
            seen: 0,
            activity: Activity::default(),
            step: None,
            calibrations: vec![Calibration::default(); model.observations().len()],
        })
    }

    pub(crate) fn add(&mut self, record: &Record, filtered: &Inference) {
        self.calibrations.iter_mut().enumerate().for_each(|(k, calibration)| calibration.add(k, filtered));
        self.step = filtered.diagnostics.step.into_iter().chain(self.step).reduce(f64::min);
        if self.seen.is_multiple_of(self.cells.div_ceil(ACTIVE_CELLS))
            && let Ok(own) = self.own_parameters(record)
        {
            self.activity.add(&self.model.homogeneous(), &own, &record.head(ACTIVE_ROWS), filtered);
        }
        self.seen += 1;
    }

    /// Leaves the residuals out, since the cells were filtered at values that do not stand for the fit.
    pub(crate) fn forget_residuals(&mut self) {
        self.calibrations.clear();
    }

    /// Simulates about `budget` firings, and judges. It fails only if it is cancelled.
    pub(crate) fn finish(self, budget: f64, draws: bool) -> Result<Outcome> {
        let mut outcome = match self.compare(budget, draws) {
            Ok(outcome) => outcome,
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) => {
                let checks = FitChecks { skipped: Some(error.message().into()), ..FitChecks::default() };
                let basis = format!("Nothing was simulated, since {}.", error.message());
                Outcome { checks, warnings: Vec::new(), drawn: Checks { basis, observations: Vec::new() } }
            }
        };
        let method = self.options.method.filter(|method| !matches!(method, Method::Ffsp | Method::Particle));
        for (observation, calibration) in self.model.observations().iter().zip(&self.calibrations) {
            let (name, faults) = (observation.name(), calibration.faults(method.is_none()));
            if !faults.is_empty() {
                let excuse = method.map(|method| format!("; the approximation of `{method}` may be to blame"));
                let faults = faults.join("; ") + &excuse.unwrap_or_default();
                outcome.warnings.push(format!("the model predicts `{name}` poorly from the earlier rows: {faults}"));
            }
        }
        outcome.checks.passed = outcome.warnings.is_empty();
        Ok(outcome)
    }

    /// The simulator's own search for a stationary start is no more than one likelihood takes by an exact method, but
    /// can take far longer than a whole fit by another.
    fn burn_in(&self) -> Option<f64> {
        let is_exact = matches!(self.options.method, Some(Method::Ffsp | Method::Particle));
        self.options.burn_in.or(self.activity.relaxation.filter(|_| !is_exact))
    }

    fn own_parameters(&self, record: &Record) -> Result<Parameters> {
        Conditions::new(&self.model, &self.options.condition)?.parameters(&self.parameters, Some(record))
    }

    fn compare(&self, budget: f64, draws: bool) -> Result<Outcome> {
        let Self { model, records, activity, step, .. } = self;
        let (burn_in, runs) = (self.burn_in().unwrap_or(0.0), self.options.check_runs);
        let plan = Planner { model, records, activity, step: *step, burn_in, runs }.plan(budget)?;
        let step = step.or(plan.own_step);
        let cohorts = self.simulate(&plan, step)?;
        // Leaps are biased by about as much as doubling them changes.
        let coarse = plan.own_step.map(|step| self.simulate(&plan, Some(2.0 * step))).transpose()?;

        let mut checks = FitChecks { step, of_cells: self.cells, ..FitChecks::default() };
        checks.cells = plan.groups.iter().map(|group| group.cells.len()).sum();
        checks.simulated_cells = plan.groups.iter().map(|group| group.runs).sum();
        checks.measurements = cohorts.iter().flatten().map(|cohort| cohort.cells * cohort.times.len()).sum();
        let (mut warnings, mut drawn) = (Vec::new(), Vec::new());
        let tested = cohorts.iter().filter(|cohorts| !cohorts.is_empty()).count();
        for (k, cohorts) in cohorts.iter().enumerate().filter(|(_, cohorts)| !cohorts.is_empty()) {
            let observation = &model.observations()[k];
            let (name, seed) = (observation.name(), stream_seed(self.request.seed, "statistics", k as u64));
            let findings = judge(name, cohorts, coarse.as_ref().map(|coarse| &coarse[k][..]), tested, seed);
            let subject = if observation.kind() == ObservationKind::Stream { "increments" } else { "data" };
            warnings.extend(advice::failures(&findings).map(|failures| {
                format!("the model does not fit `{name}`: beside its simulations, the {subject} {failures}")
            }));
            let title = if subject == "data" { name.into() } else { format!("{name}, by its {subject}") };
            drawn.extend(draws.then(|| figures::observed(title, cohorts, &findings, seed)));
            checks.statistics.extend(findings.into_iter().map(|finding| finding.checked));
        }
        let basis = format!("The model was simulated with the design of the data: {}.", checks.basis());
        Ok(Outcome { checks, warnings, drawn: Checks { basis, observations: drawn } })
    }

    /// For each observation, the cohorts in which it is measured.
    fn simulate(&self, plan: &Plan, step: Option<f64>) -> Result<Vec<Vec<Cohort>>> {
        let (model, effects) = (&self.model, RandomEffects::of(&self.model, None, true, true));
        let mut options = self.options.clone();
        (options.step, options.max_events) = (step.map(Into::into), options.max_events.or(Some(plan.max_events)));
        options.burn_in = self.burn_in();
        let own = |group: &Group| self.own_parameters(&self.records[group.cells[0]]);
        let mut groups: Vec<_> = plan.groups.iter().map(|group| Ok((own(group)?, group))).collect::<Result<_>>()?;
        // A simulator remembers one stationary start, so the conditions take turns.
        groups.sort_by_cached_key(|(parameters, _)| Vec::from_iter(parameters.iter().map(|value| value.to_bits())));
        let simulator = &options.simulator(&model.homogeneous())?.round_start();

        let mut all: Vec<Vec<Cohort>> = model.observations().iter().map(|_| Vec::new()).collect();
        for alike in groups.chunk_by(|a, b| a.0[..] == b.0[..]) {
            let (seed, monitor) = (stream_seed(self.request.seed, "checks", 0), &self.request.monitor);
            let source =
                Source { model, simulator, parameters: alike[0].0.clone(), effects: effects.as_ref(), seed, monitor };
            let simulate = |(_, group): &(Parameters, &Group)| {
                source.cohorts(&Vec::from_iter(group.cells.iter().map(|&k| &self.records[k])), plan.rows, group.runs)
            };
            let first = simulate(&alike[0])?;
            let others = map_in_parallel(&alike[1..], simulate);
            for cohorts in [Ok(first)].into_iter().chain(others) {
                let measured = all.iter_mut().zip(cohorts?).filter(|(_, cohort)| !cohort.times.is_empty());
                measured.for_each(|(all, cohort)| all.push(cohort));
            }
        }
        Ok(all)
    }
}

/// The statistics of one of so many `tested` observations. `coarse` are the same cohorts in leaps of twice the length.
fn judge(name: &str, cohorts: &[Cohort], coarse: Option<&[Cohort]>, tested: usize, seed: u64) -> Vec<Finding> {
    let periods = PERIODS[usize::from(cohorts.iter().any(|cohort| cohort.times.len() > 1))];
    let table = Table::new(cohorts, periods);
    let (data, ranges) = (table.evaluate(|_, cell| cell), simulated_ranges(&table, seed));
    let coarse = coarse.map_or_else(|| ranges.clone(), |coarse| simulated_ranges(&Table::new(coarse, periods), seed));
    let slack: Vec<f64> = ranges.iter().zip(coarse).map(|(fine, coarse)| 2.0 * (fine[1] - coarse[1]).abs()).collect();
    let chances = permutation::test(&table, &data, &slack, !seed);
    let spread = table.statistics.iter().position(|&statistic| statistic == Statistic::Spread);
    let sd = spread.map_or(0.0, |spread| ranges[spread][1]);

    let finding = |(k, &statistic): (usize, &Statistic)| {
        let (data, [lower, simulated, upper]) = (data[k], ranges[k]);
        let p_value = (chances[k] * tested as f64).min(1.0);
        let size = ((data - simulated).abs() - slack[k]) / advice::least_difference(statistic, simulated, sd);
        let fails = p_value <= LEVEL && size > 1.0 && !(lower..=upper).contains(&data);
        let (observation, words) = (name.into(), advice::name(statistic, &table));
        let checked = CheckedStatistic { observation, statistic: words, data, simulated, lower, upper, p_value, fails };
        let says_something = data != lower || data != upper;
        let is_finite = [data, lower, simulated, upper].iter().all(|value| value.is_finite());
        (says_something && is_finite).then_some(Finding { statistic, checked, size })
    };
    table.statistics.iter().enumerate().filter_map(finding).collect()
}
