use crate::sandbox::{DECAY, FLOW, Finished, Sandbox};

#[test]
fn a_failed_run_leaves_every_file_as_it_was() {
    let files = [("d.csv", "time,y\n1,1\n2,2\n"), ("e.csv", "old"), ("m.toml", DECAY), ("r.html", "old")];
    let sandbox = Sandbox::with(&files);
    sandbox.fails("filter m.toml d.csv --out e.csv --report r.html --summary s.json --pmf p.csv", 1, &["time 2"]);
    sandbox.fails("solve m.toml --until 1 --out e.csv --summary absent/s.json", 1, &["absent"]);
    sandbox.fails("solve m.toml --until 1 --out e.csv --pmf e.csv", 1, &["two outputs"]);
    sandbox.fails("filter m.toml d.csv --out ./d.csv", 2, &["both an input and an output"]);
    assert_eq!(sandbox.listing(), files.map(|file| file.0));
    files.iter().for_each(|(name, text)| assert_eq!(&sandbox.read(name), text));
}

#[test]
fn a_closed_pipe_ends_the_command_quietly_and_spares_the_other_files() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW), ("d.csv", "time,y\n5,7\n")]);
    for arguments in [
        "filter m.toml d.csv --method lna --every 0.001",
        "filter m.toml d.csv --method lna --every 0.001 --summary s.json",
        "simulate m.toml --until 5 --every 0.001",
        "solve m.toml --until 1",
        "check m.toml",
        "example",
        "completions bash",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run: Finished = sandbox.command(arguments).stdout(writer).output().unwrap().into();
        assert!(run.status == Some(0) && !run.err.contains("error:"), "crn {arguments}: {}", run.err);
    }
    assert_eq!(sandbox.json("s.json")["method"], "lna");
}

#[cfg(target_os = "linux")]
fn interrupt(sandbox: &Sandbox, arguments: &str, milliseconds: u64) -> Option<i32> {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    // A background job inherits an ignored interrupt, which the command respects, so `env` restores the default.
    let mut command = Command::new("env");
    command.args(["--default-signal", env!("CARGO_BIN_EXE_crn")]).current_dir(sandbox.path(""));
    let mut child = command.args(arguments.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("method:")));
    std::thread::sleep(std::time::Duration::from_millis(milliseconds));
    let signal = format!("kill -INT {}", child.id());
    assert!(Command::new("sh").args(["-c", &signal]).status().unwrap().success());
    child.wait().unwrap().code()
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupt_stops_the_run_and_leaves_nothing_behind() {
    let sandbox = Sandbox::with(&[("d.csv", "time,y\n1e5,7\n"), ("m.toml", FLOW)]);
    assert_eq!(interrupt(&sandbox, "filter m.toml d.csv --method particle --out e.csv", 0), Some(130));
    assert_eq!(sandbox.listing(), ["d.csv", "m.toml"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_that_is_stuck_is_ended_and_keeps_the_older_files() {
    let sandbox = Sandbox::with(&[("d.csv", "time,y\n5,7\n"), ("m.toml", FLOW), ("s.json", "old")]);
    // Nobody reads its results, so it waits on a full pipe and never sees that it is cancelled.
    assert_eq!(interrupt(&sandbox, "filter m.toml d.csv --method lna --every 0.001 --summary s.json", 300), Some(130));
    assert_eq!((sandbox.listing().len(), sandbox.read("s.json")), (3, "old".into()));
}

#[test]
fn each_command_writes_its_report_and_plot_without_changing_its_table() {
    let sandbox = Sandbox::with(&[("m.toml", FLOW), ("d.csv", "cell,time,y\n<b>,1,7\n<b>,2,9\nz,1,4\n")]);
    for command in ["filter m.toml d.csv --smooth", "solve m.toml --until 2 --every 1", "compare m.toml d.csv"] {
        let run = sandbox.ok(&format!("{command} --report r.html --plot p.svg"));
        assert!(sandbox.read("r.html").contains(&format!("crn {command}")));
        assert!(sandbox.read("p.svg").contains("<svg") && !sandbox.read("p.svg").contains("<b>"));
        if !command.starts_with("compare") {
            assert_eq!(run.out, sandbox.ok(command).out);
        }
    }
}

#[test]
fn the_network_that_a_model_names_is_an_input_too() {
    let sandbox = Sandbox::with(&[("flow.toml", FLOW), ("m.toml", "network = 'n.xml'"), ("d.csv", "time,y\n1,7\n")]);
    sandbox.ok("convert flow.toml n.xml");
    let network = sandbox.read("n.xml");
    for command in [
        "filter m.toml d.csv --out",
        "filter m.toml d.csv --follow --out",
        "fit m.toml d.csv --free birth --fitted",
        "solve m.toml --until 1 --out",
        "simulate m.toml --until 1 --every 1 --out",
        "compare m.toml d.csv --out",
        "check m.toml --out",
        "convert m.toml",
    ] {
        sandbox.fails(&format!("{command} n.xml"), 2, &["both an input and an output"]);
    }
    assert_eq!(sandbox.read("n.xml"), network);
}

#[cfg(target_os = "linux")]
#[test]
fn a_fit_that_is_interrupted_in_its_search_writes_its_best_point_and_keeps_older_draws() {
    let rows: String = (1..=2000).map(|row| format!("{},{}\n", f64::from(row).powf(1.5), 8 + row % 5)).collect();
    let sandbox = Sandbox::with(&[("d.csv", &format!("time,y\n{rows}")), ("m.toml", FLOW), ("draws.csv", "old")]);
    let fit = "fit m.toml d.csv --method lna --prior birth=exponential(0.001) --starts 10000 --max-evaluations 1e9";
    let status = interrupt(&sandbox, &format!("{fit} --draws draws.csv --summary s.json --out e.csv"), 1000);
    assert_eq!((status, sandbox.read("draws.csv")), (Some(130), "old".into()));
    assert_eq!(sandbox.json("s.json")["stop"], "cancelled");
}
