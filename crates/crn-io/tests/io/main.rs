//! Tests of the readers and writers, through the public interface.

mod clipped;
mod damage;
mod events;
mod export;
mod follow;
mod inputs;
mod limits;
mod models;
mod outputs;
mod samples;
mod sbml;
mod shapes;
mod studies;
mod tables;
mod times;
mod wide;
mod workbooks;
