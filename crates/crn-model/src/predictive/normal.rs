//! The standard normal distribution.

use std::f64::consts::SQRT_2;
use std::sync::LazyLock;

use crate::counting::LOG_ROOT_TWO_PI;

/// Beyond this, a tail is under 1e-17.
const REACH: f64 = 8.5;
const NODES_A_UNIT: f64 = 64.0;
const NODES: usize = (2.0 * REACH * NODES_A_UNIT) as usize + 1;

/// The quantile function of the standard normal distribution.
pub fn normal_quantile(p: f64) -> f64 {
    -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p)
}

/// The distribution function and the density at each node. Looking them up is several times as quick as `erfc` and `exp`.
pub(super) struct Table([[f64; 2]; NODES]);

impl Table {
    pub(super) fn get() -> &'static Self {
        static TABLE: LazyLock<Table> = LazyLock::new(|| {
            Table(std::array::from_fn(|node| match node as f64 / NODES_A_UNIT - REACH {
                z if z.abs() == REACH => [f64::from(z > 0.0), 0.0],
                z => [0.5 * libm::erfc(-z / SQRT_2), (-0.5 * z * z - LOG_ROOT_TWO_PI).exp()],
            }))
        });
        &TABLE
    }

    /// The distribution function to 1e-12, the density to 1e-7 and its derivative, by Taylor series about the nearest node.
    #[inline]
    pub(super) fn at(&self, z: f64) -> [f64; 3] {
        let z = z.clamp(-REACH, REACH);
        let node = ((z + REACH) * NODES_A_UNIT + 0.5) as u32;
        let ([at_most, density], near) = (self.0[node as usize], f64::from(node) / NODES_A_UNIT - REACH);
        let (d, hermite) = (z - near, [near, near * near - 1.0, near * (near * near - 3.0)]);
        let mean_density = 1.0 - d * (0.5 * hermite[0] - d * (1.0 / 6.0) * (hermite[1] - 0.25 * d * hermite[2]));
        let own = density * (1.0 - d * (hermite[0] - 0.5 * d * hermite[1]));
        [at_most + density * d * mean_density, own, -z * own]
    }
}
