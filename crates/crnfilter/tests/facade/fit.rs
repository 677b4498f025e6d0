//! Fits through the filters, against closed forms and each other.

use crnfilter::fit::{BlockLikelihood, Blocks, Estimator, Evaluation, Fit, FitRun, FitSummary, Free, Stop};
use crnfilter::{ErrorKind, Experiment, Method, Model, Monitor, Observe, Options, Record, Simulator};

fn birth_death(observation: (&str, Observe)) -> Model {
    let network = Model::builder().species("X", 2).parameter("birth", 3.0).parameter("death", 0.7);
    let network = network.reaction("make", "-> X", "birth").reaction("decay", "X ->", "death");
    network
        .observe(observation.0, observation.1)
        .prior("birth", "gamma(4, 1)")
        .prior("death", "gamma(4, 4)")
        .build()
        .unwrap()
}

fn snapshots() -> Model {
    birth_death(("y", Observe::snapshot("X", "normal(1.5)")))
}

fn simulated(model: &Model, experiment: Experiment) -> Vec<Record> {
    let cells = Simulator::new(model).unwrap().simulate(&model.parameters(), &experiment.seed(7)).unwrap();
    cells.into_iter().map(|cell| cell.record).collect()
}

fn prepared<'a>(model: &'a Model, records: &'a [Record], method: Method, configure: fn(Fit) -> Fit) -> FitRun<'a> {
    let fit = configure(Fit::new(Free::with_priors(model, &model.parameters()).unwrap()));
    FitRun::new(model, &model.parameters(), records, &Options::new().method(method), fit).unwrap()
}

#[test]
fn a_fully_observed_birth_death_path_has_its_conjugate_posterior() {
    let model = birth_death(("X", Observe::events()));
    let records = simulated(&model, Experiment::until(2.0).cells(2));
    let (mut births, mut deaths, mut time, mut exposure) = (0.0, 0.0, 0.0, 0.0);
    for (record, row) in records.iter().flat_map(|record| (1..record.len()).map(move |row| (record, row))) {
        let (before, after, wait) =
            (record.values(row - 1)[0], record.values(row)[0], record.times()[row] - record.times()[row - 1]);
        (births, deaths) = (births + f64::from(after > before), deaths + f64::from(after < before));
        (time, exposure) = (time + wait, exposure + before * wait);
    }
    let fitted = prepared(&model, &records, Method::Ffsp, |fit| fit.ess(1000)).run().unwrap().fitted;
    for (row, (shape, rate)) in
        fitted.parameters.iter().zip([(4.0 + births, 1.0 + time), (4.0 + deaths, 4.0 + exposure)])
    {
        assert!((row.estimate - shape / rate).abs() < 4.0 * row.mcse.unwrap(), "{row:?} for gamma({shape}, {rate})");
        assert!((row.sd.unwrap() * rate / shape.sqrt() - 1.0).abs() < 0.08, "{row:?} for gamma({shape}, {rate})");
    }
    assert!((fitted.best[0] / (births / time) - 1.0).abs() < 0.01);
    assert!((fitted.best[1] / (deaths / exposure) - 1.0).abs() < 0.01);
}

#[test]
fn particle_marginal_chains_agree_with_those_on_the_exact_likelihood() {
    let model = snapshots();
    let records = simulated(&model, Experiment::until(4.0).every(0.5).cells(2));
    let [exact, noisy] = [Method::Ffsp, Method::Particle]
        .map(|method| prepared(&model, &records, method, |fit| fit).run().unwrap().fitted);
    assert_eq!((exact.stop, noisy.stop), (Stop::Converged, Stop::Converged));
    assert!(exact.particles.is_none() && noisy.particles.unwrap().noise.unwrap() < 1.6);
    for (exact, noisy) in exact.parameters.iter().zip(&noisy.parameters) {
        let error = exact.mcse.unwrap().hypot(noisy.mcse.unwrap());
        assert!((exact.estimate - noisy.estimate).abs() < 4.0 * error, "{exact:?} {noisy:?}");
        assert!((exact.sd.unwrap() / noisy.sd.unwrap() - 1.0).abs() < 0.15, "{exact:?} {noisy:?}");
    }
}

#[test]
fn shards_behind_json_give_the_same_bytes() {
    let model = snapshots();
    for (method, cells) in [(Method::Lna, 150), (Method::Particle, 5)] {
        let records = simulated(&model, Experiment::until(1.0).every(0.5).cells(cells));
        let run = prepared(&model, &records, method, |fit| fit.warmup(20).draws(20).max_evaluations(400));
        let options: Options = serde_json::from_str(&serde_json::to_string(run.options()).unwrap()).unwrap();
        let worker = |shard| Blocks::new(&model, shard, &options, &Monitor::new()).unwrap();
        let workers: Vec<Blocks> = records.chunks(2 * run.block_size()).map(worker).collect();
        assert!(workers.len() > 1);
        let cluster = |at: &Evaluation| {
            let sent: Evaluation = serde_json::from_str(&serde_json::to_string(at).unwrap()).unwrap();
            Ok(workers.iter().map(|worker| worker.evaluate(&sent)).collect::<crnfilter::Result<Vec<_>>>()?.concat())
        };
        let local = serde_json::to_string(&run.run().unwrap()).unwrap();
        assert!(local == serde_json::to_string(&run.run_with(&cluster).unwrap()).unwrap());
        assert!(local == serde_json::to_string(&serde_json::from_str::<FitSummary>(&local).unwrap()).unwrap());
        assert_eq!(run.run_with(&workers[0]).unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn the_fitted_model_has_the_reported_likelihood_under_every_deterministic_method() {
    let model = snapshots();
    let records = simulated(&model, Experiment::until(5.0).every(0.5).cells(4));
    for method in [Method::Ffsp, Method::Lna, Method::Aggregated, Method::Moments] {
        let summary = prepared(&model, &records, method, |fit| fit.estimator(Estimator::Mle).starts(1)).run().unwrap();
        let fitted = Model::from_toml(&summary.model(&model).unwrap().to_toml()).unwrap();
        let at = |model: &Model| {
            Options::new().method(method).build(model).unwrap().log_likelihood(&model.parameters(), &records).unwrap()
        };
        assert!((at(&fitted) - summary.fitted.log_likelihood).abs() < 1e-9 && at(&fitted) > at(&model), "{method}");
        assert_eq!(summary.fitted.stop, Stop::Converged, "{method}");
    }
}

#[test]
fn an_approximate_fit_says_so_and_measures_its_gap() {
    let model = snapshots();
    let records = simulated(&model, Experiment::until(5.0).every(0.5).cells(4));
    for method in [Method::Ffsp, Method::Lna, Method::Moments] {
        let run = prepared(&model, &records, method, |fit| fit.estimator(Estimator::Mle).starts(1));
        let mut summary = run.run().unwrap();
        run.review(&mut summary).unwrap();
        let exact = Options::new().method(Method::Ffsp).build(&model).unwrap();
        let gap = exact.log_likelihood(&summary.parameters(&model).unwrap(), &records).unwrap()
            - summary.fitted.log_likelihood;
        assert_eq!(
            (summary.approximate, summary.to_string().contains("not exact")),
            (method != Method::Ffsp, method != Method::Ffsp)
        );
        assert!((summary.likelihood_gap.as_ref().map_or(0.0, |found| found.gap) - gap).abs() < 1e-6, "{summary}");
        assert!(FitSummary::from_json(&summary.to_json()).unwrap() == summary);
    }
}

#[test]
fn the_review_holds_no_states_for_a_counter_that_nothing_reads() {
    let counting = snapshots().to_builder().species("Spent", 0).reaction("count", "X -> X + Spent", 300);
    let model = counting.output("share", "X / Spent").build().unwrap();
    let records = simulated(&snapshots(), Experiment::until(20.0).every(1.0));
    let (options, fit) =
        (Options::new().method(Method::Ffsp).max_states(500), Free::with_priors(&model, &model.parameters()));
    let fit = Fit::new(fit.unwrap()).estimator(Estimator::Mle).starts(1);
    let run = FitRun::new(&model, &model.parameters(), &records, &options, fit).unwrap();
    let mut summary = run.run().unwrap();
    run.review(&mut summary).unwrap();
    assert!(summary.warnings.iter().all(|text| !text.contains("fails")), "{:?}", summary.warnings);
}

#[test]
fn particles_measure_the_gap_where_the_exact_filter_does_not_apply() {
    let model = birth_death(("y", Observe::window("X", "normal(1)")));
    let records = simulated(&model, Experiment::until(5.0).every(0.5).cells(3));
    let run = prepared(&model, &records, Method::Aggregated, |fit| fit.estimator(Estimator::Mle).starts(1));
    let mut summary = run.run().unwrap();
    run.review(&mut summary).unwrap();
    let many = Options::new().method(Method::Particle).particles(30_000).build(&model).unwrap();
    let reference = many.log_likelihood(&summary.parameters(&model).unwrap(), &records).unwrap();
    let gap = summary.likelihood_gap.unwrap();
    assert!(gap.method == Method::Particle && (0.01..0.3).contains(&gap.standard_error.unwrap()), "{gap}");
    assert!((gap.log_likelihood - reference).abs() < 0.4, "{gap}, for {reference}");
}

#[test]
fn the_gradient_of_a_fully_observed_path_has_its_closed_form() {
    let model = birth_death(("X", Observe::events()));
    // Two births and a death in three units of time, and an exposure of 2 + 3 + 4.
    let record = Record::from_columns(&model, "1", &[0.0, 1.0, 2.0, 3.0], &[("X", &[2.0, 3.0, 4.0, 3.0])]).unwrap();
    let records = vec![record; 300];
    let blocks = |method| Blocks::new(&model, &records, &Options::new().method(method), &Monitor::new()).unwrap();
    let gradient = blocks(Method::Ffsp).gradient(&[3.0, 0.7], &[1, 0]).unwrap();
    for (got, expected) in gradient.derivatives.iter().zip([1.0 / 0.7 - 9.0, 2.0 / 3.0 - 3.0]) {
        assert!((got / 300.0 - expected).abs() < 1e-7, "{gradient:?}");
    }
    assert_eq!(blocks(Method::Particle).gradient(&[3.0, 0.7], &[0]).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn a_term_that_the_caller_adds_is_not_lost_to_the_gradient() {
    let model = snapshots();
    let records = simulated(&model, Experiment::until(5.0).every(0.5).cells(2));
    let run = prepared(&model, &records, Method::Ffsp, |fit| fit.estimator(Estimator::Mle).starts(1));
    let blocks = Blocks::new(&model, &records, run.options(), &Monitor::new()).unwrap();
    let pinned = |at: &Evaluation| {
        let mut terms = blocks.evaluate(at)?;
        terms[0] -= 1e3 * (at.values[0] - 5.0).powi(2);
        Ok(terms)
    };
    assert!((run.run_with(&pinned).unwrap().fitted.parameters[0].estimate - 5.0).abs() < 0.01);
}

#[test]
fn iterated_filtering_finds_the_exact_maximum_and_its_profile_interval() {
    let network = Model::builder().species("X", "poisson(x0)").parameter("birth", 3.0).parameter("x0", 12.0);
    let network = network.reaction("make", "-> X", "birth").reaction("decay", "X ->", 0.4);
    let model = network.observe("y", Observe::snapshot("X", "normal(2)")).build().unwrap();
    let records = simulated(&model, Experiment::until(6.0).every(0.5).cells(3));
    let [exact, noisy] = [Method::Ffsp, Method::Particle].map(|method| {
        let fit = Fit::new([Free::new("birth", 10.0), Free::new("x0", 4.0)]).estimator(Estimator::Mle);
        let options = Options::new().method(method).particles(200);
        FitRun::new(&model, &model.parameters(), &records, &options, fit.starts(2).profile(true))
            .unwrap()
            .run()
            .unwrap()
            .fitted
    });
    let error = noisy.particles.unwrap().standard_error.unwrap();
    assert!((noisy.log_likelihood - exact.log_likelihood).abs() < 0.1 + 3.0 * error && error < 0.3, "{noisy:?}");
    assert_eq!(noisy.searches.iter().map(|search| search.values.len()).collect::<Vec<_>>(), [80, 40]);
    for (index, (exact, row)) in exact.parameters.iter().zip(&noisy.parameters).enumerate() {
        let pairs = [
            (Some(exact.estimate), Some(noisy.searches[0].values[79][index])),
            (exact.lower, row.lower),
            (exact.upper, row.upper),
        ];
        assert!(
            pairs.iter().all(|(a, b)| (a.unwrap() - b.unwrap()).abs() < 0.6 * exact.sd.unwrap()),
            "{exact:?} {row:?}"
        );
    }
}

#[test]
fn a_fit_in_leaps_settles_its_step_once_and_escapes_an_impossible_start() {
    let network = Model::builder().species("X", 200).parameter("k", 0.5).reaction("decay", "X ->", "k");
    let model = network.observe("y", Observe::snapshot("X", "binomial(0.9)")).build().unwrap();
    let records = [crnfilter::Record::from_columns(&model, "1", &[1.0], &[("y", &[109.0])]).unwrap()];
    let fit = |step: crnfilter::StepSize, start: f64, threads: usize| {
        let (options, fit) = (Options::new().step(step).particles(200), Fit::new([Free::new("k", start)]).starts(2));
        let run = FitRun::new(&model, &model.parameters(), &records, &options, fit.estimator(Estimator::Mle)).unwrap();
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| run.run().unwrap())
    };
    let automatic = fit(crnfilter::StepSize::Auto, 0.4, 1);
    assert_eq!(automatic, fit(automatic.step.unwrap().into(), 0.4, 3));
    // The measurement is Binomial(200, 0.9 exp(-k)) at any step.
    for summary in [automatic, fit(1.0.into(), 3.0, 1)] {
        assert!((summary.fitted.parameters[0].estimate - (180.0_f64 / 109.0).ln()).abs() < 0.02, "{summary:?}");
    }
}

#[test]
fn a_ranking_warns_of_another_resolution() {
    let records = simulated(&snapshots(), Experiment::until(10.0).every(1.0));
    let fitted = |model: Model| {
        prepared(&model, &records, Method::Lna, |fit| fit.estimator(Estimator::Mle).starts(1)).run().unwrap()
    };
    let clipped = birth_death(("y", Observe::snapshot("X", "normal(1.5)").above(5)));
    let fits = [("plain".to_owned(), fitted(snapshots())), ("clipped".to_owned(), fitted(clipped))];
    assert!(fits[0].1.warnings.is_empty());
    assert!(crnfilter::fit::rank(&fits).unwrap().warnings.iter().any(|text| text.contains("by a probability")));
}

#[test]
fn an_oscillator_reaches_its_maximum_from_a_start_among_ripples() {
    let model = Model::builder().species("Prey", 1500).species("Predator", 1000);
    let model = model.parameter("breed", 0.5).parameter("eat", 2.5e-4).parameter("die", 0.3);
    let model =
        model.reaction("birth", "Prey -> 2 Prey", "breed").reaction("meal", "Prey + Predator -> 2 Predator", "eat");
    let model = model.reaction("death", "Predator ->", "die").observe("y", Observe::window("Prey", "normal(300)"));
    let model = model
        .prior("breed", "lognormal(-1, 1)")
        .prior("eat", "lognormal(-8, 2)")
        .prior("die", "lognormal(-1, 1)")
        .build()
        .unwrap();
    let cells =
        Simulator::new(&model).unwrap().simulate(&model.parameters(), &Experiment::until(150.0).every(3.0).seed(2));
    let (records, options) = ([cells.unwrap().remove(0).record], Options::new().method(Method::Aggregated));
    let (truth, mut start) = (model.parameters(), model.parameters());
    start.copy_from_slice(&[1.5, 7.5e-5, 0.9]);
    let fit = Fit::new(Free::with_priors(&model, &start).unwrap()).estimator(Estimator::Mle);
    let fitted = FitRun::new(&model, &start, &records, &options, fit).unwrap().run().unwrap().fitted;
    let at_truth = options.build(&model).unwrap().log_likelihood(&truth, &records).unwrap();
    assert!(fitted.evaluations.gradients > 0 && fitted.log_likelihood > at_truth, "{}", fitted.log_likelihood);
}
