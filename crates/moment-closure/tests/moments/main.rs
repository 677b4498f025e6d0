//! The moment equations, updates and filter against closed forms, the paper's formulas and the exact methods.

mod equations;
mod exact;
mod filtering;
mod models;
mod refusals;
mod stiffness;
mod updates;
