//! Data tables.
//!
//! Text, workbooks and columns in memory all become a [`grid::Grid`]. From there one route leads to records: find the
//! [`header`], assign the columns ([`layout`]), pick out the rows of data ([`body`]), read their fields ([`convert`]),
//! and sort them into cells ([`gather`]).

mod body;
mod calendar;
mod columns;
mod convert;
mod delimited;
mod follow;
mod gather;
mod grid;
mod header;
mod layout;
mod marks;
mod names;
mod number;
mod options;
mod reader;
mod timeline;
mod workbook;

pub use calendar::{DateOrder, TimeUnit};
pub use columns::Column;
pub use follow::{CellRow, Follow};
pub use gather::Table;
pub use number::Decimal;
pub use reader::TableReader;
