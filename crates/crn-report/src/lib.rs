//! Reports on the results of crnfilter: one HTML page that works offline, or the main figure as SVG.
//!
//! There is a report for each job: [`FilterReport`], [`SolveReport`], [`FitReport`] and [`CompareReport`]. Each takes
//! plain results and returns text, and none touches a file. A [`Run`] tells the reader how the results were made.
//!
//! ```
//! use crn_model::{Estimate, Inference, Marginal, Model, Observe, Record, Request};
//! use crn_report::{FilterReport, Run};
//!
//! let model = Model::builder().species("X", 3).observe("y", Observe::snapshot("X", "normal(1)")).build()?;
//! let record = Record::from_columns(&model, "c1", &[1.0], &[("y", &[3.2])])?;
//! let inference = Inference::new("c1", -0.94, vec![Estimate::new(1.0, vec![Marginal::exact(3.0)])]);
//! let mut report = FilterReport::new(&model, &Request::new(), 1);
//! report.add(&record, &inference, None)?;
//! assert!(report.html(&Run::new().method("ffsp")).starts_with("<!doctype html>"));
//! assert!(report.svg()?.starts_with("<svg"));
//! # Ok::<(), crn_model::Error>(())
//! ```

#[doc(hidden)]
pub mod checks;
mod compare;
#[doc(hidden)]
pub mod engine;
mod filter;
mod fit;
mod page;
mod run;
mod selection;
mod solve;
mod truth;
mod view;

pub use compare::{CompareReport, ComparedMethod};
pub use filter::FilterReport;
pub use fit::{FitReport, FittedParameter};
pub use run::Run;
pub use selection::{Selection, redundant_species};
pub use solve::SolveReport;
pub use truth::TrueCounts;

/// The model, data and result types that this crate works with.
pub use crn_model as model;
