//! Whether the statistics of the data are unusual, by the single-step max-T test of Westfall and Young (1993).
//!
//! Under the model, the measured cells of a design are a random choice among those cells and its simulated runs. So the
//! test is exact with only a few runs for each cell, whatever the distribution of the values. Taking the largest
//! departure of each choice keeps its level over all the statistics together.

use ssa::engine::Stream;

use super::cohort::below;
use super::statistics::Table;

/// The data sets that are put together from cells and runs, and those from runs alone.
const PERMUTATIONS: usize = 399;
const RESAMPLES: usize = 199;
/// A departure is measured against the mean of the largest so many on its side, since many statistics are skewed.
const TAIL: usize = 20;

/// Each statistic of some data sets, in increasing order.
fn sorted(sets: &[Vec<f64>]) -> impl Iterator<Item = Vec<f64>> {
    (0..sets[0].len()).map(|k| {
        let mut values: Vec<f64> = sets.iter().map(|set| set[k]).collect();
        values.sort_unstable_by(f64::total_cmp);
        values
    })
}

/// For each statistic, its 2.5%, 50% and 97.5% quantiles over data sets that are drawn from the runs.
pub(super) fn simulated_ranges(table: &Table, seed: u64) -> Vec<[f64; 3]> {
    let mut random = Stream::new(seed);
    let mut pick = |index: usize, _| table.cohorts[index].cells + below(&mut random, table.cohorts[index].runs);
    let sets: Vec<Vec<f64>> = (0..RESAMPLES).map(|_| table.evaluate(&mut pick)).collect();
    sorted(&sets).map(|values| [1, 20, 39].map(|fortieths| values[(RESAMPLES + 1) * fortieths / 40 - 1])).collect()
}

/// For each statistic, the chance that any would be as far off as it is in the `data`.
///
/// `slack` is how far each may be off through the fault of the simulation.
pub(super) fn test(table: &Table, data: &[f64], slack: &[f64], seed: u64) -> Vec<f64> {
    let mut random = Stream::new(seed);
    let mut orders: Vec<Vec<usize>> =
        table.cohorts.iter().map(|terms| (0..terms.cells + terms.runs).collect()).collect();
    let mut pick = |index: usize, cell: usize| {
        let order = &mut orders[index];
        let other = cell + below(&mut random, order.len() - cell);
        order.swap(cell, other);
        order[cell]
    };
    let mut sets: Vec<Vec<f64>> = (0..PERMUTATIONS).map(|_| table.evaluate(&mut pick)).collect();
    sets.push(data.to_vec());

    let scale = |values: Vec<f64>| {
        let centre = values[values.len() / 2];
        let reach = |tail: &[f64]| (tail.iter().sum::<f64>() / TAIL as f64 - centre).abs();
        (centre, reach(&values[..TAIL]), reach(&values[values.len() - TAIL..]))
    };
    let scales: Vec<(f64, f64, f64)> = sorted(&sets).map(scale).collect();
    let departure = |k: usize, value: f64, slack: f64| {
        let (centre, down, up) = scales[k];
        // The order of a sum changes its last digits.
        let distance = (value - centre).abs() - slack - 1e-9 * centre.abs().max(1e-3);
        if distance > 0.0 { distance / if value > centre { up } else { down } } else { 0.0 }
    };
    let largest =
        |set: &Vec<f64>| set.iter().enumerate().map(|(k, &value)| departure(k, value, 0.0)).fold(0.0, f64::max);
    let largest: Vec<f64> = sets[..PERMUTATIONS].iter().map(largest).collect();
    let judge = |(k, &value): (usize, &f64)| {
        let own = departure(k, value, slack[k]);
        let as_far = largest.iter().filter(|&&other| other >= own * (1.0 - 1e-9)).count();
        (as_far + 1) as f64 / sets.len() as f64
    };
    data.iter().enumerate().map(judge).collect()
}

#[cfg(test)]
mod tests {
    use super::super::cohort::Cohort;
    use super::*;

    /// Heavy tails and many ties, with one run for each cell.
    #[test]
    fn the_level_holds_over_all_statistics_together() {
        let rejects = |seed: u64| {
            let mut random = Stream::new(seed);
            let values = (0..6 * 24).map(|_| (0.3 / random.uniform()).floor()).collect();
            let (times, floors) = (vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], vec![0.0; 6]);
            let table =
                Table::new(&[Cohort { condition: String::new(), times, floors, cells: 12, runs: 12, values }], 6);
            let data = table.evaluate(|_, cell| cell);
            test(&table, &data, &vec![0.0; data.len()], !seed).iter().any(|&chance| chance <= 0.2)
        };
        let count = (0..300).filter(|&seed| rejects(seed)).count();
        assert!((39..=81).contains(&count), "{count} of 300");
    }
}
