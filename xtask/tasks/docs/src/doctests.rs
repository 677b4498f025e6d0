//! The documentation in the crates' sources, whose examples `cargo test` runs.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::page::Page;

pub(crate) struct Doctests(Vec<String>);

impl Doctests {
    pub(crate) fn collect() -> Result<Self> {
        let mut doctests = Self(Vec::new());
        doctests.add(&xtask::root().join("crates"))?;
        Ok(doctests)
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        if path.is_dir() {
            fs::read_dir(path)?.try_for_each(|entry| self.add(&entry?.path()))?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let source = fs::read_to_string(path)?;
            let comments =
                source.lines().map(str::trim).filter_map(|l| l.strip_prefix("//!").or(l.strip_prefix("///")));
            let blocks = Page::parse(&Vec::from_iter(comments).join("\n")).blocks;
            self.0.extend(blocks.iter().filter(|block| block.language.is_empty()).map(|block| unindented(&block.code)));
        }
        Ok(())
    }

    /// Whether the code is a run of lines from one example.
    pub(crate) fn contain(&self, code: &str) -> bool {
        let code = unindented(code);
        self.0.iter().any(|example| example.contains(&code))
    }
}

fn unindented(code: &str) -> String {
    Vec::from_iter(code.lines().map(str::trim)).join("\n")
}
