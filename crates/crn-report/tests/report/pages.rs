//! What each kind of report says.

use crn_model::{Error, ErrorKind, Inference, Marginal, Model, Observe, Path, Record, Request};
use crn_report::{
    CompareReport, ComparedMethod, FilterReport, FitReport, FittedParameter, Run, SolveReport, TrueCounts,
};
use rand::RngExt;

use crate::samples::{HOSTILE, cell, constant, labels, model, plate, random, unpacked};

fn fact<'a>(page: &'a str, label: &str) -> Option<&'a str> {
    page.split("</header>").next()?.split(&format!("<dt>{label}</dt><dd>")).nth(1)?.split('<').next()
}

fn has(labels: &[String], label: &str) -> bool {
    labels.iter().any(|found| found == label)
}

/// A page of each kind, with a hostile text wherever one can go.
pub(crate) fn hostile_pages() -> [String; 4] {
    let text = format!(
        "name = '''{HOSTILE} '''\ndescription = '''{HOSTILE} '''\n[species]\nmRNA = 20\n\
         [observations]\nspot = {{ kind = 'snapshot', signal = 'mRNA', noise = 'normal(2)' }}"
    );
    let (model, request) = (Model::from_toml(&text).unwrap(), Request::new());
    let run = Run::new().method(HOSTILE).command(HOSTILE).fact(HOSTILE, HOSTILE).note(HOSTILE).warning(HOSTILE);
    let (record, mut inference) = cell(&model, HOSTILE, 20, 1);
    (inference.diagnostics.warnings, inference.diagnostics.notes) = (vec![HOSTILE.into()], vec![HOSTILE.into()]);
    let mut filter = FilterReport::new(&model, &request, 3).time_unit(HOSTILE);
    filter.add(&record, &inference, None).unwrap();
    filter.add(&record, &inference, None).unwrap();
    filter.add_failure(HOSTILE, &Error::new(ErrorKind::Data, HOSTILE).with_help(HOSTILE));
    let fitted =
        FittedParameter::new(HOSTILE, 2.0).draws(vec![vec![1.0, 2.0, 4.0]]).profile(&[1.0, 2.0], &[-3.0, 0.0], -1.4);
    let compared =
        ComparedMethod::new(HOSTILE).seconds(1.0).distance(HOSTILE, 0.1).remark(HOSTILE).inference(&inference);
    [
        filter.html(&run),
        SolveReport::new(&model, &request, &inference).unwrap().time_unit(HOSTILE).html(&run),
        FitReport::new(&model).parameter(fitted.clone()).parameter(fitted).filtered(filter).html(&run),
        CompareReport::new(&model, &request).record(&record).method(compared.clone()).method(compared).html(&run),
    ]
}

#[test]
fn names_stay_text_in_every_page() {
    for page in hostile_pages() {
        let whole = page.clone() + &unpacked(&page).concat();
        assert!(whole.contains("&lt;script&gt;window.hacked"));
        assert_eq!((whole.matches("<script").count(), whole.matches("<img").count()), (1, 0));
    }
}

#[test]
fn a_filter_page_has_every_part() {
    let parameters = model().parameters().with("k", 7.5).unwrap();
    let page = plate(4, 30).html(&Run::new().method("ffsp").command("crn filter m.toml d.csv").parameters(&parameters));
    assert_eq!(
        [fact(&page, "Cells"), fact(&page, "Rows"), fact(&page, "Log-likelihood")],
        ["4", "120", "−10.00"].map(Some)
    );
    let parts = ["spot (measured)", "fitted signal", "90% interval", "Distribution of mRNA", "Proven error bound"];
    for cell in unpacked(&page) {
        assert!(parts.iter().all(|part| cell.contains(part)));
    }
    for part in
        ["mRNA in each cell", "Coverage", "mRNA → ∅", ">7.5<", "crn filter m.toml d.csv", env!("CARGO_PKG_VERSION")]
    {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_bound_is_claimed_only_if_every_cell_has_one() {
    let claimed = |bounds: &[Option<f64>]| {
        let (model, mut report) = (model(), plate(0, 0));
        for &bound in bounds {
            let (record, mut inference) = cell(&model, "c", 3, 0);
            inference.diagnostics.error_bound = bound;
            report.add(&record, &inference, None).unwrap();
        }
        fact(&report.html(&Run::new()), "Proven error bound").map(str::to_owned)
    };
    assert_eq!(claimed(&[Some(1e-12), Some(3.01e-9)]).unwrap(), "3.1e−9");
    assert_eq!(claimed(&[Some(1e-12), Some(2.0)]).unwrap(), "none");
    assert_eq!([claimed(&[None, Some(1e-12)]), claimed(&[Some(1e-12), None])], [None, None]);
}

#[test]
fn a_bound_below_rounding_does_not_stretch_its_axis() {
    let page = |first: f64| {
        let (model, mut report) = (model(), plate(0, 0));
        let (record, mut inference) = cell(&model, "c", 5, 0);
        inference.estimates[0].error_bound = Some(first);
        report.add(&record, &inference, None).unwrap();
        report.html(&Run::new())
    };
    assert!(page(1e-300) == page(1e-16));
    assert!(page(1e-14) != page(1e-16));
}

#[test]
fn warnings_that_differ_in_their_numbers_are_given_once() {
    let (model, mut report) = (model(), plate(1, 3));
    for k in 1..=9 {
        let (record, mut inference) = cell(&model, &format!("c{k}"), 3, 0);
        inference.diagnostics.warnings = vec![format!("the sample size fell to {k}.5 at time {k}")];
        report.add(&record, &inference, None).unwrap();
    }
    let page = report.html(&Run::new());
    assert!(page.contains("<li>In 9 cells, such as c1: the sample size fell to 1.5 at time 1</li></ul>"));
}

#[test]
fn quoted_names_in_a_message_are_set_as_code() {
    let page = plate(0, 0).html(&Run::new().warning("`<b>` is low").note("a lone ` stays"));
    assert!(page.contains("<li><code>&lt;b&gt;</code> is low</li>") && page.contains("<li>a lone ` stays</li>"));
}

#[test]
fn a_thinned_signal_says_so_and_a_cell_is_not_called_one_twice() {
    let model =
        Model::builder().species("X", 20).observe("y", Observe::snapshot("X", "binomial(0.5)")).build().unwrap();
    let (record, inference) = cell(&model, "Cell 7", 5, 0);
    let mut report = FilterReport::new(&model, &Request::new(), 2);
    report.add(&record, &inference, None).unwrap();
    let labels = labels(&report.svg().unwrap());
    assert!(has(&labels, "Cell 7") && has(&labels, "fitted total, of which only a share is measured"));
}

#[test]
fn the_truth_is_judged_only_where_it_is_known() {
    let model = model();
    let inference = constant(&[1.0, 2.0, 3.0, 4.0], Marginal::new(5.0, 1.0, [4.0, 5.0, 6.0]));
    let inside = |truth: TrueCounts| {
        let mut report = FilterReport::new(&model, &Request::new(), 1);
        report.add(&Record::new(&model, "1"), &inference, Some(&truth)).unwrap();
        assert!(has(&labels(&report.svg().unwrap()), "truth"));
        fact(&report.html(&Run::new()), "Truth inside the interval").unwrap().to_owned()
    };
    assert_eq!(inside(TrueCounts::new().species("mRNA", &[1.0, 4.0], &[6.0, 7.0])), "50%");
    let mut path = Path::default();
    path.push(1.0, &[6]);
    path.push(4.0, &[7]);
    assert_eq!(inside(TrueCounts::from_path(&model, &path)), "75%");
}

#[test]
fn a_gene_state_is_drawn_as_a_probability_and_an_observed_species_as_data() {
    let builder = Model::builder().species("On", 0).species("P", 0).reaction("make", "On -> On + P", 1.0);
    let model = builder.observe("P", Observe::events()).build().unwrap();
    let mut inference = constant(&[0.0, 1.0], Marginal::new(0.2, 0.4, [0.0, 0.0, 1.0]));
    inference.estimates.iter_mut().for_each(|estimate| estimate.species.push(Marginal::exact(4.0)));
    let mut report = FilterReport::new(&model, &Request::new(), 1);
    report
        .add(&Record::from_columns(&model, "1", &[0.0, 1.0], &[("P", &[4.0, 4.0])]).unwrap(), &inference, None)
        .unwrap();
    let labels = labels(&report.svg().unwrap());
    assert!(
        has(&labels, "probability that On = 1") && has(&labels, "P (measured)") && !has(&labels, "P"),
        "{labels:?}"
    );
}

#[test]
fn a_failed_cell_is_named_and_the_plot_takes_the_chosen_cell() {
    let (model, request) = (model(), Request::new());
    let mut reports = ["c", "a"].map(|name| FilterReport::new(&model, &request, 3).plot_cell(name));
    for report in &mut reports {
        report.add_failure("a", &Error::new(ErrorKind::Data, "a count is negative").at_time(2.5));
        for name in ["b", "c"] {
            let (record, inference) = cell(&model, name, 5, 0);
            report.add(&record, &inference, None).unwrap();
        }
    }
    assert!(has(&labels(&reports[0].svg().unwrap()), "Cell c"));
    assert!(reports[0].html(&Run::new()).contains("Cell a. Failed at time 2.5: a count is negative"));
    assert!(reports[1].svg().unwrap_err().message().contains("`a`"));
}

#[test]
fn results_of_another_model_are_refused() {
    let (model, other) = (model(), Model::builder().species("A", 1).species("B", 1).build().unwrap());
    let (record, inference) = cell(&model, "c", 3, 0);
    assert!(FilterReport::new(&other, &Request::new(), 1).add(&record, &inference, None).is_err());
    assert!(SolveReport::new(&other, &Request::new(), &inference).is_err());
    let error =
        plate(0, 0).add(&record, &inference, Some(&TrueCounts::new().species("mRMA", &[1.0], &[2.0]))).unwrap_err();
    assert!(error.help().unwrap().contains("mRNA"));
}

#[test]
fn empty_and_degenerate_results_still_give_pages() {
    let (model, request, run) = (model(), Request::new(), Run::new());
    let mut pages = vec![plate(0, 0).html(&run), plate(4, 0).html(&run), plate(4, 1).html(&run)];
    for inference in [Inference::default(), constant(&[f64::INFINITY], Marginal::exact(f64::NAN))] {
        pages.push(SolveReport::new(&model, &request, &inference).unwrap().html(&run));
        pages.push(
            CompareReport::new(&model, &request).method(ComparedMethod::new("lna").inference(&inference)).html(&run),
        );
    }
    for chains in [vec![], vec![vec![]], vec![vec![2.0; 9]], vec![vec![f64::NAN, 1.0], vec![0.0]]] {
        let fitted = FittedParameter::new("k", 2.0).interval(2.0, f64::INFINITY).draws(chains).profile(&[], &[], 0.0);
        let report = FitReport::new(&model).parameter(fitted.clone()).parameter(fitted);
        assert!(has(&labels(&report.svg()), "k"));
        pages.push(report.html(&run));
    }
    for page in pages {
        assert!(page.contains("The model file"));
        // Base64 can spell anything, so the packed cells are read unpacked, and the images are not read.
        let whole = page.clone() + &unpacked(&page).concat();
        let mut previous = "";
        for part in whole.split('"') {
            let is_encoded = previous.ends_with("data-packed=") || part.starts_with("data:image/png");
            assert!(is_encoded || !part.contains("NaN"), "{previous}\"{part}");
            previous = part;
        }
    }
}

#[test]
fn a_page_of_very_many_cells_keeps_to_its_budget_and_counts_them_all() {
    let page = plate(6000, 2).html(&Run::new());
    assert!(page.len() < 17_500_000, "{} bytes", page.len());
    assert!(page.contains("of the 6,000 cells are drawn") && page.contains("Of 12,000 measurements"));
    assert!(page.contains("<span>well-0<") && (5997..6000).any(|k| page.contains(&format!("<span>well-{k}<"))));
}

#[test]
fn a_fit_page_marks_poor_mixing_and_finds_a_ridge() {
    let mut random = random(3);
    let rates: Vec<f64> = (0..500).map(|_| random.random_range(1.0..2.0)).collect();
    let lifetimes = rates.iter().map(|rate| rate.powi(-9)).collect();
    let report = FitReport::new(&model())
        .parameter(FittedParameter::new("k", 1.5).rhat(1.002).ess(900.0).draws(vec![rates]))
        .parameter(
            FittedParameter::new("tau", 1000.04).interval(1000.01, 1000.09).rhat(1.2).ess(35.0).draws(vec![lifetimes]),
        );
    let page = report.html(&Run::new());
    for part in ["r = −1.00", "doubt\">1.200<", "doubt\">35<", "number\">1.002<", "1000.01 to 1000.09", "id=\"traces\""]
    {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_comparison_lists_the_methods_that_did_not_run() {
    let model = model();
    let (record, inference) = cell(&model, "c", 9, 0);
    let report = CompareReport::new(&model, &Request::new())
        .record(&record)
        .truth(&TrueCounts::new().species("mRNA", &[1.0], &[20.0]))
        .method(ComparedMethod::new("ffsp").log_likelihood(-3.456).seconds(0.2).inference(&inference))
        .method(ComparedMethod::new("lna").log_likelihood(-4.0).distance("L1", 0.25).inference(&inference))
        .method(ComparedMethod::new("moments").remark("takes snapshots only"));
    let page = report.html(&Run::new());
    assert_eq!(fact(&page, "Methods run"), Some("2 of 3"));
    assert!(["−3.46", ">0.25<", "takes snapshots only", "difference from ffsp"].iter().all(|part| page.contains(part)));
    assert_eq!(["lna", "truth", "moments"].map(|label| has(&labels(&report.svg()), label)), [true, true, false]);
}
