//! The exact simulator beside rebop. Our models are read at run time throughout.

mod compiled;
mod language;

use bench_harness::{Bench, Context, Result, Row};
use crn_model::{Marginal, Model, Request, Solver};
use rebop::gillespie::{Gillespie, Rate};
use ssa::Simulator;

/// A model file, how long a run lasts, how many runs make an ensemble, and the same network under rebop's macro.
struct Case(&'static str, f64, usize, fn(u64, f64) -> f64);

const VILAR: Case = Case(include_str!("../models/vilar.toml"), 30.0, 256, compiled::vilar);
const LOTKA_VOLTERRA: Case = Case(include_str!("../models/lotka-volterra.toml"), 30.0, 2048, compiled::lotka_volterra);
const SIR: Case = Case(include_str!("../models/sir.toml"), 250.0, 1024, compiled::sir);
const DIMERISATION: Case = Case(include_str!("../models/dimerisation.toml"), 1.0, 1024, compiled::dimerisation);

/// The distribution of the last species at the end.
fn final_law(simulator: &Simulator, model: &Model, until: f64) -> Result<Marginal> {
    let inference = simulator.solve(&model.parameters(), &Request::new().until(until))?;
    inference.estimates[1].species.last().copied().context("the model has no species")
}

/// The mean number of events in a run.
fn events(model: &Model, until: f64, runs: usize) -> Result<f64> {
    let ensemble = Simulator::new(model)?.runs(runs).ensemble(&model.parameters(), &Request::new().until(until))?;
    Ok(ensemble.events() as f64 / runs as f64)
}

/// Holds two means of `runs` runs each to five standard errors of their difference.
fn agree(bench: &Bench, law: Marginal, ours: f64, theirs: f64, runs: usize) -> Result<()> {
    bench.agree(ours, theirs, 5.0 * law.sd * (2.0 / runs as f64).sqrt())
}

fn pace(ours: f64, theirs: f64, events: f64) -> String {
    format!("{:.1} against {:.1} ns an event", 1e9 * ours / events, 1e9 * theirs / events)
}

fn ensemble(bench: &mut Bench, Case(text, until, runs, peer): Case) -> Result<()> {
    bench.rust_peer("rebop")?;
    let model = Model::from_toml(text)?;
    let simulator = Simulator::new(&model)?.runs(runs);
    let ours = bench.time(|| final_law(&simulator, &model, until))?;
    let theirs = bench.time(|| Ok((0..runs as u64).map(|seed| peer(seed, until)).sum::<f64>() / runs as f64))?;
    agree(bench, ours.value, ours.value.mean, theirs.value, runs)?;
    let label = format!("{}, {runs} runs", model.name().unwrap_or_default());
    let row = Row::speedup(label, ours.seconds, "rebop, compile-time macro", theirs.seconds).note(pace(
        ours.seconds,
        theirs.seconds,
        events(&model, until, runs)? * runs as f64,
    ));
    bench.report(match bench.simd() {
        "avx512" => row.at_least(3.0),
        "avx2" => row.at_least(2.0),
        _ => row,
    });
    Ok(())
}

/// A mass-action model under rebop's run-time interface, and its starting counts.
fn interpreted(model: &Model, sparse: bool) -> Result<(Gillespie, Vec<isize>)> {
    let start = Simulator::new(model)?.runs(1).ensemble(&model.parameters(), &Request::new())?;
    let start: Vec<isize> = start.state(0, 0).iter().map(|&count| count as isize).collect();
    let mut peer = Gillespie::new_with_seed(&start, sparse, 0);
    for reaction in model.reactions() {
        let mut rate = reaction.rate().and_then(|rate| rate.as_number()).context("the rate is not a number")?;
        let mut orders = vec![0; start.len()];
        for &(species, order) in reaction.reactants() {
            orders[species] = order;
            rate /= f64::from((1..=order).product::<u32>());
        }
        let change: Vec<isize> = (0..start.len()).map(|species| reaction.change_of(species) as isize).collect();
        peer.add_reaction(Rate::lma(rate, orders), change);
    }
    Ok((peer, start))
}

/// Single paths, each from its own call. Averaging over `paths` of them evens out their numbers of events.
fn single_paths(bench: &mut Bench, model: &Model, until: f64, paths: usize) -> Result<()> {
    bench.rust_peer("rebop")?;
    let (simulator, parameters, last) = (Simulator::new(model)?.runs(1), model.parameters(), model.species().len() - 1);
    let ours = bench.time(|| {
        let (mut sum, mut events) = (0.0, 0.0);
        for seed in 0..paths as u64 {
            let path = simulator.ensemble(&parameters, &Request::new().until(until).seed(seed))?;
            sum += path.state(0, 1)[last] as f64;
            events += path.events() as f64;
        }
        Ok((sum / paths as f64, events))
    })?;
    let law = final_law(&Simulator::new(model)?.runs(32), model, until)?;
    // rebop has a dense and a sparse form, and the quicker counts. The dense one is hopeless on many species.
    let mut theirs = f64::INFINITY;
    for sparse in [true, false].into_iter().filter(|&sparse| sparse || last < 50) {
        let (mut peer, start) = interpreted(model, sparse)?;
        let mut run = |seed| {
            peer.seed(seed);
            peer.set_time(0.0);
            peer.set_species(&start);
            peer.advance_until(until);
            peer.get_species(last) as f64
        };
        let timed = bench.time(|| Ok((0..paths as u64).map(&mut run).sum::<f64>() / paths as f64))?;
        agree(bench, law, ours.value.0, timed.value, paths)?;
        theirs = theirs.min(timed.seconds);
    }
    let label = format!("{}, one path of {:.0e} events", model.name().unwrap_or_default(), ours.value.1 / paths as f64);
    let row = Row::speedup(label, ours.seconds / paths as f64, "rebop, run-time API", theirs / paths as f64);
    bench.report(row.at_least(1.0).note(pace(ours.seconds, theirs, ours.value.1)));
    Ok(())
}

fn long_path(bench: &mut Bench) -> Result<()> {
    single_paths(bench, &Model::from_toml(VILAR.0)?, 200.0, 4)
}

/// The smallest networks leave the least to gain, since the random numbers are most of the work.
fn small_paths(bench: &mut Bench) -> Result<()> {
    for Case(text, until, ..) in [SIR, LOTKA_VOLTERRA, DIMERISATION] {
        single_paths(bench, &Model::from_toml(text)?, until, 256)?;
    }
    Ok(())
}

/// 250 species in a ring, each with a conversion to the next and a reaction with a distant partner.
fn large_network(bench: &mut Bench) -> Result<()> {
    let name = |i: usize| format!("X{}", i % 250);
    let mut text = String::from("name = \"500 reactions\"\n[species]\n");
    text.extend((0..250).map(|i| format!("{} = 100\n", name(i))));
    text.push_str("[reactions]\n");
    for i in 0..250 {
        let [a, b, c, d, e] = [i, i + 1, 7 * i + 3, i + 2, 7 * i + 5].map(name);
        text.push_str(&format!("turn{i} = {{ equation = \"{a} -> {b}\", rate = 1 }}\n"));
        text.push_str(&format!("meet{i} = {{ equation = \"{a} + {c} -> {d} + {e}\", rate = 0.01 }}\n"));
    }
    single_paths(bench, &Model::from_toml(&text)?, 1.0, 8)
}

fn two_threads(bench: &mut Bench) -> Result<()> {
    let model = Model::from_toml(LOTKA_VOLTERRA.0)?;
    let simulator = Simulator::new(&model)?.runs(16_384);
    let time = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        bench.time_by_clock(|| pool.install(|| final_law(&simulator, &model, LOTKA_VOLTERRA.1)))
    };
    let (one, two) = (time(1)?, time(2)?);
    bench.agree(one.value.mean, two.value.mean, 0.0)?;
    bench.report(
        Row::speedup("Lotka-Volterra, 16384 runs on two threads", two.seconds, "one thread", one.seconds).at_least(1.8),
    );
    Ok(())
}

bench_harness::suite![
    "vilar" => |bench| ensemble(bench, VILAR),
    "lotka-volterra" => |bench| ensemble(bench, LOTKA_VOLTERRA),
    "sir" => |bench| ensemble(bench, SIR),
    "dimerisation" => |bench| ensemble(bench, DIMERISATION),
    "long-path" => long_path,
    "small-paths" => small_paths,
    "large-network" => large_network,
    "language" => language::features,
    "two-threads" => two_threads,
];
