//! From a distribution and its lost mass to what the user sees.

use crn_model::{Error, ErrorKind, Estimate, JointPmf, Marginal, Monitor, Pmf, Request, Result};

use super::{Distribution, LANES};

/// The marginal distribution of a species is listed count by count, up to this many.
const WIDEST_MARGINAL: i64 = 50_000_000;

/// ln(eᵃ + eᵇ).
pub fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if low == f64::NEG_INFINITY || high == f64::INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// The L1 bound 2d / (1 + d) on a normalised distribution, from the logarithm of its lost mass d relative to the kept
/// mass.
pub fn bound_of(log_lost: f64) -> Option<f64> {
    (log_lost < f64::INFINITY).then(|| match 2.0 / (1.0 + (-log_lost).exp()) {
        0.0 if log_lost > f64::NEG_INFINITY => f64::MIN_POSITIVE,
        bound => bound,
    })
}

impl Distribution {
    /// The estimate of the first `species` entries of the state. The mass need not be normalised.
    pub fn estimate(&self, time: f64, species: usize, request: &Request) -> Result<Estimate> {
        let (lattice, mut corner) = (self.space.lattice(), self.base.clone());
        let mut corners = Vec::with_capacity(self.space.tiles() * species);
        for tile in 0..self.space.tiles() {
            self.space.corner(&self.base, self.space.key(tile), &mut corner);
            corners.extend_from_slice(&corner[..species]);
        }
        let mut estimate = Estimate::new(time, Vec::with_capacity(species));
        for i in 0..species {
            if !lattice.varies(i) {
                estimate.species.push(Marginal::exact(self.base[i] as f64));
                estimate.pmfs.extend(request.pmf.then(|| Pmf::new(self.base[i], &[1.0])));
                continue;
            }
            let pmf = self.marginal(corners.iter().skip(i).step_by(species).copied(), lattice.fast_direction()[i])?;
            estimate.species.push(pmf.marginal(request.level));
            estimate.pmfs.extend(request.pmf.then_some(pmf));
        }
        if request.joint {
            self.add_joint(&mut estimate, &request.monitor)?;
        }
        Ok(estimate)
    }

    /// The distribution of an entry that starts each tile at `corners` and changes by `step` from lane to lane.
    fn marginal(&self, corners: impl Iterator<Item = i64> + Clone, step: i64) -> Result<Pmf> {
        let across = step * (LANES as i64 - 1);
        let first = corners.clone().min().unwrap_or(0) + across.min(0);
        let span = corners.clone().max().unwrap_or(0) + across.max(0) - first;
        if span > WIDEST_MARGINAL {
            let error =
                Error::new(ErrorKind::Limit, format!("a count spreads over more than {WIDEST_MARGINAL} values"));
            return Err(error.with_help("use simulation, or the method `lna`"));
        }
        let mut weights = vec![0.0; span as usize + 1];
        for (corner, masses) in corners.zip(self.mass.chunks_exact(LANES)) {
            masses.iter().zip(0..).for_each(|(mass, lane)| weights[(corner + lane * step - first) as usize] += mass);
        }
        Ok(Pmf::new(first, &weights))
    }

    fn add_joint(&self, estimate: &mut Estimate, monitor: &Monitor) -> Result<()> {
        let (n, total) = (estimate.species.len(), self.mass.iter().sum::<f64>());
        // States that differ only in their counters are one state of the species.
        let mut merged = std::collections::BTreeMap::<Vec<i64>, f64>::new();
        self.visit(|slot, state| {
            if !monitor.is_cancelled() {
                *merged.entry(state[..n].to_vec()).or_default() += self.mass[slot] / total;
            }
        });
        monitor.advance(0)?;
        let mut joint = JointPmf::default();
        estimate.covariance = vec![0.0; n * n];
        for (state, probability) in merged {
            joint.push(&state, probability);
            let deviation = |i: usize| state[i] as f64 - estimate.species[i].mean;
            for (at, covariance) in estimate.covariance.iter_mut().enumerate() {
                *covariance += probability * deviation(at / n) * deviation(at % n);
            }
        }
        estimate.joint = Some(Box::new(joint));
        Ok(())
    }
}
