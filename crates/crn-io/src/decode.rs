//! From the bytes of a file to text.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crn_model::{Error, ErrorKind};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::message::{amount, shown};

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
    Error::new(ErrorKind::Limit, format!("{name} is larger than {}, which is the limit for a {what}", amount(limit)))
        .with_help(if what == "table" {
            "split it by cell into several tables"
        } else {
            "check that this is the right file"
        })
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

pub(crate) struct Decoded {
    /// With `\n` for every kind of line end, and no byte-order mark.
    pub text: String,
    /// Whether the bytes were not UTF-8, and some were taken for Windows-1252 with nothing to confirm it.
    pub guessed: bool,
}

pub(crate) fn encoding_named(label: &str) -> Result<&'static Encoding, Error> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::new(ErrorKind::Data, format!("{} is not an encoding", shown(label)))
            .with_help("use a name such as utf-8, utf-16le, windows-1252, macintosh, shift_jis or gbk")
    })
}

/// The encoding that the first bytes show, and the length of its byte-order mark.
pub(crate) fn evident_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or_else(|| {
        // In UTF-16 without a mark, every other byte of Latin text is zero.
        let pairs = bytes[..bytes.len().min(400)].chunks_exact(2);
        let mostly =
            |zero: usize| pairs.clone().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0).count() * 2 > pairs.len();
        if mostly(1) { Some((UTF_16LE, 0)) } else { mostly(0).then_some((UTF_16BE, 0)) }
    })
}

/// Decodes by the byte-order mark, else as `declared`, else as UTF-8 with Windows-1252 for the lines that are not.
pub(crate) fn decode(mut bytes: Vec<u8>, declared: Option<&'static Encoding>) -> Result<Decoded, Error> {
    refuse_binary(&bytes)?;
    let (encoding, mark) = evident_encoding(&bytes).unwrap_or((declared.unwrap_or(UTF_8), 0));
    bytes.drain(..mark);
    if encoding != UTF_8 {
        bytes = transcode(&bytes, encoding)?.into_bytes();
    }
    unify_line_ends(&mut bytes);
    match String::from_utf8(bytes) {
        Ok(text) => Ok(Decoded { text, guessed: false }),
        Err(error) => {
            let mut text = String::new();
            for line in error.as_bytes().split_inclusive(|&byte| byte == b'\n') {
                let line = decode_line(line);
                if text.capacity() - text.len() < line.len() {
                    let room = line.len() + error.as_bytes().len() / 8;
                    text.try_reserve_exact(room).map_err(|_| out_of_memory())?;
                }
                text.push_str(&line);
            }
            Ok(Decoded { text, guessed: true })
        }
    }
}

pub(crate) fn decode_line(line: &[u8]) -> std::borrow::Cow<'_, str> {
    str::from_utf8(line).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(line).0, Into::into)
}

fn transcode(mut bytes: &[u8], encoding: &'static Encoding) -> Result<String, Error> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    loop {
        text.try_reserve_exact(bytes.len() / 2 + 1024).map_err(|_| out_of_memory())?;
        let (outcome, read, _) = decoder.decode_to_string(bytes, &mut text, true);
        bytes = &bytes[read..];
        if outcome == encoding_rs::CoderResult::InputEmpty {
            return Ok(text);
        }
    }
}

pub(crate) fn out_of_memory() -> Error {
    Error::new(ErrorKind::Limit, "there is not enough memory to read the file")
        .with_help("split it, or use a machine with more memory")
}

fn unify_line_ends(bytes: &mut Vec<u8>) {
    let (mut read, mut written) = (0, 0);
    while let Some(length) = memchr::memchr(b'\r', &bytes[read..]) {
        bytes.copy_within(read..read + length, written);
        (read, written) = (read + length + 1, written + length);
        if bytes.get(read) != Some(&b'\n') {
            bytes[written] = b'\n';
            written += 1;
        }
    }
    bytes.drain(written..read);
}

pub(crate) fn refuse_binary(bytes: &[u8]) -> Result<(), Error> {
    const UNPACK: &str = "unpack it first";
    const EXPORT: &str = "export it as text: CSV for a table, TOML or SBML for a model";
    const KNOWN: [(&[u8], &str, &str); 12] = [
        (b"\x1f\x8b", "compressed with gzip", UNPACK),
        (b"\xfd7zXZ", "compressed with xz", UNPACK),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
        (
            b"PK\x03\x04",
            "a zip archive or a workbook",
            "unpack an archive first; a workbook is read only as a whole table",
        ),
        (
            b"\xd0\xcf\x11\xe0",
            "an old (.xls) or password-protected workbook",
            "save it as .xlsx or CSV, with no password",
        ),
        (b"%PDF", "a PDF document", EXPORT),
        (b"{\\rtf", "rich text", EXPORT),
        (b"PAR1\x15", "a Parquet file", EXPORT),
        (b"\x89HDF", "an HDF5 file", EXPORT),
        (b"MATLAB 5.0 MAT", "a MATLAB file", EXPORT),
        (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
        (b"\0\0\xfe\xff", "UTF-32 text", "save it as UTF-8"),
    ];
    let head = &bytes[..bytes.len().min(4096)];
    let controls = head.iter().filter(|&&byte| byte < 9).count();
    let unknown = (evident_encoding(head).is_none() && controls > 8 && controls * 50 > head.len())
        .then_some(("not text", EXPORT));
    match KNOWN.iter().find(|(magic, ..)| head.starts_with(magic)).map(|&(_, kind, help)| (kind, help)).or(unknown) {
        Some((kind, help)) => Err(Error::new(ErrorKind::Data, format!("the file is {kind}")).with_help(help)),
        None => Ok(()),
    }
}
