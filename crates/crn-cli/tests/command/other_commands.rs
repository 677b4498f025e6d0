use crate::sandbox::{BIRTHS, FLOW, Sandbox, assert_near, column, numbers};

#[test]
fn every_solver_gives_the_poisson_law() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW)]);
    let means = [0.0, 1.0, 2.0].map(|time: f64| 10.0 * (1.0 - (-time).exp()));
    for (method, tolerance) in [("auto", 1e-6), ("fsp", 1e-6), ("ssa", 0.15), ("lna", 1e-5), ("moments", 1e-5)] {
        let run = sandbox.ok(&format!("solve m.toml --until 2 --every 1 --method {method}"));
        assert_near(&numbers(&run.out, "mean"), &means, tolerance);
        assert_near(&numbers(&run.out, "sd"), &means.map(f64::sqrt), tolerance);
        let run = sandbox.ok(&format!("solve m.toml --stationary --set birth=4 --method {method}"));
        assert_near(&[numbers(&run.out, "mean"), numbers(&run.out, "sd")].concat(), &[4.0, 2.0], tolerance);
    }
}

#[test]
fn solving_ignores_the_observations_and_can_hold_an_input() {
    let model = format!("{}[inputs]\nlight = {{}}", BIRTHS.replace("rate = 4", "rate = 'light'"));
    let sandbox = Sandbox::with(&[("m.toml", &model)]);
    sandbox.fails("solve m.toml --until 2", 1, &["--set light="]);
    for method in ["fsp", "lna", "moments"] {
        let run = sandbox.ok(&format!("solve m.toml --until 2 --set light=3 --method {method}"));
        assert_near(&numbers(&run.out, "mean"), &[0.0, 6.0], 1e-5);
    }
}

#[test]
fn on_simulated_data_the_exact_filter_is_calibrated_and_the_others_are_near_it() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW)]);
    sandbox.ok("simulate m.toml --until 20 --every 1 --cells 20 --seed 5 --truth t.csv --out d.csv");
    let table = sandbox.ok("compare m.toml d.csv --truth t.csv --particles 1000").out;
    assert_eq!(column(&table, "method"), ["ffsp", "particle", "lna", "aggregated", "moments", "hybrid"]);
    assert_eq!(column(&table, "reference"), ["ffsp"; 6]);
    let distances = numbers(&table, "distance");
    assert!(distances[0] == 0.0 && distances[1..].iter().all(|&distance| distance > 0.0 && distance < 0.2));
    // The prior variance is near 9 and the noise's is 4, which leaves an sd near 1.65.
    assert_near(&numbers(&table, "error"), &[1.65; 6], 0.2);
    assert_near(&numbers(&table, "coverage"), &[0.92; 6], 0.06);
}

#[test]
fn compare_says_when_its_reference_is_not_exact() {
    let sandbox =
        Sandbox::with(&[("m.toml", FLOW), ("d.csv", "time,y\n1,7\n2,9\n"), ("t.csv", "cell,time,X\nq,1,7\n")]);
    let run = sandbox.ok("compare m.toml d.csv --max-states 3 --particles 500");
    assert_eq!(column(&run.out, "reference")[1], "particle");
    assert!(run.err.contains("5,000 particles") && run.out.contains("left out"), "{}{}", run.out, run.err);
    sandbox.fails("compare m.toml d.csv --truth t.csv", 1, &["the truth lists no"]);
}

#[test]
fn check_shows_propensities_laws_and_methods() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW), ("early.csv", "cell,time,y\na,-1,7\nb,1,7\n")]);
    let text = sandbox.ok("check --example gene-switch").out;
    for phrase in ["k_bind * G_on * Protein", "G_on + G_off is constant", "does not apply", "picks `ffsp`"] {
        assert!(text.contains(phrase), "{phrase} is not in {text}");
    }
    assert!(sandbox.ok("check m.toml --moments").out.contains("Moment equations"));
    sandbox.fails("check m.toml early.csv", 1, &["cell a", "start"]);
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Sandbox::with(&[]).ok(&format!("completions {shell}")).out.contains("max-states"));
    }
}

#[test]
fn a_plot_takes_a_choice_of_species_cells_times_and_scale() {
    let model = r#"
        species = { Off = 1, On = 0, X = 0 }
        reactions.switch = { equation = "Off <-> On", rate = [1, 1] }
        reactions.make = { equation = "On -> On + X", rate = 20 }
        reactions.decay = { equation = "X ->", rate = 1 }
        observations.y = { kind = "snapshot", signal = "X", noise = "poisson" }"#;
    let table = "cell,time,y\na,100,9\na,200,4\na,300,7\nb,100,1\nb,200,20\nb,300,3\nc,100,5\nc,300,8\n";
    let sandbox = Sandbox::with(&[("m.toml", model), ("d.csv", table)]);
    let plot = |options: &str| {
        sandbox.ok(&format!("{options} --plot p.svg"));
        sandbox.read("p.svg")
    };
    let plain = plot("filter m.toml d.csv");
    assert!(plain.contains(">On<") && plain.contains(">X<"));
    assert!(!plain.contains(">Off<") && plain.contains(">100<"));
    let chosen = plot("filter m.toml d.csv --plot-species Off --plot-cell c --plot-cell a --plot-from 150");
    assert!(chosen.find("Cell c: Off").unwrap() < chosen.find("Cell a: Off").unwrap());
    assert!(!chosen.contains("Cell b") && !chosen.contains(": X<") && !chosen.contains(">100<"));
    let solved = plot("solve m.toml --until 0.2 --every 0.01 --plot-species X --plot-log");
    assert!(solved.contains(">0.01<") && solved.contains(">1<") && !solved.contains(">On<"));

    sandbox.fails("filter m.toml d.csv --plot p.svg --plot-species on", 2, &["did you mean `On`"]);
    sandbox.fails("fit m.toml d.csv --report r.html --plot-from 400", 2, &["from 100 to 300"]);
    sandbox.fails("compare m.toml d.csv --plot p.svg --plot-cell z", 2, &["`z`"]);
    sandbox.fails("filter m.toml d.csv --plot-log", 2, &["--plot FILE"]);
}
