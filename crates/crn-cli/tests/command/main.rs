//! The `crn` binary, run as a user runs it.

mod examples;
mod files;
mod filter;
mod fit;
mod follow;
mod other_commands;
mod sandbox;
mod studies;
mod tables;
