//! Criterion benchmarks of the exact filter: the likelihood, the filter and the smoother on each case.

use bench_exact::{CASES, Case};
use bench_harness::Result;
use criterion::{Criterion, SamplingMode, Throughput};
use crn_model::{Filter, Request};
use ffsp::Ffsp;

fn main() -> Result<()> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for name in CASES {
        let case = Case::own(name)?;
        let (filter, parameters) = (Ffsp::new(&case.model)?, case.model.parameters());
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(case.rows() as u64));

        let mut likelihood = filter.likelihood(&case.records, &Request::new())?;
        group.bench_function("likelihood", |bencher| bencher.iter(|| likelihood.evaluate(&parameters).unwrap()));
        for (task, request) in [("filter", Request::new()), ("smoother", Request::new().smooth(true))] {
            let blocks = || case.records.chunks(filter.block_size());
            let run = || blocks().flat_map(|block| filter.run_block(&parameters, block, &request)).map(Result::unwrap);
            group.bench_function(task, |bencher| bencher.iter(|| run().collect::<Vec<_>>()));
        }
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
