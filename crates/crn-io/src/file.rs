//! Reads a file, within a limit on its size.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crn_model::{Error, ErrorKind};

use crate::message::{amount, refusal};

/// The name under which a path appears in messages.
pub(crate) fn source_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

/// Reads a file, or standard input for `-`, of at most `limit` bytes.
pub(crate) fn read_file(path: &Path, what: &str, limit: usize) -> Result<Vec<u8>, Error> {
    let name = source_name(path);
    let bytes = if path == Path::new("-") {
        read_at_most(io::stdin().lock(), 0, limit)
    } else {
        File::open(path).and_then(|file| read_at_most(&file, file.metadata()?.len(), limit))
    };
    match bytes {
        Ok(Some(bytes)) => Ok(bytes),
        Ok(None) => Err(too_large(&name, what, limit)),
        Err(error) => {
            Err(Error::new(ErrorKind::Io, format!("cannot read {name}: {error}")).with_help(match error.kind() {
                io::ErrorKind::OutOfMemory => format!("split the {what}, or use a machine with more memory"),
                _ => format!("check the path of the {what}"),
            }))
        }
    }
}

pub(crate) fn too_large(name: &str, what: &str, limit: usize) -> Error {
    refusal(
        ErrorKind::Limit,
        format!("{name} is larger than {}, which is the limit for a {what}", amount(limit)),
        if what == "table" { "split it by cell into several tables" } else { "check that this is the right file" },
    )
}

fn read_at_most(mut source: impl Read, size: u64, limit: usize) -> io::Result<Option<Vec<u8>>> {
    if size > limit as u64 {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    let mut step = (size as usize).max(1 << 16) + 1;
    // The buffer grows by hand because doubling would take twice the limit before finding that it is passed.
    while bytes.len() <= limit {
        bytes.try_reserve_exact(step).map_err(|_| io::ErrorKind::OutOfMemory)?;
        if source.by_ref().take(step as u64).read_to_end(&mut bytes)? < step {
            break;
        }
        step = (bytes.len() / 4).min((limit + 1).saturating_sub(bytes.len()));
    }
    Ok((bytes.len() <= limit).then_some(bytes))
}

pub(crate) fn out_of_memory() -> Error {
    refusal(
        ErrorKind::Limit,
        "there is not enough memory to read the file",
        "split it, or use a machine with more memory",
    )
}
