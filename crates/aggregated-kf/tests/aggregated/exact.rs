use crn_model::{Filter, Model, Observe, Request};
use ffsp::Ffsp;
use ssa::Experiment;

use crate::{run, simulate};

#[test]
fn the_filter_of_counts_approaches_the_exact_one_as_counts_grow() {
    for smooth in [false, true] {
        let [small, large] = [6.0, 96.0].map(|volume| {
            let builder = Model::builder().parameter("V", volume).species("X", "poisson(V)");
            let builder = builder.reaction("make", "-> X", "2 * V").reaction("pair", "2 X ->", "1 / V");
            let model = builder.observe("y", Observe::count(&["pair"], "normal(0.3 * sqrt(V))")).build().unwrap();
            let (exact, request) = (Ffsp::new(&model).unwrap(), Request::new().smooth(smooth));
            let mut squares = Vec::new();
            for record in simulate(&model, &Experiment::until(1.0).every(0.25).cells(3)) {
                let exact = exact.run(&model.parameters(), &record, &request).unwrap();
                for (a, e) in run(&model, &record, &request).estimates.iter().zip(&exact.estimates) {
                    let (a, e) = (a.species[0], e.species[0]);
                    squares.push(((a.mean - e.mean).powi(2) + (a.sd - e.sd).powi(2)) / e.sd.powi(2));
                }
            }
            (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
        });
        // The error should fall as the root of the volume, so about fourfold.
        assert!(large < 0.1 && large < 0.5 * small, "smooth: {smooth}, {small} then {large}");
    }
}
