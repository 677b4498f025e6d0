//! The simplex search of Nelder and Mead (1965), which Folia and Rattray (2017) use for their point estimates.
//!
//! The coefficients are the classical 1, 2, 1/2 and 1/2. The one departure is that the simplex does not expand when
//! that would take it more than a bounded distance.

use crate::matrix::{along, max_norm, moved};
use crate::surface::{LONGEST_STEP, Point, Surface};

/// The length of an edge of a first simplex.
pub(crate) const EDGE: f64 = 0.5;

/// Maximises from `start` until the log-densities of the vertices are within `tolerance`, or `budget` evaluations are spent.
/// The first simplex steps from `start` along each coordinate by `edges`.
pub(crate) fn nelder_mead(surface: &dyn Surface, start: Point, edges: &[f64], tolerance: f64, budget: usize) -> Point {
    let n = start.position.len();
    if budget < n {
        return start;
    }
    let mut simplex = surface.points((0..n).map(|i| moved(&start.position, i, edges[i])).collect());
    simplex.insert(0, start);
    let mut spent = n;
    loop {
        simplex.sort_by(|a, b| b.logp.total_cmp(&a.logp));
        let (best, worst) = (&simplex[0], &simplex[n]);
        // Equal log-densities also occur on either side of a peak, so the simplex must have had time to turn.
        let settled = best.logp - worst.logp <= tolerance && spent > 3 * n;
        if settled || spent >= budget || surface.halted() {
            return simplex.swap_remove(0);
        }
        let centroid: Vec<f64> =
            (0..n).map(|j| simplex[..n].iter().map(|vertex| vertex.position[j]).sum::<f64>() / n as f64).collect();
        let away = along(&centroid, -1.0, &worst.position);
        let mut trial = |length: f64| {
            spent += 1;
            surface.point(along(&centroid, length, &away))
        };
        let reflected = trial(1.0);
        let replacement = if reflected.logp > best.logp && max_norm(&away) <= LONGEST_STEP {
            let expanded = trial(2.0);
            Some(if expanded.logp > reflected.logp { expanded } else { reflected })
        } else if reflected.logp > simplex[n - 1].logp {
            Some(reflected)
        } else if reflected.logp > worst.logp {
            Some(trial(0.5)).filter(|outside| outside.logp >= reflected.logp)
        } else {
            Some(trial(-0.5)).filter(|inside| inside.logp > worst.logp)
        };
        if let Some(vertex) = replacement {
            simplex[n] = vertex;
        } else {
            let halfway =
                |vertex: &Point| vertex.position.iter().zip(&best.position).map(|(x, b)| 0.5 * (x + b)).collect();
            let shrunk = surface.points(simplex[1..].iter().map(halfway).collect());
            simplex.splice(1.., shrunk);
            spent += n;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::surface::{Formula, ROSENBROCK};

    #[test]
    fn follows_a_curved_ridge_within_two_hundred_and_fifty_evaluations() {
        let mode = nelder_mead(&ROSENBROCK, ROSENBROCK.point(vec![-1.2, 1.0]), &[0.5; 2], 1e-12, 250);
        assert!(max_norm(&along(&mode.position, -1.0, &[1.0, 1.0])) < 1e-3, "{mode:?}");
    }

    #[test]
    fn a_first_simplex_in_a_rejected_region_is_no_obstacle() {
        let walled =
            Formula(|x| if x[0].max(x[1]) > 0.1 { f64::NEG_INFINITY } else { -(x[0] + 2.0).powi(2) - x[1] * x[1] });
        let mode = nelder_mead(&walled, walled.point(vec![0.0, 0.0]), &[0.5; 2], 1e-10, 500);
        assert!(mode.logp > -1e-6, "{mode:?}");
    }
}
