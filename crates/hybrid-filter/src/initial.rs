//! The mixture at the start.

use crn_kalman::gaussian::Gaussian;
use crn_model::Result;
use crn_model::engine::{Draw, InitialDistribution};

use crate::layout::Layout;
use crate::mixture::{Component, gathered, merge};
use crate::space::Space;

/// Initial states that are less likely than this are left out.
const LEAST: f64 = 1e-13;

/// A component for each state of the scarce species under `[species]`, with the moments of the others given that state.
pub(crate) fn declared(
    layout: &Layout,
    space: &mut Space,
    parameters: &[f64],
    inputs: &[f64],
) -> Result<Vec<Component>> {
    let initial = InitialDistribution { model: &layout.model, parameters, inputs, counts: &[] };
    let mut components = Vec::new();
    branch(layout, initial, &mut Vec::new(), 1.0, &mut |counts, drawn, weight| {
        let mut species = Gaussian::zero(counts.len());
        InitialDistribution { counts: drawn, ..initial }.moments(&mut species.mean, &mut species.covariance)?;
        let sources: Vec<Option<usize>> = (0..layout.variables).map(|v| layout.abundant.get(v).copied()).collect();
        let state: Vec<f64> =
            counts.iter().zip(&layout.is_exact).map(|(&count, &exact)| if exact { count } else { 0.0 }).collect();
        components.push(Component {
            state: space.insert(&state)?,
            origin: 0,
            weight,
            gaussian: gathered(&species, &sources),
        });
        Ok(())
    })?;
    merge(&mut components);
    Ok(components)
}

/// Takes the counts of all species, those that were drawn at random for exact ones, and their probability.
type Leaf<'a> = &'a mut dyn FnMut(&[f64], &[(usize, i64)], f64) -> Result<()>;

/// Goes on from the `counts` of the first species. An abundant species stands in by its mean.
fn branch(layout: &Layout, initial: InitialDistribution, counts: &mut Vec<f64>, weight: f64, leaf: Leaf) -> Result<()> {
    let unconditioned = InitialDistribution { counts: &[], ..initial };
    for i in counts.len()..layout.is_exact.len() {
        let draw = if layout.is_exact[i] {
            unconditioned.whole_conditional(i, counts)?
        } else {
            unconditioned.conditional(i, counts)?
        };
        if layout.is_exact[i] && !matches!(draw, Draw::Value(_)) {
            let each = |count: f64, probability: f64| {
                let drawn = [initial.counts, &[(i, count as i64)]].concat();
                counts.truncate(i);
                counts.push(count);
                branch(layout, InitialDistribution { counts: &drawn, ..initial }, counts, weight * probability, leaf)
            };
            return draw.spread(LEAST / weight, each).map(|_| ());
        }
        counts.push(draw.moments().0);
    }
    leaf(counts, initial.counts, weight)
}
