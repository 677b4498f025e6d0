//! The simulator against exact distributions, closed forms and itself.

mod exact_distributions;
mod language;
mod leaps;
mod limits;
mod models;
mod paths;
mod reproducibility;
mod scalar_level;
mod starts;
mod synthetic;
