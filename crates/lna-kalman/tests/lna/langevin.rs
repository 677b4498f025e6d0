use crn_model::{Request, Solver};
use lna_kalman::{Langevin, Lna};

use crate::{assert_close, birth_death};

#[test]
fn a_first_order_ensemble_has_the_exact_moments() {
    let model = birth_death(80.0).species("Y", 50.0).reaction("make", "X -> X + Y", 2.0).reaction("lose", "Y ->", 1.0);
    let (model, request) = (model.build().unwrap(), Request::new().until(1.0).every(0.5));
    let ensemble = Langevin::new(&model, 0.005).unwrap().runs(2000).solve(&model.parameters(), &request).unwrap();
    let exact = Lna::new(&model).unwrap().solve(&model.parameters(), &request).unwrap();
    for (drawn, exact) in ensemble.estimates.iter().zip(&exact.estimates) {
        for (drawn, exact) in drawn.species.iter().zip(&exact.species) {
            assert_close(drawn.mean, exact.mean, 0.012);
            assert_close(drawn.sd, exact.sd, 0.06);
            assert_close(drawn.upper, exact.upper, 0.025);
        }
    }
}

#[test]
fn a_path_depends_on_its_seed_and_index_alone() {
    let model = birth_death(80.0).build().unwrap();
    let simulator = Langevin::new(&model, 0.01).unwrap();
    let path = |seed, index| simulator.path(&model.parameters(), &Request::new().until(1.0).seed(seed), index).unwrap();
    assert_eq!(path(1, 2), path(1, 2));
    assert!(path(1, 2) != path(1, 3) && path(1, 2) != path(2, 2));
}

#[test]
fn an_unstable_step_is_refused() {
    let model = birth_death(80.0).build().unwrap();
    let outcome = Langevin::new(&model, 3.0).unwrap().path(&model.parameters(), &Request::new().until(30.0), 0);
    assert!(outcome.unwrap_err().message().contains("too long for `X`"));
    assert!(Langevin::new(&model, 0.0).is_err());
}
