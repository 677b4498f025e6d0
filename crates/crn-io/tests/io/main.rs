//! Tests of the readers and writers, through the public interface.

mod damage;
mod export;
mod follow;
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
