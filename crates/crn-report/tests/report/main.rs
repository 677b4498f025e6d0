//! Tests of the figures and the pages.

mod browser;
mod calibration;
mod chromium;
mod figures;
mod pages;
mod samples;
