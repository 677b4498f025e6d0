//! What a fit found for one parameter.

/// One fitted parameter. All but the name and the estimate is optional.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct FittedParameter {
    pub(super) name: String,
    pub(super) estimate: f64,
    pub(super) sd: Option<f64>,
    pub(super) interval: Option<[f64; 2]>,
    pub(super) rhat: Option<f64>,
    pub(super) ess: Option<f64>,
    pub(super) chains: Vec<Vec<f64>>,
    pub(super) profile: Option<Profile>,
}

#[derive(Clone, Debug)]
pub(super) struct Profile {
    pub values: Vec<f64>,
    pub heights: Vec<f64>,
    pub threshold: f64,
}

impl FittedParameter {
    /// A parameter with its point estimate.
    pub fn new(name: impl Into<String>, estimate: f64) -> Self {
        Self { name: name.into(), estimate, ..Self::default() }
    }

    /// Gives the posterior sd or the standard error.
    pub fn sd(mut self, sd: impl Into<Option<f64>>) -> Self {
        self.sd = sd.into();
        self
    }

    /// Gives the ends of the interval.
    pub fn interval(mut self, lower: f64, upper: f64) -> Self {
        self.interval = Some([lower, upper]);
        self
    }

    /// Gives the potential scale reduction of the chains.
    pub fn rhat(mut self, rhat: impl Into<Option<f64>>) -> Self {
        self.rhat = rhat.into();
        self
    }

    /// Gives the effective number of draws.
    pub fn ess(mut self, ess: impl Into<Option<f64>>) -> Self {
        self.ess = ess.into();
        self
    }

    /// Gives the posterior draws of each chain. Draws of different parameters at the same place belong together.
    pub fn draws(mut self, chains: Vec<Vec<f64>>) -> Self {
        self.chains = chains;
        self
    }

    /// Gives the profile: the best log-likelihood or log-posterior with the parameter held at each value, and the
    /// height at which the interval ends.
    pub fn profile(mut self, values: &[f64], heights: &[f64], threshold: f64) -> Self {
        let mut points: Vec<(f64, f64)> = values.iter().copied().zip(heights.iter().copied()).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (values, heights) = points.into_iter().unzip();
        self.profile = Some(Profile { values, heights, threshold });
        self
    }
}
