//! The section of a page that shows the model.

use crn_model::{Model, Parameters, Reaction};

use super::{Field, Html, Table};
use crate::engine::text::number;

pub(super) fn describe(model: &Model, used: Option<&Parameters>) -> Html {
    let mut reactions = Table::new(["Reaction", "Equation", "Propensity"]);
    for reaction in model.reactions() {
        let mut rate = model.format(reaction.propensity());
        for burst in reaction.bursts() {
            rate += &format!(", {} = {}", burst.name, burst.size.describe(|size| model.format(size)));
        }
        if reaction.stages() > 1 {
            rate += &format!(", in {} stages", reaction.stages());
        }
        reactions.row([Field::Text(reaction.name().into()), Field::Text(equation(model, reaction)), Field::Code(rate)]);
    }
    let declared = model.parameters();
    let mut parameters = Table::new(["Parameter", "In the model", "In this run"]);
    for (name, &value) in declared.names().iter().zip(declared.iter()) {
        let changed = used.and_then(|used| used.value(name).ok()).filter(|&used| used != value);
        let shown = |value: f64| Field::Number(number(value, 6));
        parameters.row([Field::Text(name.clone()), shown(value), changed.map_or(Field::Blank, shown)]);
    }
    let mut html = Html("<div class=\"beside\">".into());
    html.table(&reactions);
    html.table(&parameters);
    let mut interventions = Table::new(["Intervention", "When", "Effect"]);
    for intervention in model.interventions() {
        let times = intervention.times().iter().chain(intervention.test()).map(|time| model.format(time));
        let when: Vec<String> =
            times.chain(intervention.every().map(|every| format!("then every {}", model.format(every)))).collect();
        let effect = model.describe_intervention(intervention).join(", ");
        interventions.row([Field::Text(intervention.name().into()), Field::Code(when.join(", ")), Field::Code(effect)]);
    }
    if !model.interventions().is_empty() {
        html.table(&interventions);
    }
    html.0.push_str("</div><details><summary>The model file</summary>");
    html.code(&model.to_toml());
    html.0.push_str("</details>\n");
    html
}

fn equation(model: &Model, reaction: &Reaction) -> String {
    let nothing = |side: &[(usize, u32)]| if side.is_empty() { "∅" } else { "" };
    let text = reaction.equation(model.species()).replace("->", "→");
    format!("{} {text} {}", nothing(reaction.reactants()), nothing(reaction.products())).trim().to_owned()
}
