//! The simplex search of Nelder and Mead (1965), which Folia and Rattray (2017) use for their point estimates.
//!
//! The coefficients are the classical 1, 2, 1/2 and 1/2. The one departure is that the simplex does not expand when
//! that would take it more than a bounded distance.

use super::LONGEST_STEP;
use crate::matrix::{along, max_norm};
use crate::surface::{Point, Surface};

/// Climbs from `start` until the heights of the vertices are within `tolerance`, or `budget` evaluations are spent.
/// The first simplex steps from `start` along each coordinate by `edges`.
pub(crate) fn nelder_mead(surface: &dyn Surface, start: Point, edges: &[f64], tolerance: f64, budget: usize) -> Point {
    let n = start.position.len();
    if budget < n {
        return start;
    }
    let corner = |i: usize| start.position.iter().enumerate().map(|(j, x)| x + edges[i] * f64::from(i == j)).collect();
    let mut simplex = points(surface, (0..n).map(corner).collect());
    simplex.insert(0, start);
    let mut spent = n;
    loop {
        simplex.sort_by(|a, b| b.height.total_cmp(&a.height));
        let (best, worst) = (&simplex[0], &simplex[n]);
        // Equal heights also occur on either side of a peak, so the simplex must have had time to turn.
        let settled = best.height - worst.height <= tolerance && spent > 3 * n;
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
        let replacement = if reflected.height > best.height && max_norm(&away) <= LONGEST_STEP {
            let expanded = trial(2.0);
            Some(if expanded.height > reflected.height { expanded } else { reflected })
        } else if reflected.height > simplex[n - 1].height {
            Some(reflected)
        } else if reflected.height > worst.height {
            Some(trial(0.5)).filter(|outside| outside.height >= reflected.height)
        } else {
            Some(trial(-0.5)).filter(|inside| inside.height > worst.height)
        };
        if let Some(vertex) = replacement {
            simplex[n] = vertex;
        } else {
            let halfway =
                |vertex: &Point| vertex.position.iter().zip(&best.position).map(|(x, b)| 0.5 * (x + b)).collect();
            let shrunk = points(surface, simplex[1..].iter().map(halfway).collect());
            simplex.splice(1.., shrunk);
            spent += n;
        }
    }
}

fn points(surface: &dyn Surface, positions: Vec<Vec<f64>>) -> Vec<Point> {
    surface
        .heights(&positions)
        .into_iter()
        .zip(positions)
        .map(|(height, position)| Point { position, height })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::surface::{Formula, ROSENBROCK};

    #[test]
    fn follows_a_curved_ridge_within_two_hundred_and_fifty_evaluations() {
        let top = nelder_mead(&ROSENBROCK, ROSENBROCK.point(vec![-1.2, 1.0]), &[0.5; 2], 1e-12, 250);
        assert!(max_norm(&along(&top.position, -1.0, &[1.0, 1.0])) < 1e-3, "{top:?}");
    }

    #[test]
    fn a_first_simplex_in_rejected_ground_is_no_obstacle() {
        let walled =
            Formula(|x| if x[0].max(x[1]) > 0.1 { f64::NEG_INFINITY } else { -(x[0] + 2.0).powi(2) - x[1] * x[1] });
        let top = nelder_mead(&walled, walled.point(vec![0.0, 0.0]), &[0.5; 2], 1e-10, 500);
        assert!(top.height > -1e-6, "{top:?}");
    }
}
