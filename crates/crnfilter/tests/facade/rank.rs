//! The ranking of fits, against conjugate posteriors.

use crnfilter::fit::{Estimator, Fit, FitRun, FitSummary, Free, rank};
use crnfilter::{ErrorKind, Method, Model, Observe, Options, Record};

const COUNTS: [f64; 12] = [4.0, 7.0, 5.0, 3.0, 6.0, 8.0, 2.0, 5.0, 4.0, 6.0, 9.0, 5.0];

/// Each cell is one Poisson count, whose rate has the prior gamma(shape, 10).
fn fitted(shape: f64, counts: &[f64], method: Method) -> (String, FitSummary) {
    let network = Model::builder().species("X", 0).parameter("k", 3.0).reaction("make", "-> X", "k");
    let model = network
        .observe("y", Observe::snapshot("X", "none"))
        .prior("k", &format!("gamma({shape}, 10)"))
        .build()
        .unwrap();
    let cell = |(name, &count): (usize, &f64)| {
        Record::from_columns(&model, name.to_string(), &[1.0], &[("y", &[count])]).unwrap()
    };
    let (records, parameters): (Vec<Record>, _) = (counts.iter().enumerate().map(cell).collect(), model.parameters());
    let fit = Fit::new(Free::with_priors(&model, &parameters).unwrap());
    let run = FitRun::new(&model, &parameters, &records, &Options::new().method(method), fit).unwrap();
    let mut summary = run.run().unwrap();
    run.cross_validate(&mut summary).unwrap();
    let first = run.pointwise_log_likelihood(&summary, 1000).unwrap()[0].iter().sum::<f64>();
    assert!((first - summary.fitted.draws.as_ref().unwrap().chains[0].log_likelihood[0]).abs() < 1e-6);
    (format!("shape {shape}"), FitSummary::from_json(&summary.to_json()).unwrap())
}

/// The negative binomial probability of each count, given the others.
fn left_out(shape: f64) -> [f64; 12] {
    COUNTS.map(|count| {
        let (shape, rate) = (shape + COUNTS.iter().sum::<f64>() - count, 21.0_f64);
        let ways: f64 = (0..count as u32).map(|i| ((shape + f64::from(i)) / f64::from(i + 1)).ln()).sum();
        ways + shape * (rate / (rate + 1.0)).ln() - count * (rate + 1.0).ln()
    })
}

#[test]
fn cross_validation_has_its_closed_form_and_sets_the_order() {
    let ranking = rank(&[5.0, 50.0].map(|shape| fitted(shape, &COUNTS, Method::Ffsp))).unwrap();
    let [good, poor] = &ranking.rows[..] else { unreachable!() };
    assert_eq!((&good.model[..], good.delta_elpd, &ranking.warnings[..]), ("shape 50", Some(0.0), &[][..]));
    assert!((good.elpd_loo.unwrap() - left_out(50.0).iter().sum::<f64>()).abs() < 0.15, "{good:?}");
    let differences: Vec<f64> = left_out(50.0).iter().zip(left_out(5.0)).map(|(good, poor)| good - poor).collect();
    let sum = differences.iter().sum::<f64>();
    let error = (differences.iter().map(|one| (one - sum / 12.0).powi(2)).sum::<f64>() * 12.0 / 11.0).sqrt();
    assert!((poor.delta_elpd.unwrap() - sum).abs() < 0.6, "{poor:?} for {sum}");
    assert!((poor.se_delta_elpd.unwrap() / error - 1.0).abs() < 0.1, "{poor:?} for {error}");
    assert!((good.bic.unwrap() - good.aic - 12_f64.ln() + 2.0).abs() < 1e-9 && poor.delta_aic < 1e-3);
}

#[test]
fn other_data_are_refused_and_other_methods_and_old_summaries_are_flagged() {
    let exact = fitted(50.0, &COUNTS, Method::Ffsp);
    let mut other = COUNTS;
    other[3] += 1.0;
    assert_eq!(rank(&[exact.clone(), fitted(50.0, &other, Method::Ffsp)]).unwrap_err().kind(), ErrorKind::Data);
    let ranking = rank(&[exact.clone(), fitted(50.0, &COUNTS, Method::Lna)]).unwrap();
    assert!(ranking.warnings[0].contains("different approximations"), "{ranking:?}");
    let old = FitSummary::from_json(include_str!("../stored/0.1/posterior.json")).unwrap();
    let ranking = rank(&[("old".into(), old.clone()), exact]).unwrap();
    let row = ranking.rows.iter().find(|row| row.model == "old").unwrap();
    assert!(row.aic == old.fitted.aic && row.bic.is_none() && ranking.rows[0].delta_aic == 0.0, "{ranking:?}");
    assert!(ranking.warnings.iter().any(|warning| warning.contains("which data")));
}

#[test]
fn other_closures_are_flagged_and_a_skipped_first_window_is_refused() {
    let fitted = |observe: Observe, options: Options| {
        let network = Model::builder().species("X", 4).parameter("k", 3.0).reaction("make", "-> X", "k");
        let model = network.observe("y", observe).prior("k", "gamma(2, 1)").build().unwrap();
        let records = [Record::from_columns(&model, "1", &[0.0, 1.0, 2.0], &[("y", &[4.0, 7.0, 9.0])]).unwrap()];
        let fit = Fit::new(Free::with_priors(&model, &model.parameters()).unwrap()).estimator(Estimator::Map);
        let summary = FitRun::new(&model, &model.parameters(), &records, &options, fit).unwrap().run().unwrap();
        (format!("{:?}", options.order), FitSummary::from_json(&summary.to_json()).unwrap())
    };
    let moments =
        |order| fitted(Observe::snapshot("X", "normal(1)"), Options::new().method(Method::Moments).order(order));
    assert!(rank(&[moments(2), moments(3)]).unwrap().warnings[0].contains("`moments` and `moments --order 3`"));
    let window = fitted(Observe::window("X", "normal(1)"), Options::new().method(Method::Aggregated));
    assert!(rank(&[moments(2), window]).unwrap_err().message().contains("of 3 values"));
}
