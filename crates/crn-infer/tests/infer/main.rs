//! Holds the optimisers, samplers and diagnostics to closed forms, quadrature and ArviZ.

mod change_points;
mod control;
mod diagnostics;
mod findings;
mod gradients;
mod iterated_filtering;
mod outputs;
mod point;
mod posterior;
mod problems;
mod steps;
mod tails;
mod unbounded;
