//! The particle filter of Rathinam and Yu (2021): Algorithms 1 to 3.
//!
//! The paper's V is a particle's hidden counts, w its weight, y the observed counts and c the parameters. Weights are
//! kept as logarithms, and each loop over the particles takes 32 of them at a time, in SIMD lanes.

use crn_model::Result;
use crn_model::engine::{Schedule, Step};
use crn_numerics::dispatch;
use ssa::engine::{Choice, Limits, RNG_ROWS, choose_singly, ln, next_cut};

use crate::particles::Particles;

/// Algorithm 1, the overall scheme. With no `schedule` the particles go on from where they are.
///
/// A step ends at each observed jump, and also at each noisy measurement, output time and change of an input, so the
/// last stretch (lines 14 to 16) is a step like the others. `visit` sees the particles at the end of each. Resampling
/// waits until the next step begins, so that an estimate can use the weights, which hold more than the offspring do.
/// Logarithms need no rescaling (line 10).
pub(crate) fn overall_scheme<'a>(
    particles: &mut Particles,
    schedule: Option<&Schedule>,
    steps: impl IntoIterator<Item = Step<'a>>,
    visit: &mut dyn FnMut(&mut Particles, &Step) -> Result<()>,
) -> Result<()> {
    if let Some(schedule) = schedule {
        particles.draw(&schedule.origin)?; // lines 2 and 3
    }
    for (index, step) in steps.into_iter().enumerate() {
        let cut = || schedule.map_or(step.time, |schedule| next_cut(schedule, index));
        let locate = |error| step.locate(error);
        particles.resample_if_due(); // line 9
        continuous_evolution(particles, &step, &cut).map_err(locate)?; // line 6
        particles.score_wait(&step);
        if !step.jump.is_empty() {
            jump(particles, &step).map_err(locate)?; // line 7
            particles.move_observed_counts(step.jump); // line 12
        }
        particles.intervene(&step).map_err(locate)?;
        particles.weigh(&step).map_err(locate)?;
        visit(particles, &step)?;
        particles.reset_windows(&step);
    }
    Ok(())
}

/// Algorithm 2, the continuous evolution, while the observed counts stay as they are.
///
/// The loop of lines 5 to 20 is Gillespie's direct method with a time integral beside it, so it is the simulator's.
/// With a step size it is taken in leaps, which must know the `next_cut` that one of them ends at.
fn continuous_evolution(particles: &mut Particles, step: &Step, next_cut: &dyn Fn() -> f64) -> Result<()> {
    let Particles { settings, parameters, request, population, dynamics, observed_counts, .. } = particles;
    // Lines 2 and 3. A reaction is observable if it changes y. After the last row nothing is watched, and none is.
    let (reactions, y) =
        if step.watched { (&mut dynamics[1], &observed_counts[..]) } else { (&mut dynamics[0], &[][..]) };
    // Line 7. With y and c fixed, each propensity a_j(V, y, c) is a function of V.
    reactions.enter(parameters, step, y, next_cut);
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
    let Particles { population, dynamics, weights, .. } = particles;
    let scratch = &mut Vec::new();
    // Lines 4 and 5.
    let Some(mut explanations) = Choice::new(&dynamics[1], step, scratch) else {
        return population.blocks_mut().try_for_each(|(block, len)| choose_singly(&dynamics[1], step, block, len));
    };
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
