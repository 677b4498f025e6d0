//! The FFSP beside the particle filter and the Kalman-Bucy filter.

use anyhow::Result;
use crn_model::{Pmf, Request};
use crn_report::engine::{Color, Mark, Panel};
use ffsp::Ffsp;
use lna_kalman::Lna;
use xtask::significant;

use crate::check::claim;
use crate::dataset::{Dataset, columns, outline, pmf_at, poisson};
use crate::experiment::{Context, Outcome};
use crate::networks::{self, observed, translation};
use crate::statistics::{Sampled, largest};

/// The counts that are not very rare under the exact distribution, and the relative error of another at each.
fn relative_errors(pmf: &Pmf, exact: &Pmf) -> (Vec<f64>, Vec<f64>) {
    exact.iter().filter(|pair| pair.1 > 1e-6).map(|(k, p)| (k as f64, (pmf.probability(k) / p - 1.0).abs())).unzip()
}

pub(super) fn known_distribution(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "The mRNA is observed up to time 5, so the protein is Poisson. Distributions are taken at time 3, with the \
         protein cut off at 200. Relative errors are taken where the exact probability is over 1e-6.",
    );
    let data = Dataset::events(&observed(translation(5.0, "mRNA", 5.0, 1.0), "mRNA")?, 5.0, 0)?;
    let (request, protein) = (data.grid(100).pmf(true), data.model.species_index("Protein")?);
    let direct = data.run(&Ffsp::new(&data.model)?.truncation(&[("Protein", 0..=200)])?, &request)?;
    let (exact, ours) = (poisson(data.integral(3.0)), pmf_at(&direct, 3.0, protein)?);
    let errors = relative_errors(ours, &exact);

    for (figure, count) in [("Fig 2", 1000), ("Fig 7", 10_000)] {
        let runs = data.sample(context, count, &request)?;
        let pmfs = runs.iter().map(|run| pmf_at(run, 3.0, protein)).collect::<Result<Vec<_>>>()?;
        let (rough, (x, heights)) = (relative_errors(pmfs[0], &exact), columns(pmfs[0]));
        let (sampled, what) = (data.tracks(&runs, "Protein")?, format!("{count} particles"));
        let tracks = [data.track("FFSP", &direct.estimates, "Protein")?, sampled[0].clone()];
        outcome.checks.extend(tracks[0].agreement(&sampled, &what));
        let relative = |pmf| largest(relative_errors(pmf, &exact).1);
        let worse = Sampled::mean(pmfs.iter().map(|pmf| (relative(pmf) / relative(ours)).log10()));
        outcome.check(
            claim(format!("{what}: log₁₀ of the largest relative error over that of FFSP"), "> 0").positive(worse),
        );

        let distributions = (Panel::new().x_label("protein at time 3").y_label("probability"))
            .mark(Mark::bars(&x, &heights).color(Color::RED).opacity(0.5))
            .mark(outline(ours).color(Color::BLUE))
            .mark(outline(&exact).color(Color::BLACK).dashed().label("Poisson"));
        let relative = (Panel::new().x_label("protein at time 3").y_label("relative error").y_log())
            .marks([&errors, &rough].map(|(x, y)| Mark::points(x, y)));
        let panels = [data.events_panel(), distributions, data.panel("Protein", &tracks)?, relative];
        outcome.draw(figure, 2, panels).featured = count == 10_000;
    }
    let times = claim("Fig 7: seconds for FFSP and for the particle filter", "11.3 and 29.9");
    outcome
        .check(times.measured("not timed").because("Times depend on the machine; `cargo xtask bench` measures them."));
    Ok(outcome)
}

pub(super) fn abundant_protein(context: &Context) -> Result<Outcome> {
    let mut outcome =
        Outcome::new("Translation 100, transcription 10 and decay 5, up to time 1, with 10,000 particles.");
    let data = Dataset::events(&observed(translation(0.0, "100 * mRNA", 10.0, 5.0), "Protein")?, 1.0, 0)?;
    let (model, request) = (&data.model, data.grid(200));
    let sampled = data.tracks(&data.sample(context, 10_000, &request)?, "mRNA")?;
    let tracks = [
        data.track("FFSP", &data.run(&Ffsp::new(model)?, &request)?.estimates, "mRNA")?,
        sampled[0].clone(),
        data.track("Kalman-Bucy", &data.run(&Lna::new(model)?, &request)?.estimates, "mRNA")?,
    ];
    outcome.checks.extend(tracks[0].agreement(&sampled, "mRNA"));
    let gap = significant(tracks[2].gap(&tracks[0]));
    outcome.check(claim("Fig 3: gap of the Kalman-Bucy filter", "follows the trend").measured(gap));
    outcome.draw("Fig 3", 2, [data.events_panel(), data.panel("mRNA", &tracks)?]);
    Ok(outcome)
}

pub(super) fn gene_switch(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new("The protein is observed up to time 5. Assumed: 10,000 particles.");
    let data = Dataset::events(&observed(networks::gene_switch(), "Protein")?, 5.0, 0)?;
    let request: Request = data.grid(200);
    let exact = data.run(&Ffsp::new(&data.model)?, &request)?;
    let runs = data.sample(context, 10_000, &request)?;
    let mut panels = vec![data.events_panel()];
    for species in ["G_on", "mRNA"] {
        let sampled = data.tracks(&runs, species)?;
        let tracks = [data.track("FFSP", &exact.estimates, species)?, sampled[0].clone()];
        outcome.checks.extend(tracks[0].agreement(&sampled, species));
        let low = claim(format!("Fig 10, {species}: exact less particle mean, in sd"), "> 0");
        outcome.check(
            low.positive(Sampled::exact(0.0).minus(tracks[0].excess(&sampled, |track| &track.mean))).because(
                "The caption says that the particle filter underestimates, and the text that both track well. The two \
             converge to the same distribution, and ours agree (tested). So the figure shows the scatter of one run or \
             a slip in its code (a reading).",
            ),
        );
        panels.push(data.panel(species, &tracks)?);
    }
    outcome.draw("Fig 10", 3, panels);
    Ok(outcome)
}
