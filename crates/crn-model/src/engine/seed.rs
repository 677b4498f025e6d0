//! Seeds for independent random streams.

/// The seed of stream `index` of a cell. It depends on the cell's name, not on its position, thread or shard.
pub fn stream_seed(seed: u64, cell: &str, index: u64) -> u64 {
    let named = cell.bytes().fold(mix(seed), |state, byte| mix(state ^ u64::from(byte)));
    mix(mix(named) ^ index)
}

/// One round of SplitMix64 (Steele, Lea and Flood 2014), a bijection.
fn mix(state: u64) -> u64 {
    let z = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}
