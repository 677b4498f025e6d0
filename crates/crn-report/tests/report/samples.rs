//! Results to report on, and ways to read a report back.

use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use crn_model::{Estimate, Inference, Marginal, Model, Observe, Pmf, Prediction, Record, Request};
use crn_report::FilterReport;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const HOSTILE: &str =
    "=1+1</text></svg></script><script>window.hacked=1</script><img src=x onerror='window.hacked=1'>\"&amp;]]>$x$";

pub(crate) fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub(crate) fn model() -> Model {
    let builder = Model::builder().species("mRNA", 20).parameter("k", 2.0).reaction("decay", "mRNA ->", "k");
    builder.observe("spot", Observe::snapshot("mRNA", "normal(2)")).build().unwrap()
}

/// A cell whose law is a triangle around a random walk.
pub(crate) fn cell(model: &Model, name: &str, rows: usize, seed: u64) -> (Record, Inference) {
    let (mut random, mut centre) = (random(seed), 20_i64);
    let times: Vec<f64> = (1..=rows).map(|row| row as f64).collect();
    let mut values = Vec::new();
    let estimates = times.iter().map(|&time| {
        centre = (centre + random.random_range(-2..=2)).max(3);
        let law = Pmf::new(centre - 3, &[1.0, 2.0, 3.0, 4.0, 3.0, 2.0, 1.0]);
        let mut prediction = Prediction::default();
        prediction.below = random.random();
        prediction.at_most = prediction.below;
        (prediction.mean, prediction.sd) = (centre as f64, 2.0);
        (prediction.fitted, prediction.fitted_sd) = (centre as f64, 1.0);
        prediction.value = prediction.mean + 2.0 * crn_model::engine::normal_quantile(prediction.below);
        values.push(prediction.value);
        let mut estimate = Estimate::new(time, vec![law.marginal(0.9)]);
        (estimate.pmfs, estimate.predictions, estimate.error_bound) = (vec![law], vec![prediction], Some(1e-14 * time));
        estimate
    });
    let inference = Inference::new(name, -(seed as f64) - 1.0, estimates.collect());
    (Record::from_columns(model, name, &times, &[(model.observations()[0].name(), &values)]).unwrap(), inference)
}

/// Cells named `well-0` and so on, each less likely than the one before.
pub(crate) fn plate(cells: usize, rows: usize) -> FilterReport {
    let model = model();
    let mut report = FilterReport::new(&model, &Request::new(), cells);
    for k in 0..cells {
        let (record, inference) = cell(&model, &format!("well-{k}"), rows, k as u64);
        report.add(&record, &inference, None).unwrap();
    }
    report
}

pub(crate) fn constant(times: &[f64], marginal: Marginal) -> Inference {
    Inference::new("1", 0.0, times.iter().map(|&time| Estimate::new(time, vec![marginal])).collect())
}

/// The text of each `text` element of an SVG, which must be well formed.
pub(crate) fn labels(svg: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let text = |node: roxmltree::Node| node.descendants().filter(|n| n.is_text()).filter_map(|n| n.text()).collect();
    document.descendants().filter(|node| node.has_tag_name("text")).map(text).collect()
}

/// The markup of each cell that a page holds.
pub(crate) fn unpacked(page: &str) -> Vec<String> {
    let unpack = |rest: &str| {
        let bytes = BASE64_STANDARD.decode(rest.split('"').next().unwrap()).unwrap();
        let mut text = String::new();
        flate2::read::ZlibDecoder::new(&bytes[..]).read_to_string(&mut text).unwrap();
        text
    };
    page.split("data-packed=\"").skip(1).map(unpack).collect()
}
