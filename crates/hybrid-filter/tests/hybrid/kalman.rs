//! With no exact species, the hybrid filter is the aggregated Kalman filter.

use aggregated_kf::Aggregated;
use crn_model::{Filter, Request};
use hybrid_filter::Hybrid;

use crate::{distance, model, record};

#[test]
fn with_no_exact_species_it_equals_the_aggregated_filter() {
    let networks = [
        "eat = { equation = 'A -> B', rate = 0.4 }",
        "eat = { equation = 'A + B -> 2 B', rate = '0.005 * (1 + 0.2 * sin(t))' }",
        "eat = { equation = 'A -> B', rate = 0.4, noise = 'gamma(0.3)' }",
    ];
    let observations = [
        "kind = 'snapshot', signal = 'A', noise = 'poisson'",
        "kind = 'window', signal = '2 * A', noise = 'normal(5)', below = 95",
        "kind = 'window', signal = '4 * A', width = 0.25, offset = 3, noise = 'normal(5)'",
        "kind = 'count', reactions = ['eat'], signal = '5 * firings', noise = 'normal(9)'",
        "kind = 'count', reactions = ['eat'], lags = [4, 0.5, 1], noise = 'normal(9)'",
    ];
    for (network, observation) in
        networks.iter().flat_map(|network| observations.map(|observation| (network, observation)))
    {
        let model = model(&format!(
            "[species]\nA = 'poisson(100)'\nB = 80\n[reactions]\n{network}\nmake = {{ equation = '-> A', rate = 40 }}\n\
             loss = {{ equation = 'B ->', rate = 0.5 }}\n[interventions]\ncull = {{ at = 1.2, set = {{ B = 'binomial(B, 0.8)' }} }}\n\
             [observations]\ny = {{ {observation} }}"
        ));
        let cell = record(&model, 0.5, &[104.0, 97.0, f64::NAN, 90.0, 111.0, 102.0]);
        for request in [Request::new(), Request::new().smooth(true)].map(|request| request.at(&[0.8, 4.0])) {
            let run = |filter: &dyn Filter| filter.run(&model.parameters(), &cell, &request).unwrap();
            let (hybrid, kalman) =
                (run(&Hybrid::new(&model).unwrap().exact(&[]).unwrap()), run(&Aggregated::new(&model).unwrap()));
            let (gap, apart) = (distance(&hybrid, &kalman), hybrid.log_likelihood - kalman.log_likelihood);
            assert!(
                gap < 1e-4 && apart.abs() < 1e-4,
                "{gap} and {apart} for {network}, {observation}, {}",
                request.smooth
            );
        }
    }
}
