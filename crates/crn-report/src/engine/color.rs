//! Colours.

use std::fmt;

/// A colour, as red, green and blue. The named ones stay apart under the common kinds of colour blindness.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Color(pub u8, pub u8, pub u8);

impl Color {
    pub const BLUE: Self = Self(0x00, 0x72, 0xb2);
    pub const RED: Self = Self(0xd5, 0x5e, 0x00);
    pub const GREEN: Self = Self(0x00, 0x9e, 0x73);
    pub const PURPLE: Self = Self(0xcc, 0x79, 0xa7);
    pub const ORANGE: Self = Self(0xe6, 0x9f, 0x00);
    pub const SKY: Self = Self(0x56, 0xb4, 0xe9);
    pub const BLACK: Self = Self(0x22, 0x27, 0x2e);
    pub const GREY: Self = Self(0x84, 0x8d, 0x97);

    /// The colour of the series at this position. They repeat after eight.
    pub fn nth(index: usize) -> Self {
        [Self::BLUE, Self::RED, Self::GREEN, Self::PURPLE, Self::ORANGE, Self::SKY, Self::BLACK, Self::GREY][index % 8]
    }

    /// The colour of a heat map, from white at 0 to dark blue at 1.
    pub(super) fn ramp(share: f64) -> Self {
        const STOPS: [[f64; 3]; 5] =
            [[255., 255., 255.], [178., 223., 219.], [72., 170., 200.], [28., 100., 170.], [14., 32., 90.]];
        let place = share.clamp(0.0, 1.0) * 4.0;
        let below = (place as usize).min(3);
        let mix = |c: usize| (STOPS[below][c] + (place - below as f64) * (STOPS[below + 1][c] - STOPS[below][c])) as u8;
        Self(mix(0), mix(1), mix(2))
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{:02x}{:02x}{:02x}", self.0, self.1, self.2)
    }
}
