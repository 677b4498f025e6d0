//! Data tables.
//!
//! Text, workbooks and columns in memory all become a [`grid::Grid`]. From there one route leads to records: find the
//! [`header`], [`stack`] any [`blocks`], assign the columns ([`layout`]), pick out the rows of data ([`body`]), read their
//! fields ([`convert`]), collect them ([`gather`]), put them in [`order`], and make the [`records`].

mod allocation;
mod arrivals;
mod blocks;
mod body;
mod calendar;
mod cells;
mod clipped;
mod columns;
mod convert;
mod delimited;
mod description;
mod follow;
mod formulas;
mod gather;
mod grid;
mod header;
mod inputs;
mod layout;
mod lines;
mod marks;
mod names;
mod number;
mod observables;
mod options;
mod order;
mod periods;
mod reader;
mod records;
mod rows;
mod selection;
mod stack;
mod timeline;
mod wide;
mod workbook;

pub use arrivals::CellRow;
pub use calendar::{DateOrder, TimeUnit};
pub use columns::Column;
pub use follow::Follow;
pub use gather::Table;
pub use inputs::InputTable;
pub use number::Decimal;
pub use reader::TableReader;
