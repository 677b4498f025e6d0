//! Model files: TOML, SBML, and TOML that takes its network from SBML.

use std::path::{Path, PathBuf};

use crn_model::{ErrorKind, Model, ModelBuilder, Result};

use crate::message::{refusal, shown};
use crate::sbml::{self, Overlay};
use crate::{decode, file, limits};

/// The formats in which a model is read and written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModelFormat {
    /// The model file of crnfilter.
    Toml,
    /// The Systems Biology Markup Language.
    Sbml,
}

impl ModelFormat {
    /// The format that an extension stands for: `.toml`, or `.xml` and `.sbml`. Reading goes by content instead.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "toml" => Some(Self::Toml),
            "xml" | "sbml" => Some(Self::Sbml),
            _ => None,
        }
    }

    fn of_text(text: &str) -> Self {
        if text.trim_start().starts_with('<') { Self::Sbml } else { Self::Toml }
    }
}

/// A model, and how its file was understood.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoadedModel {
    /// The model.
    pub model: Model,
    /// The format of the file.
    pub format: ModelFormat,
    /// The text of the file, decoded.
    pub text: String,
    /// The SBML file that it takes its network from.
    pub network: Option<PathBuf>,
    /// Choices that the reader had to make, and that could be wrong.
    pub warnings: Vec<String>,
}

/// Reads a TOML or SBML file, told apart by content. The path `-` is standard input.
///
/// The file that `network` names is looked for beside the model.
pub fn read_model(path: impl AsRef<Path>) -> Result<LoadedModel> {
    let path = path.as_ref();
    load(file::read_file(path, "model", limits::SBML_BYTES)?, &file::source_name(path), path.parent())
}

/// Reads the content of a TOML or SBML file. `name` stands for it in messages.
///
/// This opens no file, so it refuses a model with a `network`.
pub fn parse_model(bytes: impl Into<Vec<u8>>, name: &str) -> Result<LoadedModel> {
    let bytes = bytes.into();
    if bytes.len() > limits::SBML_BYTES {
        return Err(file::too_large(name, "model", limits::SBML_BYTES));
    }
    load(bytes, name, None)
}

fn load(bytes: Vec<u8>, name: &str, folder: Option<&Path>) -> Result<LoadedModel> {
    let (mut warnings, mut network_path) = (Vec::new(), None);
    let text = text_of(bytes).map_err(|error| error.in_file(name))?;
    let format = ModelFormat::of_text(&text);
    if format == ModelFormat::Toml && text.len() > limits::TOML_BYTES {
        return Err(file::too_large(name, "TOML model", limits::TOML_BYTES));
    }
    let builder = match format {
        ModelFormat::Sbml => sbml::read(&text, name, &Overlay::default(), &mut warnings),
        ModelFormat::Toml => ModelBuilder::from_toml_with_network(&text, Some(name), |network| {
            let folder = folder.ok_or_else(|| {
                refusal(
                    ErrorKind::Unsupported,
                    "a model that is given as text cannot name a `network` file",
                    "read it from its path",
                )
            })?;
            read_network(network_path.insert(folder.join(network)), &text, &mut warnings)
        }),
    };
    let model = builder.and_then(ModelBuilder::build).map_err(|error| error.in_file(name))?;
    Ok(LoadedModel { model, format, text, network: network_path, warnings })
}

fn read_network(path: &Path, toml: &str, warnings: &mut Vec<String>) -> Result<ModelBuilder> {
    let name = path.display().to_string();
    // Waiting on a pipe or a terminal that a file names would look like a hang.
    if path == Path::new("-") || path.exists() && !path.is_file() {
        return Err(refusal(ErrorKind::Io, format!("the network {} is not a file", shown(&name)), "name an SBML file"));
    }
    let bytes = file::read_file(path, "model", limits::SBML_BYTES)
        .map_err(|error| error.with_help("the path of `network` is taken from the folder of this file"))?;
    let text = text_of(bytes).map_err(|error| error.in_file(&name))?;
    if ModelFormat::of_text(&text) != ModelFormat::Sbml {
        return Err(refusal(
            ErrorKind::Model,
            format!("the network {} is not SBML", shown(&name)),
            "name an SBML file",
        ));
    }
    sbml::read(&text, &name, &Overlay::default().with(toml), warnings).map_err(|error| error.in_file(&name))
}

/// Decodes a file, and undoes what copying from a web page does to it. Lines keep their numbers.
fn text_of(bytes: Vec<u8>) -> Result<String> {
    let text = decode::decode(bytes, None)?.text.replace(['\u{a0}', '\u{202f}'], " ").replace('\u{200b}', "");
    let content = text.trim();
    if content.is_empty() {
        return Err(refusal(ErrorKind::Model, "the file is empty", "a model needs at least [species] and [reactions]"));
    }
    let fenced = content
        .strip_prefix("```")
        .and_then(|rest| rest.strip_suffix("```"))
        .and_then(|rest| Some(&rest[rest.find('\n')?..]));
    let content = fenced.unwrap_or(content);
    let above = "\n".repeat(text[..text.len() - text.trim_start().len()].matches('\n').count());
    // XML allows nothing above its declaration, which has done its job by now.
    let declaration = content.trim_start().strip_prefix("<?xml ").and_then(|_| content.split_once("?>"));
    Ok(match declaration {
        Some((head, rest)) if !text.starts_with("<?xml ") => above + &"\n".repeat(head.matches('\n').count()) + rest,
        _ if fenced.is_some() => above + content,
        _ => text,
    })
}
