//! From an SBML file to the declarations of a model.

use crn_model::{ErrorKind, Model, ModelBuilder, Result};

use super::annotation::Annotation;
use super::declarations::Declarations;
use super::declare::Network;
use super::overlay::Overlay;
use super::quantities::{Quantities, Quantity};
use super::reactions::Reactions;
use super::switches::Switches;
use super::xml::{self, attribute};
use super::{events, starts};
use crate::file::too_large;
use crate::limits;
use crate::message::refusal;

/// Reads the text of an SBML file. `file` names it in messages.
pub(crate) fn read(text: &str, file: &str, overlay: &Overlay, warnings: &mut Vec<String>) -> Result<ModelBuilder> {
    let document = xml::parse(text)?;
    let declarations = Declarations::new(document.root_element(), warnings)?;
    let annotation = Annotation::of(declarations.model);
    if annotation.toml.as_ref().is_some_and(|toml| toml.len() > limits::TOML_BYTES) {
        return Err(too_large("the annotation", "TOML model", limits::TOML_BYTES));
    }
    let overlay =
        overlay.clone().with(annotation.toml.as_deref().unwrap_or_default()).with_identifiers(&annotation.names);
    let mut quantities = Quantities::new(&declarations, &overlay, warnings)?;
    starts::settle(&mut quantities, warnings)?;
    let switches = Switches::new(&quantities, events::read(&quantities, &overlay, warnings)?, warnings)?;
    quantities.find_varying(&switches.carried);
    let reactions = Reactions::new(&quantities, &overlay, warnings)?;
    quantities.report(warnings);
    if !quantities.values.values().any(|quantity| matches!(quantity, Quantity::Species(_)))
        && overlay.species.is_empty()
    {
        return Err(refusal(
            ErrorKind::Model,
            "the model has no species that reactions can change",
            "export a reaction network",
        ));
    }

    let mut builder = Model::builder();
    if let Some(name) = attribute(declarations.model, "name").or(attribute(declarations.model, "id")) {
        builder = builder.name(name);
    }
    let annotated =
        Overlay::default().with(annotation.toml.as_deref().unwrap_or_default()).with_identifiers(&annotation.names);
    builder =
        Network::new(&quantities, &reactions, &switches, &annotation.names, &annotated, warnings).declare(builder);
    let Some(toml) = annotation.toml else {
        return Ok(builder);
    };
    // An annotation extends its own file, and can name no other.
    ModelBuilder::from_toml_with_network(
        &format!("network = \"\"\n{toml}"),
        Some(&format!("the annotation of {file}")),
        |_| Ok(builder),
    )
}
