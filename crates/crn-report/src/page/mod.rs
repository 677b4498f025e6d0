//! The frame of an HTML report. Every method here escapes the text that it is given.

mod model;
mod picker;
mod table;

use crn_model::Model;

use crate::Run;
use crate::engine::text::{Escaped, counted};
use crate::engine::{Figure, put};
pub(crate) use picker::{Entry, Picker};
pub(crate) use table::{Field, Table};

/// The most items of a list of warnings or notes that are shown.
const LONGEST_LIST: usize = 30;

/// A stretch of a page.
#[derive(Clone, Debug, Default)]
pub(crate) struct Html(String);

/// Short facts, each with its label.
pub(crate) type Facts = Vec<(&'static str, String)>;

impl Html {
    pub(crate) fn heading(&mut self, text: &str) {
        put!(self.0, "<h3>{}</h3>\n", Escaped(text));
    }

    pub(crate) fn paragraph(&mut self, text: &str) {
        put!(self.0, "<p>{}</p>\n", Escaped(text));
    }

    /// A finding with a short label that is green, amber, or grey where nothing can be said.
    pub(crate) fn verdict(&mut self, good: Option<bool>, label: &str, text: &str) {
        let class = good.map_or("", |good| if good { "good" } else { "doubt" });
        put!(self.0, "<p><span class=\"verdict {class}\">{}</span> {}</p>\n", Escaped(label), prose(text));
    }

    /// Adds a figure, unless it is empty.
    pub(crate) fn figure(&mut self, figure: &Figure, caption: &str) {
        if !figure.is_empty() {
            put!(self.0, "<figure>{}<figcaption>{}</figcaption></figure>\n", figure.svg(), Escaped(caption));
        }
    }

    pub(crate) fn facts<'a>(&mut self, facts: impl IntoIterator<Item = (&'a str, &'a str)>) {
        self.0.push_str("<dl class=\"facts\">");
        for (label, value) in facts {
            put!(self.0, "<div><dt>{}</dt><dd>{}</dd></div>", Escaped(label), Escaped(value));
        }
        self.0.push_str("</dl>\n");
    }

    pub(crate) fn warnings(&mut self, warnings: &[String]) {
        self.list("warnings", warnings);
    }

    /// Warnings behind one line, which opens on a click.
    pub(crate) fn folded_warnings(&mut self, warnings: &[String]) {
        if !warnings.is_empty() {
            put!(self.0, "<details class=\"folded\"><summary>{}</summary>", counted(warnings.len(), "warning"));
            self.warnings(warnings);
            self.0.push_str("</details>\n");
        }
    }

    fn list(&mut self, class: &str, items: &[String]) {
        let mut seen = std::collections::HashSet::new();
        let items: Vec<&String> = items.iter().filter(|&item| seen.insert(item)).collect();
        if items.is_empty() {
            return;
        }
        put!(self.0, "<ul class=\"{class}\">");
        items.iter().take(LONGEST_LIST).for_each(|item| put!(self.0, "<li>{}</li>", prose(item)));
        if items.len() > LONGEST_LIST {
            put!(self.0, "<li>and {}</li>", counted(items.len() - LONGEST_LIST, "other"));
        }
        self.0.push_str("</ul>\n");
    }

    fn code(&mut self, text: &str) {
        put!(self.0, "<pre>{}</pre>\n", Escaped(text));
    }
}

/// The markup of a message, with what it puts between backticks set as code.
fn prose(text: &str) -> String {
    let parts = if text.matches('`').count().is_multiple_of(2) { usize::MAX } else { 1 };
    let markup =
        |(k, part)| if k % 2 == 1 { format!("<code>{}</code>", Escaped(part)) } else { Escaped(part).to_string() };
    text.splitn(parts, '`').enumerate().map(markup).collect()
}

/// A whole report.
pub(crate) struct Page<'a> {
    kind: &'static str,
    model: &'a Model,
    run: &'a Run,
    pub facts: Facts,
    pub warnings: Vec<String>,
    pub notes: Vec<String>,
    sections: Vec<(&'static str, Html)>,
}

impl<'a> Page<'a> {
    pub(crate) fn new(kind: &'static str, model: &'a Model, run: &'a Run) -> Self {
        let facts = run.method.iter().map(|method| ("Method", method.clone())).collect();
        Self { kind, model, run, facts, warnings: run.warnings.clone(), notes: run.notes.clone(), sections: Vec::new() }
    }

    /// Adds a section, unless it is empty.
    pub(crate) fn section(&mut self, title: &'static str, content: Html) {
        if !content.0.is_empty() {
            self.sections.push((title, content));
        }
    }

    fn provenance(&self) -> Html {
        let mut html = Html::default();
        self.run.command.iter().for_each(|command| html.code(command));
        html.list("notes", &self.notes);
        html.paragraph(concat!("Made with crnfilter ", env!("CARGO_PKG_VERSION"), "."));
        html
    }

    pub(crate) fn finish(mut self) -> String {
        self.section("Model", model::describe(self.model, self.run.parameters.as_ref()));
        self.section("This run", self.provenance());
        let (title, kind) = (Escaped(self.model.name().unwrap_or("Reaction network")), self.kind);
        let mut html = Html::default();
        put!(
            html.0,
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width,initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
             <link rel=\"icon\" href=\"data:,\"><title>{title} · {kind}</title>\n<style>\n{}</style></head>\n\
             <body><header><div class=\"top\"><span class=\"kind\">crnfilter · {kind}</span><nav>",
            include_str!("style.css")
        );
        let anchor = |title: &str| title.to_lowercase().replace(' ', "-");
        self.sections.iter().for_each(|(title, _)| put!(html.0, "<a href=\"#{}\">{title}</a>", anchor(title)));
        put!(html.0, "</nav></div><h1>{title}</h1>\n");
        self.model.description().iter().for_each(|description| html.paragraph(description));
        let given = self.run.facts.iter().map(|(label, value)| (label.as_str(), value.as_str()));
        let own = self.facts.iter().filter(|own| !self.run.facts.iter().any(|given| given.0 == own.0));
        html.facts(own.map(|(label, value)| (*label, value.as_str())).chain(given));
        html.warnings(&self.warnings);
        html.0.push_str("</header><main>\n");
        for (title, content) in &self.sections {
            put!(html.0, "<section id=\"{}\"><h2>{title}</h2>\n{}</section>\n", anchor(title), content.0);
        }
        put!(html.0, "</main><script>\n{}</script></body></html>\n", include_str!("script.js"));
        html.0
    }
}
