//! The particle filter on single paths, beside the exact filter.

use anyhow::Result;
use crn_model::{Filter, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;
use rayon::prelude::*;

use crate::check::claim;
use crate::experiment::{Context, METHOD_SEED, Outcome};
use crate::networks::{circuit, linear, seir, toggle, watched};
use crate::scene::{AGREES, Scene, columns, histogram_error, law_at, outline, particles, poisson};
use crate::statistics::Sampled;

const PARTICLES: usize = 10_000;

pub(super) fn known_law(context: &Context) -> Result<Outcome> {
    let scene = Scene::events(&watched(linear(), "S")?, 20.0, 0)?;
    let (exact, runs) = (poisson(scene.integral(20.0)), context.size(100, 10));
    let mut outcome = Outcome::new(format!(
        "S is observed up to time 20, with 10,000 particles. On our path the law of A is Poisson with mean {:.1}.",
        scene.integral(20.0)
    ));
    outcome.count("Runs", runs, 100);
    let filter = particles(&scene.model, PARTICLES)?;
    let run = |index: usize| {
        let inference = scene.run(&filter, &Request::new().pmf(true).seed(METHOD_SEED + index as u64))?;
        law_at(&inference, 20.0, 0).cloned()
    };
    let laws = (0..runs).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
    let ours = Sampled::mean(&laws.iter().map(|law| law.distance(&exact)).collect::<Vec<_>>());
    outcome.check(claim("Mean L1 error", "0.0475 [0.0461, 0.0488]").not_judged(
        ours.to_string(),
        "It grows with the Poisson mean of the path, which is not published. The next row allows for that.",
    ));
    let ratio = ours.value / histogram_error(&exact, PARTICLES);
    outcome.check(claim("The same, over that of 10,000 exact draws", "sampling error").between(ratio, 0.9, 1.1));
    let (x, heights) = columns(&laws[0]);
    let marks = [Mark::bars(&x, &heights).label("particle"), outline(&exact).label("Poisson")];
    outcome.draw("Fig 1", 1, [Panel::new().x_label("A at time 20").y_label("probability").marks(marks)]);
    Ok(outcome)
}

pub(super) fn paths(_: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "10,000 particles, with bands of one sd for the paper's 68% intervals. Assumed: the circuit and the toggle \
         run to time 20, and the epidemic to 40.",
    );
    let designs: [(_, _, _, &[&str]); 3] = [
        ("Fig 4", watched(circuit(), "A")?, 20.0, &["D"]),
        ("Fig 6", watched(toggle([50.0, 16.0, 2.5, 1.0]), "S2")?, 20.0, &["S1"]),
        ("Fig 10", watched(seir("20"), "I")?, 40.0, &["S", "E"]),
    ];
    for (figure, model, until, hidden) in designs {
        let scene = Scene::events(&model, until, 0)?;
        let sampled = scene.run(&particles(&model, PARTICLES)?, &scene.grid(100))?;
        let exact = scene.run(&Ffsp::new(&model)?, &scene.grid(100))?;
        let mut panels = Vec::new();
        for species in hidden {
            let tracks = [
                scene.track("exact", &exact.estimates, species)?,
                scene.track("particle", &sampled.estimates, species)?,
            ];
            outcome.check(tracks[1].follows(&tracks[0], &format!("{figure}, {species}"), "no number", AGREES));
            panels.push(scene.panel(species, &tracks)?);
        }
        outcome.draw(figure, panels.len(), panels);
    }
    Ok(outcome)
}

pub(super) fn past(_: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "E(0) is binomial(520, 0.04), with 10,000 particles. Points are the particle smoother, and lines the exact \
         one.",
    );
    let scene = Scene::events(&watched(seir("binomial(520, 0.04)"), "I")?, 40.0, 0)?;
    let (model, exposed) = (&scene.model, scene.model.species_index("E")?);
    let (sampler, solver) = (particles(model, PARTICLES)?, Ffsp::new(model)?);
    let mut panels = Vec::new();
    for time in [0.0, 10.0] {
        let request = Request::new().smooth(true).pmf(true).at(&[time]).seed(METHOD_SEED);
        let truth = scene.truth.at(time).map(|state| Mark::vertical(state[exposed] as f64).label("truth"));
        let mut panel = Panel::new().x_label(format!("E({time})")).y_label("probability").marks(truth);
        for (place, horizon) in [time, 20.0, 40.0].into_iter().enumerate() {
            let record = scene.until(horizon)?;
            let law = |filter: &dyn Filter| {
                law_at(&filter.run(&model.parameters(), &record, &request)?, time, exposed).cloned()
            };
            let (sampled, exact) = (law(&sampler)?, law(&solver)?);
            let quantity = format!("E({time}) given data to {horizon}: L1 distance from the exact law");
            outcome.check(claim(quantity, "no number").at_most(sampled.distance(&exact), 0.1));
            let (x, y) = columns(&sampled);
            let label = if place == 0 { "data up to that time".into() } else { format!("data to {horizon}") };
            panel =
                panel.marks([outline(&exact).label(label), Mark::points(&x, &y)].map(|m| m.color(Color::nth(place))));
        }
        panels.push(panel);
    }
    outcome.draw("Fig 13", 2, panels).feature();
    Ok(outcome)
}
