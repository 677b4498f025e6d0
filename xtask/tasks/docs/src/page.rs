//! A page of Markdown, cut into its prose and its fenced blocks.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

pub(crate) struct Block {
    pub language: String,
    pub code: String,
}

pub(crate) struct Page {
    pub prose: String,
    pub blocks: Vec<Block>,
}

impl Page {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text = fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self::parse(&text))
    }

    pub(crate) fn parse(text: &str) -> Self {
        let mut page = Self { prose: String::new(), blocks: Vec::new() };
        let mut lines = text.lines();
        while let Some(line) = lines.next() {
            if let Some(language) = line.trim_start().strip_prefix("```") {
                let code: Vec<&str> = lines.by_ref().take_while(|line| line.trim() != "```").collect();
                page.blocks.push(Block { language: language.into(), code: code.join("\n") });
            } else {
                page.prose.extend([line, "\n"]);
            }
        }
        page
    }

    /// What the prose has between backticks.
    pub(crate) fn code_spans(&self) -> impl Iterator<Item = &str> {
        self.prose.split('`').skip(1).step_by(2)
    }

    /// The names by which a link reaches the headings, as GitHub forms them.
    pub(crate) fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose.lines().filter(|line| line.starts_with('#')).map(|line| {
            let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            title.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
        })
    }
}
