//! The two reaction networks: Lotka-Volterra, and translation inhibition.

use std::sync::Mutex;

use aggregated_kf::Aggregated;
use anyhow::{Context as _, Result};
use crn_infer::{Estimator, Fit, Fitted, Free, Stop};
use crn_io::TableReader;
use crn_model::{Filter, Likelihood, Model, ModelBuilder, Observe, Record, Request};
use crn_report::engine::{Color, Mark, Panel};
use lna_kalman::Lna;
use rayon::prelude::*;
use ssa::{Experiment, Simulator};

use super::kind::Kind;
use crate::check::{claim, number};
use crate::dataset::{Dataset, counts};
use crate::experiment::{Context, DATA_SEED, METHOD_SEED, Outcome};
use crate::networks::{lotka_volterra, translation_inhibition};
use crate::statistics::{Sampled, quartiles};

/// A network and how its cells are measured. Every parameter of the network has a prior.
struct Design {
    /// The folder of the authors' data, and the column in them.
    source: (&'static str, &'static str),
    network: fn() -> ModelBuilder,
    signal: &'static str,
    noise: &'static str,
    width: f64,
    until: f64,
    cells: usize,
}

const PREDATORS: Design = Design {
    source: ("lotka-volterra", "prey_count"),
    network: lotka_volterra,
    signal: "Prey",
    noise: "normal(3)",
    width: 2.0,
    until: 20.0,
    cells: 40,
};

const INHIBITION: Design = Design {
    source: ("translation-inhibition", "light"),
    network: translation_inhibition,
    signal: "k * P",
    noise: "normal(s)",
    width: 0.5,
    until: 9.0,
    cells: 30,
};

/// For each parameter, the posterior mean and sd as printed, under KF1 and KF2.
type Posteriors = [[(&'static str, &'static str); 2]];

const TABLE_2: &Posteriors = &[
    [("0.480", "0.006"), ("0.494", "0.005")],
    [("0.0023", "5e-5"), ("0.0025", "5e-5")],
    [("0.243", "0.010"), ("0.298", "0.010")],
];

const TABLE_3: &Posteriors = &[
    [("254.152", "23.3329"), ("196.9065", "25.6251")],
    [("0.9822", "0.0364"), ("0.9974", "0.0433")],
    [("0.0349", "0.0251"), ("0.0995", "0.0093")],
    [("0.0236", "0.0017"), ("0.0312", "0.0039")],
    [("588.9959", "44.0205"), ("392.5980", "49.0594")],
];

/// For each parameter, the lower quartile, median and upper quartile under KF1 and KF2.
const TABLE_6: [[[f64; 3]; 2]; 3] = [
    [[0.47770, 0.48160, 0.48651], [0.49278, 0.49746, 0.50122]],
    [[0.00222, 0.00227, 0.00232], [0.00244, 0.00248, 0.00254]],
    [[0.23927, 0.24773, 0.25797], [0.29320, 0.30047, 0.31061]],
];

const CHAIN_ERROR: &str = "The means differ by a fraction of the posterior sd. The paper gives no Monte Carlo error, and \
    calls the convergence of its MCMC slow. An effective sample size near 100 would account for it (a reading).";

impl Design {
    fn model(&self, observation: Observe) -> Result<Model> {
        Ok((self.network)().observe(self.source.1, observation).build()?)
    }

    /// What a filter is really given: the integral over a window for KF2, and its average for KF1, with the same noise.
    fn measurement(&self, kind: Kind) -> Observe {
        let scale = if kind == Kind::Averages { 1.0 / self.width } else { 1.0 };
        Observe::window(format!("{scale} * {}", self.signal), self.noise)
    }

    fn filter(&self, kind: Kind) -> Result<Box<dyn Filter>> {
        Ok(match kind {
            Kind::Averages => Box::new(Lna::new(&self.model(Observe::snapshot(self.signal, self.noise))?)?),
            Kind::Windows => Box::new(Aggregated::new(&self.model(Observe::window(self.signal, self.noise))?)?),
        })
    }

    fn simulate(&self, kind: Kind, set: u64) -> Result<Vec<Record>> {
        let model = self.model(self.measurement(kind))?;
        let design = Experiment::until(self.until).every(self.width).cells(self.cells).seed(DATA_SEED + set);
        Ok(Simulator::new(&model)?
            .simulate(&model.parameters(), &design)?
            .into_iter()
            .map(|cell| cell.record)
            .collect())
    }

    /// Checks both posteriors against a table, on the authors' data if the run has them.
    fn posteriors(&self, context: &Context, table: &Posteriors) -> Result<(Outcome, Vec<Fitted>)> {
        let file = |name| context.file(&format!("{}/{name}.csv", self.source.0));
        let files = file("averages").zip(file("data")).map(<[_; 2]>::from);
        let mut outcome = Outcome::new(format!(
            "{} cells, with windows of {} up to time {}. The MCMC runs until it converges. {}",
            self.cells,
            self.width,
            self.until,
            match files {
                Some(_) => "The data are the authors'.",
                None => "The data are simulated, so the posterior sd serves as the sampling error.",
            }
        ));
        let mut all = Vec::new();
        for kind in Kind::BOTH {
            let filter = self.filter(kind)?;
            let records = match &files {
                Some(files) => TableReader::new(filter.model()).read_path(&files[kind as usize])?.records,
                None => self.simulate(kind, 0)?,
            };
            let fitted = estimate(&*filter, &records, Estimator::Posterior)?;
            if fitted.stop != Stop::Converged {
                outcome.notes.push(format!("The chains of {} did not converge.", kind.name()));
            }
            for (row, published) in fitted.parameters.iter().zip(table) {
                let (printed, sd) = published[kind as usize];
                let ((ours, mcse), what) =
                    (row.sd.zip(row.mcse).context("no posterior sd")?, format!("{}, {}", kind.name(), row.name));
                if files.is_none() {
                    outcome.check(number(what, printed, sd.parse()?, Sampled::new(row.estimate, ours)));
                    continue;
                }
                // Of a posterior that is near normal, the sd has 1/√2 of the Monte Carlo error of the mean.
                let spread = Sampled::new(ours, mcse / 2.0_f64.sqrt());
                outcome.check(
                    number(format!("{what}: posterior mean"), printed, mcse, Sampled::new(row.estimate, mcse))
                        .because(CHAIN_ERROR),
                );
                outcome.check(number(format!("{what}: posterior sd"), sd, spread.error, spread));
            }
            all.push(fitted);
        }
        Ok((outcome, all))
    }
}

/// Fits all of the model's parameters, starting from their true values.
fn estimate(filter: &dyn Filter, records: &[Record], estimator: Estimator) -> Result<Fitted> {
    let (model, idle) = (filter.model(), Mutex::new(Vec::<Box<dyn Likelihood>>::new()));
    let fit = Fit::new(Free::with_priors(model, &model.parameters())?).estimator(estimator).starts(1).seed(METHOD_SEED);
    let lock = || idle.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    Ok(fit.run(|at| {
        let mut values = model.parameters();
        model.priors().iter().zip(at.values).for_each(|((place, _), &value)| values[*place] = value);
        let spare = lock().pop();
        let mut likelihood = spare.map_or_else(|| filter.likelihood(records, &Request::new()), Ok)?;
        let value = likelihood.evaluate(&values);
        lock().push(likelihood);
        value
    })?)
}

pub(super) fn predators(context: &Context) -> Result<Outcome> {
    let (mut outcome, fits) = PREDATORS.posteriors(context, TABLE_2)?;
    outcome.notes.push("The prey are counted, as in the authors' data; the paper's text says the predators.".into());
    let (truth, mut panels) = (lotka_volterra().build()?.parameters(), Vec::new());
    for (index, name) in truth.names().iter().enumerate() {
        let mut panel = Panel::new().x_label(name).y_label("density");
        for ((kind, fitted), color) in Kind::BOTH.into_iter().zip(&fits).zip([Color::RED, Color::GREEN]) {
            let draws = fitted.draws.as_ref().context("the fit has no draws")?.parameter(index).concat();
            panel = panel.mark(Mark::density_histogram(&draws, 25).label(kind.name()).color(color));
        }
        panels.push(panel.mark(Mark::vertical(truth[index]).label("truth")));
    }
    outcome.draw("Fig 2", 3, panels);
    Ok(outcome)
}

pub(super) fn inhibition(context: &Context) -> Result<Outcome> {
    Ok(INHIBITION.posteriors(context, TABLE_3)?.0)
}

pub(super) fn replicates(context: &Context) -> Result<Outcome> {
    let sets = context.size(100, 12);
    let mut outcome = Outcome::new(
        "Maximum likelihood from the true values, by our optimiser in place of Nelder-Mead. The standard error of a median \
         is taken from the quartiles.",
    );
    outcome.count("Data sets", sets, 100);
    for kind in Kind::BOTH {
        let filter = PREDATORS.filter(kind)?;
        let fit = |set| estimate(&*filter, &PREDATORS.simulate(kind, set)?, Estimator::Mle);
        let fits = (0..sets as u64).into_par_iter().map(fit).collect::<Result<Vec<_>>>()?;
        for (index, published) in TABLE_6.iter().map(|row| row[kind as usize]).enumerate() {
            let ours = quartiles(&fits.iter().map(|fitted| fitted.parameters[index].estimate).collect::<Vec<_>>());
            let what = format!("{}, {}: median", kind.name(), fits[0].parameters[index].name);
            let (error, ours) = (Sampled::from_quartiles(published, 100).error, Sampled::from_quartiles(ours, sets));
            outcome.check(number(what, &format!("{:.5}", published[1]), error, ours));
        }
    }
    Ok(outcome)
}

pub(super) fn filters(context: &Context) -> Result<Outcome> {
    let mut outcome =
        Outcome::new("Simulated cells of the design of Table 2, filtered at the true values. One is drawn.");
    let run = |kind, draw| -> Result<_> {
        let model = PREDATORS.model(PREDATORS.measurement(kind).width(PREDATORS.width))?;
        let data = Dataset::measured(&model, PREDATORS.until, PREDATORS.width, draw)?;
        Ok((data.run(&*PREDATORS.filter(kind)?, &data.grid(200))?, data))
    };
    for (figure, species) in [("Fig 3", "Prey"), ("Fig 10", "Predator")] {
        let mut panels = Vec::new();
        for kind in Kind::BOTH {
            let (inference, data) = run(kind, 0)?;
            let scale = if kind == Kind::Windows { 1.0 / PREDATORS.width } else { 1.0 };
            let averages = (species == PREDATORS.signal).then(|| data.points(scale).label("window average"));
            let track = data.track("filter", &inference.estimates, species)?;
            panels.push(data.panel(species, &[track])?.marks(averages).title(kind.name()));
        }
        let coverage = |kind, draw| -> Result<f64> {
            let (inference, data) = run(kind, draw)?;
            let (times, truth) = counts(&data.truth, data.model.species_index(species)?);
            Ok(data.track("", &inference.estimates, species)?.coverage(&times, &truth))
        };
        let gains = context.repeat(|draw| Ok(coverage(Kind::Windows, draw)? - coverage(Kind::Averages, draw)?))?;
        let what = format!("{figure}, {species}: share of the time within one sd, KF2 less KF1");
        outcome.check(claim(what, "> 0").positive(Sampled::mean(gains)));
        outcome.draw(figure, 2, panels).featured = species == PREDATORS.signal;
    }
    Ok(outcome)
}
