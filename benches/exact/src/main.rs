//! The workloads of the exact filter.

mod certificate;
mod fixed_cells;
mod gradient;
mod language;
mod scale;
mod scipy;

bench_harness::suite![
    "feedback-published" => |bench| scipy::compare(bench, "feedback-published", 20.0),
    "gene-switch" => |bench| scipy::compare(bench, "gene-switch", 20.0),
    "mrna-from-protein" => |bench| scipy::compare(bench, "mrna-from-protein", 20.0),
    "two-state" => |bench| scipy::compare(bench, "two-state", 50.0),
    "yeast" => |bench| scipy::compare(bench, "yeast", 5.0),
    "certificate" => certificate::long_records,
    "dusp1" => fixed_cells::dusp1,
    "seasonal-rate" => language::seasonal_rate,
    "geometric-bursts" => language::geometric_bursts,
    "gradient" => gradient::cost,
    "million-states" => scale::million_states,
    "two-threads" => scale::two_threads,
    "ten-times-the-rows" => scale::ten_times_the_rows,
];
