//! `crn compare` on every built-in example.

mod plot;

use bench_harness::{Bench, Context, Result, Row};
use crnfilter::{Compared, Example, Method, Options, Request, compare, filter};
use xtask::significant;

use crate::plot::{Score, Scores};

fn examples(bench: &mut Bench) -> Result<()> {
    let scores = Example::all().iter().map(|example| measure(bench, example).context(example.name()));
    let svg = plot::accuracy_against_time(&scores.collect::<Result<Vec<_>>>()?).svg();
    let folder = xtask::target_dir().join("bench");
    std::fs::create_dir_all(&folder)?;
    let file = folder.join("compare.svg");
    std::fs::write(&file, svg).with_context(|| format!("cannot write {}", file.display()))?;
    eprintln!("wrote {}", file.display());
    Ok(())
}

/// Reports a row for each method. The comparison's own times are single calls by the clock, so each is timed again.
fn measure(bench: &mut Bench, example: &Example) -> Result<Scores> {
    let (model, records, request) = (example.model(), example.records(), Request::new());
    let parameters = model.parameters();
    let comparison = compare(&model, &parameters, &records, Some(&example.truth()), &Options::new(), &request)?;
    let mut methods = Vec::new();
    for row in &comparison.rows {
        let (label, method) = (format!("{} by `{}`", example.name(), row.method.name()), row.method);
        if row.result.is_none() {
            eprintln!("{label}: {}", row.note.as_deref().unwrap_or("no result"));
            continue;
        }
        let options = Options::new().method(method);
        let seconds = bench.time(|| Ok(filter(&model, &parameters, &records, &options, &request)?))?.seconds;
        bench.report(Row::figure(label, 1e3 * seconds, "ms").note(accuracy(row, comparison.reference)));
        methods.push(Score { method, seconds, distance: row.distance });
    }
    Ok(Scores { example: example.name(), reference: comparison.reference, methods })
}

fn accuracy(row: &Compared, reference: Option<Method>) -> String {
    let distance = row.distance.zip(reference);
    let parts = [
        row.log_likelihood.map(|value| format!("log-likelihood {value:.2}")),
        distance.map(|(distance, from)| format!("distance {} from `{}`", significant(distance), from.name())),
        row.error.map(|error| format!("error {}", significant(error))),
        row.coverage.map(|share| format!("coverage {:.0}%", 100.0 * share)),
        row.note.as_ref().map(|_| "warns".into()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

bench_harness::suite!["examples" => examples];
