use crate::sandbox::{BIRTHS, DECAY, FLOW, Sandbox, assert_near, column, numbers};

#[test]
fn counts_give_the_closed_form_with_forecasts_and_distributions() {
    let sandbox = Sandbox::with(&[("m.toml", BIRTHS), ("d.csv", "time,cases\n1,3\n3,2\n")]);
    let run = sandbox.ok("filter m.toml d.csv --at 4 --pmf pmf.csv --summary s.json");
    assert!(run.out.starts_with("cell,time,species,mean,sd,lower,median,upper\n1,1,X,"));
    assert_near(&numbers(&run.out, "mean"), &[5.0, 11.0, 15.0], 1e-7);
    assert_near(&numbers(&run.out, "sd"), &[2f64.sqrt(), 6f64.sqrt(), 10f64.sqrt()], 1e-6);
    assert!(run.err.contains("method: ffsp, since"), "{}", run.err);
    assert_near(&numbers(&sandbox.read("pmf.csv"), "probability")[..1], &[f64::exp(-2.0)], 1e-8);

    let summary = sandbox.json("s.json");
    let expected = (f64::exp(-2.0) * 8.0 / 6.0 * f64::exp(-4.0) * 8.0).ln();
    assert_near(&[summary["log_likelihood"].as_f64().unwrap()], &[expected], 1e-8);
    assert_eq!((&summary["method"], &summary["cells"][0]["cell"]), (&"ffsp".into(), &"1".into()));
    assert!(summary["cells"][0]["states"].is_u64() && summary["cells"][0]["leak"].is_number());
}

#[test]
fn the_smoother_and_the_paths_know_the_future() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("d.csv", "time,y\n2,2\n")]);
    let filtered = sandbox.ok("filter m.toml d.csv --every 1 --set k=0.5");
    assert_near(&numbers(&filtered.out, "mean"), &[2.0, 2.0 * f64::exp(-0.5), 2.0], 1e-8);
    let smoothed = sandbox.ok("filter m.toml d.csv --every 1 --smooth --paths 3 paths.csv");
    assert_near(&numbers(&smoothed.out, "mean"), &[2.0; 3], 1e-8);
    let paths = sandbox.read("paths.csv");
    assert!(column(&paths, "X").iter().all(|&count| count == "2"));
    assert_eq!(column(&paths, "path").last(), Some(&"3"));
}

#[test]
fn an_approximate_method_claims_no_bound() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW), ("d.csv", "time,y\n1,7\n2,9\n")]);
    for method in ["particle", "lna", "aggregated", "moments"] {
        let run = sandbox.ok(&format!("filter m.toml d.csv --method {method} --summary s.json"));
        assert_eq!(sandbox.json("s.json")["cells"][0].get("error_bound"), Some(&serde_json::Value::Null));
        assert!(!run.err.contains("proven"), "{}", run.err);
    }
    sandbox.fails("filter m.toml d.csv --method lna --certify", 2, &["ffsp"]);
    let certified = sandbox.ok("filter m.toml d.csv --certify --tolerance 1e-12 --summary s.json");
    assert!(sandbox.json("s.json")["cells"][0]["error_bound"].as_f64().unwrap() <= 1e-12);
    assert!(certified.err.contains("proven"));
}

#[test]
fn the_bytes_depend_on_the_seed_and_not_on_the_threads() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW)]);
    sandbox.ok("simulate m.toml --until 4 --every 1 --cells 150 --out d.csv");
    let run = |options: &str| {
        let finished = sandbox.ok(&format!("filter m.toml d.csv --particles 200 --summary s.json {options}"));
        (finished.out, sandbox.read("s.json"))
    };
    for method in ["auto", "particle", "lna", "aggregated", "moments"] {
        let one = run(&format!("--method {method} --threads 1"));
        assert!(one == run(&format!("--method {method} --threads 3")), "{method}");
        assert_eq!(one == run(&format!("--method {method} --seed 1")), method != "particle", "{method}");
    }
}

#[test]
fn a_cell_that_fails_is_named_and_the_others_are_written() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("d.csv", "cell,time,y\na,1,2\nbad,1,1\nbad,2.5,2\nc,1,0\n")]);
    sandbox.fails("filter m.toml d.csv --out e.csv --summary s.json", 1, &["cell bad, time 2.5", "1 of 3 cells"]);
    assert_eq!(column(&sandbox.read("e.csv"), "cell"), ["a", "c"]);
    let summary = sandbox.json("s.json");
    assert!(summary["log_likelihood"].is_null(), "a partial sum must not pass for the whole");
    assert_eq!(summary["failed"][0]["cell"], "bad");
}

#[test]
fn table_options_reach_the_reader() {
    let plate = "Plate 3\nMinute;A1;A2;Junk\n0;2;2;x\n60;2;-9;y\n";
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("d.csv", plate)]);
    let options = "--time-column Minute --ignore Junk --missing -9 --time-scale 0.025 --time-shift 0.5";
    sandbox.ok(&format!("filter m.toml d.csv {options} --summary s.json"));
    assert_near(&[sandbox.json("s.json")["log_likelihood"].as_f64().unwrap()], &[-5.0], 1e-8);
}

#[test]
fn bad_usage_exits_with_2_and_bad_input_with_1() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("births.toml", BIRTHS), ("d.csv", "time,y,cases\n1,2,1\n")]);
    for arguments in [
        "filter",
        "filter m.toml",
        "filter m.toml d.csv --example seir",
        "filter --example nothing",
        "filter m.toml d.csv --method kalman",
        "filter m.toml d.csv --level 90",
        "filter m.toml d.csv --every 0",
        "filter m.toml d.csv --particles 0",
        "filter m.toml d.csv --threads 0",
        "filter m.toml d.csv --set k",
        "filter m.toml d.csv --set k=nan",
        "filter m.toml d.csv --paths many p.csv",
        "filter m.toml d.csv --plot figure.png",
        "filter m.toml d.csv --plot figure.svg --plot-cell 7",
        "filter m.toml --follow --smooth",
        "solve m.toml",
        "solve m.toml --stationary --until 1",
        "convert m.toml m.txt",
    ] {
        assert_eq!(sandbox.fails(arguments, 2, &["error"]).out, "");
    }
    sandbox.fails("filter absent.toml d.csv", 1, &["absent.toml"]);
    sandbox.fails("filter m.toml d.csv --set K=2", 1, &["did you mean `k`"]);
    sandbox.fails("filter m.toml d.csv --set X=2", 1, &["is a species"]);
    assert_eq!(sandbox.fails("filter births.toml d.csv --method lna", 1, &["count", "aggregated"]).out, "");
}

#[test]
fn quiet_keeps_only_the_warnings() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY), ("d.csv", "time,y\n1,2\n")]);
    assert_eq!(sandbox.ok("filter m.toml d.csv --quiet").err, "");
    let run = sandbox.ok("filter m.toml d.csv --quiet --method ffsp --particles 10");
    assert_eq!(run.err, "warning: the option `particles` has no effect on `ffsp`\n");
}

#[test]
fn a_gradient_is_given_by_a_method_that_has_one() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW), ("d.csv", "time,y\n1,6\n2,9\n")]);
    for (flag, method) in [("", "particle"), ("--gradient", "hybrid")] {
        sandbox.ok(&format!("filter m.toml d.csv --max-work 10 --summary s.json {flag}"));
        assert_eq!(sandbox.json("s.json")["method"], method);
    }
    assert!(sandbox.json("s.json")["gradient"]["birth"].is_f64());
}

#[test]
fn a_misfit_that_the_checks_find_is_among_the_warnings() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW)]);
    sandbox.ok("simulate m.toml --until 10 --every 1 --cells 10 --set birth=20 --out d.csv");
    for (flag, is_checked) in [("", false), ("--report r.html", true), ("--check-runs 20", true)] {
        let run = sandbox.ok(&format!("filter m.toml d.csv --method lna --summary s.json {flag}"));
        assert_eq!([run.err, sandbox.read("s.json")].map(|text| text.contains("does not fit `y`")), [is_checked; 2]);
    }
    assert_eq!(sandbox.read("r.html").matches("the model does not fit").count(), 1);
}

#[test]
fn every_method_refuses_a_negative_sigma() {
    for sigma in ["s", "s + 0.25 - 0.2 * t", "s + push"] {
        let model = format!(
            "species.X = 100\nparameters.s = -0.1\ninputs.push = {{ times = [0, 0.5], values = [1, 0] }}\n\
             reactions.make = {{ equation = '-> X', rate = 100, noise = 'gamma({sigma})' }}\n\
             observations.y = {{ kind = 'snapshot', signal = 'X', noise = 'normal(5)' }}"
        );
        let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", "time,y\n1,200\n")]);
        for method in ["lna", "aggregated", "moments", "hybrid", "particle --step 0.1"] {
            sandbox.fails(&format!("filter m.toml d.csv --method {method}"), 1, &["sigma of the noise on `make`"]);
            sandbox.ok(&format!("filter m.toml d.csv --method {method} --set s=0.1"));
        }
        sandbox.fails("solve m.toml --until 1 --method lna", 1, &["sigma of the noise on `make`"]);
    }
}
