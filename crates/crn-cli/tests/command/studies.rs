use crate::sandbox::{Sandbox, assert_near, column, numbers};

const STRAINS: &str = r#"
[species]
X = 0
[parameters]
k = { value = 4, by = "strain" }
[reactions]
birth = { equation = "-> X", rate = "k" }
[observations]
y = { kind = "snapshot", signal = "X", noise = "none" }
[outputs]
double = "2 * X"
daily = "24 * k"
"#;

#[test]
fn a_condition_picks_its_level_and_outputs_follow_the_species() {
    let sandbox = Sandbox::with(&[("m.toml", STRAINS)]);
    let run = sandbox.ok("solve m.toml --until 2 --condition strain=a --set k[a]=3 --summary s.json");
    assert_eq!(column(&run.out, "species"), ["X", "double", "X", "double"]);
    assert_near(&numbers(&run.out, "mean"), &[0.0, 0.0, 6.0, 12.0], 1e-6);
    assert_eq!(sandbox.json("s.json")["outputs"]["daily[a]"], 72.0);
    sandbox.fails("solve m.toml --until 2", 1, &["--condition strain="]);
    sandbox.fails("solve m.toml --until 2 --condition strian=a", 1, &["did you mean `strain`"]);
    sandbox.fails("solve m.toml --until 2 --condition strain=a --set k[b]=3", 1, &["`b`", "`a`"]);
}

#[test]
fn levels_come_from_the_table_and_go_into_the_fitted_model() {
    let table = "strain,time,y\n".to_owned() + &"a,1,5\nb,1,1\na,1,7\nb,1,3\n".repeat(3);
    let sandbox =
        Sandbox::with(&[("m.toml", STRAINS), ("d.csv", &table), ("f.csv", "cell,strain,time,y\nx,a,1,0\nz,b,1,0\n")]);
    let run = sandbox.ok("fit m.toml d.csv --fixed-cells --free k --fitted fitted.toml --report fit.html");
    assert_eq!(column(&run.out, "parameter")[..2], ["k[a]", "k[b]"]);
    assert_near(&numbers(&run.out, "estimate")[..2], &[6.0, 2.0], 0.01);
    assert_near(
        &numbers(&sandbox.ok("solve fitted.toml --until 1 --condition strain=b").out, "mean")[2..3],
        &[2.0],
        0.01,
    );
    sandbox.ok("filter fitted.toml d.csv --fixed-cells --report r.html");
    assert!(["r.html", "fit.html"].iter().all(|page| sandbox.read(page).contains("strain b, time 1 (6 cells)")));
    for follow in ["", "--follow"] {
        sandbox.ok(&format!("filter m.toml f.csv --set k=2 --set k[a]=3 --summary s.json {follow}"));
        assert_near(&[sandbox.json("s.json")["log_likelihood"].as_f64().unwrap()], &[-5.0], 1e-7);
    }
}

#[test]
fn check_and_compare_say_which_methods_refuse_a_trigger() {
    let model = STRAINS.replace("{ value = 4, by = \"strain\" }", "4")
        + "[interventions]\nreset = { when = 'X > 5', set = { X = 0 } }";
    let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", "time,y\n1,3\n")]);
    let text = sandbox.ok("check m.toml d.csv").out;
    for phrase in ["when X > 5", "X = 0", "2 * X", "cannot use the `when`"] {
        assert!(text.contains(phrase), "{phrase} is not in {text}");
    }
    assert_eq!(sandbox.ok("compare m.toml d.csv").out.matches("does not apply").count(), 4);
}

#[test]
fn a_simulation_takes_the_design_of_a_table() {
    let model = STRAINS.replace("rate = \"k\"", "rate = \"k * light\"") + "[inputs]\nlight = {}\n";
    let table = "well,strain,time,y,light\nw,a,1,0,0\nw,a,2,,1\nw,a,2.5,0,\nv,b,3,7,1\nv,b,3,9,1\nu,a,3,1,1\n";
    let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", table)]);
    let run = sandbox.ok("simulate m.toml --like d.csv --cell-column well --replicates --set k[a]=1e4 --set k[b]=100");
    assert_eq!(column(&run.out, "cell"), ["w", "w", "w", "v", "v", "u"]);
    assert_eq!(column(&run.out, "strain"), ["a", "a", "a", "b", "b", "a"]);
    assert_eq!(column(&run.out, "light"), ["0", "1", "", "1", "1", "1"]);
    let values = column(&run.out, "y");
    assert_eq!((values[0], values[1], values[3]), ("0", "", values[4]));
    for (row, mean) in [(2, 5e3_f64), (3, 300.0), (5, 3e4)] {
        assert_near(&[values[row].parse().unwrap()], &[mean], 4.0 * mean.sqrt());
    }
    sandbox.fails("simulate m.toml --like d.csv --until 3", 2, &["--until"]);

    let plain = "cell,strain,time,y\nv,a,1,0\n";
    let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", plain), ("i.csv", "cell,time,light\nv,0,2\n")]);
    sandbox.ok("simulate m.toml --like d.csv --input-table i.csv --out s.csv");
    sandbox.ok("filter m.toml s.csv --input-table i.csv");
}

#[test]
fn draws_of_the_parameters_are_mixed_with_equal_weights() {
    let draws = ".chain,k,daily,lp__\n1,2,48,-1\n1,2,48,-1\n1,8,192,-3\n";
    let model = STRAINS.replace("{ value = 4, by = \"strain\" }", "1");
    let files = [("m.toml", &*model), ("k.csv", draws), ("d.csv", "time,y\n1,0\n"), ("typo.csv", "K\n1\n")];
    let sandbox = Sandbox::with(&files);
    // Poisson counts whose mean has mean 4 and variance 8.
    for command in
        ["solve m.toml --until 1 --method fsp", "solve m.toml --until 1 --method lna", "filter m.toml d.csv --at 2"]
    {
        let table = sandbox.ok(&format!("{command} --with-draws k.csv")).out;
        assert_near(&[numbers(&table, "mean")[2], numbers(&table, "sd")[2]], &[4.0, 12_f64.sqrt()], 1e-5);
    }
    for follow in ["--paths 5 p.csv", "--follow"] {
        sandbox.ok(&format!("filter m.toml d.csv --with-draws k.csv --summary s.json {follow}"));
        let likelihood = (2.0 * f64::exp(-2.0) + f64::exp(-8.0)) / 3.0;
        assert_near(&[sandbox.json("s.json")["log_likelihood"].as_f64().unwrap()], &[likelihood.ln()], 1e-7);
    }
    assert_eq!(column(&sandbox.read("p.csv"), "path").last(), Some(&"5"));
    let counts = numbers(&sandbox.ok("simulate m.toml --until 1 --every 1 --cells 1000 --with-draws k.csv").out, "y");
    assert_near(&[counts.iter().sum::<f64>() / 1000.0], &[4.0], 0.4);
    sandbox.fails("solve m.toml --until 1 --with-draws typo.csv", 1, &["did you mean `k`", "typo.csv"]);
    sandbox.fails("solve m.toml --until 1 --with-draws k.csv --out k.csv", 2, &["both an input and an output"]);
}

#[test]
fn predictions_forecasts_and_firings_have_their_own_tables() {
    let sandbox = Sandbox::with(&[("m.toml", STRAINS), ("d.csv", "strain,time,y\na,1,0\na,2,3\n")]);
    sandbox.ok("filter m.toml d.csv --set k[a]=2 --until 3 --predictions p.csv --firings f.csv");
    let (table, none) = (sandbox.read("p.csv"), f64::exp(-2.0));
    assert!(table.starts_with("cell,time,observation,value,mean,sd,lower,median,upper,pit,log_likelihood\n"));
    assert_near(&numbers(&table, "mean"), &[2.0, 2.0, 5.0], 1e-7);
    assert_near(&[column(&table, "pit")[0].parse().unwrap()], &[none / 2.0], 1e-9);
    assert_eq!(["value", "pit", "log_likelihood"].map(|name| column(&table, name)[2]), [""; 3]);
    assert_near(&numbers(&sandbox.read("f.csv"), "mean"), &[0.0, 3.0], 1e-7);
    sandbox.ok("filter m.toml d.csv --set k[a]=2 --follow --predictions p.csv");
    assert_near(&numbers(&sandbox.read("p.csv"), "log_likelihood"), &[-2.0, (none * 8.0 / 6.0).ln()], 1e-7);
    sandbox.fails("filter m.toml d.csv --follow --firings f.csv", 2, &["--firings"]);
}

#[test]
fn the_report_of_a_posterior_has_bands_over_its_draws() {
    let model = STRAINS.replace("{ value = 4, by = \"strain\" }", "4") + "[priors]\nk = 'gamma(2, 1)'";
    let sandbox = Sandbox::with(&[("m.toml", &model), ("d.csv", "time,y\n1,2\n2,5\n")]);
    sandbox.ok("fit m.toml d.csv --draws k.csv --report r.html");
    assert!(sandbox.read("r.html").contains("include the doubt about the parameters"));
    // The posterior is gamma(7, 3), so the next increment is negative binomial.
    sandbox.ok("filter m.toml d.csv --method lna --with-draws k.csv --until 3 --predictions p.csv");
    assert_near(&numbers(&sandbox.read("p.csv"), "sd")[2..], &[(7.0_f64 / 3.0 + 7.0 / 9.0).sqrt()], 0.06);
}

#[test]
fn draws_may_have_other_levels_and_columns() {
    let draws = "k[a],k[b],daily[b],sampler\n2,50,0,nuts\n4,70,0,nuts\n";
    let sandbox = Sandbox::with(&[
        ("m.toml", STRAINS),
        ("k.csv", draws),
        ("gap.csv", "k,n\n1,1\n,2\n"),
        ("twice.csv", "k,k\n1,2\n"),
    ]);
    let solve = |rest: &str| format!("solve m.toml --until 1 --condition strain=a --with-draws {rest}");
    let run = sandbox.ok(&solve("k.csv"));
    assert_near(&numbers(&run.out, "mean")[2..3], &[3.0], 1e-7);
    assert!(run.err.contains("left out: `sampler`\n"), "{}", run.err);
    sandbox.fails(&solve("k.csv").replace("=a", "=c"), 1, &["no column for a parameter", "k[c]"]);
    sandbox.fails(&solve("gap.csv"), 1, &["no finite number", "line 3"]);
    sandbox.fails(&solve("twice.csv"), 1, &["two columns"]);
}

#[test]
fn a_design_may_hold_times_alone_and_a_condition_replaces_its_levels() {
    let model = STRAINS.replace("value = 4", "value = { a = 0, b = 400 }");
    let sandbox = Sandbox::with(&[
        ("m.toml", &model),
        ("times.csv", "time\n1\n2.5\n"),
        ("cells.csv", "cell,strain,time\nx,a,1\nz,b,1\n"),
        ("data.csv", "cell,strain,time,y\nx,a,1,0\nz,other,1,0\n"),
        ("wide.csv", "time,strain,x,z\n1,a,0,0\n"),
        ("slip.csv", "cell,strain,time,why\nx,a,1,0\n"),
    ]);
    let grows = |out: &str| Vec::from_iter(numbers(out, "y").iter().map(|&y| y > 0.0));
    assert_eq!(grows(&sandbox.ok("simulate m.toml --like cells.csv").out), [false, true]);
    for table in ["times", "cells", "data", "wide"] {
        let out = sandbox.ok(&format!("simulate m.toml --like {table}.csv --condition strain=b")).out;
        assert_eq!((grows(&out), column(&out, "strain")), (vec![true; 2], vec!["b"; 2]), "{table}");
    }
    sandbox.fails("simulate m.toml --like times.csv", 1, &["`strain`"]);
    sandbox.fails("simulate m.toml --like slip.csv", 1, &["no column holds the observation `y`"]);
    sandbox.fails("filter m.toml cells.csv", 1, &["no column holds the observation `y`"]);
}
