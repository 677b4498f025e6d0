//! Bursts, stages and interventions, against closed forms and against each other's representations.

use std::collections::BTreeMap;

use crn_model::engine::{Cause, Draw, Interventions, Kinetics, Schedule};
use crn_model::{Intervene, Model, ModelBuilder, Observe, Request, Result};

use crate::{assert_close, assert_mentions, model, record};

fn pair() -> ModelBuilder {
    Model::builder().species("S", 0).species("R", 0).parameter("p", 0.3)
}

fn schedule(model: &Model, until: f64) -> Schedule {
    Schedule::free(model, &model.parameters(), &Request::new().until(until)).unwrap()
}

/// The distribution of the state after all that acts at time 1.
fn outcomes(builder: ModelBuilder, state: &[f64]) -> Result<BTreeMap<Vec<i64>, f64>> {
    let model = builder.build()?.lowered()?;
    let (schedule, mut found) = (schedule(&model, 1.0), BTreeMap::new());
    let step = schedule.step(schedule.len() - 1);
    let tail = Interventions::new(&model).outcomes(
        Cause::Step(&step),
        &model.parameters(),
        state,
        1e-30,
        &mut |state, p| {
            *found.entry(state.iter().map(|&x| x as i64).collect()).or_default() += p;
            Ok(())
        },
    )?;
    assert_close(found.values().sum::<f64>() + tail, 1.0, 1e-12);
    Ok(found)
}

#[test]
fn count_distributions_have_their_moments_and_bound_their_tails() {
    let draws = [
        Draw::NegBinomial(2.0, 1.0),
        Draw::NegBinomial(7.0, 0.3),
        Draw::NegBinomial(40.0, 9.0),
        Draw::Hypergeometric(7.0, 20.0, 15.0),
    ];
    for draw in draws {
        let sums = |least| {
            let mut sums = [0.0; 3];
            let keep = |k: f64, p: f64| {
                sums = [sums[0] + p, sums[1] + k * p, sums[2] + k * k * p];
                Ok(())
            };
            (draw.spread(least, keep).unwrap(), sums)
        };
        let ((_, [total, first, second]), (mean, variance)) = (sums(1e-30), draw.moments());
        [(total, 1.0), (first, mean), (second - first * first, variance)]
            .into_iter()
            .for_each(|(a, b)| assert_close(a, b, 1e-10));
        let (tail, [kept, ..]) = sums(1e-3);
        assert!(tail >= 1.0 - kept - 1e-14 && tail < 0.2, "{draw:?}");
    }
    assert_close(Draw::NegBinomial(2.0, 1.0).log_probability(3.0).exp(), 8.0 / 81.0, 1e-14);
}

#[test]
fn bursts_enter_the_drift_the_diffusion_and_the_conservation_laws() {
    let model = pair().reaction("burst", "-> S + n S + n * R", 2).draw("burst", "n", "geometric(3)").build().unwrap();
    let at = |expr: &crn_model::Expr| expr.evaluate(&[0.0; 2], &[0.3], &[]);
    assert_eq!([at(&model.drift()[0]), at(&model.diffusion(0, 0)), at(&model.diffusion(0, 1))], [8.0, 56.0, 48.0]);
    assert_eq!(model.reactions()[0].equation(model.species()), "-> S + n S + n R");
    assert!(model.conservation_laws().is_empty());
}

#[test]
fn an_observed_jump_fixes_the_size_of_a_burst() {
    let builder =
        pair().reaction("burst", "-> S + n S + m R", 2).draw("burst", "n", "poisson(3)").draw("burst", "m", 2);
    let model = builder.observe("S", Observe::events()).build().unwrap();
    let steps = |last| Schedule::observed(&model, &[0.3], &record(&model, &[[0.0, 1.0], [1.0, last]]), &Request::new());
    assert_eq!(steps(6.0).unwrap().step(1).burst_sizes(&model.reactions()[0]), [Some(4.0), None]);
    assert_mentions(&steps(0.0).unwrap_err(), &["no reaction changes"]);
}

#[test]
fn other_reactions_take_from_the_stages_in_proportion() {
    let declared = model(
        "[species]\nE = 9\nI = 0\n[reactions]\nwait = { equation = 'E -> I', rate = 0.8, stages = 3 }\n\
         pair = { equation = '2 E ->', rate = 0.1 }\nfight = { equation = '2 E -> E', rate = 0.2 }\n\
         eat = { equation = 'E ->', propensity = 'E / (2 + E)' }\nborn = { equation = 'I -> I + E', rate = 1 }",
    );
    let (model, state) = (declared.lowered().unwrap(), [9.0, 1.0, 4.0, 3.0, 2.0]);
    let (mut kinetics, mut rates) = (Kinetics::new(&model), vec![0.0; model.reactions().len()]);
    kinetics.bind(&[], &[]);
    kinetics.propensities(&state, &mut rates).unwrap();
    let flow = |j, i| -> f64 {
        model
            .reactions()
            .iter()
            .zip(&rates)
            .filter(|copy| copy.0.declared() == j)
            .map(|(r, a)| a * r.change_of(i) as f64)
            .sum()
    };
    for j in 1..4 {
        let reaction = &declared.reactions()[j];
        let whole = reaction.propensity().evaluate(&state, &[], &[]) * reaction.change_of(0) as f64;
        [0, 2, 3, 4].into_iter().for_each(|i| assert_close(flow(Some(j), i), whole * state[i] / 9.0, 1e-12));
    }
    assert_close(flow(Some(0), 1), 3.0 * 0.8 * 2.0, 1e-12);
    assert_eq!([flow(None, 0), flow(Some(4), 2)], [0.0, 1.0]);
    assert_eq!(model.conservation_laws().iter().map(|law| law.total(&state)).collect::<Vec<_>>(), [0.0]);
}

#[test]
fn interventions_act_in_order_at_their_times() {
    let builder = pair()
        .intervention("dose", Intervene::at(["0", "p"]).set("S", "S + 1"))
        .intervention("split", Intervene::at([-0.1]).every(0.1).set("S", "2 * S"));
    let model = builder.build().unwrap();
    let schedule = schedule(&model, 0.3);
    let acts: Vec<_> = schedule.steps().map(|step| step.interventions.to_vec()).collect();
    assert_eq!(acts, [vec![0, 1], vec![1], vec![1], vec![0, 1]]);
    assert_eq!((schedule.step(3).time, schedule.step(3).time_slope(&model, &[0.3], 0)), (0.3, 1.0));
}

#[test]
fn every_right_hand_side_sees_the_state_from_before() {
    let swap = pair().intervention("swap", Intervene::at([1]).set("S", "R").set("R", "S"));
    assert_eq!(outcomes(swap.clone(), &[4.0, 1.0]).unwrap(), BTreeMap::from([(vec![1, 4], 1.0)]));
    assert_eq!(swap.build().unwrap().invariants()[0].weights(), [(0, 1), (1, 1)]);
    let cull = pair().intervention("cull", Intervene::at([1]).set("S", "S - 3"));
    assert_mentions(&outcomes(cull, &[2.0, 0.0]).unwrap_err(), &["cull", "negative", "S = 2"]);
    let half = pair().intervention("half", Intervene::at([1]).set("S", "S / 2"));
    assert_mentions(&outcomes(half, &[3.0, 0.0]).unwrap_err(), &["half", "whole"]);
}

#[test]
fn the_linear_form_has_the_moments_of_the_outcomes() {
    let campaign =
        Intervene::at([1]).draw("n", "binomial(S, p)").draw("m", "poisson(n)").set("S", "S - n").set("R", "R + m");
    let builder = pair().reaction("wait", "S ->", 1).stages("wait", 3).intervention("campaign", campaign);
    let (model, state) = (builder.clone().build().unwrap().lowered().unwrap(), [9.0, 1.0, 4.0, 3.0, 2.0]);
    let (mut mean, mut slope, mut noise) = (state, [0.0; 25], [0.0; 25]);
    Interventions::new(&model).linearise(0, &[0.3], &[], &mut mean, &mut slope, &mut noise).unwrap();
    let found = outcomes(builder, &state).unwrap();
    for (i, j) in (0..5).flat_map(|i| (0..5).map(move |j| (i, j))) {
        assert_close(found.iter().map(|(x, p)| p * x[i] as f64).sum(), mean[i], 1e-10);
        let covariance = found.iter().map(|(x, p)| p * (x[i] as f64 - mean[i]) * (x[j] as f64 - mean[j])).sum();
        // The share that each stage loses is linear only in its mean.
        assert_close(covariance, noise[i * 5 + j], if i < 2 && j < 2 { 1e-10 } else { 0.1 });
    }
    // Each stage is thinned by itself.
    assert_close(found.iter().filter(|entry| entry.0[3] == 3).map(|entry| entry.1).sum(), 0.7f64.powi(3), 1e-12);
    assert_eq!([slope[0], slope[5]], [0.7, 0.3]);
    assert_eq!(model.invariants().iter().map(|law| law.total(&state)).collect::<Vec<_>>(), [0.0]);
}

#[test]
fn a_trigger_acts_when_its_test_turns_true() {
    let harvest = || pair().intervention("harvest", Intervene::when("S > 6").set("S", 0).set("R", "R + S"));
    let dose = |builder: ModelBuilder| builder.intervention("dose", Intervene::at([1]).set("S", "S + 5"));
    let after = |builder, state: [f64; 2]| outcomes(builder, &state).unwrap().into_keys().collect::<Vec<_>>();
    assert_eq!(after(dose(harvest()), [3.0, 0.0]), [[0, 8]]);
    assert_eq!(after(dose(harvest()), [7.0, 0.0]), [[12, 0]]);
    assert_eq!(
        after(pair().intervention("late", Intervene::when("t >= 1 && S > 2").set("R", 9)), [3.0, 0.0]),
        [[3, 9]]
    );

    let (model, mut state) = (harvest().build().unwrap(), [7.0, 1.0]);
    let firing = Cause::Firing { before: &[6.0, 1.0], inputs: &[] };
    Interventions::new(&model).sample(firing, &[0.3], &mut state, &mut |_| unreachable!()).unwrap();
    assert_eq!(state, [0.0, 8.0]);
    assert_mentions(&crn_model::Method::Lna.check(&model).unwrap_err(), &["harvest", "`ffsp` or `particle`"]);

    let endless = harvest().intervention("refill", Intervene::when("S == 0").set("S", 7));
    assert_mentions(&outcomes(dose(endless), &[3.0, 0.0]).unwrap_err(), &["without end"]);
}
