//! One seed gives one result.

use crn_model::{Model, Request, Solver};
use ssa::{Experiment, Simulator};

use crate::models::*;

/// Everything that a simulator gives, printed with all its digits.
fn outputs(model: &Model, simulator: &Simulator, seed: u64) -> String {
    let (parameters, request) = (model.parameters(), Request::new().until(2.0).every(0.5).pmf(true).seed(seed));
    let integrands = [model.parse(&format!("(1 + {})^0.3", model.species()[0])).unwrap()];
    let law = simulator.solve(&parameters, &request).unwrap();
    let ensemble = simulator.ensemble_with_integrals(&parameters, &request, &integrands).unwrap();
    let path = simulator.path(&parameters, &request).unwrap();
    let cells = simulator.simulate(&parameters, &Experiment::until(2.0).cells(9).seed(seed)).unwrap();
    format!("{law:?} {ensemble:?} {path:?} {cells:?}")
}

fn models() -> [Model; 5] {
    [model(DIMERS), model(GENERAL), model(SIR), wide(20), wide(200)]
}

#[test]
fn the_simd_level_does_not_matter() {
    // CI runs this on an emulated Arm processor, which is a hundred times slower.
    let (runs, networks) = if cfg!(target_arch = "aarch64") { (40, 3) } else { (1100, usize::MAX) };
    for model in models().into_iter().take(networks) {
        let simulator = Simulator::new(&model).unwrap().runs(runs);
        let expected = outputs(&model, &simulator, 1);
        for level in crn_numerics::simd::available() {
            assert!(outputs(&model, &simulator.clone().simd_level(level), 1) == expected, "{level:?} differs");
        }
        assert!(outputs(&model, &simulator, 2) != expected);
    }
}

#[test]
fn the_thread_count_does_not_matter() {
    for model in models() {
        let simulator = Simulator::new(&model).unwrap().runs(5000);
        let [one, two, five] = [1, 2, 5].map(|threads| {
            rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap()
                .install(|| outputs(&model, &simulator, 1))
        });
        assert!(one == two && one == five);
    }
}

#[test]
fn a_run_does_not_depend_on_its_neighbours() {
    let (model, request) = (model(GENERAL), Request::new().until(4.0).every(0.25));
    let [few, many] = [7, 3000]
        .map(|runs| Simulator::new(&model).unwrap().runs(runs).ensemble(&model.parameters(), &request).unwrap());
    assert!((0..7).all(|run| few.path(run) == many.path(run)));
}

#[test]
fn a_cell_does_not_depend_on_the_number_of_cells() {
    let model = model(&format!("{SIR}\nobservations.I.kind = \"events\""));
    let simulate =
        |cells| Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(3.0).cells(cells));
    let (few, many) = (simulate(2).unwrap(), simulate(40).unwrap());
    assert_eq!(few, many[..2]);
    assert_ne!(many[0].truth, many[1].truth);
}
