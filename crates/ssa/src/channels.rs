//! What the reactions of a group change, packed for the lanes.

use std::ops::Range;

use crate::lanes::TWO_TO_52;

const MANTISSA_BITS: u32 = 52;

/// Reactions of which one is picked to fire.
#[derive(Debug)]
pub(crate) struct Channels {
    /// Their place among the network's laws.
    pub(crate) laws: Range<usize>,
    /// For each reaction, the columns that it changes and by how much.
    pub(crate) changes: Vec<Vec<(usize, f64)>>,
    /// The same changes, packed so that a lane picks those of many columns with one comparison a reaction.
    pub(crate) words: Vec<Word>,
}

/// The changes to some columns, as bit fields in the 52 low bits of the double 2^52.
#[derive(Debug)]
pub(crate) struct Word {
    /// The word that changes nothing.
    pub(crate) idle: f64,
    /// From the last reaction to the first, each one whose word differs from the next one's, with its word.
    pub(crate) choices: Vec<(usize, f64)>,
    pub(crate) fields: Vec<Field>,
}

/// The change to one column is (word & mask) · scale + shift, in which nothing is rounded.
#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) column: usize,
    pub(crate) mask: u64,
    pub(crate) scale: f64,
    pub(crate) shift: f64,
}

impl Channels {
    pub(crate) fn new(first_law: usize, changes: Vec<Vec<(usize, f64)>>) -> Self {
        let mut by_column = vec![Vec::new(); changes.iter().flatten().map(|change| change.0 + 1).max().unwrap_or(0)];
        for (j, change) in changes.iter().enumerate() {
            change.iter().for_each(|&(column, delta)| by_column[column].push((j, delta as i64)));
        }
        // Each word starts as a list of bits for every reaction, and then for none.
        let (mut packed, mut used) = (Vec::<(Vec<u64>, Vec<Field>)>::new(), MANTISSA_BITS);
        for (column, deltas) in by_column.iter().enumerate().filter(|entry| !entry.1.is_empty()) {
            let (least, most) =
                deltas.iter().fold((0, 0), |(least, most), delta| (delta.1.min(least), delta.1.max(most)));
            let width = (most - least).max(1).ilog2() + 1;
            if used + width > MANTISSA_BITS {
                packed.push((vec![TWO_TO_52.to_bits(); changes.len() + 1], Vec::new()));
                used = 0;
            }
            let (bits, fields) = packed.last_mut().expect("a word has been started");
            bits.iter_mut().for_each(|bits| *bits += least.unsigned_abs() << used);
            deltas.iter().for_each(|&(j, delta)| bits[j] = bits[j].wrapping_add_signed(delta << used));
            let (mask, scale) = (TWO_TO_52.to_bits() | ((1 << width) - 1) << used, 1.0 / (1u64 << used) as f64);
            fields.push(Field { column, mask, scale, shift: least as f64 - TWO_TO_52 * scale });
            used += width;
        }
        let word = |(bits, fields): (Vec<u64>, _)| {
            let differing = (0..changes.len()).rev().filter(|&j| bits[j] != bits[j + 1]);
            let choices = differing.map(|j| (j, f64::from_bits(bits[j]))).collect();
            Word { idle: f64::from_bits(bits[changes.len()]), choices, fields }
        };
        let words = packed.into_iter().map(word).collect();
        Self { laws: first_law..first_law + changes.len(), changes, words }
    }
}
