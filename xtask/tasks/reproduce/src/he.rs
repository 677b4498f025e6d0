//! He, Ionides and King (2010): fourteen years of weekly measles reports in London.

use anyhow::{Context as _, Result};
use crn_io::TableReader;
use crn_model::{Filter, Model, Request};
use particle_filter::ParticleFilter;

use crate::check::{claim, number};
use crate::experiment::{Context, METHOD_SEED, Outcome, Paper};
use crate::statistics::Sampled;

pub(crate) const PAPER: Paper = Paper {
    key: "he",
    authors: "He, Ionides and King (2010)",
    experiments: &[("London", "the log-likelihood of measles reports", london)],
};

const QUANTITY: &str = "London: log-likelihood at the published estimate";

/// The log-likelihood and its Monte Carlo error.
const PUBLISHED: (&str, f64) = ("-3804.9", 0.16);

fn london(context: &Context) -> Result<Outcome> {
    let particles = context.size(20_000, 2000);
    let mut outcome = Outcome::new(format!(
        "The model is `xtask/models/london.toml`, in steps of a day. Ours is the logarithm of the mean likelihood of \
         independent runs with {particles} particles each."
    ));
    let files = ["data", "demography"].map(|name| context.file(&format!("measles-london/{name}.csv")));
    let [Some(reports), Some(demography)] = files else {
        let missing = "This needs the reports and the demography of London, which this run lacks: pass `--data`.";
        outcome.check(claim(QUANTITY, PUBLISHED.0).measured("not run").because(missing));
        return Ok(outcome);
    };
    let model = Model::from_toml(&std::fs::read_to_string(xtask::root().join("xtask/models/london.toml"))?)?;
    let model = TableReader::new(&model).read_inputs_path(demography)?.model(&model, None)?;
    let record = TableReader::new(&model).read_path(reports)?.records.pop().context("there are no reports")?;
    let filter = ParticleFilter::new(&model)?.step(1.0).particles(particles);
    let logs = context.repeat(|run| {
        let request = Request::new().seed(METHOD_SEED + run);
        Ok(filter.likelihood(std::slice::from_ref(&record), &request)?.evaluate(&model.parameters())?)
    })?;
    let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mean = Sampled::mean(logs.iter().map(|log| (log - peak).exp()));
    let ours = Sampled::new(peak + mean.value.ln(), mean.error / mean.value);
    outcome.check(number(QUANTITY, PUBLISHED.0, PUBLISHED.1, ours).because(
        "The population and births are those of Korevaar et al. (2020), smoothed, and not the paper's own series (a \
         reading).",
    ));
    Ok(outcome)
}
