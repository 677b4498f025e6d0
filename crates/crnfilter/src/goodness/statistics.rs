//! The statistics of a data set, as functions of sums over its cells.
//!
//! Each cell, measured or simulated, is reduced once to a few terms. Any choice of cells is then a data set whose
//! statistics cost one addition for each term. A deviation is a value less the mean, at that time, of all cells and runs
//! of the design, which treats the two alike.

use super::cohort::Cohort;

/// The distances, in rows, at which the autocorrelation is taken.
const LAGS: [usize; 6] = [1, 2, 4, 8, 16, 32];
/// The fewest cells whose differences are judged, and the fewest pairs of values for any other statistic.
const FEWEST: f64 = 5.0;
/// With more conditions than this, the mean is followed over time alone.
const MOST_CONDITIONS: usize = 12;

// The places of the sums: over values, over changes from row to row, over cells, over pairs at each lag, and over periods.
const VALUE: usize = 0;
const DEVIATION: usize = 1;
const SQUARE: usize = 2;
const CUBE: usize = 3;
const ZERO: usize = 4;
const CHANGE_SQUARE: usize = 5;
const CHANGE_CUBE: usize = 6;
const ZERO_CELL: usize = 7;
const CELL_MEAN: usize = 8;
const CELL_SQUARE: usize = 9;
const PRODUCT: usize = 10;
const PERIOD: usize = PRODUCT + LAGS.len();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Statistic {
    Zeros,
    ZeroCells,
    Mean,
    /// The mean in one of the periods.
    Course(usize),
    Spread,
    Skewness,
    BetweenCells,
    Changes,
    SkewnessOfChanges,
    /// At this lag.
    Autocorrelation(usize),
}

/// A stretch of time in one condition.
pub(super) struct Period {
    pub condition: String,
    pub first: f64,
    pub last: f64,
}

/// The terms of the members of a cohort.
pub(super) struct Terms {
    pub cells: usize,
    pub runs: usize,
    /// The sums that they add to.
    places: Vec<usize>,
    /// For each member, a term for each place.
    values: Vec<f64>,
}

/// The terms of one observation in all cohorts.
pub(super) struct Table {
    pub cohorts: Vec<Terms>,
    pub periods: Vec<Period>,
    pub statistics: Vec<Statistic>,
    /// How many terms of a data set each sum has.
    counts: Vec<f64>,
    /// The mean of the cells and runs in each period, if each is one time of one design with enough cells. A data set then
    /// has means of its own to take its sd about.
    pub centres: Option<Vec<f64>>,
}

impl Table {
    /// The times of each condition are cut into at most so many periods.
    pub(super) fn new(cohorts: &[Cohort], periods: usize) -> Self {
        let periods = self::periods(cohorts, periods);
        let mut counts = vec![0.0; PERIOD + periods.len()];
        let (mut centres, mut times) = (vec![0.0; periods.len()], 0);
        for cohort in cohorts {
            for (index, &time) in cohort.times.iter().enumerate() {
                centres[period_of(&periods, cohort, time)] =
                    cohort.at(index).iter().sum::<f64>() / cohort.members() as f64;
                times += 1;
            }
        }
        let has_own_means = times == periods.len() && cohorts.iter().all(|cohort| cohort.cells as f64 >= FEWEST);
        let cohorts = cohorts.iter().map(|cohort| Terms::new(cohort, &periods, &mut counts)).collect();

        let mut statistics = vec![Statistic::Zeros];
        statistics.extend((counts[ZERO_CELL] >= FEWEST).then_some(Statistic::ZeroCells));
        statistics.push(Statistic::Mean);
        statistics.extend((0..periods.len()).filter(|_| periods.len() > 1).map(Statistic::Course));
        let has = |place: usize| counts[place] >= FEWEST;
        statistics.extend([Statistic::Spread, Statistic::Skewness].into_iter().filter(|_| has(VALUE)));
        statistics.extend(has(CELL_MEAN).then_some(Statistic::BetweenCells));
        statistics
            .extend([Statistic::Changes, Statistic::SkewnessOfChanges].into_iter().filter(|_| has(CHANGE_SQUARE)));
        // A lag that few of the values reach would be mostly noise.
        let lags = LAGS.iter().zip(PRODUCT..).filter(|&(_, place)| has(place) && 4.0 * counts[place] >= counts[VALUE]);
        statistics.extend(lags.map(|(&lag, _)| Statistic::Autocorrelation(lag)));
        Self { cohorts, periods, statistics, counts, centres: has_own_means.then_some(centres) }
    }

    /// Each statistic of the data set whose cells `pick` gives, one after another for each cohort.
    pub(super) fn evaluate(&self, mut pick: impl FnMut(usize, usize) -> usize) -> Vec<f64> {
        let (mut sums, mut own) = (vec![0.0; self.counts.len()], Vec::new());
        for (index, terms) in self.cohorts.iter().enumerate() {
            let width = terms.places.len();
            own.clear();
            own.resize(width, 0.0);
            for cell in 0..terms.cells {
                let member = &terms.values[pick(index, cell) * width..][..width];
                own.iter_mut().zip(member).for_each(|(sum, term)| *sum += term);
            }
            terms.places.iter().zip(&own).for_each(|(&place, sum)| sums[place] += sum);
        }
        let mean = |place: usize| sums[place] / self.counts[place];
        let shift = mean(DEVIATION);
        // What is left of equal values after rounding counts as no variance.
        let less = |bias: f64| Some(mean(SQUARE) - bias).filter(|&left| left > 1e-12 * mean(SQUARE)).unwrap_or(0.0);
        let variance = less(shift * shift);
        let own_variance = self.centres.as_ref().map_or(variance, |centres| {
            let bias = |(centre, place): (&f64, usize)| self.counts[place] * (mean(place) - centre).powi(2);
            less(centres.iter().zip(PERIOD..).map(bias).sum::<f64>() / self.counts[VALUE])
        });
        let ratio = |above: f64, below: f64| if below > 0.0 { above / below } else { 0.0 };
        let value = |statistic: &Statistic| match *statistic {
            Statistic::Zeros => mean(ZERO),
            Statistic::ZeroCells => mean(ZERO_CELL),
            Statistic::Mean => mean(VALUE),
            Statistic::Course(period) => mean(PERIOD + period),
            Statistic::Spread => own_variance.sqrt(),
            Statistic::Skewness => {
                ratio(mean(CUBE) - shift * (3.0 * variance + shift * shift), variance * variance.sqrt())
            }
            Statistic::BetweenCells => (mean(CELL_SQUARE) - mean(CELL_MEAN) * mean(CELL_MEAN)).max(0.0).sqrt(),
            Statistic::Changes => mean(CHANGE_SQUARE).sqrt(),
            Statistic::SkewnessOfChanges => ratio(mean(CHANGE_CUBE), mean(CHANGE_SQUARE) * mean(CHANGE_SQUARE).sqrt()),
            Statistic::Autocorrelation(lag) => {
                ratio(mean(PRODUCT + lag.ilog2() as usize) - shift * shift, variance).clamp(-1.0, 1.0)
            }
        };
        self.statistics.iter().map(value).collect()
    }
}

/// The terms of one cohort while they are summed over time.
struct Sums<'a> {
    by_place: Vec<Vec<f64>>,
    counts: &'a mut [f64],
    cells: usize,
}

impl Sums<'_> {
    /// Adds a term for each member, from its entries in `a` and `b`.
    fn add(&mut self, place: usize, a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) {
        self.by_place[place].resize(a.len(), 0.0);
        self.by_place[place].iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (&a, &b))| *sum += term(a, b));
        self.counts[place] += self.cells as f64;
    }
}

impl Terms {
    /// Also adds to `counts` the number of terms that the cells have.
    fn new(cohort: &Cohort, periods: &[Period], counts: &mut [f64]) -> Self {
        let (members, length) = (cohort.members(), cohort.times.len());
        let mut deviations = cohort.values.clone();
        for row in deviations.chunks_mut(members) {
            let mean = row.iter().sum::<f64>() / members as f64;
            row.iter_mut().for_each(|value| *value -= mean);
        }
        let deviation = |time: usize| &deviations[time * members..][..members];

        let mut sums = Sums { by_place: vec![Vec::new(); counts.len()], counts, cells: cohort.cells };
        let (mut cell_means, mut zero_cells) = (vec![0.0; members], vec![1.0; members]);
        for (index, (&time, &floor)) in cohort.times.iter().zip(&cohort.floors).enumerate() {
            let (values, now) = (cohort.at(index), deviation(index));
            let is_zero = |value: f64| f64::from(value == 0.0 || value <= floor);
            sums.add(VALUE, values, now, |value, _| value);
            sums.add(PERIOD + period_of(periods, cohort, time), values, now, |value, _| value);
            sums.add(ZERO, values, now, |value, _| is_zero(value));
            sums.add(DEVIATION, now, now, |a, _| a);
            sums.add(SQUARE, now, now, |a, b| a * b);
            sums.add(CUBE, now, now, |a, b| a * b * b);
            if index > 0 {
                sums.add(CHANGE_SQUARE, now, deviation(index - 1), |a, b| (a - b) * (a - b));
                sums.add(CHANGE_CUBE, now, deviation(index - 1), |a, b| (a - b) * (a - b) * (a - b));
            }
            for (&lag, place) in LAGS.iter().zip(PRODUCT..).filter(|(lag, _)| **lag <= index) {
                sums.add(place, now, deviation(index - lag), |a, b| a * b);
            }
            cell_means.iter_mut().zip(now).for_each(|(mean, deviation)| *mean += deviation / length as f64);
            zero_cells.iter_mut().zip(values).for_each(|(all, &value)| *all *= is_zero(value));
        }
        if length > 1 {
            sums.add(ZERO_CELL, &zero_cells, &zero_cells, |all, _| all);
            sums.add(CELL_MEAN, &cell_means, &cell_means, |a, _| a);
            sums.add(CELL_SQUARE, &cell_means, &cell_means, |a, b| a * b);
        }
        let sums = sums.by_place;
        let places: Vec<usize> = (0..sums.len()).filter(|&place| !sums[place].is_empty()).collect();
        let of_member = |member: usize| places.iter().map(|&place| &sums[place]).map(move |sums| sums[member]);
        let values = (0..members).flat_map(of_member).collect();
        Self { cells: cohort.cells, runs: cohort.runs, places, values }
    }
}

fn period_of(periods: &[Period], cohort: &Cohort, time: f64) -> usize {
    let is_own = |period: &Period| period.condition.is_empty() || period.condition == cohort.condition;
    periods.iter().position(|period| is_own(period) && time <= period.last).expect("the periods cover every time")
}

/// For each condition, its times in at most `most` stretches that have about as many.
fn periods(cohorts: &[Cohort], most: usize) -> Vec<Period> {
    let mut conditions: Vec<&str> = Vec::new();
    for cohort in cohorts {
        if conditions.len() <= MOST_CONDITIONS && !conditions.contains(&cohort.condition.as_str()) {
            conditions.push(&cohort.condition);
        }
    }
    if !(2..=MOST_CONDITIONS).contains(&conditions.len()) || conditions.contains(&"") {
        conditions = vec![""];
    }
    let of_condition = |condition: &str| {
        let own = cohorts.iter().filter(|cohort| condition.is_empty() || cohort.condition == condition);
        let mut times: Vec<f64> = own.flat_map(|cohort| cohort.times.iter().copied()).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let (count, parts) = (times.len(), most.min(times.len()));
        let period = |k: usize| Period {
            condition: condition.into(),
            first: times[k * count / parts],
            last: times[(k + 1) * count / parts - 1],
        };
        (0..parts).map(period).collect::<Vec<_>>()
    };
    conditions.into_iter().flat_map(of_condition).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_that_share_their_times_have_their_own_sd_wherever_the_simulations_lie() {
        let at = |time: f64, simulated: f64| Cohort {
            condition: String::new(),
            times: vec![time],
            floors: vec![f64::NEG_INFINITY],
            cells: 5,
            runs: 5,
            values: [1.0, 2.0, 3.0, 4.0, 5.0].into_iter().chain([simulated; 5]).collect(),
        };
        let table = Table::new(&[at(1.0, 3.0), at(2.0, 100.0)], 16);
        let spread = table.statistics.iter().position(|&statistic| statistic == Statistic::Spread).unwrap();
        assert!((table.evaluate(|_, cell| cell)[spread] - 2_f64.sqrt()).abs() < 1e-9);
        assert!(Table::new(&[at(1.0, 3.0), at(2.0, 100.0)], 1).centres.is_none());
    }

    #[test]
    fn the_statistics_of_one_record_are_those_of_a_textbook() {
        // The run mirrors the cell, so that the deviations are the values themselves.
        let series = [4.0, 0.0, -1.0, 0.0, -2.0, -1.0];
        let values = series.iter().flat_map(|&value| [value, -value]).collect();
        let (times, floors) = (vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], vec![f64::NEG_INFINITY; 6]);
        let table = Table::new(&[Cohort { condition: String::new(), times, floors, cells: 1, runs: 1, values }], 2);
        let variance: f64 = 22.0 / 6.0;
        let expected = [
            (Statistic::Zeros, 1.0 / 3.0),
            (Statistic::Mean, 0.0),
            (Statistic::Course(0), 1.0),
            (Statistic::Course(1), -1.0),
            (Statistic::Spread, variance.sqrt()),
            (Statistic::Skewness, 9.0 / variance.powf(1.5)),
            (Statistic::Changes, 4.6_f64.sqrt()),
            (Statistic::SkewnessOfChanges, -14.2 / 4.6_f64.powf(1.5)),
            (Statistic::Autocorrelation(1), 0.4 / variance),
        ];
        assert_eq!(table.statistics, expected.map(|entry| entry.0));
        for (found, (statistic, value)) in table.evaluate(|_, cell| cell).into_iter().zip(expected) {
            assert!((found - value).abs() < 1e-12, "{statistic:?} is {found}");
        }
    }
}
