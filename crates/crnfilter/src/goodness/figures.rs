//! What a report shows of the checks.

use crn_report::checks::{Course, Envelope, Observed, OneRecord, Sample, StatisticRow};

use super::advice::{Finding, failures};
use super::cohort::Cohort;
use super::permutation::simulated_ranges;
use super::statistics::{Statistic, Table};

/// The most times at which a mean is drawn.
const MOST_TIMES: usize = 800;
/// The runs that are drawn beside a single record, at even quantiles of their size.
const DRAWN_RUNS: usize = 8;
/// The fewest cells whose means get a histogram.
const FEWEST_CELLS: usize = 10;

pub(super) fn observed(name: String, cohorts: &[Cohort], findings: &[Finding], seed: u64) -> Observed {
    let row = |finding: &Finding| {
        let checked = &finding.checked;
        let shown = [checked.data, checked.simulated, checked.lower, checked.upper].map(|value| finding.shown(value));
        StatisticRow {
            name: checked.statistic.clone(),
            shown,
            fails: checked.fails,
            is_small: finding.size <= 1.0 && !(checked.lower..=checked.upper).contains(&checked.data),
        }
    };
    let is_listed = |finding: &&Finding| finding.checked.fails || !matches!(finding.statistic, Statistic::Course(_));
    let mut autocorrelation = Envelope::default();
    for Finding { statistic, checked, .. } in findings {
        if let Statistic::Autocorrelation(lag) = *statistic {
            autocorrelation.push(lag as f64, checked.data, [checked.lower, checked.simulated, checked.upper]);
        }
    }
    let (mut values, mut cell_means) = (Sample::default(), Sample::default());
    for cohort in cohorts {
        let (length, weight) = (cohort.times.len(), cohort.cells as f64 / cohort.runs as f64);
        let add = |sample: &mut Sample, members: &[f64]| {
            sample.data.extend_from_slice(&members[..cohort.cells]);
            sample.simulated.extend(members[cohort.cells..].iter().map(|&value| [value, weight]));
        };
        (0..length).for_each(|time| add(&mut values, cohort.at(time)));
        if length > 1 {
            let mean = |member: usize| (0..length).map(|time| cohort.at(time)[member]).sum::<f64>() / length as f64;
            add(&mut cell_means, &Vec::from_iter((0..cohort.members()).map(mean)));
        }
    }
    Observed {
        name,
        failures: failures(findings),
        rows: findings.iter().filter(is_listed).map(row).collect(),
        one_record: if let [cohort @ Cohort { cells: 1, .. }] = cohorts { Some(one_record(cohort)) } else { None },
        courses: courses(cohorts, seed),
        autocorrelation,
        // Fixed cells have a histogram for each time already.
        values: Some(values).filter(|_| !cell_means.data.is_empty()).and_then(Sample::binned),
        cell_means: Some(cell_means).filter(|means| means.data.len() >= FEWEST_CELLS).and_then(Sample::binned),
    }
}

fn one_record(cohort: &Cohort) -> OneRecord {
    let series = |member: usize| (0..cohort.times.len()).map(move |time| cohort.at(time)[member]);
    let size = |member: usize| series(member).map(f64::abs).sum::<f64>();
    let slight = 0.05 * size(0);
    let quiet_share = (1..cohort.members()).filter(|&run| size(run) < slight).count() as f64 / cohort.runs as f64;
    // Runs would hide the data of a long record.
    let drawn = if cohort.times.len() <= 120 { DRAWN_RUNS } else { 0 };
    let mut by_size: Vec<(f64, usize)> = (1..cohort.members()).map(|run| (size(run), run)).collect();
    by_size.sort_by(|a, b| a.0.total_cmp(&b.0));
    let runs = (0..drawn).map(|k| series(by_size[(2 * k + 1) * cohort.runs / (2 * drawn)].1).collect()).collect();
    OneRecord { times: cohort.times.clone(), runs, quiet_share }
}

/// The mean over time in each condition.
fn courses(cohorts: &[Cohort], seed: u64) -> Vec<Course> {
    // Where each cell has times of its own, a period still holds a value of most cells.
    let longest = cohorts.iter().map(|cohort| cohort.times.len()).max().unwrap_or(1);
    let table = Table::new(cohorts, longest.clamp(24, MOST_TIMES));
    let (data, ranges) = (table.evaluate(|_, cell| cell), simulated_ranges(&table, seed));
    let mut courses = Vec::<Course>::new();
    for ((statistic, data), range) in table.statistics.iter().zip(data).zip(ranges) {
        let Statistic::Course(period) = *statistic else { continue };
        let period = &table.periods[period];
        if courses.last().is_none_or(|course| course.condition != period.condition) {
            courses.push(Course { condition: period.condition.clone(), means: Envelope::default() });
        }
        let last = courses.len() - 1;
        courses[last].means.push(0.5 * (period.first + period.last), data, range);
    }
    courses
}
