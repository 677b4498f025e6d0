//! What the Rauch-Tung-Striebel smoother needs of each step (Huang et al. 2016, eq 130 to 134).
//!
//! The paper smooths first-order networks, whose transition matrix Ψ is an exponential. For any other network, Ψ here
//! follows the mean Jacobian of the drift. Under the normal closure that makes Ψ P the covariance of the two ends.

use crn_kalman::filter::Link;
use crn_kalman::gaussian::Gaussian;
use crn_linalg::{dot, multiply, symmetrise};

use super::state::MomentState;
use crate::system::MomentSystem;

/// Fills `link` for a step from `earlier`, in the variables, to `state`. Returns whether it needed a real repair.
///
/// The smoothed covariance is valid if the step adds variance to Ψ P Ψᵀ, which a closure does not promise.
pub(super) fn fill_link(
    system: &MomentSystem,
    offsets: &[f64],
    earlier: &Gaussian,
    transition: &[f64],
    state: &mut MomentState,
    link: &mut Link,
) -> bool {
    let (coordinates, n, species) = (&system.coordinates, earlier.mean.len(), state.full.mean.len());
    let (mut cross, mut predicted, mut repaired) = (vec![0.0; n * n], state.reduced.clone(), false);
    for (at, entry) in cross.iter_mut().enumerate() {
        *entry = dot(&earlier.covariance[at / n * n..][..n], &transition[at % n * n..][..n]);
    }
    if n > 0 && !system.is_first_order {
        let mut carried = vec![0.0; n * n];
        multiply(transition, &cross, n, &mut carried);
        symmetrise(&mut carried, n);
        repaired = state.validity.repair(&mut predicted.covariance, &carried);
    }
    (link.earlier, link.predicted) = (Gaussian::zero(species), Gaussian::zero(species));
    coordinates.expand(offsets, earlier, &mut link.earlier);
    coordinates.expand(offsets, &predicted, &mut link.predicted);
    link.cross.resize(species * species, 0.0);
    coordinates.expand_matrix(&cross, &mut link.cross);
    repaired
}
