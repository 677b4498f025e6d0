//! The likelihood of the hybrid filter beside that of the particle filter, and how its cost grows.

use bench_harness::{Bench, Context, Result, Row};
use crn_model::{Filter, Model, ModelBuilder, Observe, Record, Request};
use hybrid_filter::Hybrid;
use particle_filter::ParticleFilter;
use ssa::{Experiment, Simulator};

/// One or two transcripts behind their proteins, seen in windows.
fn transcripts(translation: f64) -> ModelBuilder {
    Model::builder()
        .species("mRNA", 0)
        .species("Protein", 0)
        .parameter("k", 0.4)
        .parameter("g", 0.3)
        .reaction("transcribe", "-> mRNA", "k")
        .reaction("mrna_decay", "mRNA ->", "g")
        .reaction("translate", "mRNA -> mRNA + Protein", translation)
        .reaction("decay", "Protein ->", 1)
        .observe("light", Observe::window("Protein", &format!("normal({})", 0.06 * translation)))
}

/// A spot whose polymerases glow for 19 frames of 20 seconds.
fn spot() -> ModelBuilder {
    let lags = [0.33, 0.92].into_iter().chain([1.0; 17]);
    Model::builder()
        .species("Off", 1)
        .species("On", 0)
        .parameter("on", 0.012)
        .parameter("off", 0.0064)
        .parameter("sd", 22.0)
        .reversible("switch", "Off <-> On", "on", "off")
        .reaction("load", "On -> On", 0.2)
        .observe("spot", Observe::count(&["load"], "normal(sd)").lags(lags).signal("3 * firings").below(0))
}

fn simulated(model: &Model, spacing: f64, rows: u32, cells: usize) -> Result<Vec<Record>> {
    let experiment = Experiment::until(spacing * f64::from(rows)).every(spacing).cells(cells).seed(1);
    Ok(Simulator::new(model)?.simulate(&model.parameters(), &experiment)?.into_iter().map(|cell| cell.record).collect())
}

/// The seconds that one evaluation of a likelihood takes, and its value.
fn timed(bench: &Bench, filter: &dyn Filter, records: &[Record]) -> Result<(f64, f64)> {
    let (mut likelihood, parameters) = (filter.likelihood(records, &Request::new())?, filter.model().parameters());
    bench.time(|| Ok(likelihood.evaluate(&parameters)?)).map(|timed| (timed.seconds, timed.value))
}

fn beside_particles(bench: &mut Bench, label: &str, model: &Model, records: &[Record]) -> Result<()> {
    let ours = timed(bench, &Hybrid::new(model)?, records)?;
    let particles = timed(bench, &ParticleFilter::new(model)?.particles(10_000), records)?;
    bench.agree(ours.1, particles.1, 0.015 * particles.1.abs())?;
    bench.report(Row::speedup(label, ours.0, "10,000 particles", particles.0).at_least(100.0));
    let (mut likelihood, parameters) = (Hybrid::new(model)?.likelihood(records, &Request::new())?, model.parameters());
    let (wrt, mut gradient) = (Vec::from_iter(0..parameters.len()), vec![0.0; parameters.len()]);
    let both = bench.time(|| likelihood.gradient(&parameters, &wrt, &mut gradient)?.context("no exact gradient"))?;
    bench.report(Row::figure(format!("{label}, with the gradient"), both.seconds / ours.0, "likelihoods"));
    Ok(())
}

fn few_transcripts(bench: &mut Bench) -> Result<()> {
    let model = transcripts(100.0).build()?;
    beside_particles(bench, "Few transcripts, 240 windows", &model, &simulated(&model, 0.5, 240, 1)?)
}

fn ms2(bench: &mut Bench) -> Result<()> {
    let model = spot().build()?;
    beside_particles(bench, "MS2 spots, 19 lags, 10 nuclei of 90 frames", &model, &simulated(&model, 20.0, 90, 10)?)
}

fn growth(bench: &mut Bench) -> Result<()> {
    let seconds = |translation: f64, rows: u32| -> Result<f64> {
        let model = transcripts(translation).build()?;
        Ok(timed(bench, &Hybrid::new(&model)?, &simulated(&model, 0.5, rows, 1)?)?.0)
    };
    let [base, longer, abundant] = [seconds(100.0, 2_000)?, seconds(100.0, 20_000)?, seconds(10_000.0, 2_000)?];
    bench.report(Row::figure("Few transcripts, time for ten times the rows", longer / base, "times").at_most(11.0));
    bench.report(Row::figure("The same, for a hundred times the protein", abundant / base, "times").at_most(1.5));
    Ok(())
}

bench_harness::suite!["few-transcripts" => few_transcripts, "ms2" => ms2, "growth" => growth];
