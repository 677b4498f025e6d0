//! From bytes to text, by `chardetng` and `encoding_rs`.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use crn_model::Error;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::message::{fault, shown};

/// Bytes that the detector sees after the leading ASCII. It reads only a few megabytes a second.
const SAMPLE: usize = 16 << 10;

pub(crate) const REPLACED: &str =
    "some bytes do not fit the encoding of the text, and were replaced by `\u{fffd}`; `--encoding` picks another";

pub(crate) const MIXED: &str = "the file seems to mix UTF-8 with another encoding, so a name may be read in two ways, or a \
     sign not at all; save it in one encoding";

pub(crate) struct Decoded {
    /// With `\n` for every kind of line end, and no byte-order mark or NUL.
    pub text: String,
    pub encoding: &'static Encoding,
    /// Whether some bytes were not valid in that encoding.
    pub replaced: bool,
    /// Whether it was not read as UTF-8, though some of its letters are that. The text does not depend on this.
    pub mixed: bool,
}

/// The encoding that `label` names or, without one, the likeliest for text that starts with `bytes`.
pub(crate) fn encoding(label: Option<&str>, bytes: &[u8], complete: bool) -> Result<&'static Encoding, Error> {
    refuse_binary(bytes)?;
    let Some(label) = label else {
        let sample = &bytes[..bytes.len().min(Encoding::ascii_valid_up_to(bytes) + SAMPLE)];
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(sample, complete && sample.len() == bytes.len());
        let has_words = sample.array_windows().any(|[a, b]| !a.is_ascii() && !b.is_ascii());
        // A table has too few words to show its language, so a Western domain stands in as the hint.
        return Ok(match (detector.guess(Some(b"fr"), Utf8Detection::Allow), bytes) {
            // Two kinds of file that have always opened are beyond the detector: UTF-16 with no byte-order mark, and
            // the `µM` or `°C` of Latin-1, whose two bytes are also a Chinese character.
            (_, [1..=255, 0, ..]) => UTF_16LE,
            (_, [0, 1..=255, ..]) => UTF_16BE,
            (wide, _) if wide != UTF_8 && !wide.is_single_byte() && !has_words => WINDOWS_1252,
            (guess, _) => guess,
        });
    };
    named(label).ok_or_else(|| {
        fault(
            format!("{} is not an encoding that can be read", shown(label)),
            "use a name such as utf-8, utf-16le, latin-1, cp1252, macintosh, shift_jis or gbk",
        )
    })
}

/// An encoding by the name that the web gives it, or Python: `latin_1`, `cp932`, `utf-8-sig`, `mac_roman`.
fn named(label: &str) -> Option<&'static Encoding> {
    let dashed = label.trim().to_ascii_lowercase().replace(['_', ' '], "-").replace("-sig", "").replace("mac-", "mac");
    let bare = dashed.replace('-', "");
    let spellings = [
        label,
        &dashed,
        &bare,
        &bare.replacen("utf", "utf-", 1),
        &bare.replacen("euc", "euc-", 1),
        &bare.replacen("mac", "x-mac-", 1),
        &bare.replacen("latin", "l", 1),
    ];
    let by_number = || codepage::to_encoding_no_replacement(bare.trim_start_matches(char::is_alphabetic).parse().ok()?);
    spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes())).or_else(by_number)
}

pub(crate) fn decode(bytes: Vec<u8>, label: Option<&str>) -> Result<Decoded, Error> {
    let (text, encoding, replaced) = encoding(label, &bytes, true)?.decode(&bytes);
    let mixed =
        label.is_none() && encoding.is_single_byte() && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    // Text that needs no conversion keeps its buffer, since a table can take half of the memory.
    let (length, mut bytes) = (text.len(), if let Cow::Owned(text) = text { text.into_bytes() } else { bytes });
    bytes.drain(..bytes.len() - length);
    if bytes.contains(&0) {
        bytes.retain(|&byte| byte != 0);
    }
    unify_line_ends(&mut bytes);
    Ok(Decoded { text: String::from_utf8(bytes).expect("only ASCII was removed"), encoding, replaced, mixed })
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

fn refuse_binary(bytes: &[u8]) -> Result<(), Error> {
    const UNPACK: &str = "unpack it first";
    const ARCHIVE: &str = "unpack an archive first; a workbook is read only as a whole table";
    const RESAVE: &str = "save it as .xlsx or CSV, with no password";
    const EXPORT: &str = "export it as text: CSV for a table, TOML or SBML for a model";
    const KNOWN: [(&[u8], &str, &str); 12] = [
        (b"\x1f\x8b", "compressed with gzip", UNPACK),
        (b"\xfd7zXZ", "compressed with xz", UNPACK),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
        (b"PK\x03\x04", "a zip archive or a workbook", ARCHIVE),
        (b"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected workbook", RESAVE),
        (b"%PDF", "a PDF document", EXPORT),
        (b"{\\rtf", "rich text", EXPORT),
        (b"PAR1\x15", "a Parquet file", EXPORT),
        (b"\x89HDF", "an HDF5 file", EXPORT),
        (b"MATLAB 5.0 MAT", "a MATLAB file", EXPORT),
        (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
        (b"\0\0\xfe\xff", "UTF-32 text", "save it as UTF-8"),
    ];
    let head = &bytes[..bytes.len().min(4096)];
    let controls = head.iter().filter(|byte| (1..9).contains(*byte)).count();
    let unknown = (controls > 8 && controls * 50 > head.len() && Encoding::for_bom(head).is_none())
        .then_some(("not text", EXPORT));
    match KNOWN.iter().find(|(magic, ..)| head.starts_with(magic)).map(|&(_, kind, help)| (kind, help)).or(unknown) {
        Some((kind, help)) => Err(fault(format!("the file is {kind}"), help)),
        None => Ok(()),
    }
}
