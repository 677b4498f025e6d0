//! The backward pass.
//!
//! What the later rows say about a component is the ratio of its smoothed Gaussian to its filtered one. That ratio is
//! applied, as a likelihood, to the joint Gaussian of each earlier component with where it leads. It moves the weights
//! too, so a spot that brightens later tells when the promoter came on. This is one backward sweep of expectation
//! propagation (Heskes and Zoeter 2002), and with no exact species it is the smoother of Rauch, Tung and Striebel.

use crn_kalman::gaussian::Gaussian;
use crn_linalg::{Schur, add_scaled, dot};
use crn_model::engine::Step;
use crn_model::{Error, ErrorKind, Result};

use crate::mixture::{Component, end_periods, gathered, merge, reweigh};
use crate::recursion::{MAX_STORED, Recursion};

/// The filter's components after each step.
#[derive(Default)]
pub(crate) struct History {
    pub steps: Vec<Vec<Component>>,
    stored: usize,
}

impl History {
    pub(crate) fn push(&mut self, recursion: &Recursion) -> Result<()> {
        self.steps.push(recursion.components.clone());
        self.stored += recursion.components.len() * (recursion.layout.variables + 4).pow(2);
        if self.stored > MAX_STORED {
            let error =
                Error::new(ErrorKind::Limit, "the smoother of `hybrid` would store more than 1 GiB for this cell");
            return Err(error.with_help("smooth the record in parts, or name fewer species with --exact"));
        }
        Ok(())
    }
}

/// The smoothed components before a step, from those after it.
///
/// `before` and `after` are the filter's components on the two sides, and `ended` is what the step before had reset.
pub(crate) fn step_back(
    recursion: &mut Recursion,
    (before, ended): (&[Component], &[usize]),
    step: &Step,
    after: &[Component],
    smoothed: &[Component],
) -> Result<Vec<Component>> {
    let (n, mut logs) = (recursion.layout.variables, Vec::new());
    // Each earlier component is an origin of its own, and carries a copy of its variables that stands still.
    let twice: Vec<Option<usize>> = (0..2 * n).map(|v| Some(v % n)).collect();
    let doubled =
        |(origin, each): (usize, &Component)| Component { origin, gaussian: gathered(&each.gaussian, &twice), ..*each };
    let mut sources: Vec<Component> = before.iter().enumerate().map(doubled).collect();
    end_periods(&recursion.layout, ended, &mut sources);
    let mut pairs = recursion.predicted(&sources, step, true)?;
    if !step.measurements.is_empty() {
        recursion.measurer.condition(&recursion.space, &mut pairs, step, &mut logs)?;
        reweigh(&mut pairs, &logs);
    }

    let copy: Vec<Option<usize>> = (n..2 * n).map(Some).collect();
    let mut earlier = Vec::new();
    for later in smoothed {
        let same = |each: &&Component| (each.origin, each.state) == (later.origin, later.state);
        let leads_here =
            |pair: &Component| pair.state == later.state && (step.is_row || before[pair.origin].origin == later.origin);
        let mut own: Vec<Component> = pairs.extract_if(.., |pair| leads_here(pair)).collect();
        let Some(filtered) = after.iter().find(same).filter(|_| !own.is_empty()) else { continue };
        let factors = ratio(&later.gaussian, &filtered.gaussian);
        logs.clear();
        logs.extend(
            own.iter_mut().map(|pair| factors.iter().map(|factor| factor.apply(&mut pair.gaussian)).sum::<f64>()),
        );
        reweigh(&mut own, &logs);
        earlier.extend(own.iter().map(|pair| Component {
            weight: later.weight * pair.weight,
            gaussian: gathered(&pair.gaussian, &copy),
            ..before[pair.origin]
        }));
    }
    earlier.retain(|component| component.weight > 1e-200);
    merge(&mut earlier);
    let unchanged = vec![0.0; earlier.len()];
    reweigh(&mut earlier, &unchanged);
    Ok(if earlier.is_empty() { before.to_vec() } else { earlier })
}

/// The likelihood exp(shift u − precision u² / 2), where u = direction · x − centre.
struct Factor {
    direction: Vec<f64>,
    centre: f64,
    shift: f64,
    precision: f64,
}

impl Factor {
    /// Multiplies a Gaussian by it, of whose variables it reads the first. Returns the log of the mass of the product.
    fn apply(&self, gaussian: &mut Gaussian) -> f64 {
        let n = gaussian.mean.len();
        let mut cross = vec![0.0; n];
        self.direction
            .iter()
            .zip(gaussian.covariance.chunks_exact(n))
            .for_each(|(&weight, row)| add_scaled(weight, row, &mut cross));
        let (mean, variance) =
            (dot(&self.direction, &gaussian.mean) - self.centre, dot(&self.direction, &cross).max(0.0));
        let scale = 1.0 + self.precision * variance;
        add_scaled((self.shift - self.precision * mean) / scale, &cross, &mut gaussian.mean);
        for (row, own) in gaussian.covariance.chunks_exact_mut(n).zip(&cross) {
            add_scaled(-self.precision / scale * own, &cross, row);
        }
        0.5 * ((self.shift * (2.0 * mean + self.shift * variance) - self.precision * mean * mean) / scale - scale.ln())
    }
}

/// The ratio of two Gaussians, along directions in which both have independent coordinates. Where the smoothed one is
/// the wider, no likelihood gives the ratio, and only its mean is matched.
fn ratio(smoothed: &Gaussian, filtered: &Gaussian) -> Vec<Factor> {
    let n = filtered.mean.len();
    // A variance that is rounding error beside the mean belongs to a variable that is certain.
    let is_certain = |i: usize| filtered.variance(i) <= 1e-13 * filtered.mean[i].powi(2).max(1e-3);
    let unit = |i: usize| (0..n).map(|j| if i == j { filtered.variance(i).sqrt().recip() } else { 0.0 }).collect();
    let scaled: Vec<Vec<f64>> = (0..n).filter(|&i| !is_certain(i)).map(unit).collect();
    let principal = principal_axes(&scaled, filtered).into_iter().filter(|axis| axis.0 > 1e-9);
    let white: Vec<Vec<f64>> =
        principal.map(|(variance, axis)| axis.iter().map(|entry| entry / variance.sqrt()).collect()).collect();
    let factor = |(variance, direction): (f64, Vec<f64>)| {
        let (centre, precision) = (dot(&direction, &filtered.mean), variance.clamp(1e-10, 1.0).recip() - 1.0);
        Factor { shift: (dot(&direction, &smoothed.mean) - centre) * (1.0 + precision), direction, centre, precision }
    };
    principal_axes(&white, smoothed).into_iter().map(factor).collect()
}

/// The orthonormal combinations of some directions whose coordinates are independent under a Gaussian, each with its
/// variance.
fn principal_axes(directions: &[Vec<f64>], gaussian: &Gaussian) -> Vec<(f64, Vec<f64>)> {
    let (n, k, mut schur) = (gaussian.mean.len(), directions.len(), Schur::default());
    let combined = |weights: &[f64], rows: &mut dyn Iterator<Item = &[f64]>| {
        let mut sum = vec![0.0; n];
        weights.iter().zip(rows).for_each(|(&weight, row)| add_scaled(weight, row, &mut sum));
        sum
    };
    let images: Vec<Vec<f64>> =
        directions.iter().map(|each| combined(each, &mut gaussian.covariance.chunks_exact(n))).collect();
    let mut covariance: Vec<f64> =
        images.iter().flat_map(|image| directions.iter().map(|each| dot(image, each))).collect();
    crn_linalg::symmetrise(&mut covariance, k);
    if k == 0 || !schur.factor(&covariance, k) {
        return Vec::new();
    }
    schur
        .real_parts()
        .zip(schur.vectors())
        .map(|(variance, axis)| (variance, combined(axis, &mut directions.iter().map(Vec::as_slice))))
        .collect()
}
