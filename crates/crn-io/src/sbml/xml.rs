//! XML: parsing within limits, the look-ups that reading SBML needs, and escaping.

use crn_model::{Error, ErrorKind, Result};
use roxmltree::{Document, ParsingOptions};

use crate::limits;
use crate::message::{past_limit, refusal, shown};

pub(super) type Node<'a> = roxmltree::Node<'a, 'a>;

pub(super) fn parse(text: &str) -> Result<Document<'_>> {
    let past = |limit: usize, what: &str| {
        past_limit(format!("the XML has more than {limit} {what}"), "check that this is the right file")
    };
    // The parser compares each attribute of an element with all the others.
    let attributes = |tag: &str| tag.bytes().take_while(|&byte| byte != b'>').filter(|&byte| byte == b'=').count();
    if text.split('<').any(|tag| !tag.starts_with('!') && attributes(tag) > limits::XML_ATTRIBUTES) {
        return Err(past(limits::XML_ATTRIBUTES, "attributes on one element"));
    }
    let options = ParsingOptions { nodes_limit: limits::XML_NODES as u32, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|error| match error {
        roxmltree::Error::NodesLimitReached => past(limits::XML_NODES, "nodes"),
        roxmltree::Error::DtdDetected => {
            refusal(ErrorKind::Model, "the XML has a DOCTYPE, which SBML does not use", "remove the DOCTYPE")
        }
        roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream => {
            refusal(ErrorKind::Model, "the XML ends too early", "the file is cut short: export or download it again")
                .at_line(text.lines().count())
        }
        error => {
            refusal(ErrorKind::Model, format!("the XML is malformed: {error}"), "mend it, or export the model again")
                .at_line(error.pos().row as usize)
        }
    })?;
    let mut open = Vec::new();
    for node in document.descendants().filter(|node| node.is_element()) {
        let parent = node.parent().map(|parent| parent.id());
        while open.pop_if(|id| Some(*id) != parent).is_some() {}
        open.push(node.id());
        if open.len() > limits::XML_DEPTH {
            return Err(at(node, past(limits::XML_DEPTH, "levels of nesting")));
        }
    }
    Ok(document)
}

/// Points an error at the name in an element's opening tag.
pub(super) fn at(node: Node, error: Error) -> Error {
    let (text, start) = (node.document().input_text(), node.range().start);
    let length = text[start..].find([' ', '\t', '\n', '>', '/']).unwrap_or(1);
    error.at_span(text, start..start + length)
}

/// SBML that is not valid.
pub(super) fn invalid(node: Node, message: impl Into<String>) -> Error {
    at(node, refusal(ErrorKind::Model, message, "correct the SBML; a validator will list every such fault"))
}

/// Valid SBML that cannot be simulated exactly.
pub(super) fn unsupported(node: Node, message: impl Into<String>, help: impl Into<String>) -> Error {
    at(node, refusal(ErrorKind::Model, message, help))
}

pub(super) fn tag<'a>(node: Node<'a>) -> &'a str {
    node.tag_name().name()
}

pub(super) fn elements<'a>(node: Node<'a>) -> impl DoubleEndedIterator<Item = Node<'a>> + Clone {
    node.children().filter(|child| child.is_element())
}

pub(super) fn child<'a>(node: Node<'a>, name: &str) -> Option<Node<'a>> {
    elements(node).find(|&child| tag(child) == name)
}

/// The entries of every `list` in `node`.
pub(super) fn entries<'a>(node: Node<'a>, list: &'static str) -> impl Iterator<Item = Node<'a>> + Clone {
    let lists = elements(node).filter(move |&child| tag(child) == list);
    lists.flat_map(elements).filter(|&entry| !matches!(tag(entry), "notes" | "annotation"))
}

/// The text of an element, without the comments in it.
pub(super) fn content(node: Node) -> String {
    node.children()
        .filter(|child| child.is_text())
        .filter_map(|child| child.text())
        .collect::<String>()
        .trim()
        .to_owned()
}

/// An attribute of SBML itself, as against one of the same name that a package adds.
pub(super) fn attribute<'a>(node: Node<'a>, name: &str) -> Option<&'a str> {
    let is_core = |namespace: Option<&str>| namespace.is_none() || namespace == node.tag_name().namespace();
    node.attributes()
        .find(|attribute| attribute.name() == name && is_core(attribute.namespace()))
        .map(|attribute| attribute.value().trim())
}

pub(super) fn required<'a>(node: Node<'a>, name: &str) -> Result<&'a str> {
    attribute(node, name).ok_or_else(|| invalid(node, format!("<{}> has no `{name}`", tag(node))))
}

pub(super) fn flag(node: Node, name: &str) -> Result<Option<bool>> {
    let read = |text| match text {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(invalid(node, format!("`{name}` is {}, not true or false", shown(text)))),
    };
    attribute(node, name).map(read).transpose()
}

/// A finite number. NaN is how some programs write that there is none.
pub(super) fn number(node: Node, name: &str) -> Result<Option<f64>> {
    let Some(text) = attribute(node, name) else {
        return Ok(None);
    };
    match text.parse::<f64>() {
        Ok(value) if !value.is_infinite() => Ok(Some(value).filter(|value| !value.is_nan())),
        _ => Err(invalid(node, format!("`{name}` is {}, which is not a finite number", shown(text)))),
    }
}

pub(super) fn indent(text: &str) -> String {
    text.lines().flat_map(|line| ["  ", line, "\n"]).collect()
}

/// Whether XML can hold a character as it is.
fn is_plain(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}')
}

pub(super) fn escape_text(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub(super) fn escape(text: &str) -> String {
    escape_text(&text.replace(|c| !is_plain(c), " ")).replace('"', "&quot;")
}

pub(super) fn math_element(math: &str) -> String {
    indent(&format!("<math xmlns=\"http://www.w3.org/1998/Math/MathML\">\n{}</math>", indent(math)))
}

pub(super) fn list(text: &mut String, name: &str, entries: impl IntoIterator<Item = Result<String>>) -> Result<()> {
    let entries = entries.into_iter().map(|entry| entry.map(|entry| indent(&entry))).collect::<Result<String>>()?;
    if !entries.is_empty() {
        *text += &format!("<listOf{name}>\n{entries}</listOf{name}>\n");
    }
    Ok(())
}
