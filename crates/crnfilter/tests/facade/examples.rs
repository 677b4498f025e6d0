use crnfilter::{Example, Method, Options, Request, Truth};

/// The data and the truth must come from the model as it stands, or the intervals would miss.
#[test]
fn each_truth_lies_in_the_intervals_of_its_example() {
    for example in Example::all() {
        let (model, records, truth) = (example.model(), example.records(), example.truth());
        assert!(!model.priors().is_empty(), "{} has nothing to fit", example.name());
        let method = [Method::Aggregated, Method::Particle].into_iter().find(|method| method.check(&model).is_ok());
        let options = Options::new().method(method.unwrap()).particles(2000);
        let filtered =
            crnfilter::filter(&model, &model.parameters(), &records, &options, &Request::new().level(0.99)).unwrap();
        assert!(filtered.summary.failed.is_empty());
        let (mut inside, mut all) = (0, 0);
        for (cell, species) in filtered.cells.iter().flat_map(|cell| (0..model.species().len()).map(move |i| (cell, i)))
        {
            for (time, count) in truth.series(&cell.cell, species) {
                let law = cell.at(time).unwrap().species[species];
                inside += usize::from(law.lower - 1e-6 <= count && count <= law.upper + 1e-6);
                all += 1;
            }
        }
        assert_eq!(all, model.species().len() * records.iter().map(|record| record.len()).sum::<usize>());
        assert!(inside * 10 >= all * 9, "{}: {inside} of {all}", example.name());
    }
}

#[test]
fn a_truth_may_list_only_some_species() {
    let model = Example::named("gene-switch").unwrap().model();
    let truth = Truth::read_bytes(&model, b"cell,time,mRNA\na,1,4\na,2,\n", "truth.csv").unwrap();
    assert_eq!((truth.series("a", 2), truth.series("a", 0)), (vec![(1.0, 4.0)], vec![]));
}

#[test]
fn each_example_survives_a_round_trip_through_sbml() {
    for example in Example::all() {
        let sbml = crnfilter::io::to_sbml(&example.model()).unwrap();
        let back = crnfilter::io::parse_model(sbml, "model.xml").unwrap().model.to_toml();
        let [before, after] = [example.model(), crnfilter::Model::from_toml(&back).unwrap()].map(|model| {
            let method = [Method::Aggregated, Method::Lna, Method::Hybrid]
                .into_iter()
                .find(|method| method.check(&model).is_ok());
            let (options, records) = (Options::new().method(method.unwrap()), example.records());
            let filtered = crnfilter::filter(&model, &model.parameters(), &records[..1], &options, &Request::new());
            (model.priors().to_vec(), filtered.unwrap().cells.remove(0).estimates)
        });
        assert_eq!(before, after, "{}", example.name());
    }
}
