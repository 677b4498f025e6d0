//! The facade, through its public interface.

mod auto;
mod cells;
mod examples;
mod firings;
mod fit;
mod fit_language;
mod goodness;
mod gradients;
mod keywords;
mod misfits;
mod options;
mod predictions;
mod rank;
mod stored;
mod studies;
