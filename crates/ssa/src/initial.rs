//! Draws of the state at the start.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crn_model::engine::{Draw, InitialDistribution, MAX_COUNT, Origin, stream_seed};
use crn_model::{Diagnostics, Error, ErrorKind, Expr, JointPmf, Model, Monitor, Parameters, Prior, Result};
use fearless_simd::Level;
use rand::RngExt;
use rand_distr::Gamma;

use crate::advance::Limits;
use crate::burn_in;
use crate::dynamics::Dynamics;
use crate::lanes::Stream;
use crate::measure::count;
use crate::population::Population;
use crate::stationary::{Source, Stationary};

/// An initial distribution is listed, to condition it on a first row, if it has no more states than this.
const MOST_LISTED_STATES: usize = 1_000_000;

/// How often one trajectory may be drawn again because it missed the first row's counts.
const MOST_REJECTIONS: usize = 100_000;

/// The distribution at the start, as a function of the parameters and the starting inputs.
pub type SuppliedDistribution = Arc<dyn Fn(&Parameters, &[f64]) -> Result<JointPmf> + Send + Sync>;

/// Parameters and inputs, with the way to their stationary distribution.
type Found = (Vec<f64>, Arc<Stationary>);

/// Makes populations that follow the distribution at the start.
#[derive(Clone)]
pub struct InitialSampler {
    /// The SIMD level of the populations.
    pub level: Level,
    /// Whether the distribution under `[species]` gives way to the stationary one.
    pub stationary: bool,
    /// The length of the burn-in, where the caller has fixed it.
    pub burn_in: Option<f64>,
    /// It replaces the model's own distribution.
    pub law: Option<SuppliedDistribution>,
    /// Whether a stationary start may come from the master equation.
    pub exact: bool,
    /// Whether an initial value that is not whole is rounded at random, which keeps its mean, and not refused.
    pub(crate) rounds: bool,
    /// The values of each carried parameter, in place of draws from the priors.
    pub carried: Option<Arc<[Vec<f64>]>>,
    /// The last stationary start that was found. Cells mostly share one.
    found: Arc<Mutex<Option<Found>>>,
}

impl fmt::Debug for InitialSampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InitialSampler").field("stationary", &self.stationary).finish_non_exhaustive()
    }
}

/// The distribution at the start for given parameters, ready to be drawn from.
pub(crate) struct PreparedStart<'a> {
    level: Level,
    /// With every reaction simulated, and bound to the starting inputs.
    dynamics: &'a Dynamics,
    parameters: &'a Parameters,
    origin: &'a Origin,
    /// The states of a listed distribution, one after another, and their cumulative weights.
    listed: Option<(Vec<f64>, Vec<f64>)>,
    burn_in: Option<f64>,
    rounds: bool,
    carried: Option<Arc<[Vec<f64>]>>,
    monitor: Monitor,
    /// Notes and warnings on where the distribution comes from.
    pub(crate) diagnostics: Diagnostics,
}

impl InitialSampler {
    /// For the start that the model declares.
    pub fn new(model: &Model) -> Self {
        let level = crn_numerics::simd::level();
        Self {
            level,
            stationary: model.starts_stationary(),
            burn_in: None,
            law: None,
            exact: true,
            rounds: false,
            carried: None,
            found: Arc::default(),
        }
    }

    /// `len` trajectories at the origin of a cell, and what to say of their start. `dynamics` must watch no species.
    pub fn populate(
        &self,
        dynamics: &mut Dynamics,
        parameters: &Parameters,
        origin: &Origin,
        (seed, len): (u64, usize),
        limits: Limits,
    ) -> Result<(Population, Diagnostics)> {
        let start = self.prepare(dynamics, parameters, origin, limits)?;
        Ok((start.draw(seed, &origin.cell, 0..len, limits)?, start.diagnostics))
    }

    pub(crate) fn prepare<'a>(
        &self,
        dynamics: &'a mut Dynamics,
        parameters: &'a Parameters,
        origin: &'a Origin,
        limits: Limits,
    ) -> Result<PreparedStart<'a>> {
        dynamics.bind(parameters, &origin.inputs, &[]);
        let mut start = PreparedStart {
            level: self.level,
            dynamics,
            parameters,
            origin,
            listed: None,
            burn_in: None,
            rounds: self.rounds,
            carried: self.carried.clone(),
            monitor: limits.monitor.clone(),
            diagnostics: Diagnostics::default(),
        };
        if let Some(law) = &self.law {
            start.listed = Some(start.list_supplied(&law(parameters, &origin.inputs)?)?);
        } else if self.stationary {
            let stationary = match self.burn_in {
                Some(time) if time.is_finite() && time >= 0.0 => {
                    Arc::new(Stationary { source: Source::BurnIn(time), warning: None })
                }
                Some(time) => return Err(Error::new(ErrorKind::Usage, format!("the burn-in cannot last {time}"))),
                None => self.find_stationary(&start, limits)?,
            };
            start.take_stationary(&stationary)?;
        } else if start.dynamics.layout().carried.is_empty() && origin.counts.iter().any(|count| start.informs(count.0))
        {
            start.listed = start.list_conditioned()?;
        }
        Ok(start)
    }

    fn find_stationary(&self, start: &PreparedStart, limits: Limits) -> Result<Arc<Stationary>> {
        let PreparedStart { dynamics, parameters, origin, .. } = *start;
        let try_exact = self.exact && dynamics.layout().carried.is_empty();
        let circumstances = [
            f64::from(try_exact),
            dynamics.layout().carried.len() as f64,
            origin.counts.len() as f64,
            dynamics.grid.as_ref().map_or(0.0, |grid| grid.longest),
        ];
        let carried: Vec<f64> = self.carried.iter().flat_map(|values| values.iter().map(|values| values[0])).collect();
        let key = [&parameters[..], &origin.inputs, &circumstances, &carried].concat();
        if let Ok(Some((_, known))) = self.found.lock().map(|found| found.clone().filter(|found| found.0 == key)) {
            return Ok(known);
        }
        // The pilot has a seed of its own, so the outcome depends on the model and not on the run.
        let pilot = start.sample(0, "burn-in", 0..burn_in::PILOT_RUNS, &[])?;
        let stationary = Arc::new(Stationary::find(pilot, dynamics, (parameters, origin), try_exact, limits)?);
        if let Ok(mut found) = self.found.lock() {
            *found = Some((key, stationary.clone()));
        }
        Ok(stationary)
    }
}

impl PreparedStart<'_> {
    /// The distribution under `[species]`, given the first row.
    fn declared(&self) -> InitialDistribution<'_> {
        let Origin { inputs, counts, .. } = self.origin;
        InitialDistribution { model: self.dynamics.model(), parameters: self.parameters, inputs, counts }
    }

    fn take_stationary(&mut self, stationary: &Stationary) -> Result<()> {
        self.diagnostics.warnings.extend(stationary.warning.clone());
        let source = match &stationary.source {
            Source::Exact(distribution) => {
                let help =
                    "the stationary distribution all but rules it out; doubt the parameters or the stationary start";
                self.listed = Some(self.list_agreeing(distribution, help)?);
                "the master equation".into()
            }
            Source::BurnIn(time) => {
                self.burn_in = Some(*time);
                format!("a burn-in of {time:.3e} units of time")
            }
        };
        self.diagnostics.notes.push(format!("the stationary distribution comes from {source}"));
        Ok(())
    }

    /// The trajectories of a cell that have the given `indices`.
    pub(crate) fn draw(&self, seed: u64, cell: &str, indices: Range<usize>, limits: Limits) -> Result<Population> {
        let Some(time) = self.burn_in else { return self.sample(seed, cell, indices, &self.origin.counts) };
        let mut population = self.sample(seed, cell, indices, &[])?;
        burn_in::run(&mut population, self.dynamics, time, &self.origin.counts, limits)?;
        self.dynamics.layout().integrands.iter().for_each(|entry| population.fill(entry.1, 0.0));
        self.dynamics.layout().sums.iter().flatten().for_each(|&column| population.fill(column, 0.0));
        Ok(population)
    }

    /// Draws from the listed distribution, or else from the one under `[species]` given `counts`.
    fn sample(&self, seed: u64, cell: &str, indices: Range<usize>, counts: &[(usize, i64)]) -> Result<Population> {
        let (model, layout) = (self.dynamics.model(), self.dynamics.layout());
        let mut population = Population::new(self.level, layout.columns, indices.len());
        let (mut state, mut parameters) = (vec![0.0; layout.species], self.parameters.to_vec());
        let varies = |i: usize| self.rounds || model.initial().is_random(i) || !layout.carried.is_empty();
        let any_varies = (0..layout.species).any(varies);
        for (slot, index) in indices.enumerate() {
            if slot % 1024 == 0 {
                self.monitor.advance(0)?;
            }
            let mut stream = Stream::new(stream_seed(seed, cell, index as u64));
            for (k, &(parameter, column)) in layout.carried.iter().enumerate() {
                parameters[parameter] = match &self.carried {
                    Some(values) => values[k][index % values[k].len()],
                    None => draw_prior(&model.priors()[k].1, &mut stream),
                };
                population.set(column, slot, parameters[parameter]);
            }
            if let Some((states, cumulative)) = &self.listed {
                let pick = stream.uniform() * cumulative[cumulative.len() - 1];
                let k = cumulative.partition_point(|&sum| sum <= pick).min(cumulative.len() - 1);
                state.copy_from_slice(&states[k * layout.species..][..layout.species]);
            } else if slot == 0 || any_varies {
                let law = InitialDistribution { model, parameters: &parameters, inputs: &self.origin.inputs, counts };
                self.draw_state(law, |i| slot == 0 || varies(i), &mut state, &mut stream)?;
            }
            state.iter().enumerate().for_each(|(i, &count)| population.set(i, slot, count));
            population.set_stream(slot, &stream);
        }
        Ok(population)
    }

    /// Draws the species that are `due`, and starts again until the observed ones agree with the first row.
    fn draw_state(
        &self,
        law: InitialDistribution,
        due: impl Fn(usize) -> bool,
        state: &mut [f64],
        stream: &mut Stream,
    ) -> Result<()> {
        'attempt: for attempt in 0..MOST_REJECTIONS {
            for i in (0..state.len()).filter(|&i| attempt > 0 || due(i)) {
                let draw = match self.rounds.then(|| law.conditional(i, &state[..i])).transpose()? {
                    Some(Draw::Value(value)) => {
                        Draw::Value(value.floor() + f64::from(stream.uniform() < value.fract()))
                    }
                    Some(draw) => draw,
                    None => law.whole_conditional(i, &state[..i])?,
                };
                state[i] = match (law.observed(i), draw) {
                    (Some(count), _) if self.informs(i) && stream.uniform().ln() >= draw.log_probability(count) => {
                        continue 'attempt;
                    }
                    (Some(count), _) if draw.log_probability(count) == f64::NEG_INFINITY => {
                        return Err(law.contradiction());
                    }
                    (Some(count), _) => count,
                    (None, draw) => count(draw, stream),
                };
            }
            return Ok(());
        }
        Err(law.contradiction().with_help(format!(
            "none of {MOST_REJECTIONS} draws from [species] agreed with it; check the values there"
        )))
    }

    /// Whether the count of a species says something about the random ones above it.
    fn informs(&self, species: usize) -> bool {
        let initial = self.dynamics.model().initial();
        initial.entries()[species].arguments().flat_map(Expr::species).any(|above| initial.is_random(above))
    }

    /// The distribution under `[species]` given the first row, unless it is too wide to list.
    fn list_conditioned(&self) -> Result<Option<(Vec<f64>, Vec<f64>)>> {
        let law = self.declared();
        for least in [1e-18, 1e-60, 1e-300] {
            let support = match law.support(least, MOST_LISTED_STATES) {
                Err(error) if error.kind() == ErrorKind::Limit => return Ok(None),
                support => support?,
            };
            let total: f64 = support.weights.iter().sum();
            if total > 0.0 && support.tail <= 1e-10 * total {
                return Ok(Some((support.states, cumulative(support.weights))));
            }
        }
        Err(law.contradiction())
    }

    fn list_supplied(&self, law: &JointPmf) -> Result<(Vec<f64>, Vec<f64>)> {
        let layout = self.dynamics.layout();
        if !layout.carried.is_empty() {
            let message =
                "a supplied initial distribution holds for one set of parameters, and here each particle has its own";
            return Err(Error::new(ErrorKind::Unsupported, message).with_help("leave the distribution out"));
        }
        let valid = |(state, probability): (&[i64], f64)| {
            let counts_fit = state.iter().all(|&count| (0.0..=MAX_COUNT).contains(&(count as f64)));
            state.len() == self.dynamics.model().declared().species().len()
                && counts_fit
                && (0.0..=f64::MAX).contains(&probability)
        };
        if !(law.iter().all(valid) && law.iter().any(|entry| entry.1 > 0.0)) {
            let message = "the supplied distribution needs a count from zero up for each species, and positive weights";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        // Molecules start in the first of their stages.
        let (mut staged, declared) = (JointPmf::default(), InitialDistribution { counts: &[], ..self.declared() });
        for (counts, probability) in law.iter() {
            let mut state: Vec<f64> = counts.iter().map(|&count| count as f64).collect();
            while state.len() < layout.species {
                state.push(declared.whole_conditional(state.len(), &state)?.mode());
            }
            staged.push(&state.iter().map(|&count| count as i64).collect::<Vec<_>>(), probability);
        }
        self.list_agreeing(&staged, "check the supplied distribution against the first row")
    }

    /// The states that agree with the first row, and their cumulative weights.
    fn list_agreeing(&self, law: &JointPmf, help: &str) -> Result<(Vec<f64>, Vec<f64>)> {
        let counts = &self.origin.counts;
        let agreeing =
            || law.iter().filter(|(state, p)| *p > 0.0 && counts.iter().all(|&(i, count)| state[i] == count));
        if agreeing().next().is_none() {
            return Err(self.declared().contradiction().with_help(help));
        }
        let states = agreeing().flat_map(|entry| entry.0).map(|&count| count as f64).collect();
        Ok((states, cumulative(agreeing().map(|entry| entry.1).collect())))
    }
}

/// The running sums.
pub fn cumulative(mut weights: Vec<f64>) -> Vec<f64> {
    for i in 1..weights.len() {
        weights[i] += weights[i - 1];
    }
    weights
}

fn draw_prior(prior: &Prior, stream: &mut Stream) -> f64 {
    // The gamma distribution's quantile takes a search, which is slow for a million particles.
    match *prior {
        Prior::Gamma(shape, rate) => Gamma::new(shape, 1.0 / rate).map_or(f64::NAN, |law| stream.sample(law)),
        _ => prior.quantile(stream.uniform()),
    }
}
