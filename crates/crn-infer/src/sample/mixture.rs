//! A mixture of Student distributions that approximates the posterior.

use crate::ellipsoid::Ellipsoid;
use crate::random::Stream;

/// Degrees of freedom, an even number. The tails must be heavier than the posterior's, or a chain that gets there stays
/// for long.
const FREEDOM: usize = 6;

#[derive(Clone)]
pub(super) struct Component {
    pub(super) centre: Vec<f64>,
    pub(super) shape: Ellipsoid,
    pub(super) weight: f64,
    /// The kernel of the centre.
    spread: f64,
}

impl Component {
    pub(super) fn new(weight: f64, centre: Vec<f64>, shape: Ellipsoid) -> Self {
        Self { spread: (2.0 * shape.log_volume() / f64::from(power(centre.len()))).exp(), weight, centre, shape }
    }

    /// The density at a squared Mahalanobis distance is the root of this, to minus the [`power`]. Ratios of it stay in
    /// range, so the components can be compared without logarithms.
    pub(super) fn kernel(&self, distance_squared: f64) -> f64 {
        self.spread + self.spread / FREEDOM as f64 * distance_squared
    }
}

/// How fast the tails of a distribution in so many dimensions fall.
pub(super) fn power(size: usize) -> i32 {
    (FREEDOM + size) as i32
}

#[derive(Clone)]
pub(super) struct Mixture {
    pub(super) components: Vec<Component>,
    /// The single normal distribution with the moments of the whole.
    pub(super) overall: Component,
}

impl Mixture {
    /// Equal parts around the given modes, of which there is at least one.
    pub(super) fn around(modes: &[(Vec<f64>, Ellipsoid)]) -> Self {
        let part = |(centre, shape): &(Vec<f64>, Ellipsoid)| {
            Component::new(1.0 / modes.len() as f64, centre.clone(), shape.clone())
        };
        Self { components: modes.iter().map(part).collect(), overall: part(&modes[0]) }
    }

    /// Adds a wide component that lets chains into, and back from, places that the fit has not seen.
    pub(super) fn with_defensive_component(mut self) -> Self {
        const SHARE: f64 = 0.06;
        let widening = 1.0 + 2.5 / (self.overall.centre.len() as f64).sqrt();
        // Evening the weights out favours the outlying components, where too little proposal costs most.
        let total: f64 = self.components.iter().map(|component| component.weight.sqrt()).sum();
        self.components
            .iter_mut()
            .for_each(|component| component.weight = (1.0 - SHARE) * component.weight.sqrt() / total);
        let shape = self.overall.shape.resized(|length| widening * length);
        self.components.push(Component::new(SHARE, self.overall.centre.clone(), shape));
        self
    }

    /// Keeps a share for each of several modes. A warm-up that has seldom visited one would otherwise lose it for good.
    pub(super) fn with_modes(mut self, modes: &[(Vec<f64>, Ellipsoid)]) -> Self {
        const SHARE: f64 = 0.3;
        if modes.len() > 1 {
            self.components.iter_mut().for_each(|component| component.weight *= 1.0 - SHARE);
            let kept = Self::around(modes).components.into_iter();
            self.components.extend(kept.map(|component| Component { weight: SHARE * component.weight, ..component }));
        }
        self
    }

    /// The log-density up to a constant. `shares` gets each component's part in it.
    pub(super) fn log_density(&self, point: &[f64], shares: &mut Vec<f64>) -> f64 {
        let (power, distance) = (power(point.len()), |one: &Component| one.shape.distance_squared(&one.centre, point));
        shares.clear();
        shares.extend(self.components.iter().map(|component| component.kernel(distance(component))));
        let least = shares.iter().copied().fold(f64::INFINITY, f64::min);
        for (share, component) in shares.iter_mut().zip(&self.components) {
            *share = component.weight * (least / *share).sqrt().powi(power);
        }
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        total.ln() - 0.5 * f64::from(power) * least.ln()
    }

    pub(super) fn draw(&self, point: &mut [f64], stream: &mut Stream) {
        let component = &self.components[pick(self.components.iter().map(|component| component.weight), stream)];
        // Each two degrees of freedom are an exponential variate.
        let chi_squared = -2.0 * (0..FREEDOM / 2).map(|_| 1.0 - stream.uniform()).product::<f64>().ln();
        point.copy_from_slice(&component.centre);
        component.shape.displace(point, stream.normals((FREEDOM as f64 / chi_squared).sqrt()));
    }
}

/// An index drawn with the given probabilities, which sum to 1.
pub(super) fn pick(mut probabilities: impl ExactSizeIterator<Item = f64>, stream: &mut Stream) -> usize {
    let (last, mut left) = (probabilities.len() - 1, stream.uniform());
    let reached = probabilities.position(|probability| {
        left -= probability;
        left < 0.0
    });
    reached.unwrap_or(last)
}
