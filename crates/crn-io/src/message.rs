//! The pieces of which errors and notes are made.

use crn_model::{Error, ErrorKind};

/// An error of one kind with its advice, so that none is made without.
pub(crate) fn refusal(kind: ErrorKind, message: impl Into<String>, help: impl Into<String>) -> Error {
    Error::new(kind, message).with_help(help)
}

/// A refusal of the data.
pub(crate) fn fault(message: impl Into<String>, help: impl Into<String>) -> Error {
    refusal(ErrorKind::Data, message, help)
}

/// A refusal of what passes a limit. `excess` ends with that limit.
pub(crate) fn past_limit(excess: impl std::fmt::Display, help: impl Into<String>) -> Error {
    refusal(ErrorKind::Limit, format!("{excess}, which is the limit"), help)
}

/// Text from a file, quoted, cut short, and with nothing that a terminal would act on.
pub(crate) fn shown(text: &str) -> String {
    let mut shown = String::from("`");
    for c in text.chars().take(60) {
        if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown + if text.chars().nth(60).is_some() { "…`" } else { "`" }
}

/// The first few of a list of names.
pub(crate) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let mut names = names.into_iter();
    let first: Vec<String> = names.by_ref().take(8).map(|name| shown(name.as_ref())).collect();
    match names.count() {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A limit on bytes, which is a whole number of MiB.
pub(crate) fn amount(bytes: usize) -> String {
    if bytes >= 1 << 30 { format!("{} GiB", bytes >> 30) } else { format!("{} MiB", bytes >> 20) }
}
