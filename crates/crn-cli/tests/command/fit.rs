//! `crn fit`.

use crate::sandbox::{DECAY, Sandbox, assert_near, column, numbers};

/// One of two molecules has decayed by time 1. With p = exp(-k) the likelihood is 2p(1 - p): its top is 1/2, at k = ln 2.
fn one_decay() -> Sandbox {
    Sandbox::with(&[("m.toml", DECAY), ("d.csv", "time,y\n1,1\n")])
}

#[test]
fn a_flag_frees_a_parameter_and_the_fitted_model_is_ready_to_filter() {
    let sandbox = one_decay();
    let out =
        sandbox.ok("fit m.toml d.csv --free k --summary s.json --fitted f.toml --profiles p.csv --report r.html").out;
    assert!(out.starts_with("parameter,estimate,sd,lower,upper,rhat,ess\nk,") && out.ends_with(",,\n"), "{out}");
    assert_near(&numbers(&out, "estimate"), &[2_f64.ln()], 0.01);
    assert_near(&numbers(&out, "sd"), &[0.5_f64.sqrt()], 0.01);
    // The profile ends where 4p(1 - p) = exp(-z²/2).
    let half_width = 0.5 * (-(-0.5 * 1.644854_f64.powi(2)).exp_m1()).sqrt();
    assert_near(&numbers(&out, "upper"), &[-(0.5 - half_width).ln()], 0.01);
    assert_near(&numbers(&out, "lower"), &[-(0.5 + half_width).ln()], 0.001);

    sandbox.ok("filter f.toml d.csv --summary t.json");
    let found = [("s.json", "log_likelihood"), ("t.json", "log_likelihood"), ("s.json", "aic")];
    let found = found.map(|(file, key)| sandbox.json(file)[key].as_f64().unwrap());
    assert_near(&found, &[0.5_f64.ln(), 0.5_f64.ln(), 2.0 + 4_f64.ln()], 1e-4);
    assert!(numbers(&sandbox.read("p.csv"), "value").len() > 6 && sandbox.read("r.html").contains("<svg"));
}

#[test]
fn the_posterior_is_the_same_on_any_threads_and_its_draws_give_the_table() {
    let sandbox = one_decay();
    let fit = |threads| {
        sandbox.ok(&format!("fit m.toml d.csv --prior k=exponential(1) --threads {threads} --draws {threads}.csv")).out
    };
    let (out, draws) = (fit(1), sandbox.read("1.csv"));
    assert!(out == fit(3) && draws == sandbox.read("3.csv"));
    // The posterior is that of a sum of exponential times with rates 2 and 3.
    assert_near(&numbers(&out, "estimate"), &[5.0 / 6.0], 0.1);
    assert!(numbers(&out, "rhat")[0] <= 1.01 && numbers(&out, "ess")[0] >= 400.0);
    assert!(draws.starts_with(".chain,.iteration,.draw,k,lp__,loglik__\n1,1,1,"));
    let values = numbers(&draws, "k");
    assert_near(&numbers(&out, "estimate"), &[values.iter().sum::<f64>() / values.len() as f64], 1e-12);
    assert_eq!(column(&draws, ".chain").last(), Some(&"4"));
}

#[test]
fn what_cannot_be_fitted_is_refused_and_leaves_files_alone() {
    let sandbox = Sandbox::with(&[
        ("m.toml", DECAY),
        ("d.csv", "time,y\n1,1\n"),
        ("up.csv", "time,y\n1,3\n"),
        ("old.json", "old"),
    ]);
    sandbox.fails("fit m.toml d.csv", 1, &["[priors]", "--free k"]);
    sandbox.fails("fit m.toml d.csv --free K", 1, &["did you mean `k`"]);
    sandbox.fails("fit m.toml d.csv --free k --estimate posterior", 2, &["`k` has no prior"]);
    sandbox.fails("fit m.toml d.csv --free k --draws x.csv", 2, &["--draws", "posterior"]);
    sandbox.fails("fit m.toml d.csv --prior k=exponential(1) --profile", 2, &["mle"]);
    sandbox.fails("fit m.toml d.csv --free k --fitted m.toml", 2, &["both an input and an output"]);
    sandbox.fails("fit m.toml up.csv --free k --method ffsp --summary old.json", 1, &["time 1"]);
    assert_eq!((sandbox.read("old.json"), sandbox.listing().len()), ("old".into(), 4));
}

#[test]
fn a_rounded_parameter_has_its_true_maximum_wherever_it_stands() {
    // No molecule decays, and the data are 7 and 9 with noise of sd 1.
    let model = |start: &str, more: &str| {
        format!(
            "species.X = '{start}'\nreactions.decay = {{ equation = 'X ->', rate = 0 }}\n{more}\n\
             observations.y = {{ kind = 'snapshot', signal = 'X', noise = 'normal(1)' }}"
        )
    };
    let dose = "parameters.n = 2\ninterventions.dose = { at = 0.5, set = { X = 'floor(n + 0.5)' } }";
    let by_level = "parameters.n = { value = 2, by = 'cell' }";
    for model in [model("round(n)", "parameters.n = 2"), model("0", dose), model("round(n)", by_level)] {
        let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", "cell,time,y\na,1,7\na,2,9\nb,1,7\nb,2,9\n")]);
        for method in ["ffsp", "lna"] {
            let out = sandbox.ok(&format!("fit m.toml d.csv --free n --method {method} --check-runs 0")).out;
            assert!(numbers(&out, "estimate").iter().all(|n| n.round() == 8.0), "{model}: {out}");
        }
    }
}
