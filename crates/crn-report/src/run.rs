//! What a page says about the run that made it.

use crn_model::Parameters;

/// How the results were made. Every part is optional, and all text is shown as text, never as markup.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Run {
    pub(crate) method: Option<String>,
    pub(crate) command: Option<String>,
    pub(crate) parameters: Option<Parameters>,
    pub(crate) facts: Vec<(String, String)>,
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

impl Run {
    /// A run of which nothing is said yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the method.
    pub fn method(mut self, method: impl Into<String>) -> Self {
        self.method = Some(method.into());
        self
    }

    /// Gives the command that repeats the run.
    pub fn command(mut self, command: impl Into<String>) -> Self {
        self.command = Some(command.into());
        self
    }

    /// Gives the parameter values that were used, where they may differ from those that the model declares.
    pub fn parameters(mut self, parameters: &Parameters) -> Self {
        self.parameters = Some(parameters.clone());
        self
    }

    /// Adds a short fact to the head of the page.
    pub fn fact(mut self, label: impl Into<String>, value: impl ToString) -> Self {
        self.facts.push((label.into(), value.to_string()));
        self
    }

    /// Adds a remark on how the results were computed, which goes to the foot of the page.
    pub fn note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }

    /// Adds a reason to doubt the results, which goes above the figures.
    pub fn warning(mut self, warning: impl Into<String>) -> Self {
        self.warnings.push(warning.into());
        self
    }
}
