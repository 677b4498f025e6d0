//! The expected firings of every method, against closed forms and the exact filter.

use crnfilter::{ErrorKind, Inference, Method, Model, ParameterDraws, Record, Request, StepSize};

use crate::predictions::{assert_near, births, by, run};

fn firings(cell: &Inference) -> Vec<f64> {
    cell.estimates.iter().flat_map(|estimate| &estimate.firings).copied().collect()
}

#[test]
fn unseen_firings_are_added_to_those_that_were_counted() {
    let seen = "observations.y = { kind = 'count', reactions = ['birth'], noise = 'binomial(0.4)' }";
    let (request, times, values) =
        (Request::new().firings(true).every(0.7).until(4.0), [1.0, 2.0, 3.0], [7.0, f64::NAN, 1.0]);
    let leaps = by(Method::Particle).step(StepSize::Fixed(0.3));
    let methods = [by(Method::Ffsp), by(Method::Aggregated), by(Method::Hybrid), by(Method::Particle), leaps];
    for (options, within) in methods.iter().zip([1e-7, 1e-5, 1e-5, 0.15, 0.15]) {
        assert_near(
            &firings(&run(&births("10", seen), &times, &values, options, &request)),
            &[13.0, 10.0, 7.0],
            within,
        );
    }
    let draws = by(Method::Ffsp).with_draws(ParameterDraws::new(vec!["k".into()], vec![vec![5.0], vec![15.0]]));
    assert_near(&firings(&run(&births("1", seen), &times, &values, &draws, &request)), &[13.0, 10.0, 7.0], 1e-7);

    // Every row has the weights of the whole record.
    let cell = run(&births("{ value = 10, spread = 0.4 }", seen), &times, &values, &by(Method::Ffsp), &request);
    let k = cell.at(3.0).unwrap().spreads[0].mean;
    assert_near(&firings(&cell), &[7.0 + 0.6 * k, k, 1.0 + 0.6 * k], 1e-6);
}

#[test]
fn every_method_agrees_with_the_exact_filter_and_balances_its_own_means() {
    let model = Model::from_toml(
        "initial = 'stationary'
         species.X = 0
         reactions.birth = { equation = '-> X', rate = 30 }
         reactions.death = { equation = 'X ->', rate = 1, stages = 2 }
         interventions.dose = { at = 1.2, set = { X = 'X + 5' } }
         observations.y = { kind = 'snapshot', signal = 'X', noise = 'normal(4)' }",
    )
    .unwrap();
    let (times, values) = ([0.0, 0.5, 0.5, 1.0, 1.5], [28.0, 35.0, 37.0, 31.0, 29.0]);
    let smoothed = |method| run(&model, &times, &values, &by(method), &Request::new().firings(true).smooth(true));
    let exact = firings(&smoothed(Method::Ffsp));
    for &method in Method::ALL {
        let cell = smoothed(method);
        assert_near(&firings(&cell), &exact, 0.25);
        for (pair, dose) in cell.estimates.windows(2).zip([0.0, 0.0, 5.0]) {
            let change = pair[1].species[0].mean - pair[0].species[0].mean;
            assert_near(&[pair[1].firings[0] - pair[1].firings[1] + dose], &[change], 1e-4);
        }
        let filtered = run(&model, &times, &values, &by(method), &Request::new().firings(true));
        assert_near(&firings(&filtered), &firings(&cell), 1e-9);
        assert!(filtered.estimates[0].species[0].mean != cell.estimates[0].species[0].mean);
    }
}

#[test]
fn a_delayed_report_tells_on_the_period_before() {
    let model = births(
        "10",
        "observations.y = { kind = 'count', reactions = ['birth'], lags = [0, 1], noise = 'binomial(0.4)' }",
    );
    for (method, within) in [(Method::Aggregated, 1e-5), (Method::Hybrid, 1e-5), (Method::Particle, 0.15)] {
        let cell = run(&model, &[1.0, 2.0, 3.0], &[f64::NAN, 7.0, 1.0], &by(method), &Request::new().firings(true));
        assert_near(&firings(&cell), &[13.0, 7.0, 10.0], within);
    }
}

#[test]
fn events_are_counted_by_particles_and_refused_by_the_diffusion() {
    let model = births("2", "observations.X = { kind = 'events' }");
    let records = [Record::from_columns(&model, "1", &[0.0, 0.4, 1.0], &[("X", &[0.0, 1.0, 1.0])]).unwrap()];
    let filter =
        |method| crnfilter::filter(&model, &model.parameters(), &records, &by(method), &Request::new().firings(true));
    for method in [Method::Ffsp, Method::Particle] {
        assert_near(&firings(&filter(method).unwrap().cells[0]), &[0.0, 1.0, 0.0], 1e-9);
    }
    assert_eq!(filter(Method::Lna).unwrap_err().kind(), ErrorKind::Unsupported);
}
