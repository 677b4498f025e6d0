//! The particle filter of Rathinam and Yu (2021): Algorithms 1 to 3.
//!
//! The paper's V is a particle's hidden counts, w its weight, y the observed counts and c the parameters. Weights are
//! kept as logarithms, and each loop over the particles takes 32 of them at a time, in SIMD lanes.

use crn_model::Result;
use crn_model::engine::{Origin, Step};
use crn_numerics::dispatch;
use ssa::engine::{Choice, Limits, RNG_ROWS, ln};

use crate::particles::Particles;

/// Algorithm 1, the overall scheme. With no `origin` the particles go on from where they are.
///
/// A step ends at each observed jump, and also at each noisy measurement, output time and change of an input, so the
/// last stretch (lines 14 to 16) is a step like the others. `visit` sees the particles at the end of each. Resampling
/// waits until the next step begins, so that an estimate can use the weights, which hold more than the offspring do.
/// Logarithms need no rescaling (line 10).
pub(crate) fn overall_scheme<'a>(
    particles: &mut Particles,
    origin: Option<&Origin>,
    steps: impl IntoIterator<Item = Step<'a>>,
    visit: &mut dyn FnMut(&mut Particles, &Step) -> Result<()>,
) -> Result<()> {
    if let Some(origin) = origin {
        particles.draw(origin)?; // lines 2 and 3
    }
    for step in steps {
        let locate = |error| step.locate(error);
        particles.resample_if_due(); // line 9
        continuous_evolution(particles, &step).map_err(locate)?; // line 6
        particles.score_wait(&step);
        if !step.jump.is_empty() {
            jump(particles, &step).map_err(locate)?; // line 7
            particles.move_observed_counts(step.jump); // line 12
        }
        particles.weigh(&step).map_err(locate)?;
        visit(particles, &step)?;
        particles.reset_windows(&step);
    }
    Ok(())
}

/// Algorithm 2, the continuous evolution, while the observed counts stay as they are.
///
/// The loop of lines 5 to 20 is Gillespie's direct method with a time integral beside it, so it is the simulator's.
fn continuous_evolution(particles: &mut Particles, step: &Step) -> Result<()> {
    let Particles { settings, parameters, request, population, dynamics, observed_counts, .. } = particles;
    // Lines 2 and 3. A reaction is observable if it changes y. After the last row nothing is watched, and none is.
    let (reactions, y) =
        if step.watched { (&mut dynamics[1], &observed_counts[..]) } else { (&mut dynamics[0], &[][..]) };
    // Line 7. With y and c fixed, each propensity a_j(V, y, c) is a function of V.
    reactions.bind(parameters, step.held, y);
    // Lines 10 to 15 fire the unobservable reactions. Lines 9 and 18 take the integral of the others from log w.
    request.monitor.advance(0)?;
    population.advance(reactions, step, Limits::new(settings.max_events, &request.monitor))
}

/// Algorithm 3, the jump: each particle fires a reaction that explains the observed change.
///
/// The paper picks uniformly among several (equations 15 and 16), which kills each particle that cannot fire its pick.
/// Here the pick is in proportion to the propensities, and the weight gains their sum. That has the same mean but for
/// the paper's factor 1/|O_k|, so the mean weight estimates the likelihood itself.
fn jump(particles: &mut Particles, step: &Step) -> Result<()> {
    let Particles { settings, population, dynamics, weights, .. } = particles;
    let scratch = &mut Vec::new();
    let explanations = Choice::new(&dynamics[1], step.jump, scratch); // lines 4 and 5
    let mut explanations = explanations.ok_or_else(|| step.impossible_jump(&settings.model))?;
    dispatch!(population.level(), simd => {
        for (block, len) in population.blocks_mut() {
            let lambda = explanations.propensities(simd, block, len)?; // lines 6 to 8
            explanations.fire(simd, block, &lambda); // lines 9 to 15
            let log_w = &mut block[RNG_ROWS + weights.column];
            for (v, &lambda) in lambda.iter().enumerate() {
                log_w.set(v, log_w.get(simd, v) + ln(simd, lambda)); // line 16
            }
        }
        Ok(())
    })
}
