use crnfilter::{Experiment, Method, Model, Observe, Options, Record, Request, run_cells};

fn plate(cells: usize, until: f64) -> (Model, Vec<Record>) {
    let model = Model::builder().species("X", 5).reaction("birth", "-> X", 5.0).reaction("death", "X ->", 1.0);
    let model = model.observe("y", Observe::snapshot("X", "normal(2)")).build().unwrap();
    let experiment = Experiment::until(until).every(1.0).cells(cells);
    let cells = crnfilter::simulate(&model, &model.parameters(), &Options::new(), &experiment).unwrap();
    (model, cells.into_iter().map(|cell| cell.record).collect())
}

#[test]
fn shards_of_whole_blocks_give_the_same_bits() {
    let (model, records) = plate(150, 3.0);
    let (parameters, request) = (model.parameters(), Request::new().seed(3));
    for &method in Method::ALL {
        let filter = Options::new().method(method).particles(100).build(&model).unwrap();
        let run = |records| run_cells(filter.as_ref(), &parameters, records, &request);
        let sharded: Vec<_> = records.chunks(filter.block_size()).flat_map(run).collect();
        assert!(sharded.iter().all(Result::is_ok) && sharded == run(&records), "{method}");
    }
}

#[test]
fn a_table_of_several_waves_keeps_its_order() {
    let (model, records) = plate(1500, 5.0);
    let (parameters, options, request) =
        (model.parameters(), Options::new().method(Method::Lna), Request::new().every(1.0));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let streamed = pool.install(|| crnfilter::filter(&model, &parameters, &records, &options, &request)).unwrap();
    let at_once = run_cells(options.build(&model).unwrap().as_ref(), &parameters, &records, &request);
    assert!(streamed.cells.into_iter().map(Ok).eq(at_once));
}

#[test]
fn a_warning_that_cells_share_is_given_once() {
    let model = Model::builder().species("X", 500).reaction("death", "X ->", 0.01);
    let model = model.observe("y", Observe::window("X", "normal(50)")).build().unwrap();
    let record = |(cell, last): (&str, f64)| {
        Record::from_columns(&model, cell, &[1.0, 2.0, last], &[("y", &[500.0, 490.0, 480.0 * (last - 2.0)])]).unwrap()
    };
    let records = [("a", 4.0), ("b", 3.0), ("c", 5.5)].map(record);
    let options = Options::new().method(Method::Aggregated);
    let summary = crnfilter::filter(&model, &model.parameters(), &records, &options, &Request::new()).unwrap().summary;
    let warnings = summary.all_warnings();
    assert!(warnings.len() == 1 && warnings[0].ends_with("(cell a, and likewise 1 other)"), "{warnings:?}");
}
