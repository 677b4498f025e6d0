//! Output files that appear whole, and together, or not at all.

use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crn_model::{Error, ErrorKind};
use tempfile::TempPath;

/// The output files of one run.
///
/// Each is written under a temporary name beside its destination, and [`commit`](Self::commit) moves them all into
/// place. Dropping the set instead leaves every existing file as it was. Standard output (`-` or `/dev/stdout`),
/// pipes and devices cannot be replaced, so they are written directly.
///
/// ```
/// # use std::io::Write;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("estimates.csv");
/// let mut outputs = crn_io::Outputs::new();
/// writeln!(outputs.create(&path)?, "time,mean")?;
/// assert!(!path.exists());
/// outputs.commit()?;
/// assert!(path.exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Outputs {
    files: Vec<Pending>,
}

#[derive(Debug)]
struct Pending {
    name: PathBuf,
    file: OutputFile,
    staged: Option<Staged>,
}

#[derive(Debug)]
struct Staged {
    handle: File,
    temporary: TempPath,
    destination: PathBuf,
}

/// A buffered writer to one of the [`Outputs`].
pub struct OutputFile(Arc<Mutex<Sink>>);

struct Sink {
    writer: BufWriter<Box<dyn Write + Send>>,
    /// The first failed write, kept so that a file with a hole in it is never committed.
    failure: Option<io::Error>,
}

impl OutputFile {
    fn sink(&self) -> MutexGuard<'_, Sink> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempt<T>(&self, action: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> io::Result<T> {
        let mut sink = self.sink();
        action(&mut sink.writer).inspect_err(|error| {
            if error.kind() != io::ErrorKind::Interrupted {
                sink.failure.get_or_insert_with(|| io::Error::new(error.kind(), error.to_string()));
            }
        })
    }
}

impl fmt::Debug for OutputFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OutputFile").finish_non_exhaustive()
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|writer| writer.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|writer| writer.flush())
    }
}

impl Outputs {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts a file. Call this before a long run, so that a path which cannot be written fails at once.
    pub fn create(&mut self, path: impl AsRef<Path>) -> Result<OutputFile, Error> {
        let name = path.as_ref();
        let (writer, staged) = open(name).map_err(|error| unwritable(name, &error))?;
        if let Some(new) = &staged
            && self.files.iter().filter_map(|file| file.staged.as_ref()).any(|old| old.destination == new.destination)
        {
            return Err(Error::new(ErrorKind::Io, format!("two outputs would both be written to {}", name.display()))
                .with_help("give each output a file of its own"));
        }
        let sink = Arc::new(Mutex::new(Sink { writer: BufWriter::with_capacity(1 << 16, writer), failure: None }));
        self.files.push(Pending { name: name.to_owned(), file: OutputFile(sink.clone()), staged });
        Ok(OutputFile(sink))
    }

    /// Takes a file out of the set, so that whatever has its name now stays as it is.
    pub fn discard(&mut self, file: OutputFile) {
        self.files.retain(|pending| !Arc::ptr_eq(&pending.file.0, &file.0));
    }

    /// Puts every file in place. Nothing is moved until all of them are safely on disk.
    ///
    /// A pipe whose reader has gone is not an error.
    pub fn commit(mut self) -> Result<(), Error> {
        for Pending { name, file, staged } in &mut self.files {
            let flushed = file.flush();
            let written = file.sink().failure.take().map_or(flushed, Err);
            match written.and_then(|()| staged.as_ref().map_or(Ok(()), Staged::secure)) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(unwritable(name, &error)),
                _ => {}
            }
        }
        for Pending { name, staged, .. } in self.files {
            if let Some(Staged { temporary, destination, .. }) = staged {
                temporary.persist(destination).map_err(|failure| unwritable(&name, &failure.error))?;
            }
        }
        Ok(())
    }
}

impl Staged {
    fn secure(&self) -> io::Result<()> {
        if self.destination.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        self.handle.sync_data()
    }
}

fn open(path: &Path) -> io::Result<(Box<dyn Write + Send>, Option<Staged>)> {
    match path.to_str() {
        Some("-" | "/dev/stdout" | "/dev/fd/1") => return Ok((Box::new(io::stdout()), None)),
        Some("/dev/stderr" | "/dev/fd/2") => return Ok((Box::new(io::stderr()), None)),
        _ => {}
    }
    let existing = fs::metadata(path).ok();
    if let Some(existing) = &existing {
        // Renaming would get round a read-only file, so the right to write is tested by opening it.
        let file = OpenOptions::new().append(true).open(path)?;
        if !existing.is_file() || path.starts_with("/dev/fd") || path.starts_with("/proc") {
            return Ok((Box::new(file), None));
        }
    }
    let destination = resolve(path)?;
    let folder = destination.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let create = |path: &Path| OpenOptions::new().write(true).create_new(true).open(path);
    let (handle, temporary) =
        tempfile::Builder::new().prefix(".crn-").suffix(".part").make_in(folder, create)?.into_parts();
    if let Some(existing) = existing {
        handle.set_permissions(existing.permissions())?;
    }
    Ok((Box::new(handle.try_clone()?), Some(Staged { handle, temporary, destination })))
}

/// The real place of a file that may not exist yet, so that a symbolic link is written through and not replaced.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    if path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..40 {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(io::ErrorKind::IsADirectory.into());
        };
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) => return Ok(folder.canonicalize()?.join(name)),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn unwritable(path: &Path, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {}: {error}", path.display())).with_help(match error.kind() {
        io::ErrorKind::NotFound => "create its folder first",
        io::ErrorKind::IsADirectory => "give the name of a file, not of a folder",
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "free some space, or write to another disk",
        _ => "choose a place where you may write",
    })
}
