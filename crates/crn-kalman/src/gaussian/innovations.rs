//! Checks on the standardised innovations, which are independent standard normals when a Gaussian filter is right.

/// How many standard errors a statistic must stray before it is reported. Data sets have hundreds of cells.
const STRAY: f64 = 4.0;
/// Too few innovations to judge their mean, spread or correlation.
const TOO_FEW: usize = 8;
const OUTLIER: f64 = 6.0;

/// Running statistics of standardised innovations.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Innovations {
    count: usize,
    sum: f64,
    squares: f64,
    /// The sum of the products of successive innovations of one column, and their number.
    products: f64,
    pairs: usize,
    previous: Vec<Option<f64>>,
    /// The largest size of any.
    largest: f64,
}

impl Innovations {
    /// Adds the innovation of observation `column`.
    pub fn push(&mut self, column: usize, innovation: f64) {
        if self.previous.len() <= column {
            self.previous.resize(column + 1, None);
        }
        if let Some(previous) = self.previous[column].replace(innovation) {
            self.products += previous * innovation;
            self.pairs += 1;
        }
        self.count += 1;
        self.sum += innovation;
        self.squares += innovation * innovation;
        self.largest = self.largest.max(innovation.abs());
    }

    /// Adds an innovation that is known only by its mean and variance, as that of a clipped value is.
    pub fn push_uncertain(&mut self, column: usize, mean: f64, variance: f64) {
        self.push(column, mean);
        self.squares += variance;
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Their mean, which should be near 0.
    pub fn mean(&self) -> f64 {
        self.sum / self.count.max(1) as f64
    }

    /// Their standard deviation about that mean, which should be near 1.
    pub fn sd(&self) -> f64 {
        ((self.squares - self.sum * self.mean()).max(0.0) / (self.count.max(2) - 1) as f64).sqrt()
    }

    /// A sentence on what is wrong with them, if anything is. It holds no figures, so that cells can share it.
    pub fn warning(&self) -> Option<String> {
        let n = self.count as f64;
        // Both are about zero. The correlation is that of successive innovations of one column.
        let (rms, autocorrelation) = ((self.squares / n).sqrt(), self.products / self.squares);
        // The cube root of a chi-square is close to normal (Wilson and Hilferty 1931).
        let spread = 2.0 / (9.0 * n);
        let excess = ((self.squares / n).cbrt() - 1.0 + spread) / spread.sqrt();
        let fault = match self.count >= TOO_FEW {
            true if self.mean().abs() > (STRAY * self.sd().max(1.0) / n.sqrt()).max(0.2) => "are not centred on 0",
            true if excess > STRAY && rms > 1.25 => "are spread too widely",
            true if excess < -STRAY && rms < 0.8 => "are spread too narrowly",
            true if autocorrelation.abs() > (STRAY / (self.pairs as f64).sqrt()).max(0.2) => "are autocorrelated",
            _ if self.largest > OUTLIER => "include an outlier",
            _ => return None,
        };
        Some(format!(
            "the standardised innovations {fault}: the model fits these data badly, or the Gaussian approximation is poor"
        ))
    }
}
