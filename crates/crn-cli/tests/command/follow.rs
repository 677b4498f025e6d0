use std::io::{BufRead, BufReader, Write};

use crate::sandbox::{DECAY, FLOW, Finished, Sandbox, assert_near, column, numbers};

fn feed(sandbox: &Sandbox, arguments: &str, input: &str) -> Finished {
    let mut child = sandbox.command(arguments).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    child.wait_with_output().unwrap().into()
}

#[test]
fn each_row_is_answered_before_the_next_is_sent() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY)]);
    let mut child = sandbox.command("filter m.toml --follow --summary s.json").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap).skip(1);
    writeln!(input, "time,y").unwrap();
    for time in 1..=3 {
        writeln!(input, "{time},2").unwrap();
        assert_eq!(answers.next().unwrap(), format!("1,{time},X,2,0,2,2,2"));
    }
    drop(input);
    assert!(child.wait().unwrap().success());
    assert_near(&[sandbox.json("s.json")["log_likelihood"].as_f64().unwrap()], &[-6.0], 1e-8);
}

#[test]
fn every_method_agrees_with_its_run_over_the_whole_table() {
    let (sandbox, table) = (Sandbox::with(&[("m.toml", FLOW)]), "time,y\n1,7\n2,\n3.5,12\n");
    for method in ["ffsp", "particle", "lna", "aggregated", "moments"] {
        let whole = feed(&sandbox, &format!("filter m.toml - --method {method}"), table);
        let followed = feed(&sandbox, &format!("filter m.toml --follow --method {method}"), table);
        assert_eq!(numbers(&whole.out, "time"), [1.0, 2.0, 3.5]);
        assert_near(&numbers(&followed.out, "mean"), &numbers(&whole.out, "mean"), 1e-6);
    }
}

#[test]
fn a_failed_cell_is_dropped_and_the_others_go_on() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY)]);
    let run = feed(&sandbox, "filter m.toml --follow", "cell,time,y\na,1,3\nb,1,2\na,2,1\nb,2,1\n");
    assert_eq!((run.status, column(&run.out, "cell")), (Some(1), vec!["b", "b"]));
    assert!(run.err.contains("cell a, time 1"), "{}", run.err);
}

#[test]
fn an_unreadable_row_or_an_empty_stream_ends_the_command() {
    let sandbox = Sandbox::with(&[("m.toml", DECAY)]);
    let run = feed(&sandbox, "filter m.toml --follow", "time,y\n1,2\n2,two\n3,2\n");
    assert_eq!((run.status, numbers(&run.out, "time")), (Some(1), vec![1.0]));
    assert!(run.err.contains("line 3"), "{}", run.err);
    assert_eq!(feed(&sandbox, "filter m.toml --follow", "").status, Some(1));
}
