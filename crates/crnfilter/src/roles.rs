//! The ways in which a parameter enters a model that a search or a gradient must know of.

use crn_model::engine::Node;
use crn_model::{Expr, Method, Model, Symbol};

/// Expressions read the first level of a parameter that differs between conditions.
fn as_read(model: &Model, place: usize) -> usize {
    let mut levels = model.variations().iter().map(|each| each.position..each.position + each.levels.len());
    levels.find(|levels| levels.contains(&place)).map_or(place, |levels| levels.start)
}

fn initial_values(model: &Model) -> impl Iterator<Item = &Expr> {
    model.initial().entries().iter().flat_map(|entry| entry.arguments())
}

/// All that the reactions, the interventions and the measurements evaluate, but for times.
fn after_the_start(model: &Model) -> impl Iterator<Item = &Expr> {
    let reactions = model.reactions().iter().flat_map(|each| {
        each.bursts().iter().flat_map(|burst| burst.size.arguments()).chain(each.noise()).chain([each.propensity()])
    });
    let interventions = model.interventions().iter().flat_map(|each| {
        let draws = each.draws().iter().flat_map(|draw| draw.arguments());
        draws.chain(each.set().iter().map(|entry| &entry.1)).chain(each.test())
    });
    let observations = model.observations().iter().flat_map(|each| {
        let (noise, signals) = (each.noise(), each.signal().into_iter().chain([each.response()]));
        let recording = noise.recording.iter().flat_map(|recording| recording.parts());
        signals.chain(each.lags()).chain(&noise.arguments).chain(recording)
    });
    reactions.chain(interventions).chain(observations)
}

/// Whether the parameter at `place` moves a switch or a dose.
pub(crate) fn is_time(model: &Model, place: usize) -> bool {
    let read = as_read(model, place);
    model.homogeneous().lowered_with_noise().is_ok_and(|lowered| lowered.timing_parameters().contains(&read))
}

/// Whether the likelihood has steps in the parameter at `place`: it is rounded, or is a threshold for whole counts. So
/// has the sum over the nodes of a `spread` that it sets, if the likelihood jumps in the parameter that is spread.
pub(crate) fn has_steps(model: &Model, place: usize, method: Method) -> bool {
    let sets = |spread: &Expr| spread.parameters().any(|used| used == as_read(model, place));
    let mut spread = model.variations().iter().filter(|each| each.spread.as_ref().is_some_and(sets));
    is_rounded(model, place, method) || spread.any(|each| may_jump(model, each.position, method))
}

/// Whether one cell's likelihood can jump as the parameter at `place` changes.
pub(crate) fn may_jump(model: &Model, place: usize, method: Method) -> bool {
    is_time(model, place) || is_rounded(model, place, method)
}

fn is_rounded(model: &Model, place: usize, method: Method) -> bool {
    let (parameter, counts) = (Symbol::Parameter(as_read(model, place)), method == Method::Ffsp);
    let jumps = |expr: &Expr| {
        // For each node, whether it reads the parameter, and whether it reads a species.
        let mut reads = Vec::<[bool; 2]>::new();
        expr.nodes().iter().any(|&node| {
            let own = [node == Node::Symbol(parameter), matches!(node, Node::Symbol(Symbol::Species(_)))];
            let [is_read, has_species] = [0, 1].map(|k| own[k] || node.operands().any(|operand| reads[operand][k]));
            reads.push([is_read, has_species]);
            match node {
                Node::Unary(operation, _) => is_read && operation.is_rounding(),
                Node::Binary(operation, ..) => is_read && operation.is_comparison() && has_species && counts,
                _ => false,
            }
        })
    };
    initial_values(model).chain(after_the_start(model)).any(jumps) && !is_time(model, place)
}

/// Whether the parameter at `place` is in an initial value, and nowhere else.
pub(crate) fn is_initial(model: &Model, place: usize) -> bool {
    let uses = |expr: &Expr| expr.uses(Symbol::Parameter(place));
    initial_values(model).any(uses) && !after_the_start(model).any(uses)
}
