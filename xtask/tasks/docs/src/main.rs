//! Runs the shell blocks of the READMEs and the manual, follows their links, and refuses code that nothing runs.

mod doctests;
mod links;
mod page;
mod shell;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail, ensure};
use clap::Parser;

use doctests::Doctests;
use page::Page;
use shell::Shell;

/// The commands that build or install, which other steps of `.ci/run` stand for: `cargo test`, `xtask alone`, which
/// installs `crn` from git, and `xtask python --install`, which installs the wheel and from git.
const SET_UP: [&str; 5] = [
    "cargo test",
    "cargo install --locked --path crates/crn-cli",
    "cargo xtask python --install",
    r#"pip install "./crates/crn-python[plot]""#,
    r#"pip install "git+file://$PWD#subdirectory=crates/crn-python""#,
];

/// The pages whose Python blocks are run by the tests of the Python package.
const PYTHON_PAGES: [&str; 2] = ["docs/python.md", "crn-python/README.md"];

/// The pages whose Rust blocks need not come from a doctest.
const UNTESTED_RUST: [&str; 1] = ["docs/particle-filter.md"];

/// Runs the commands that the READMEs and the manual show.
#[derive(Parser)]
#[command(name = "cargo xtask docs")]
struct Arguments {
    /// The pages to check; all by default.
    pages: Vec<PathBuf>,
    /// The `crn` to run, in place of a fresh release build.
    #[arg(long)]
    binary: Option<PathBuf>,
    /// Runs the shell blocks of the manual as it was at this commit, to see that old scripts still work.
    #[arg(long, conflicts_with = "pages")]
    commit: Option<String>,
}

fn main() -> Result<()> {
    let Arguments { pages, binary, commit } = Arguments::parse();
    let binary = xtask::crn(binary)?;
    if let Some(commit) = commit {
        let files = git(&["ls-tree", "--name-only", &commit, "README.md", "docs/"])?;
        let pages = Vec::from_iter(files.lines().filter(|file| file.ends_with(".md")).map(PathBuf::from));
        return check_each(&pages, |path| {
            let text = git(&["show", &format!("{commit}:{}", path.display())])?;
            Shell::new(&binary)?.run(&Page::parse(&text))
        });
    }
    let pages = if pages.is_empty() { all_pages()? } else { pages };
    let doctests = Doctests::collect()?;
    check_each(&pages, |path| check(path, &binary, &doctests))
}

fn git(arguments: &[&str]) -> Result<String> {
    xtask::output(Command::new("git").current_dir(xtask::root()).args(arguments))
}

fn all_pages() -> Result<Vec<PathBuf>> {
    let mut pages = vec![xtask::root().join("README.md")];
    for entry in fs::read_dir(xtask::root().join("docs"))? {
        pages.push(entry?.path());
    }
    for entry in fs::read_dir(xtask::root().join("crates"))? {
        pages.push(entry?.path().join("README.md"));
    }
    pages.retain(|page| page.is_file() && page.extension().is_some_and(|extension| extension == "md"));
    pages.sort();
    Ok(pages)
}

/// `check` returns the number of shell blocks that it ran.
fn check_each(pages: &[PathBuf], check: impl Fn(&Path) -> Result<usize>) -> Result<()> {
    let mut failures = 0;
    for page in pages {
        let name = page.strip_prefix(xtask::root()).unwrap_or(page).display();
        match check(page) {
            Ok(blocks) => println!("ok   {name}: {blocks} blocks"),
            Err(error) => {
                println!("FAIL {name}: {error:#}");
                failures += 1;
            }
        }
    }
    ensure!(failures == 0, "{failures} of {} pages failed", pages.len());
    Ok(())
}

fn check(path: &Path, binary: &Path, doctests: &Doctests) -> Result<usize> {
    let page = Page::read(path)?;
    let among = |pages: &[&str]| pages.iter().any(|page| path.ends_with(page));
    links::check(path, &page)?;
    for block in &page.blocks {
        match block.language.as_str() {
            "sh" => {
                for line in block.code.lines().filter(|line| shell::builds(line)) {
                    let command = line.split(" #").next().unwrap_or(line).trim();
                    ensure!(SET_UP.contains(&command), "no step of CI runs `{command}`");
                }
            }
            "python" => ensure!(among(&PYTHON_PAGES), "nothing runs Python on this page; move it to docs/python.md"),
            "rust" => ensure!(
                doctests.contain(&block.code) || among(&UNTESTED_RUST),
                "this Rust is not part of a doctest, so nothing runs it:\n{}",
                block.code
            ),
            "text" | "csv" | "json" | "toml" => {}
            other => bail!("nothing runs a block marked `{other}`; mark commands `sh`, and output `text`"),
        }
    }
    let shell = Shell::new(binary)?;
    page.code_spans().try_for_each(|span| shell.check_mention(span))?;
    shell.run(&page)
}
