//! The output files of one command.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use crnfilter::io::{OutputFile, Outputs};
use crnfilter::report::Page;

use crate::args::{PageArgs, RunArgs};
use crate::failure::{Failure, INTERRUPTED, Outcome};
use crate::{interrupt, progress};

/// Files that appear together when the command succeeds, and that never replace one of its inputs.
pub(crate) struct Files {
    inputs: Vec<PathBuf>,
    opened: usize,
}

impl Files {
    pub(crate) fn beside<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        let inputs = inputs.into_iter().filter(|path| path.is_file()).filter_map(|path| path.canonicalize().ok());
        Self { inputs: inputs.collect(), opened: 0 }
    }

    pub(crate) fn create(&mut self, path: &Path) -> Result<OutputFile, Failure> {
        self.protect_inputs(path)?;
        self.opened += 1;
        Ok(interrupt::unfinished().get_or_insert_with(Outputs::new).create(path)?)
    }

    pub(crate) fn optional(&mut self, path: Option<&PathBuf>) -> Result<Option<OutputFile>, Failure> {
        path.map(|path| self.create(path)).transpose()
    }

    pub(crate) fn page<const COMMAND: u8>(
        &mut self,
        page: &PageArgs<COMMAND>,
    ) -> Result<[Option<OutputFile>; 2], Failure> {
        Ok([self.optional(page.report.as_ref())?, self.optional(page.plot.as_ref())?])
    }

    /// The main table. Open it last: if other files are wanted, a closed pipe does not stop the work on them.
    pub(crate) fn results(&mut self, run: &RunArgs) -> Result<Results, Failure> {
        run.out.iter().try_for_each(|path| self.protect_inputs(path))?;
        let on_terminal = run.out.is_none() && io::stdout().is_terminal();
        Ok(Results {
            file: Some(
                interrupt::unfinished()
                    .get_or_insert_with(Outputs::new)
                    .create(run.out.as_deref().unwrap_or(Path::new("-")))?,
            ),
            outlives_pipe: self.opened > 0,
            on_terminal,
            line: Vec::new(),
        })
    }

    /// The file, if there is anything to put in it. If not, an older file of its name is kept.
    pub(crate) fn unless_empty(&mut self, file: Option<OutputFile>, is_empty: bool) -> Option<OutputFile> {
        match file {
            Some(file) if is_empty => {
                interrupt::unfinished().get_or_insert_with(Outputs::new).discard(file);
                None
            }
            file => file,
        }
    }

    pub(crate) fn commit(self) -> Outcome {
        if interrupt::has_come() { Err(Failure::Reported(INTERRUPTED)) } else { self.commit_so_far() }
    }

    /// For a command whose results so far are worth keeping after an interruption.
    pub(crate) fn commit_so_far(self) -> Outcome {
        let mut outputs = interrupt::unfinished();
        Ok(outputs.take().map_or(Ok(()), Outputs::commit)?)
    }

    fn protect_inputs(&self, path: &Path) -> Outcome {
        if path.canonicalize().is_ok_and(|path| self.inputs.contains(&path)) {
            let message = format!("{} is both an input and an output", path.display());
            return Err(Failure::usage(message, "write the results to another file"));
        }
        Ok(())
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        *interrupt::unfinished() = None;
    }
}

/// The writer of the main table.
pub(crate) struct Results {
    /// Gone once its pipe has closed.
    file: Option<OutputFile>,
    outlives_pipe: bool,
    on_terminal: bool,
    /// On a terminal, the start of a line, held back so that the progress bar never lands inside it.
    line: Vec<u8>,
}

impl Results {
    fn attempt(&mut self, action: impl FnOnce(&mut OutputFile) -> io::Result<()>) -> io::Result<()> {
        match self.file.as_mut().map_or(Ok(()), action) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.outlives_pipe => {
                self.file = None;
                Ok(())
            }
            result => result,
        }
    }
}

impl Write for Results {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.on_terminal {
            self.line.extend_from_slice(bytes);
            let whole = self.line.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
            let lines: Vec<u8> = self.line.drain(..whole).collect();
            progress::suspend(|| self.attempt(|file| file.write_all(&lines).and_then(|()| file.flush())))?;
        } else {
            self.attempt(|file| file.write_all(bytes))?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(Write::flush)
    }
}

/// Writes the report and the plot, if they are wanted.
pub(crate) fn draw([report, plot]: [Option<OutputFile>; 2], page: &Page) -> Outcome {
    fill(report, || Ok(page.html())).and_then(|()| fill(plot, || page.svg()))
}

/// Writes a text to a file, if that file is wanted.
pub(crate) fn fill(file: Option<OutputFile>, text: impl FnOnce() -> crnfilter::Result<String>) -> Outcome {
    file.map_or(Ok(()), |mut file| Ok(file.write_all(text()?.as_bytes())?))
}
