//! The simulator against exact laws, closed forms and itself.

mod exact_laws;
mod limits;
mod models;
mod paths;
mod reproducibility;
mod starts;
mod synthetic;
