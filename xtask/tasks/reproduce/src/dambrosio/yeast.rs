//! Real mRNA counts drive a simulated protein, from which the filter recovers them.

use anyhow::{Result, ensure};
use crn_model::{Model, Path, Request};
use crn_report::engine::Mark;
use ffsp::Ffsp;
use ssa::Simulator;
use xtask::significant;

use crate::check::claim;
use crate::dataset::{Dataset, Track, changes, panel};
use crate::experiment::{Context, DATA_SEED, Outcome};
use crate::networks::{gene_expression, observed};
use crate::statistics::correlation;

const INTENSITY_OF_ONE: f64 = 73.0;
const PROTEIN_DECAY: f64 = 0.2;

pub(super) fn hybrid(context: &Context) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "The mRNA count is the spot intensity over 73, rounded, and held between frames. The protein decays at 0.2, \
         as in the authors' code; their text says 1. The paper does not name its three cells, so these are the file's \
         first three.",
    );
    let recovery = claim("Fig 11: correlation of the mRNA count with its estimate, in three cells", "no number");
    let Some(rows) = context.rows::<3>("yeast/data.csv")? else {
        let missing = "This figure needs the authors' yeast recordings, which this run lacks: pass `--data`.";
        outcome.check(recovery.measured("not run").because(missing));
        return Ok(outcome);
    };
    let model = observed(gene_expression([0.2, 0.1, 23.0, 1.0, PROTEIN_DECAY, 0.5]), "Protein")?;
    let (filter, until) = (Ffsp::new(&model)?.tolerance(1e-6), context.size(240.0, 60.0));
    let (mut above, mut below, mut correlations) = (Vec::new(), Vec::new(), Vec::new());
    for (cell, draw) in rows.chunk_by(|a, b| a[0] == b[0]).zip(0..3) {
        let mut frames = Vec::new();
        for [_, time, spot] in cell.iter().filter(|row| !row[2].is_empty()) {
            frames.push((time.parse::<f64>()?, (spot.parse::<f64>()? / INTENSITY_OF_ONE).round().max(0.0)));
        }
        frames.retain(|frame| frame.0 <= until);
        ensure!(frames.len() > 2, "cell {} has too few frames", cell[0][0]);
        let driven = Model::builder().species("Protein", 0).input("mRNA", &frames);
        let driven = driven.reversible("turnover", "<-> Protein", "mRNA", PROTEIN_DECAY).build()?;
        let request = Request::new().until(frames[frames.len() - 1].0).seed(DATA_SEED + draw);
        let protein = Simulator::new(&driven)?.path(&driven.parameters(), &request)?;
        let data = Dataset { record: changes(&model, &protein, 0)?, model: model.clone(), truth: Path::default() };

        // The end of each frame, where the filter has seen all that the frame's count gave rise to.
        let (times, counts): (Vec<f64>, Vec<f64>) = frames.into_iter().unzip();
        let (found, mrna) = (data.run(&filter, &Request::new().at(&times))?, model.species_index("mRNA")?);
        let track = Track::new("FFSP", &found.estimates, mrna);
        let ends = times[1..].iter().filter_map(|&time| found.at(time)).map(|estimate| estimate.species[mrna].mean);
        let pairs: Vec<(f64, f64)> = ends.zip(counts.iter().copied()).collect();
        correlations.push(significant(correlation(&pairs)));
        above.push(data.events_panel().title(format!("cell {}", cell[0][0])));
        below.push(panel("mRNA", Some(Mark::steps(&times, &counts)), &[track]));
    }
    ensure!(!above.is_empty(), "yeast/data.csv has no rows");
    outcome.check(recovery.measured(correlations.join(", ")));
    outcome.draw("Fig 11", above.len(), above.into_iter().chain(below));
    Ok(outcome)
}
