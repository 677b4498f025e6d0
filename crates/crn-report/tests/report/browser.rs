//! The pages in a real browser, with its network off.

#![cfg(unix)]

use std::io::Write;

use crn_report::Run;
use serde_json::json;

use crate::chromium::Chromium;
use crate::pages::hostile_pages;
use crate::samples::{HOSTILE, labels, plate};

fn shows(browser: &mut Chromium, cell: &str) {
    browser.wait_for(&format!("document.querySelector('#cell dd').textContent == {}", json!(cell)));
}

fn pick_among_a_thousand_cells(browser: &mut Chromium) {
    let page = plate(1000, 50).html(&Run::new());
    assert!(page.len() < 8_000_000, "{} bytes", page.len());
    browser.open(&page);
    assert_eq!(browser.evaluate("document.querySelectorAll('#list li').length"), 1000);
    shows(browser, "well-0");
    let drawing = "document.querySelector('#cell svg').innerHTML";
    let first = browser.evaluate(drawing);

    browser.click("#next");
    shows(browser, "well-1");
    assert_ne!(browser.evaluate(drawing), first);
    browser.press("ArrowLeft");
    shows(browser, "well-0");
    assert_eq!(browser.evaluate(drawing), first);
    browser.click("#list li:nth-child(701)");
    shows(browser, "well-700");
    browser.press("ArrowDown");
    shows(browser, "well-701");

    browser
        .evaluate("{ const order = byId('order'); order.value = 'worst'; order.dispatchEvent(new Event('change')) }");
    shows(browser, "well-999");
    browser.click("#search");
    browser.type_text("WELL-42");
    shows(browser, "well-42");
    assert_eq!(browser.evaluate("byId('place').textContent"), "11 of 11");
    browser.type_text("x");
    assert_eq!(browser.evaluate("byId('place').textContent"), "no match");

    browser.click("#cell figure button");
    let saved = browser.folder.path().join("spot-measured-mRNA.svg");
    browser.wait_until("the download", |_| saved.metadata().is_ok_and(|file| file.len() > 0));
    assert!(labels(&std::fs::read_to_string(saved).unwrap()).contains(&"fitted signal".to_owned()));
}

fn show_hostile_names_as_text(browser: &mut Chromium) {
    for page in hostile_pages() {
        browser.open(&page);
        assert_eq!(browser.evaluate("document.querySelector('h1').textContent.trim()"), HOSTILE);
        if page.contains("id=\"list\"") {
            browser.click("#list li:nth-child(3)");
            browser.wait_for("byId('cell').textContent.includes('Failed')");
            browser.click("#previous");
            browser.wait_for("byId('cell').querySelector('svg') != null");
            shows(browser, HOSTILE);
        }
        let found = browser.evaluate("[typeof hacked, document.scripts.length, document.images.length]");
        assert_eq!(found, json!(["undefined", 1, 0]));
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    }
}

#[test]
fn pages_work_offline_in_chromium() {
    let Some(mut browser) = Chromium::start() else {
        assert!(std::env::var_os("CRN_REQUIRE_BROWSER").is_none(), "there is no chromium on the PATH");
        // Written past the test harness, which hides what a passing test prints.
        return writeln!(std::io::stderr(), "skipped the browser test: no chromium on the PATH").unwrap();
    };
    pick_among_a_thousand_cells(&mut browser);
    show_hostile_names_as_text(&mut browser);
    assert_eq!(browser.complaints, [""; 0]);

    browser.open("<script>console.error('seen')</script>");
    assert_eq!(browser.complaints.len(), 1, "the watch on the console works");
}
