//! The particle filter on single paths, beside the exact filter.

use anyhow::Result;
use crn_model::{Filter, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;

use crate::check::{claim, number};
use crate::dataset::{Dataset, columns, histogram_error, outline, particles, pmf_at, poisson};
use crate::experiment::{Context, METHOD_SEED, Outcome};
use crate::networks::{circuit, linear, observed, seir, toggle};
use crate::statistics::Sampled;

const PARTICLES: usize = 10_000;

pub(super) fn known_distribution(context: &Context) -> Result<Outcome> {
    let data = Dataset::events(&observed(linear(), "S")?, 20.0, 0)?;
    let exact = poisson(data.integral(20.0));
    let mut outcome = Outcome::new(
        "S is observed up to time 20, with 10,000 particles. The error grows with the Poisson mean of the path, which is \
         not published. Ours is scaled from one path to 200 others, as the error of independent draws would be.",
    );
    let runs = data.sample(context, PARTICLES, &Request::new().pmf(true))?;
    let pmfs = runs.iter().map(|run| pmf_at(run, 20.0, 0)).collect::<Result<Vec<_>>>()?;
    let ratio = Sampled::mean(pmfs.iter().map(|pmf| pmf.distance(&exact) / histogram_error(&exact, PARTICLES)));
    let paths = Dataset::suitable(&data.model, 20.0, 200, |_| true)?;
    let over_paths = |time| {
        let error = |path: &Dataset| ratio.value * histogram_error(&poisson(path.integral(time)), PARTICLES);
        let (median, spread) = Sampled::median_and_spread(&Vec::from_iter(paths.iter().map(error)));
        (Sampled::new(median.value, median.error.hypot(median.value * ratio.error / ratio.value)), spread)
    };
    let (ours, spread) = over_paths(20.0);
    outcome.check(number("Fig 1: mean L1 error", "0.0475", spread.hypot(0.0027 / 3.92), ours).because(format!(
        "No sampler does better than independent draws, and ours has {ratio} times their error. The published value \
         fits a path with half the usual Poisson mean. Tested: time 10 in place of 20 gives {}.",
        over_paths(10.0).0
    )));
    let (x, heights) = columns(pmfs[0]);
    let marks = [Mark::bars(&x, &heights).label("particle"), outline(&exact).label("Poisson")];
    outcome.draw("Fig 1", 1, [Panel::new().x_label("A at time 20").y_label("probability").marks(marks)]);
    Ok(outcome)
}

pub(super) fn paths(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "10,000 particles, with bands of one sd for the paper's 68% intervals. Assumed: the circuit and the toggle \
         run to time 20, and the epidemic to 40.",
    );
    let designs: [(_, _, _, &[&str]); 3] = [
        ("Fig 4", observed(circuit(), "A")?, 20.0, &["D"]),
        ("Fig 6", observed(toggle([50.0, 16.0, 2.5, 1.0]), "S2")?, 20.0, &["S1"]),
        ("Fig 10", observed(seir("20"), "I")?, 40.0, &["S", "E"]),
    ];
    for (figure, model, until, hidden) in designs {
        let data = Dataset::events(&model, until, 0)?;
        let runs = data.sample(context, PARTICLES, &data.grid(100))?;
        let exact = data.run(&Ffsp::new(&model)?, &data.grid(100))?;
        let mut panels = Vec::new();
        for species in hidden {
            let sampled = data.tracks(&runs, species)?;
            let tracks = [data.track("exact", &exact.estimates, species)?, sampled[0].clone()];
            outcome.checks.extend(tracks[0].agreement(&sampled, &format!("{figure}, {species}")));
            panels.push(data.panel(species, &tracks)?);
        }
        outcome.draw(figure, panels.len(), panels);
    }
    Ok(outcome)
}

pub(super) fn past(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "E(0) is binomial(520, 0.04), with 10,000 particles. Points are the particle smoother, and lines the exact \
         one.",
    );
    let data = Dataset::events(&observed(seir("binomial(520, 0.04)"), "I")?, 40.0, 0)?;
    let (model, exposed) = (&data.model, data.model.species_index("E")?);
    let (sampler, solver) = (particles(model, PARTICLES)?, Ffsp::new(model)?);
    let mut panels = Vec::new();
    for time in [0.0, 10.0] {
        let request = Request::new().smooth(true).pmf(true).at(&[time]);
        let truth = data.truth.at(time).map(|state| Mark::vertical(state[exposed] as f64).label("truth"));
        let mut panel = Panel::new().x_label(format!("E({time})")).y_label("probability").marks(truth);
        for (place, horizon) in [time, 20.0, 40.0].into_iter().enumerate() {
            let record = data.until(horizon)?;
            let pmf = |filter: &dyn Filter, run| {
                let request = request.clone().seed(METHOD_SEED + run);
                pmf_at(&filter.run(&model.parameters(), &record, &request)?, time, exposed).cloned()
            };
            let (sampled, exact) = (context.repeat(|run| pmf(&sampler, run))?, pmf(&solver, 0)?);
            let excess = Sampled::mean(sampled.iter().map(|pmf| pmf.marginal(0.95).mean - exact.marginal(0.95).mean));
            outcome
                .check(claim(format!("E({time}) given data to {horizon}: particle less exact mean"), "0").zero(excess));
            let (x, y) = columns(&sampled[0]);
            let label = if place == 0 { "data up to that time".into() } else { format!("data to {horizon}") };
            panel =
                panel.marks([outline(&exact).label(label), Mark::points(&x, &y)].map(|m| m.color(Color::nth(place))));
        }
        panels.push(panel);
    }
    outcome.draw("Fig 13", 2, panels).feature();
    Ok(outcome)
}
