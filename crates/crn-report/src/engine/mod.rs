//! Figures of several panels, written as small SVG files. Nothing here is a stable interface.
//!
//! ```
//! use crn_report::engine::{Color, Figure, Mark, Panel};
//!
//! let (time, mean) = ([0.0, 1.0, 2.0], [1.0, 4.0, 3.0]);
//! let panel = Panel::new()
//!     .x_label("time")
//!     .mark(Mark::band(&time, &[0.5, 3.0, 2.0], &[1.5, 5.0, 4.0]))
//!     .mark(Mark::line(&time, &mean).label("mean").color(Color::BLUE));
//! assert!(Figure::new().panel(panel).svg().starts_with("<svg"));
//! ```
//!
//! # Why not a plotting crate
//!
//! A report holds a figure for each of a thousand cells, so the bytes of one figure decide the size of the page.
//! `plotters` 0.3 rounds coordinates to whole pixels, which makes smooth curves ragged, and leaves the thinning of long
//! series to its caller. `kuva` 0.6 is some 95,000 lines to compile, and reads `$…$` in a label as mathematics, so a
//! name would not stay text. Both draw a heat map as one element for each value. Here a series is one path, thinned to
//! what the pixels can show, and a heat map is one embedded PNG.

mod color;
mod draw;
mod figure;
mod heat;
mod legend;
mod mark;
mod panel;
mod scale;
pub(crate) mod text;
mod thin;

pub use color::Color;
pub use figure::Figure;
pub use mark::Mark;
pub use panel::Panel;

/// Appends formatted text to a `String`, which cannot fail.
macro_rules! put {
    ($out:expr, $($format:tt)*) => {{
        use std::fmt::Write as _;
        let _ = write!($out, $($format)*);
    }};
}
pub(crate) use put;

/// Builder calls that each make one change.
macro_rules! properties {
    ($self:ident; $($(#[$doc:meta])* $name:ident($($argument:ident: $type:ty),*) => $change:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut $self, $($argument: $type),*) -> Self {
            $change;
            $self
        }
    )*};
}
use properties;
