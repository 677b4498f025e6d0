//! The plotting layer, read back from its SVG.

use base64::prelude::{BASE64_STANDARD, Engine};
use crn_report::engine::{Color, Figure, Mark, Panel};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::samples::{HOSTILE, labels};

fn svg(panel: Panel) -> String {
    Figure::new().panel(panel).svg()
}

/// The strokes of the red series, in shares of the plot's width and height from its lower left corner.
fn strokes(svg: &str) -> Vec<Vec<[f64; 2]>> {
    let document = roxmltree::Document::parse(svg).unwrap();
    let red = Color::RED.to_string();
    let path = document.descendants().find(|n| [n.attribute("stroke"), n.attribute("fill")].contains(&Some(&red)));
    let (path, mut strokes, mut at) = (path.unwrap(), Vec::<Vec<_>>::new(), [0.0, 0.0]);
    let view: Vec<f64> =
        path.parent().unwrap().attribute("viewBox").unwrap().split(' ').map(|n| n.parse().unwrap()).collect();
    let data = path.attribute("d").unwrap();
    for (command, numbers) in data.matches(char::is_alphabetic).zip(data.split(char::is_alphabetic).skip(1)) {
        let numbers: Vec<f64> = numbers.replace('-', " -").split_whitespace().map(|n| n.parse().unwrap()).collect();
        strokes.extend((command == "m").then(Vec::new));
        for step in numbers.chunks(if "hv".contains(command) { 1 } else { 2 }) {
            at[0] += if command == "v" { 0.0 } else { step[0] };
            at[1] += if command == "h" { 0.0 } else { step[step.len() - 1] };
            strokes
                .last_mut()
                .unwrap()
                .push([at[0] / (view[2] + 2.0 * view[0]), 1.0 - at[1] / (view[3] + 2.0 * view[1])]);
        }
    }
    strokes
}

fn assert_near(found: &[[f64; 2]], expected: &[[f64; 2]]) {
    let near = found.iter().flatten().zip(expected.iter().flatten()).all(|(a, b)| (a - b).abs() < 0.002);
    assert!(near && found.len() == expected.len(), "{found:?}");
}

#[test]
fn points_land_where_the_axes_say() {
    let line = Mark::line(&[0.0, 2.0, 8.0], &[1.0, 1000.0, 10.0]).color(Color::RED);
    let svg = svg(Panel::new().y_log().y_range(1.0, 10_000.0).mark(line));
    assert_near(&strokes(&svg)[0], &[[0.0, 0.0], [0.25, 0.75], [1.0, 0.25]]);
    assert_eq!(labels(&svg)[..5], ["1", "10", "100", "1000", "10000"]);
}

#[test]
fn a_step_holds_until_the_next_time() {
    let steps = Mark::steps(&[0.0, 1.0, 4.0], &[1.0, 2.0, 0.0]).color(Color::RED);
    let found = strokes(&svg(Panel::new().y_range(0.0, 2.0).mark(steps)));
    assert_near(&found[0], &[[0.0, 0.5], [0.25, 0.5], [0.25, 1.0], [1.0, 1.0], [1.0, 0.0]]);
}

#[test]
fn a_missing_value_leaves_a_gap() {
    let line = Mark::line(&[0.0, 1.0, 2.0, 3.0, 4.0], &[0.0, 1.0, f64::NAN, 1.0, 0.0]).color(Color::RED);
    assert_eq!(strokes(&svg(Panel::new().mark(line))).len(), 2);
}

#[test]
fn a_long_series_stays_small_and_keeps_its_one_spike() {
    let x: Vec<f64> = (0..=300_000).map(f64::from).collect();
    let mut y: Vec<f64> = x.iter().map(|x| 0.3 + 0.2 * x.sin()).collect();
    y[123_000] = 0.9;
    let floor = vec![0.0; x.len()];
    for mark in
        [Mark::line(&x, &y), Mark::steps(&x, &y), Mark::band(&x, &floor, &y), Mark::points(&x, &y), Mark::bars(&x, &y)]
    {
        let svg = svg(Panel::new().x_range(0.0, 300_000.0).y_range(0.0, 1.0).mark(mark.color(Color::RED)));
        assert!(svg.len() < 40_000, "{} bytes", svg.len());
        let highest = strokes(&svg).into_iter().flatten().max_by(|a, b| a[1].total_cmp(&b[1])).unwrap();
        assert_near(&[highest], &[[0.41, 0.9]]);
    }
}

#[test]
fn a_heat_map_is_upright_and_follows_uneven_edges() {
    // The only dark cell is the upper one of the last quarter.
    let svg = svg(Panel::new().mark(Mark::heat(&[0.0, 3.0, 4.0], &[0.0, 1.0, 2.0], &[0.0, 0.0, 0.0, 1.0])));
    let bytes = BASE64_STANDARD.decode(svg.split("base64,").nth(1).unwrap().split('"').next().unwrap()).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
    let mut shades = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut shades).unwrap();
    let at = |x: f64, y: f64| {
        shades[((1.0 - y) * f64::from(frame.height)) as usize * frame.line_size + (x * f64::from(frame.width)) as usize]
    };
    assert_eq!([at(0.77, 0.6), at(0.73, 0.6), at(0.77, 0.4)].map(|shade| shade > 0), [true, false, false]);
}

#[test]
fn ticks_tell_close_values_apart() {
    for (low, high) in [(1.7e9, 1.7e9 + 40.0), (0.99991, 0.99997), (2e-12, 9e-12), (-3e8, 4e8)] {
        let mut ticks = labels(&svg(Panel::new().x_bare().mark(Mark::line(&[0.0, 1.0], &[low, high]))));
        let count = ticks.len();
        ticks.dedup();
        assert!(count >= 3 && ticks.len() == count, "{ticks:?}");
    }
}

#[test]
fn every_label_stays_text() {
    let name = format!("{HOSTILE}\u{1}\u{ffff}");
    let panel = Panel::new().title(&name).x_label(&name).y_label(&name).x_categories([&name]);
    let panel = panel
        .mark(Mark::heat(&[0.0, 1.0], &[0.0, 1.0], &[1.0]).label(&name))
        .mark(Mark::line(&[0.0], &[0.0]).label(&name));
    let svg = Figure::new().width(2000.0).panel_height(1000.0).title(&name).panel(panel).svg();
    assert_eq!(labels(&svg).iter().filter(|label| label.starts_with(HOSTILE)).count(), 7);
    assert!(!svg.contains("<script") && !svg.contains("<img"));
}

fn awkward() -> impl Strategy<Value = Vec<f64>> {
    let special = [0.0, 1.0, f64::NAN, f64::INFINITY, f64::MAX, f64::MIN, 5e-324, 1.0 + f64::EPSILON];
    prop::collection::vec(prop_oneof![any::<f64>(), -5.0..5.0, prop::sample::select(special.to_vec())], 0..6)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_numbers_give_a_well_formed_figure(x in awkward(), y in awkward(), z in awkward(), log: [bool; 2], fixed: bool) {
        let marks = [
            Mark::line(&x, &y), Mark::step_band(&x, &y, &z), Mark::points(&x, &y).errors(&y, &z), Mark::bars(&x, &y),
            Mark::histogram(&x, &y), Mark::density_histogram(&x, 4), Mark::heat(&x, &y, &z),
        ];
        let panels = marks.map(|mark| {
            let mut panel = Panel::new().mark(mark).marks(z.first().map(|&z| Mark::horizontal(z)));
            panel = if log[0] { panel.x_log() } else { panel };
            panel = if log[1] { panel.y_log() } else { panel };
            if let (true, [low, high, ..]) = (fixed, &z[..]) { panel.y_range(*low, *high) } else { panel }
        });
        let svg = Figure::new().columns(3).grain(8.0).panels(panels).svg();
        let document = roxmltree::Document::parse(&svg).unwrap();
        let attributes = document.descendants().flat_map(|node| node.attributes()).filter(|a| a.name() != "href");
        for text in attributes.map(|a| a.value().to_owned()).chain(labels(&svg)) {
            prop_assert!(!text.contains("NaN") && !text.contains("inf"), "{text}");
        }
    }
}
