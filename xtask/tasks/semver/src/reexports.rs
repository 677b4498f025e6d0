//! Re-exports of other crates' items, which `cargo-semver-checks` does not see.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::Value;

/// The public paths that the first of two crates, as rustdoc's JSON, has and the second lacks.
pub(crate) fn lost(before: &[u8], after: &[u8]) -> Result<Vec<String>> {
    let (before, after) = (public_paths(before)?, public_paths(after)?);
    Ok(before.difference(&after).cloned().collect())
}

/// The path of each item that the documentation shows in a module.
fn public_paths(json: &[u8]) -> Result<BTreeSet<String>> {
    let documentation: Value = serde_json::from_slice(json)?;
    let item = |id: &Value| &documentation["index"][id.to_string()];
    let root = item(&documentation["root"]);
    let (mut paths, mut modules) =
        (BTreeSet::new(), vec![(root["name"].as_str().unwrap_or_default().to_owned(), root)]);
    while let Some((path, module)) = modules.pop() {
        for child in module["inner"]["module"]["items"].as_array().into_iter().flatten().map(item) {
            if child["visibility"] == "public" && !child["attrs"].to_string().contains("doc(hidden)") {
                let name = child["inner"]["use"]["name"].as_str().or(child["name"].as_str());
                let path = format!("{path}::{}", name.unwrap_or_default());
                paths.insert(path.clone());
                modules.push((path, child));
            }
        }
    }
    Ok(paths)
}
