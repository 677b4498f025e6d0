//! `cargo xtask ranks`: simulation-based calibration of `crn fit` (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).
//!
//! Parameters are drawn from their priors, data are simulated from them, and the posterior is sampled. If the simulator,
//! the likelihood and the sampler are all right, the rank of each true value among the draws is uniform. So is that of
//! the true log-likelihood, which also exposes a sampler that ignores the data.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use crnfilter::fit::{BlockLikelihood, Blocks, Evaluation, Fit, FitRun, Free, Sampler, Stop};
use crnfilter::{Method, Model, Monitor, Options};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use ssa::{Experiment, Simulator};
use statrs::distribution::{ChiSquared, ContinuousCDF};
use xtask::Table;

/// A free parameter in a rate, in an initial value, in the signal and in the noise, each with another kind of prior.
const MODEL: &str = r#"
[species]
X = "poisson(x0)"

[parameters]
birth = 4
death = 0.6
x0 = 8
gain = 1
sd = 0.8

[reactions]
make = { equation = "-> X", rate = "birth" }
decay = { equation = "X ->", rate = "death" }

[observations]
y = { kind = "snapshot", signal = "gain * X", noise = "normal(sd)" }

[priors]
birth = "gamma(8, 2)"
death = "lognormal(-0.5, 0.3)"
x0 = "uniform(2, 14)"
gain = "normal(1, 0.1)"
sd = "loguniform(0.7, 2)"
"#;

/// With this many draws a rank takes 100 values, which fill the bins evenly.
const DRAWS: usize = 99;
const BINS: usize = 10;
/// The chance that a correct sampler fails the whole check.
const FALSE_ALARM: f64 = 0.01;

/// Checks that the ranks of true parameters among posterior draws are uniform
#[derive(Parser)]
#[command(name = "cargo xtask ranks")]
struct Args {
    /// The number of simulated data sets
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u64).range(50..))]
    sets: u64,
    /// The method; only an exact one can be expected to pass
    #[arg(long, default_value = "ffsp")]
    method: Method,
    /// The sampler [default: that of `crn fit`]
    #[arg(long)]
    sampler: Option<Sampler>,
    /// The seed of the first data set
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// The rank of each parameter and of the log-likelihood for one data set, and whether the chains converged.
fn ranks(model: &Model, args: &Args, seed: u64) -> Result<(Vec<usize>, bool)> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut truth = model.parameters();
    model.priors().iter().for_each(|(index, prior)| truth[*index] = prior.quantile(random.random()));
    let cells = Simulator::new(model)?.simulate(&truth, &Experiment::until(5.0).every(0.5).cells(2).seed(seed))?;
    let records: Vec<_> = cells.into_iter().map(|cell| cell.record).collect();

    let start = model.parameters();
    let fit = args.sampler.into_iter().fold(Fit::new(Free::with_priors(model, &start)?).seed(seed), Fit::sampler);
    let run = FitRun::new(model, &start, &records, &Options::new().method(args.method), fit)?;
    let fitted = run.run()?.fitted;
    let chains = &fitted.draws.as_ref().context("the fit gave no draws")?.chains;

    // A particle likelihood is too noisy to be ranked, so the log-likelihood of each draw is the exact one.
    let exact = Blocks::new(model, &records, &Options::new().method(Method::Ffsp), &Monitor::new())?;
    let quantities = |mut values: Vec<f64>| -> Result<Vec<f64>> {
        values.push(exact.evaluate(&Evaluation::new(&values))?.iter().sum());
        Ok(values)
    };
    let true_values = quantities(truth.to_vec())?;
    let (length, mut ranks) = (chains[0].log_likelihood.len(), vec![0; true_values.len()]);
    // The effective size is at least 400, so draws this far apart are as good as independent.
    for place in (0..DRAWS).map(|k| k * chains.len() * length / DRAWS) {
        let draw = quantities(chains[place / length].values.iter().map(|column| column[place % length]).collect())?;
        ranks
            .iter_mut()
            .zip(draw.iter().zip(&true_values))
            .for_each(|(rank, (x, truth))| *rank += usize::from(x < truth));
    }
    Ok((ranks, fitted.stop == Stop::Converged))
}

fn main() -> Result<()> {
    let args = Args::parse();
    let model = Model::from_toml(MODEL)?;
    let finished = AtomicUsize::new(0);
    let one = |set| {
        let (seed, started) = (args.seed.wrapping_add(set), Instant::now());
        // A rayon thread that waits starts other sets meanwhile, so each fit has its own pool and a plain thread waits for it.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
        let outcome = std::thread::scope(|scope| scope.spawn(|| pool.install(|| ranks(&model, &args, seed))).join());
        let outcome = outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let (count, seconds) = (finished.fetch_add(1, Relaxed) + 1, started.elapsed().as_secs_f64());
        eprintln!("{count} of {}: seed {seed}, {seconds:.1} s", args.sets);
        outcome.with_context(|| format!("the data set of seed {seed}"))
    };
    let results: Vec<_> = (0..args.sets).into_par_iter().map(one).collect::<Result<_>>()?;

    let names: Vec<String> = model.parameters().names().iter().cloned().chain(["log-likelihood".into()]).collect();
    let (expected, distribution) = (args.sets as f64 / BINS as f64, ChiSquared::new((BINS - 1) as f64)?);
    let (mut table, mut smallest) = (Table::new(&["Quantity", "Ranks by tenths", "Chi-squared", "p"]), 1.0_f64);
    for (index, name) in names.iter().enumerate() {
        let mut counts = [0; BINS];
        results.iter().for_each(|(ranks, _)| counts[ranks[index] * BINS / (DRAWS + 1)] += 1);
        let statistic: f64 = counts.iter().map(|&count| (f64::from(count) - expected).powi(2) / expected).sum();
        smallest = smallest.min(distribution.sf(statistic));
        let histogram = counts.map(|count| count.to_string()).join(" ");
        table.push([name.clone(), histogram, format!("{statistic:.1}"), format!("{:.3}", distribution.sf(statistic))]);
    }
    let converged = results.iter().filter(|(_, converged)| *converged).count();
    println!("{table}\n{converged} of {} fits converged.", args.sets);
    ensure!(smallest * names.len() as f64 > FALSE_ALARM, "the ranks are not uniform");
    Ok(())
}
