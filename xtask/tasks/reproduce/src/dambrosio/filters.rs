//! The FFSP beside the particle filter and the Kalman-Bucy filter.

use anyhow::Result;
use crn_model::{Pmf, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;
use lna_kalman::Lna;

use crate::check::claim;
use crate::experiment::{Context, Outcome};
use crate::networks::{self, translation, watched};
use crate::scene::{AGREES, Scene, columns, histogram_error, law_at, outline, particles, poisson};
use crate::statistics::largest;

/// The counts that are not very rare under the exact law, and the relative error of another law at each.
fn relative_errors(law: &Pmf, exact: &Pmf) -> (Vec<f64>, Vec<f64>) {
    exact.iter().filter(|pair| pair.1 > 1e-6).map(|(k, p)| (k as f64, (law.probability(k) / p - 1.0).abs())).unzip()
}

pub(super) fn known_law(_: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "The mRNA is observed up to time 5, so the protein is Poisson. The laws are those at time 3, with the protein \
         cut off at 200. Relative errors are taken where the exact probability is over 1e-6.",
    );
    let scene = Scene::events(&watched(translation(5.0, "mRNA", 5.0, 1.0), "mRNA")?, 5.0, 0)?;
    let (request, protein) = (scene.grid(100).pmf(true), scene.model.species_index("Protein")?);
    let direct = scene.run(&Ffsp::new(&scene.model)?.truncation(&[("Protein", 0..=200)])?, &request)?;
    let (exact, ours) = (poisson(scene.integral(3.0)), law_at(&direct, 3.0, protein)?);
    let errors = relative_errors(ours, &exact);
    outcome.check(claim("FFSP: largest relative error", "small throughout").at_most(largest(errors.1.clone()), 1e-3));

    for (figure, count) in [("Fig 2", 1000), ("Fig 7", 10_000)] {
        let sampled = scene.run(&particles(&scene.model, count)?, &request)?;
        let law = law_at(&sampled, 3.0, protein)?;
        let (rough, (x, heights)) = (relative_errors(law, &exact), columns(law));
        let tracks = [
            scene.track("FFSP", &direct.estimates, "Protein")?,
            scene.track("particle", &sampled.estimates, "Protein")?,
        ];
        let what = format!("{count} particles");
        outcome.check(tracks[1].follows(&tracks[0], &what, "agrees with FFSP", AGREES));
        let distance = claim(format!("{what}: L1 error of the law"), "sampling error");
        outcome.check(distance.at_most(law.distance(&exact), 2.0 * histogram_error(&exact, count)));
        let tails = claim(format!("{what}: largest relative error"), "large at rare counts");
        outcome.check(tails.at_least(largest(rough.1.clone()), 0.5));

        let laws = (Panel::new().x_label("protein at time 3").y_label("probability"))
            .mark(Mark::bars(&x, &heights).color(Color::RED).opacity(0.5))
            .mark(outline(ours).color(Color::BLUE))
            .mark(outline(&exact).color(Color::BLACK).dashed().label("Poisson"));
        let relative = (Panel::new().x_label("protein at time 3").y_label("relative error").y_log())
            .marks([&errors, &rough].map(|(x, y)| Mark::points(x, y)));
        let panels = [scene.events_panel(), laws, scene.panel("Protein", &tracks)?, relative];
        outcome.draw(figure, 2, panels).featured = count == 10_000;
    }
    let times = claim("Seconds for FFSP and for the particle filter", "11.3 and 29.9");
    outcome.check(times.not_judged("not timed", "Times depend on the machine; `cargo xtask bench` measures them."));
    Ok(outcome)
}

pub(super) fn abundant_protein(_: &Context) -> Result<Outcome> {
    let mut outcome =
        Outcome::new("Translation 100, transcription 10 and decay 5, up to time 1, with 10,000 particles.");
    let scene = Scene::events(&watched(translation(0.0, "100 * mRNA", 10.0, 5.0), "Protein")?, 1.0, 0)?;
    let (model, request) = (&scene.model, scene.grid(200));
    let tracks = [
        scene.track("FFSP", &scene.run(&Ffsp::new(model)?, &request)?.estimates, "mRNA")?,
        scene.track("particle", &scene.run(&particles(model, 10_000)?, &request)?.estimates, "mRNA")?,
        scene.track("Kalman-Bucy", &scene.run(&Lna::new(model)?, &request)?.estimates, "mRNA")?,
    ];
    outcome.check(tracks[1].follows(&tracks[0], "mRNA", "agrees with FFSP", AGREES));
    outcome.check(tracks[2].follows(&tracks[0], "mRNA", "follows the trend", 1.0));
    outcome.draw("Fig 3", 2, [scene.events_panel(), scene.panel("mRNA", &tracks)?]);
    Ok(outcome)
}

pub(super) fn gene_switch(_: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new("The protein is observed up to time 5. Assumed: 10,000 particles.");
    let scene = Scene::events(&watched(networks::gene_switch(), "Protein")?, 5.0, 0)?;
    let request: Request = scene.grid(200);
    let exact = scene.run(&Ffsp::new(&scene.model)?, &request)?;
    let sampled = scene.run(&particles(&scene.model, 10_000)?, &request)?;
    let mut panels = vec![scene.events_panel()];
    for species in ["G_on", "mRNA"] {
        let tracks =
            [scene.track("FFSP", &exact.estimates, species)?, scene.track("particle", &sampled.estimates, species)?];
        outcome.check(tracks[1].follows(&tracks[0], species, "both track it (text)", AGREES));
        let low = claim(format!("{species}, particle: average excess over FFSP, in sd"), "too low (caption)");
        outcome.check(low.at_most(tracks[1].bias(&tracks[0]), -AGREES).otherwise(
            "Both filters converge to the same law, and here they agree. A particle filter this large has no such \
             bias.",
        ));
        panels.push(scene.panel(species, &tracks)?);
    }
    outcome.draw("Fig 10", 3, panels);
    Ok(outcome)
}
