//! Holds the optimisers, samplers and diagnostics to closed forms, quadrature and ArviZ.

mod control;
mod diagnostics;
mod findings;
mod point;
mod posterior;
mod problems;
mod unbounded;
