//! Bytes to UTF-8: gzip, byte-order marks, UTF-16 and declared encodings, and the limit on size.
//!
//! What the bytes mark is honoured. What they don't, such as a legacy code page, is never guessed.

use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use oxrdfio::RdfFormat;

use super::{Format, ReadOptions};
use crate::fault::Fault;
use crate::limits::Size;

pub(super) type Text<'a> = Box<dyn Read + 'a>;

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| format!("`{label}` is not an encoding: use a label such as utf-8, utf-16le or windows-1252"))
}

pub(super) fn not_utf8() -> Fault {
    Fault::new("this is not UTF-8, and its encoding can't be told from its bytes")
        .help("save it as UTF-8, or name the encoding, as in --encoding windows-1252 (?encoding=)")
}

pub(super) fn read_failure(error: io::Error) -> Fault {
    error.downcast::<Fault>().unwrap_or_else(|error| Fault::new(format!("the input could not be read: {error}")))
}

/// The first bytes of `source`, without waiting for more than `least`, and a reader of all of it.
fn peek<'a>(mut source: impl Read + 'a, least: usize) -> Result<(Vec<u8>, Text<'a>), Fault> {
    let (mut start, mut filled) = (vec![0; 4096], 0);
    while filled < least {
        match source.read(&mut start[filled..]) {
            Ok(0) => {
                start.truncate(filled);
                return Ok((start.clone(), Box::new(Cursor::new(start))));
            }
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(read_failure(error)),
        }
    }
    start.truncate(filled);
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// The encoding that the first bytes mark, and the length of the mark.
fn marked_encoding(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    // Every format starts with ASCII, so zero bytes give UTF-16 away even with no mark.
    Encoding::for_bom(start).or(match start {
        [1..=0x7F, 0, 1..=0xFF, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=0x7F, 0, 1..=0xFF, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

fn declared_in_xml(start: &[u8]) -> Option<&'static Encoding> {
    let text = String::from_utf8_lossy(start);
    let (_, after) = text.strip_prefix("<?xml")?.split_once("?>")?.0.split_once("encoding")?;
    Encoding::for_label(after.split(['"', '\'']).nth(1)?.as_bytes()).map(Encoding::output_encoding)
}

pub(super) fn open<'a>(source: impl Read + 'a, options: &ReadOptions) -> Result<(Text<'a>, Format), Fault> {
    let (mut start, mut bytes) = peek(source, 4)?;
    if start.starts_with(&[0x1F, 0x8B]) {
        (start, bytes) = peek(flate2::read::MultiGzDecoder::new(bytes), 4)?;
    }
    let refused = [
        (&b"PK\x03\x04"[..], "a ZIP archive or a spreadsheet"),
        (b"\xFF\xFE\0\0", "UTF-32"),
        (b"\0\0\xFE\xFF", "UTF-32"),
    ];
    if let Some((_, kind)) = refused.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(Fault::new(format!("the input is {kind}, which is not read")).help("save it as text in UTF-8"));
    }
    bytes = Box::new(Limited { inner: bytes, read: 0, limit: options.max_bytes });

    let is_xml = options.format == Some(Format::Document(RdfFormat::RdfXml));
    let declared = || options.encoding.or_else(|| declared_in_xml(&start).filter(|_| is_xml));
    let (encoding, mark) = marked_encoding(&start).unwrap_or_else(|| (declared().unwrap_or(UTF_8), 0));
    bytes.read_exact(&mut [0; 3][..mark]).map_err(read_failure)?;
    start.drain(..mark);
    if encoding != UTF_8 {
        (start, bytes) = peek(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes), 1)?;
    }
    let is_edge_list = options.columns.is_some() || options.predicate.is_some();
    Ok((bytes, options.format.unwrap_or_else(|| if is_edge_list { Format::Edges } else { Format::sniff(&start) })))
}

/// A whole text, such as a query.
pub(crate) fn decode_text(bytes: &[u8], declared: Option<&'static Encoding>) -> Result<String, Fault> {
    let (encoding, mark) = marked_encoding(bytes).unwrap_or((declared.unwrap_or(UTF_8), 0));
    let bytes = &bytes[mark..];
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(text.into_owned()),
        None if encoding == UTF_8 => {
            Err(not_utf8().in_text(&String::from_utf8_lossy(bytes), Encoding::utf8_valid_up_to(bytes)))
        }
        None => Err(Fault::new(format!("this is not valid {}", encoding.name()))),
    }
}

struct Limited<R> {
    inner: R,
    read: usize,
    limit: Size,
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.read = self.read.saturating_add(count);
        if self.read > self.limit.0 {
            let size = format!("{} bytes or more", self.read);
            return Err(io::Error::other(
                Fault::over_limit("the body", size, self.limit, "--max-body-size, or use ?live=true").too_large(),
            ));
        }
        Ok(count)
    }
}
