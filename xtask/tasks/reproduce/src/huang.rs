//! Huang et al. (2016): moment closures as filters and smoothers, each beside the exact answer.

use anyhow::{Context as _, Result};
use cme_fsp::Fsp;
use crn_model::{ModelBuilder, Observe, Pmf, Request, Solver};
use crn_report::engine::{Mark, Panel};
use ffsp::Ffsp;
use moment_closure::Closure::{self, Lognormal, ModifiedNormal, Normal};
use moment_closure::{Moments, Update};
use ssa::Simulator;
use xtask::significant;

use crate::check::{claim, number};
use crate::dataset::{Dataset, columns, outline};
use crate::experiment::{Context, DATA_SEED, Outcome, Paper};
use crate::networks::{autoregulation, birth_death, gene_expression};
use crate::statistics::{Sampled, largest};

pub(crate) const PAPER: Paper = Paper {
    key: "huang",
    authors: "Huang, Pauleve, Zechner, Unger, Hansen and Koeppl (2016)",
    experiments: &[
        ("Fig 1, 2, 3", "three closures for birth and death", |c| BIRTH_DEATH.run(c)),
        ("Fig 4, 5, 10, 11", "gene expression", |c| EXPRESSION.run(c)),
        ("Fig 6, 7", "the stationary distribution of an autoregulated gene", stationary),
        ("Fig 8, 9", "filtering the autoregulated gene", |c| AUTOREGULATION.run(c)),
        ("Fig 12", "birth and death under lognormal noise", |c| SCALED_BIRTH.run(c)),
        ("Fig 13, 14", "gene expression under lognormal noise", |c| SCALED_GENE.run(c)),
    ],
};

const LINEAR_UPDATE: &str = "The update is linear in the data, and its variance does not depend on them. Under \
    multiplicative noise a low reading is far more precise than a high one, which only the exact filter uses.";
const BOTH: &[&str] = &["mRNA", "Protein"];

/// One figure: its name, the closure, whether it smooths, and the species that it shows.
type View = (&'static str, Closure, bool, &'static [&'static str]);

struct Design {
    network: fn() -> ModelBuilder,
    signal: &'static str,
    noise: &'static str,
    every: f64,
    update: Update,
    views: &'static [View],
    featured: &'static [&'static str],
    /// Why a closure may stray from the exact filter here.
    weakness: &'static str,
}

const BIRTH_DEATH: Design = Design {
    network: || birth_death(5.0),
    signal: "X",
    noise: "normal(10)",
    every: 25.0,
    update: Update::Polynomial,
    views: &[
        ("Fig 1", Normal, false, &["X"]),
        ("Fig 2", Lognormal, false, &["X"]),
        ("Fig 3", ModifiedNormal, false, &["X"]),
    ],
    featured: &[],
    weakness: "Under the skewed lognormal closure, the paper's polynomial update misjudges the variance, and at times \
        makes it negative.",
};

const SCALED_BIRTH: Design = Design {
    network: || birth_death(10.0),
    noise: "lognormal(0.2)",
    views: &[("Fig 12", Normal, false, &["X"])],
    weakness: LINEAR_UPDATE,
    ..BIRTH_DEATH
};

const EXPRESSION: Design = Design {
    network: || gene_expression([0.06, 0.03, 1.0, 0.05, 0.005, 0.03]),
    signal: "Protein",
    noise: "normal(20)",
    every: 50.0,
    update: Update::Polynomial,
    views: &[
        ("Fig 4", Normal, false, BOTH),
        ("Fig 5", ModifiedNormal, false, BOTH),
        ("Fig 10", Normal, true, BOTH),
        ("Fig 11", ModifiedNormal, true, BOTH),
    ],
    featured: &["Fig 4"],
    weakness: "The predictions of a first-order network are exact, so the gap comes from updating only two moments.",
};

const SCALED_GENE: Design = Design {
    noise: "lognormal(0.2)",
    views: &[("Fig 13", Normal, false, BOTH), ("Fig 14", Normal, true, BOTH)],
    weakness: LINEAR_UPDATE,
    ..EXPRESSION
};

const AUTOREGULATION: Design = Design {
    network: autoregulation,
    noise: "normal(15)",
    update: Update::Linear,
    views: &[("Fig 8", Normal, false, &["mRNA"]), ("Fig 9", Normal, false, &["Protein"])],
    featured: &["Fig 9"],
    weakness: "Our path stays near zero. The distribution has two peaks, which two moments cannot describe, and the paper's \
        closed equations leave the range of possible moments at these rates, so they have to be repaired.",
    ..EXPRESSION
};

impl Design {
    fn run(&self, context: &Context) -> Result<Outcome> {
        let rows = context.size(20, 5);
        let mut outcome = Outcome::new(format!(
            "{} is measured every {} s with `{}` noise. Assumed: {rows} measurements, from no molecules and with any \
             gene off.",
            self.signal, self.every, self.noise
        ));
        let model = (self.network)().observe("y", Observe::snapshot(self.signal, self.noise)).build()?;
        let data = Dataset::measured(&model, f64::from(rows) * self.every, self.every, 0)?;
        let (solver, request) = (Ffsp::new(&model)?.tolerance(1e-4), |smooth| data.grid(5 * rows).smooth(smooth));
        let filtered = data.run(&solver, &request(false))?;
        let smoothed = self.views.iter().any(|view| view.2).then(|| data.run(&solver, &request(true))).transpose()?;

        for &(figure, closure, smooth, shown) in self.views {
            let moments = Moments::new(&model)?.closure(closure).update(self.update).on_off_identity(false);
            let closed = data.run(&moments, &request(smooth))?;
            let exact = smoothed.as_ref().filter(|_| smooth).unwrap_or(&filtered);
            let (kind, mut panels, mut gaps) = (if smooth { "smoother" } else { "filter" }, Vec::new(), Vec::new());
            for &species in shown {
                let tracks = [
                    data.track(&format!("exact {kind}"), &exact.estimates, species)?,
                    data.track(&format!("{closure} {kind}"), &closed.estimates, species)?,
                ];
                gaps.push(significant(largest([tracks[1].gap(&tracks[0]), tracks[1].sd_gap(&tracks[0])])));
                panels.push(data.panel(species, &tracks)?.marks((species == self.signal).then(|| data.points(1.0))));
            }
            let what = format!("{figure}, {closure} {kind}: gap of {}", shown.join(", "));
            outcome.check(claim(what, "no number").measured(gaps.join(", ")).because(self.weakness));
            if let Some(repairs) = closed.diagnostics.repairs.filter(|&repairs| repairs > 0) {
                outcome.notes.push(format!("Repairs of impossible moments in {figure}: {repairs}."));
            }
            outcome.draw(figure, panels.len(), panels).featured = self.featured.contains(&figure);
        }
        Ok(outcome)
    }
}

/// The number of counts that are likelier than their neighbours, and not rare.
fn peaks(pmf: &Pmf) -> usize {
    pmf.iter().filter(|&(k, p)| p > 1e-4 && p > pmf.probability(k - 1) && p >= pmf.probability(k + 1)).count()
}

fn stationary(context: &Context) -> Result<Outcome> {
    let mut outcome =
        Outcome::new("One path, read every 10 s, beside the stationary distribution of the master equation.");
    let (model, hours) = (autoregulation().build()?, context.size(500, 100));
    outcome.count("Hours", hours, 500);
    let design = ssa::Experiment::until(3600.0 * hours as f64).every(10.0).seed(DATA_SEED);
    let path = Simulator::new(&model)?.simulate(&model.parameters(), &design)?.remove(0).truth;
    let exact =
        Fsp::new(&model)?.tolerance(1e-4).max_work(1e12).stationary(&model.parameters(), &Request::new().pmf(true))?;
    for (figure, species) in [("Fig 6", "mRNA"), ("Fig 7", "Protein")] {
        let index = model.species_index(species)?;
        let mut visits = Vec::new();
        for count in path.iter().map(|(_, state)| state[index] as usize) {
            visits.resize(visits.len().max(count + 1), 0.0);
            visits[count] += 1.0;
        }
        let sampled = Pmf::new(0, &visits);
        let pmf = exact
            .estimates
            .first()
            .and_then(|estimate| estimate.pmfs.get(index))
            .context("no stationary distribution")?;
        outcome.check(number(format!("{figure}, {species}: peaks"), "2", 0.0, Sampled::exact(peaks(pmf) as f64)));
        let (x, heights) = columns(&sampled);
        let panel = Panel::new().x_label(species).y_label("probability");
        let linear = panel.clone().mark(Mark::bars(&x, &heights).label("simulated")).mark(outline(pmf).label("exact"));
        outcome.draw(figure, 2, [linear, panel.y_log().mark(Mark::points(&x, &heights)).mark(outline(pmf))]);
    }
    Ok(outcome)
}
