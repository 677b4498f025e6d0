//! Follows the links of a page to other files, and to headings in them.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::page::Page;

pub(crate) fn check(path: &Path, page: &Page) -> Result<()> {
    let links = page.prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
    for link in links.filter(|link| !link.contains("://")) {
        let (file, heading) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { path.to_owned() } else { path.with_file_name(file) };
        ensure!(target.exists(), "the link to {link} leads nowhere");
        ensure!(
            heading.is_empty() || Page::read(&target)?.anchors().any(|anchor| anchor == heading),
            "the link to {link} leads to no heading"
        );
    }
    Ok(())
}
