//! `crnfilter._native`, the compiled part of the Python package.
//!
//! It only carries values across. Options arrive as JSON, tables leave as packed doubles, and whatever travels between
//! processes is MessagePack. The public interface is in `python/crnfilter`, beside the stub `_native.pyi` of this module.

mod data;
mod error;
mod examples;
mod filter;
mod fit;
mod job;
mod likelihood;
mod model;
mod online;
mod pool;
mod rank;
mod report;
mod tables;
mod wire;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        data::{Records, Source, with_input_table},
        examples::{example, example_names},
        filter::{filter, filter_shard, join_shards, plan_filter, solve},
        fit::{Stop, fit},
        job::{Job, check, options, simulate},
        likelihood::Likelihood,
        model::Model,
        online::Online,
        rank::{cross_validate, pointwise, rank},
        report::{compare, filter_report, fit_report, solve_report},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
