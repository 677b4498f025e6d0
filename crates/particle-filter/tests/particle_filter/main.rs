//! The particle filter against the exact filter, closed forms and itself.

mod accuracy;
mod cases;
mod closed_forms;
mod failures;
mod language;
mod likelihood;
mod reproducibility;
mod smoothing;
